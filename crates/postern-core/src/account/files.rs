//! Files by their ids.

use postern_model::access::{Need, Permission, Reach};
use postern_model::content::Understanding;
use postern_model::media::{Attachment, Claims, MediaId, Purpose, Source};
use postern_model::message::StoredMessage;
use postern_model::message_template::FileRef;
use postern_model::{Error, Missing, Timestamp};

use crate::media::{MediaFile, upload_deletion};
use crate::sessions::SessionApi;

impl SessionApi {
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
        self.handle.write_keys(vec![upload_deletion(id)]).await?;
        Ok(self.store().doubt_blob(blob, Timestamp::now()).await?)
    }

    pub async fn file(&self, id: MediaId) -> Result<MediaFile, Error> {
        if !id.belongs_to(self.id()) {
            return Err(Missing::Upload.named(id));
        }
        if !id.is_upload() {
            self.caller.check(Need { permission: Some(Permission::MessagesRead), reach: Reach::Chat })?;
            self.message_at(id.row()).await?.ok_or_else(|| Missing::Upload.named(id))?;
        }
        self.media.open_by_id(self.id(), id).await
    }

    /// It needs no key, and expires.
    pub fn link_to(&self, id: MediaId) -> String {
        self.media.link(self.id(), id.row(), Timestamp::now())
    }

    /// To send it on, which the writer of a view-once message did not allow.
    pub(crate) async fn shareable_file(&self, id: MediaId) -> Result<MediaFile, Error> {
        let file = self.file(id).await?;
        if !id.is_upload() && self.message_at(id.row()).await?.is_some_and(|it| it.message.content.context.view_once) {
            return Err(Error::invalid("id", "names the file of a view-once message, which cannot be sent on"));
        }
        Ok(file)
    }

    pub async fn attach(&self, id: MediaId, purpose: Purpose, filename: Option<String>) -> Result<Attachment, Error> {
        let media = self.shareable_file(id).await?.media;
        let claims = Claims { mimetype: Some(media.mimetype.clone()), filename: filename.or(media.filename.clone()) };
        Ok(Attachment { source: Source::Kept(Box::new(media)), purpose, claims })
    }

    pub async fn attach_named(&self, file: FileRef, purpose: Purpose) -> Result<Attachment, Error> {
        match (file.id.filter(|id| !id.is_empty()), file.link) {
            (Some(id), _) => self.attach(id.parse()?, purpose, file.filename).await,
            (None, Some(link)) => Ok(Attachment {
                source: Source::Url(link),
                purpose,
                claims: Claims { mimetype: None, filename: file.filename },
            }),
            (None, None) => Err(Error::invalid("link", "is required, or else id")),
        }
    }

    /// Waits for it if it is still to come. `None` when no model is to see the message's file.
    pub async fn understanding(&self, of: &StoredMessage) -> Result<Option<Box<Understanding>>, Error> {
        let is_wanted = self.handle.config.borrow().understand_media;
        if !is_wanted {
            return Ok(of.message.content.context.understanding.clone());
        }
        match self.media.understand(self.id(), of).await {
            Err(error @ (Error::NotStarted | Error::NotReady(_) | Error::ShuttingDown | Error::Store(_))) => Err(error),
            // Its job goes on trying, but whoever waits need not.
            Err(error) => Ok(self.media.failed_understanding(of, error)),
            understood => understood,
        }
    }
}
