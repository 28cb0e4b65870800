//! Free space on the disk that holds the data.

use std::path::{Path, PathBuf};

use async_trait::async_trait;
use postern_core::ports::media::Disk;

/// In bytes.
#[derive(Debug, Clone, Copy)]
pub struct DiskSpace {
    pub free: u64,
    pub total: u64,
}

impl DiskSpace {
    /// Of the file system that holds `path`. It blocks.
    pub fn at(path: &Path) -> std::io::Result<Self> {
        #[cfg(unix)]
        return Ok(rustix::fs::statvfs(path).map(|it| Self {
            free: it.f_bavail.saturating_mul(it.f_frsize),
            total: it.f_blocks.saturating_mul(it.f_frsize),
        })?);
        #[cfg(not(unix))]
        Err(std::io::ErrorKind::Unsupported.into())
    }
}

#[derive(Debug, Clone)]
pub struct LocalDisk {
    folder: PathBuf,
    reserve: Option<u64>,
}

impl LocalDisk {
    const DEFAULT_RESERVE: u64 = 256 << 20;

    /// `reserve` is in bytes. The default is 256 MB, or a quarter of a smaller disk.
    pub fn new(folder: PathBuf, reserve: Option<u64>) -> Self {
        Self { folder, reserve }
    }

    pub fn reserve(&self, space: DiskSpace) -> u64 {
        self.reserve.unwrap_or(Self::DEFAULT_RESERVE.min(space.total / 4))
    }
}

#[async_trait]
impl Disk for LocalDisk {
    /// Some network file systems report no size, and then nothing is put off.
    async fn room(&self) -> u64 {
        let folder = self.folder.clone();
        match tokio::task::spawn_blocking(move || DiskSpace::at(&folder)).await {
            Ok(Ok(space)) if space.total > 0 => space.free.saturating_sub(self.reserve(space)),
            _ => u64::MAX,
        }
    }
}
