//! Keeps files in a folder.

use std::io::{ErrorKind, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};

use async_trait::async_trait;
use postern_core::ports::media::{Blobs, ByteStream};
use postern_model::Error;
use tokio::fs::{self, File};
use tokio::io::{AsyncReadExt, AsyncSeekExt};
use tokio_util::io::ReaderStream;

/// Files in a folder, spread over subfolders by the start of their keys.
pub struct LocalBlobs(pub PathBuf);

impl LocalBlobs {
    fn folder(&self, key: &str) -> PathBuf {
        self.0.join(key.get(..2).unwrap_or_default())
    }

    /// A file has this name while it is written, and keeps it beside its own until that is sure to last.
    fn partial(&self, key: &str) -> PathBuf {
        self.folder(key).join(format!("{key}.part"))
    }

    async fn sync_name(&self, key: &str) -> std::io::Result<()> {
        // Each of the three may have an entry that is new, also by another write that has yet to get here.
        #[cfg(unix)]
        for folder in self.folder(key).ancestors().take(3).filter(|folder| !folder.as_os_str().is_empty()) {
            sync(File::open(folder).await?).await?;
        }
        let _ = fs::remove_file(self.partial(key)).await;
        Ok(())
    }
}

async fn sync(file: File) -> std::io::Result<()> {
    if cfg!(feature = "faulty-no-sync") { Ok(()) } else { file.sync_all().await }
}

#[async_trait]
impl Blobs for LocalBlobs {
    async fn put(&self, key: &str, file: &Path) -> Result<(), Error> {
        let (folder, partial) = (self.folder(key), self.partial(key));
        fs::create_dir_all(&folder).await?;
        let _ = fs::remove_file(&partial).await;
        // A link saves the copy, when both are on one file system.
        if fs::hard_link(file, &partial).await.is_err() {
            fs::copy(file, &partial).await?;
        }
        sync(File::options().append(true).open(&partial).await?).await?;
        if fs::hard_link(&partial, folder.join(key)).await.is_err() {
            fs::rename(&partial, folder.join(key)).await?;
        }
        Ok(self.sync_name(key).await?)
    }

    /// Whoever finds the file will not fetch it again, so it finishes a write that a crash has cut short.
    async fn size(&self, key: &str) -> Result<Option<u64>, Error> {
        match fs::metadata(self.folder(key).join(key)).await {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            found => {
                if fs::try_exists(self.partial(key)).await? {
                    self.sync_name(key).await?;
                }
                Ok(Some(found?.len()))
            }
        }
    }

    async fn read(&self, key: &str, range: Range<u64>) -> Result<ByteStream, Error> {
        let mut file = File::open(self.folder(key).join(key)).await?;
        file.seek(SeekFrom::Start(range.start)).await?;
        Ok(Box::pin(ReaderStream::with_capacity(file.take(range.end - range.start), super::CHUNK_BYTES)))
    }

    async fn remove(&self, key: &str) -> Result<(), Error> {
        let _ = fs::remove_file(self.partial(key)).await;
        match fs::remove_file(self.folder(key).join(key)).await {
            Err(error) if error.kind() != ErrorKind::NotFound => Err(error.into()),
            _ => Ok(()),
        }
    }
}
