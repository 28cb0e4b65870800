//! An event that is being rendered, and what can be looked up about it.

use postern_core::{Gateway, SessionApi};
use postern_model::address::{Address, Peer, PhoneNumber};
use postern_model::event::LoggedEvent;
use postern_model::message::{Contact, StoredMessage};
use postern_model::session::Session;
use postern_model::webhook::Webhook;
use postern_model::{Error, StoreError};
use serde::Deserialize;
use serde::de::DeserializeOwned;

/// An event, and what can be looked up about it.
pub(crate) struct EventContext<'a> {
    pub gateway: &'a Gateway,
    pub webhook: &'a Webhook,
    pub event: &'a LoggedEvent,
    pub session_api: Option<SessionApi>,
    pub session: Option<Session>,
    pub base_url: &'a str,
}

/// The `data` of an event that changes a message.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Changed {
    pub id: String,
    pub message_id: String,
    pub chat_id: String,
    pub sender_id: String,
    pub from: String,
    pub to: String,
    pub from_me: bool,
    #[serde(default)]
    pub from_phone: bool,
    pub timestamp: i64,
    #[serde(default)]
    pub body: String,
    #[serde(default)]
    pub reaction: String,
    #[serde(default)]
    pub selected_options: Vec<String>,
    #[serde(default)]
    unreadable: bool,
}

/// Only a fault that may pass holds a delivery back.
fn if_known<T>(outcome: Result<Option<T>, Error>) -> Result<Option<T>, Error> {
    match outcome {
        Err(Error::Store(StoreError::Database(_) | StoreError::Closed)) | Ok(_) => outcome,
        Err(_) => Ok(None),
    }
}

impl EventContext<'_> {
    /// `None` when a plugin has bent it out of shape.
    pub(super) fn data<T: DeserializeOwned>(&self) -> Option<T> {
        let (webhook, cursor) = (&self.webhook.id, self.event.cursor);
        let data = serde_json::from_str(self.event.data.get());
        data.inspect_err(|_| tracing::warn!(%webhook, cursor, "an event lacks what the webhook's format needs")).ok()
    }

    /// These formats cannot say that a change was unreadable, and an empty edit or vote would be a wrong one.
    pub(super) fn change(&self) -> Option<Changed> {
        self.data::<Changed>().filter(|it| !it.unreadable)
    }

    pub(super) fn phone(&self) -> Option<&PhoneNumber> {
        Some(&self.session.as_ref()?.state.account.as_ref()?.phone)
    }

    /// The message that the event carries.
    pub(super) async fn stored(&self) -> Result<Option<StoredMessage>, Error> {
        let Some((session_api, row)) = self.session_api.as_ref().zip(self.event.message_row()) else { return Ok(None) };
        if_known(session_api.message_at(row).await)
    }

    pub(super) async fn message(&self, chat: &str, id: &str) -> Result<Option<StoredMessage>, Error> {
        let Some(session_api) = &self.session_api else { return Ok(None) };
        if_known(session_api.message(Some(&Address::from_trusted(chat)), id).await.map(Some))
    }

    pub(super) async fn person(&self, id: &str) -> Result<Contact, Error> {
        let address = Address::from_trusted(id);
        let known = match &self.session_api {
            Some(session_api) if address.is_person() => if_known(session_api.known(&address).await)?,
            _ => None,
        };
        Ok(known.unwrap_or(Contact { peer: Peer::from(address), saved_name: None, push_name: None }))
    }
}
