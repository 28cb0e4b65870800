//! The ports that convert, fetch and keep files.

use std::ops::Range;
use std::path::Path;

use async_trait::async_trait;
use bytes::Bytes;
use futures_util::stream::BoxStream;
use postern_model::Error;
use postern_model::content::{LinkPreview, Thumbnail};
use postern_model::media::{Claims, Media, Purpose, new_blob_key};
use postern_model::message::MessageKind;
use url::Url;

#[derive(Debug, Clone, Copy)]
pub struct Limit {
    pub most_bytes: u64,
    pub setting: &'static str,
}

impl Limit {
    pub fn check(self, bytes: u64) -> Result<(), Error> {
        if bytes > self.most_bytes {
            return Err(Error::MediaTooLarge { most_bytes: self.most_bytes, setting: self.setting });
        }
        Ok(())
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Limits {
    pub image: Limit,
    pub audio: Limit,
    pub video: Limit,
    pub document: Limit,
    pub download: Limit,
}

impl Limits {
    pub fn of(&self, kind: MessageKind) -> Limit {
        match kind {
            MessageKind::Image | MessageKind::Sticker => self.image,
            MessageKind::Audio | MessageKind::Voice => self.audio,
            MessageKind::Video => self.video,
            _ => self.document,
        }
    }
}

#[async_trait]
pub trait Converter: Send + Sync {
    /// Describes the file as it is to be sent. If it has to change, the result goes to `output`, and true is returned.
    async fn prepare(
        &self,
        input: &Path,
        output: &Path,
        purpose: Purpose,
        claims: Claims,
    ) -> Result<(Media, bool), Error>;
    async fn thumbnail(&self, image: &Path) -> Result<Thumbnail, Error>;
    /// A JPEG of four frames from across the video, in reading order.
    async fn frames(&self, video: &Path, claimed_seconds: Option<u32>) -> Result<Vec<u8>, Error>;
    /// The preview of an HTML page, and the address of its image.
    async fn read_page(&self, html: &Path, url: &Url) -> Option<(LinkPreview, Option<Url>)>;
    async fn has_ffmpeg(&self) -> bool;
}

/// Applies the address guard, after each redirect too.
#[async_trait]
pub trait Fetcher: Send + Sync {
    /// Returns where the file was found in the end. With `keep_start`, a longer file is cut off and not refused.
    async fn fetch(&self, url: Url, file: &Path, limit: Limit, keep_start: bool) -> Result<(Url, Claims), Error>;
}

/// The disk that holds the database and the files that are being fetched.
#[async_trait]
pub trait Disk: Send + Sync {
    /// The free bytes beyond the database's reserve.
    async fn room(&self) -> u64;
}

pub type ByteStream = BoxStream<'static, std::io::Result<Bytes>>;

#[async_trait]
pub trait Blobs: Send + Sync {
    /// Durable when it returns, and never seen in part.
    async fn put(&self, key: &str, file: &Path) -> Result<(), Error>;
    /// `None` when there is no such blob.
    async fn size(&self, key: &str) -> Result<Option<u64>, Error>;
    async fn read(&self, key: &str, range: Range<u64>) -> Result<ByteStream, Error>;
    async fn remove(&self, key: &str) -> Result<(), Error>;

    /// Stores a small file, finds it and removes it. It is first written in `scratch`.
    async fn probe(&self, scratch: &Path) -> Result<(), Error> {
        let key = new_blob_key();
        let file = tempfile::TempPath::try_from_path(scratch.join(&key))?;
        tokio::fs::write(&file, &key).await?;
        self.put(&key, &file).await?;
        let size = self.size(&key).await;
        self.remove(&key).await?;
        size?.map(drop).ok_or_else(|| Error::BlobsUnavailable("a file that was stored is not there".to_owned()))
    }
}
