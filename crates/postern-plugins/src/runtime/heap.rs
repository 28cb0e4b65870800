//! A runtime's heap, which knows when it has been full.
//!
//! QuickJS has a limit of its own, but tells of it only by an exception. With no room for an error it throws null, and by
//! the time that is seen, the memory is free again.

use std::cell::Cell;
use std::ptr::null_mut;
use std::rc::Rc;

use rquickjs::allocator::{Allocator, RustAllocator};

/// A script that is refused more than this may well go on, with what it has.
const SMALL_BYTES: usize = 64 << 10;

pub(super) struct Heap {
    left: usize,
    was_full: Rc<Cell<bool>>,
}

impl Heap {
    pub(super) fn new(most_bytes: usize, was_full: Rc<Cell<bool>>) -> Self {
        Self { left: most_bytes, was_full }
    }

    /// `allocate` gives a block of `wanted` bytes in place of one of `held`, or null.
    #[expect(unsafe_code, reason = "only the allocator knows a block's size")]
    fn within_limit(&mut self, held: usize, wanted: usize, allocate: impl FnOnce() -> *mut u8) -> *mut u8 {
        if wanted > self.left + held {
            self.was_full.set(self.was_full.get() || wanted <= SMALL_BYTES);
            return null_mut();
        }
        let block = allocate();
        if !block.is_null() {
            // SAFETY: `RustAllocator` has just made the block.
            self.left = (self.left + held).saturating_sub(unsafe { RustAllocator::usable_size(block) });
        }
        block
    }
}

// SAFETY: every block comes from `RustAllocator` and goes back to it, and a refusal is a null pointer.
#[expect(unsafe_code, reason = "the trait is unsafe")]
unsafe impl Allocator for Heap {
    fn alloc(&mut self, size: usize) -> *mut u8 {
        self.within_limit(0, size, || RustAllocator.alloc(size))
    }

    fn calloc(&mut self, count: usize, size: usize) -> *mut u8 {
        self.within_limit(0, count.saturating_mul(size), || RustAllocator.calloc(count, size))
    }

    unsafe fn dealloc(&mut self, block: *mut u8) {
        // SAFETY: the caller gives a block of this allocator.
        unsafe {
            self.left += RustAllocator::usable_size(block);
            RustAllocator.dealloc(block);
        }
    }

    unsafe fn realloc(&mut self, block: *mut u8, size: usize) -> *mut u8 {
        if block.is_null() {
            return self.alloc(size);
        }
        // SAFETY: as above.
        unsafe { self.within_limit(RustAllocator::usable_size(block), size, || RustAllocator.realloc(block, size)) }
    }

    unsafe fn usable_size(block: *mut u8) -> usize {
        // SAFETY: as above.
        unsafe { RustAllocator::usable_size(block) }
    }
}
