//! Files in messages, and files that are to be sent.

mod id;

use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
pub use tempfile::TempPath;

pub use self::id::MediaId;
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
