//! Links to media that need no key, and the events that carry them.

use std::sync::Arc;
use std::time::Duration;

use hmac::{Hmac, KeyInit, Mac};
use postern_model::event::{LoggedEvent, MessageEvent};
use postern_model::media::MediaId;
use postern_model::message::StoredMessage;
use postern_model::session::SessionId;
use postern_model::text::Binary;
use postern_model::{Error, Timestamp};
use serde_json::Value;
use sha2::Sha256;

use super::library::{MediaFile, MediaLibrary};

/// In base64 this still leaves a body under the 1 MiB that receivers written for OpenWA expect.
const MOST_INLINE_BYTES: u64 = 700_000;
/// How long a delivery waits for a small file that is still being fetched.
const INLINE_WAIT: Duration = Duration::from_secs(5);

impl MediaLibrary {
    fn signer(&self, session: &SessionId, row: i64, expires: i64) -> Hmac<Sha256> {
        let mac: Hmac<Sha256> =
            Hmac::new_from_slice(self.options.link_key.expose().as_bytes()).expect("HMAC takes a key of any length");
        mac.chain_update(format!("{session}/{row}/{expires}"))
    }

    pub fn link(&self, session: &SessionId, row: i64, from: Timestamp) -> String {
        let expires = (from + self.options.links_last).seconds();
        let signature = hex::encode(self.signer(session, row, expires).finalize().into_bytes());
        format!("{}/api/media/{session}/{row}?expires={expires}&signature={signature}", self.options.base_url)
    }

    pub async fn follow_link(
        self: &Arc<Self>,
        session: &SessionId,
        row: i64,
        expires: i64,
        signature: &str,
    ) -> Result<MediaFile, Error> {
        let signature = hex::decode(signature).unwrap_or_default();
        if self.signer(session, row, expires).verify_slice(&signature).is_err() || expires < Timestamp::now().seconds()
        {
            return Err(Error::LinkInvalid);
        }
        self.open_by_id(session, MediaId::new(session, row)).await
    }

    /// The message as its event shows it, with a fresh link and, if `inline`, a small file itself.
    pub(crate) async fn show(
        self: &Arc<Self>,
        session: &SessionId,
        stored: &StoredMessage,
        inline: bool,
    ) -> MessageEvent {
        let mut event = MessageEvent::from(stored);
        if let Some(media) = &mut event.details.media {
            media.url = Some(self.link(session, stored.row, Timestamp::now()));
            media.data = if inline { self.small_file(session, stored.clone(), MOST_INLINE_BYTES).await } else { None };
            media.omitted = media.data.is_none();
        }
        event
    }

    async fn small_file(self: &Arc<Self>, session: &SessionId, stored: StoredMessage, most: u64) -> Option<Binary> {
        stored.message.content.payload.media().filter(|media| media.size <= most)?;
        let file = tokio::time::timeout(INLINE_WAIT, self.open(session, stored)).await.ok()?.ok()?;
        Some(Binary(Some(file).filter(|file| file.media.size <= most)?.bytes().await.ok()?))
    }

    /// The link runs from the time of the event, so that it is the same in every retry.
    pub(crate) fn with_link(&self, event: Arc<LoggedEvent>) -> Arc<LoggedEvent> {
        self.dressed(&event, None).unwrap_or(event)
    }

    pub(crate) async fn for_webhook(self: &Arc<Self>, event: Arc<LoggedEvent>) -> Arc<LoggedEvent> {
        self.with_file(event, MOST_INLINE_BYTES).await
    }

    /// With its link and, if it has no more than so many bytes, the file itself.
    pub async fn with_file(self: &Arc<Self>, event: Arc<LoggedEvent>, most_bytes: u64) -> Arc<LoggedEvent> {
        let Some(row) = event.has_media().then(|| event.message_row()).flatten() else { return event };
        let data = match self.store.message_by_row(&event.session_id, row).await {
            Ok(Some(stored)) => Box::pin(self.small_file(&event.session_id, stored, most_bytes)).await,
            _ => None,
        };
        self.dressed(&event, data).unwrap_or(event)
    }

    fn dressed(&self, event: &LoggedEvent, file: Option<Binary>) -> Option<Arc<LoggedEvent>> {
        let row = event.has_media().then(|| event.message_row())??;
        let mut data: Value = serde_json::from_str(event.data.get()).ok()?;
        let media = data.get_mut("media")?.as_object_mut()?;
        media.insert("url".to_owned(), self.link(&event.session_id, row, event.timestamp).into());
        if let Some(file) = file {
            media.extend([("data".to_owned(), serde_json::to_value(file).ok()?), ("omitted".to_owned(), false.into())]);
        }
        Some(Arc::new(LoggedEvent { data: serde_json::value::to_raw_value(&data).ok()?, ..event.clone() }))
    }
}
