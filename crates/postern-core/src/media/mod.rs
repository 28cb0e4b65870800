//! Files in messages: their types, and the ports that convert, fetch and keep them.

mod ids;
mod library;
mod links;
mod understanding;

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use futures_util::stream::BoxStream;
use serde::{Deserialize, Serialize};
pub use tempfile::TempPath;
use url::Url;

pub use self::ids::MediaId;
pub(crate) use self::library::DownloadTurns;
pub(crate) use self::library::parse_url;
pub use self::library::{MediaFile, MediaLibrary, MediaOptions};
pub use self::understanding::UnderstandingOptions;
use crate::Error;
use crate::content::{LinkPreview, Thumbnail};
use crate::message::MessageKind;
use crate::names::named_enum;
use crate::text::Binary;

/// Its JSON is part of the stored format.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct Media {
    pub mimetype: String,
    pub filename: Option<String>,
    pub size: u64,
    pub width: Option<u32>,
    pub height: Option<u32>,
    pub seconds: Option<u32>,
    pub animated: bool,
    pub video_note: bool,
    /// A JPEG.
    pub thumbnail: Option<Binary>,
    /// A voice note's loudness at 64 points, from 0 to 100.
    pub waveform: Option<Binary>,
    /// Its key in the blob store, where received media is only once it has been fetched.
    pub blob: String,
    pub remote: Option<Remote>,
}

/// A name of our own, so that nothing a sender chose is ever part of a path.
pub fn new_blob_key() -> String {
    uuid::Uuid::new_v4().simple().to_string()
}

/// Where WhatsApp keeps a file, and what opens it.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct Remote {
    pub url: String,
    pub direct_path: String,
    /// Empty for a channel's media.
    pub key: Binary,
    pub sha256: Binary,
    pub encrypted_sha256: Binary,
    /// Names a channel's upload, or the file at Meta.
    pub handle: Option<String>,
}

named_enum! {
    /// What a file is to become.
    pub enum Purpose {
        Image = "image",
        Video = "video",
        Gif = "gif",
        VideoNote = "video_note",
        /// A video converted to what every client plays, whatever it was.
        PortableVideo = "portable_video",
        Audio = "audio",
        Voice = "voice",
        Document = "document",
        Sticker = "sticker",
        /// A profile's or a group's.
        Picture = "picture",
    }
}

impl Purpose {
    pub fn kind(self) -> MessageKind {
        match self {
            Self::Image | Self::Picture => MessageKind::Image,
            Self::Video | Self::Gif | Self::VideoNote | Self::PortableVideo => MessageKind::Video,
            Self::Audio => MessageKind::Audio,
            Self::Voice => MessageKind::Voice,
            Self::Document => MessageKind::Document,
            Self::Sticker => MessageKind::Sticker,
        }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Attachment {
    pub source: Source,
    pub purpose: Purpose,
    pub claims: Claims,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Source {
    Url(String),
    /// Converted, and in the blob store.
    Stored(Box<Media>),
    /// In the blob store, and yet to be converted.
    Kept(Box<Media>),
    #[serde(skip_deserializing)]
    Upload(Arc<Upload>),
}

/// A file that came with a request. It is removed when this is dropped.
#[derive(Debug, Serialize)]
pub struct Upload {
    #[serde(skip)]
    pub file: TempPath,
    /// Stands for the file in an idempotency key's fingerprint.
    pub digest: Binary,
}

impl AsRef<Path> for Upload {
    fn as_ref(&self) -> &Path {
        &self.file
    }
}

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

/// What a user or a server says of a file. Its content outranks both.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Claims {
    pub mimetype: Option<String>,
    pub filename: Option<String>,
}

impl Claims {
    pub fn or(self, other: Self) -> Self {
        Self { mimetype: self.mimetype.or(other.mimetype), filename: self.filename.or(other.filename) }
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
