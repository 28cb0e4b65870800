//! Files by their ids.

use super::Scope;
use crate::media::{Attachment, Claims, MediaFile, MediaId, Purpose, Source};
use crate::{Error, Missing, Timestamp};

impl Scope {
    /// Keeps a file for later messages.
    pub async fn upload(&self, file: Attachment) -> Result<MediaId, Error> {
        let (id, write) = self.media.hold(self.id(), file).await?;
        self.handle.write_keys(vec![write]).await.map(|()| id)
    }

    pub async fn delete_upload(&self, id: MediaId) -> Result<(), Error> {
        if !id.is_upload() {
            return Err(Error::invalid("id", "names a message's file, which goes only with its message"));
        }
        let blob = self.file(id).await?.media.blob;
        self.handle.write_keys(vec![id.deletion()]).await?;
        Ok(self.store().doubt_blob(blob, Timestamp::now()).await?)
    }

    pub async fn file(&self, id: MediaId) -> Result<MediaFile, Error> {
        if !id.belongs_to(self.id()) {
            return Err(Missing::Upload.named(id));
        }
        if !id.is_upload() {
            self.message_at(id.row).await?.ok_or_else(|| Missing::Upload.named(id))?;
        }
        self.media.open_by_id(self.id(), id).await
    }

    /// It needs no key, and expires.
    pub fn link_to(&self, id: MediaId) -> String {
        self.media.link(self.id(), id.row, Timestamp::now())
    }

    pub async fn attach(&self, id: MediaId, purpose: Purpose, filename: Option<String>) -> Result<Attachment, Error> {
        let media = self.file(id).await?.media;
        let claims = Claims { mimetype: Some(media.mimetype.clone()), filename: filename.or(media.filename.clone()) };
        Ok(Attachment { source: Source::Kept(Box::new(media)), purpose, claims })
    }
}
