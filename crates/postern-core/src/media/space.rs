//! Keeps downloads from taking the disk space that the database needs.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use postern_model::Error;

use super::MediaLibrary;
use crate::ports::media::Disk;

pub(super) struct Space {
    disk: Option<Arc<dyn Disk>>,
    /// The bytes that the downloads under way may still write.
    promised: AtomicU64,
    has_refused: AtomicBool,
}

/// The space for one download.
pub(super) struct Room<'a> {
    space: &'a Space,
    bytes: u64,
}

impl Drop for Room<'_> {
    fn drop(&mut self) {
        self.space.promised.fetch_sub(self.bytes, Relaxed);
    }
}

impl Space {
    pub(super) fn new(disk: Option<Arc<dyn Disk>>) -> Self {
        Self { disk, promised: AtomicU64::new(0), has_refused: AtomicBool::new(false) }
    }

    async fn free(&self) -> u64 {
        match &self.disk {
            Some(disk) => disk.room().await,
            None => u64::MAX,
        }
    }

    pub(super) async fn take(&self, bytes: u64) -> Result<Room<'_>, Error> {
        let (wanted, room) = (self.promised.fetch_add(bytes, Relaxed) + bytes, Room { space: self, bytes });
        if self.free().await > wanted {
            return Ok(room);
        }
        self.has_refused.store(true, Relaxed);
        Err(Error::DiskReserveReached)
    }
}

impl MediaLibrary {
    /// The free bytes beyond the database's reserve, where the disk is known.
    pub async fn room(&self) -> Option<u64> {
        Some(self.space.free().await).filter(|free| *free < u64::MAX)
    }

    /// Fails while the reserve is reached.
    pub(crate) async fn check_room(&self) -> Result<(), Error> {
        self.space.take(0).await.map(drop)
    }

    /// True, once, when something was put off and there is room again.
    pub(crate) async fn has_room_again(&self) -> bool {
        self.space.has_refused.swap(false, Relaxed) && self.check_room().await.is_ok()
    }
}
