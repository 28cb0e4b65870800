//! Files that go by an id, as the Cloud API's do: uploads that wait for a message, and the files of messages.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use sha2::{Digest, Sha256};

use super::{Attachment, Media, MediaFile, MediaLibrary, Purpose, Remote, Source, new_blob_key};
use crate::session::SessionId;
use crate::store::{KeyWrite, StoreError};
use crate::{Error, Missing, Timestamp};

const UPLOADS: &str = "upload";
const UPLOADS_LAST: Duration = Duration::from_secs(30 * 24 * 3600);
/// No message's row is this high, so uploads are numbered from here.
const FIRST_UPLOAD: i64 = 1 << 62;
const TAG_DIGITS: usize = 13;
const ROW_DIGITS: usize = 20;

/// Its text form is digits, which is how clients tell an id from a path. It names its session, as their requests do not.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct MediaId {
    tag: u64,
    pub(crate) row: i64,
}

impl MediaId {
    pub fn new(session: &SessionId, row: i64) -> Self {
        let digest = Sha256::digest(session.as_str());
        Self { tag: digest[..5].iter().fold(0, |tag, byte| tag << 8 | u64::from(*byte)), row }
    }

    pub(crate) fn belongs_to(self, session: &SessionId) -> bool {
        self == Self::new(session, self.row)
    }

    pub fn is_upload(self) -> bool {
        self.row >= FIRST_UPLOAD
    }

    pub(crate) fn deletion(self) -> KeyWrite {
        KeyWrite::Delete { space: UPLOADS, name: self.row.to_string() }
    }
}

impl fmt::Display for MediaId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "1{:0TAG_DIGITS$}{:0ROW_DIGITS$}", self.tag, self.row.cast_unsigned())
    }
}

impl FromStr for MediaId {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let read = || {
            let digits = text.strip_prefix('1').filter(|digits| digits.bytes().all(|byte| byte.is_ascii_digit()))?;
            let (tag, row) = digits.split_at_checked(TAG_DIGITS).filter(|(_, row)| row.len() == ROW_DIGITS)?;
            Some(Self { tag: tag.parse().ok()?, row: row.parse::<u64>().ok()?.cast_signed() })
        };
        read().ok_or_else(|| Missing::Upload.named(text))
    }
}

impl MediaLibrary {
    /// Stores the file as it is, since what it will be sent as is not yet known. Also returns the write that names it.
    pub(crate) async fn hold(&self, session: &SessionId, file: Attachment) -> Result<(MediaId, KeyWrite), Error> {
        let sha256 = if let Source::Upload(upload) = &file.source { upload.digest.clone() } else { Default::default() };
        let prepared = self.prepare(&Attachment { purpose: Purpose::Document, ..file }).await?;
        let (blob, until) = (new_blob_key(), Timestamp::now() + UPLOADS_LAST);
        self.store.doubt_blob(blob.clone(), until).await?;
        self.options.blobs.put(&blob, prepared.path()).await?;
        let media = Media { blob, remote: Some(Remote { sha256, ..Remote::default() }), ..prepared.media };
        let id = MediaId::new(session, rand::random_range(FIRST_UPLOAD..i64::MAX));
        let value = serde_json::to_vec(&media).unwrap_or_default().into();
        Ok((id, KeyWrite::Put { space: UPLOADS, name: id.row.to_string(), value, expires_at: Some(until) }))
    }

    pub(crate) async fn open_by_id(self: &Arc<Self>, session: &SessionId, id: MediaId) -> Result<MediaFile, Error> {
        let missing = || Missing::Upload.named(id);
        if !id.is_upload() {
            let stored = self.store.message_by_row(session, id.row).await?;
            return self.open(session, stored.ok_or_else(|| Missing::Message.named(id.row))?).await;
        }
        let stored = self.store.keys(session, UPLOADS, vec![id.row.to_string()]).await?.pop().flatten();
        let media: Media = serde_json::from_slice(&stored.ok_or_else(missing)?)
            .map_err(|error| StoreError::Corrupt(error.to_string()))?;
        self.options.blobs.size(&media.blob).await?.ok_or_else(missing)?;
        Ok(MediaFile { media, blobs: self.options.blobs.clone() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_id_reads_back_and_is_never_a_phone_number() {
        let mut random = fastrand::Rng::with_seed(11);
        for _ in 0..1000 {
            let session = SessionId::from(random.u64(..).to_string().as_str());
            let id = MediaId::new(&session, random.i64(..));
            let text = id.to_string();
            assert_eq!(text.parse::<MediaId>().unwrap(), id);
            assert!(id.belongs_to(&session) && !id.belongs_to(&"other".into()));
            assert!(text.parse::<crate::address::PhoneNumber>().is_err());
            assert!(text[..random.usize(..text.len())].parse::<MediaId>().is_err());
        }
    }
}
