//! Files by their ids.

use std::time::Duration;

use super::Scope;
use crate::access::{Need, Permission, Reach};
use crate::media::{Attachment, Claims, MediaFile, MediaId, Purpose, Source};
use crate::message::{MessageQuery, Page};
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
            self.caller.check(Need { permission: Some(Permission::MessagesRead), reach: Reach::Chat })?;
            self.message_at(id.row).await?.ok_or_else(|| Missing::Upload.named(id))?;
        }
        self.media.open_by_id(self.id(), id).await
    }

    /// It needs no key, and expires.
    pub fn link_to(&self, id: MediaId) -> String {
        self.media.link(self.id(), id.row, Timestamp::now())
    }

    /// A cloud session receives also while it cannot download, and Meta keeps a file for a week.
    pub(crate) async fn fetch_missed_media(&self) -> Result<(), Error> {
        const KEPT_BY_META: Duration = Duration::from_secs(7 * 24 * 3600);
        const ON_THE_WAY: Duration = Duration::from_secs(3600);
        if !self.is_cloud() {
            return Ok(());
        }
        let down_since = self.handle.live.borrow().session.state.last_active.unwrap_or_default();
        let (since, page) =
            (Some((down_since - ON_THE_WAY).max(Timestamp::now() - KEPT_BY_META)), Page { limit: 500, offset: 0 });
        let mut after = None;
        loop {
            let messages =
                self.messages(MessageQuery { since, after, page, ..MessageQuery::default() }).await?.messages;
            let Some(last) = messages.last() else { return Ok(()) };
            after = Some(last.row);
            for stored in messages.into_iter().filter(|it| it.message.content.payload.media().is_some()) {
                // One that cannot be had says so when it is asked for.
                let _ = self.media.open(self.id(), stored).await;
            }
        }
    }

    /// To send it on, which the writer of a view-once message did not allow.
    pub(super) async fn shareable_file(&self, id: MediaId) -> Result<MediaFile, Error> {
        let file = self.file(id).await?;
        if !id.is_upload() && self.message_at(id.row).await?.is_some_and(|it| it.message.content.context.view_once) {
            return Err(Error::invalid("id", "names the file of a view-once message, which cannot be sent on"));
        }
        Ok(file)
    }

    pub async fn attach(&self, id: MediaId, purpose: Purpose, filename: Option<String>) -> Result<Attachment, Error> {
        let media = self.shareable_file(id).await?.media;
        let claims = Claims { mimetype: Some(media.mimetype.clone()), filename: filename.or(media.filename.clone()) };
        Ok(Attachment { source: Source::Kept(Box::new(media)), purpose, claims })
    }
}
