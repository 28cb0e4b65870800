//! Files that go by an id, as the Cloud API's do: uploads that wait for a message, and the files of messages.

use std::sync::Arc;
use std::time::Duration;

use postern_model::media::{Attachment, Media, MediaId, Purpose, Remote, Source, new_blob_key};
use postern_model::session::SessionId;
use postern_model::{Error, Missing, StoreError, Timestamp};

use super::library::{MediaFile, MediaLibrary};
use crate::ports::store::{KeyWrite, UPLOADS};

const UPLOADS_LAST: Duration = Duration::from_secs(30 * 24 * 3600);

pub(crate) fn upload_deletion(id: MediaId) -> KeyWrite {
    KeyWrite::Delete { space: UPLOADS, name: id.row().to_string() }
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
        let id = MediaId::random_upload(session);
        let value = serde_json::to_vec(&media).unwrap_or_default().into();
        Ok((id, KeyWrite::Put { space: UPLOADS, name: id.row().to_string(), value, expires_at: Some(until) }))
    }

    pub(crate) async fn open_by_id(self: &Arc<Self>, session: &SessionId, id: MediaId) -> Result<MediaFile, Error> {
        let missing = || Missing::Upload.named(id);
        if !id.is_upload() {
            let stored = self.store.message_by_row(session, id.row()).await?;
            return self.open(session, stored.ok_or_else(|| Missing::Message.named(id.row()))?).await;
        }
        let stored = self.store.keys(session, UPLOADS, vec![id.row().to_string()]).await?.pop().flatten();
        let media: Media = serde_json::from_slice(&stored.ok_or_else(missing)?)
            .map_err(|error| StoreError::Corrupt(error.to_string()))?;
        self.options.blobs.size(&media.blob).await?.ok_or_else(missing)?;
        Ok(MediaFile { media, blobs: self.options.blobs.clone() })
    }
}
