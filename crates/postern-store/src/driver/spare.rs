//! A file that holds space for SQLite, which has to write in order to delete.

use std::fs::File;
use std::path::PathBuf;

use crate::disk::DiskSpace;

/// Twice what the log grows to between checkpoints.
const MOST_BYTES: u64 = 32 << 20;

pub(super) struct Spare {
    file: File,
    path: PathBuf,
    pub is_released: bool,
}

impl Spare {
    pub(super) fn new(file: File, path: PathBuf) -> Self {
        let mut spare = Self { file, path, is_released: false };
        spare.fill();
        spare
    }

    /// What is free, and how much the file should hold.
    fn space(&self) -> Option<(u64, u64)> {
        DiskSpace::at(&self.path).ok().map(|space| (space.free, MOST_BYTES.min(space.total / 8)))
    }

    /// With as much of its size as the disk has.
    pub(super) fn fill(&mut self) {
        self.is_released = false;
        if let (Some((free, wanted)), Ok(held)) = (self.space(), self.file.metadata().map(|it| it.len()))
            && held < wanted
        {
            #[cfg(any(target_os = "linux", target_os = "macos", target_os = "freebsd"))]
            let _ = rustix::fs::fallocate(&self.file, rustix::fs::FallocateFlags::empty(), 0, wanted.min(held + free));
        }
    }

    /// False when it is empty already, or the disk has room.
    pub(super) fn release(&mut self) -> bool {
        let is_needed = !self.is_released && self.space().is_some_and(|(free, wanted)| free < wanted);
        self.is_released |= is_needed && self.file.set_len(0).is_ok();
        is_needed && self.is_released
    }
}
