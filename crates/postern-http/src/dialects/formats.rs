//! Renders events for the webhooks that ask for a dialect's format.
//!
//! What an event says comes from the event, which is as it was logged and as plugins left it. The store only adds
//! names and ids, so an event is still delivered after its message, or its session, has been deleted.

use std::sync::{Arc, Weak};

use async_trait::async_trait;
use postern_core::address::{Address, Peer, PhoneNumber};
use postern_core::event::LoggedEvent;
use postern_core::message::{Contact, StoredMessage};
use postern_core::session::Session;
use postern_core::store::StoreError;
use postern_core::webhook::{Formats, Rendered, Webhook, WebhookFormat};
use postern_core::{Error, Gateway, Scope};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use tokio::sync::watch;

use super::{cloud, evolution};

pub struct DialectFormats {
    /// Webhooks start before the gateway is whole.
    gateway: watch::Sender<Weak<Gateway>>,
    base_url: String,
}

impl DialectFormats {
    pub fn new(base_url: String) -> Self {
        Self { gateway: watch::Sender::default(), base_url }
    }

    pub fn serve(&self, gateway: &Arc<Gateway>) {
        self.gateway.send_replace(Arc::downgrade(gateway));
    }
}

#[async_trait]
impl Formats for DialectFormats {
    async fn render(&self, webhook: &Webhook, event: &LoggedEvent) -> Result<Option<Rendered>, Error> {
        let gateway =
            self.gateway.subscribe().wait_for(|it| it.strong_count() > 0).await.ok().and_then(|it| it.upgrade());
        let gateway = gateway.ok_or(Error::ShuttingDown)?;
        let scope = gateway.own_scope(&event.session_id);
        let session = scope.as_ref().map(|scope| scope.view().session);
        let news = News { gateway: &gateway, webhook, event, scope, session, base_url: &self.base_url };
        match webhook.options.format {
            WebhookFormat::Cloud => cloud::events::render(&news).await,
            _ => evolution::events::render(&news).await,
        }
    }
}

/// An event, and what can be looked up about it.
pub(super) struct News<'a> {
    pub gateway: &'a Gateway,
    pub webhook: &'a Webhook,
    pub event: &'a LoggedEvent,
    pub scope: Option<Scope>,
    pub session: Option<Session>,
    pub base_url: &'a str,
}

/// The `data` of an event that changes a message.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Changed {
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

impl News<'_> {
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
        let Some((scope, row)) = self.scope.as_ref().zip(self.event.message_row()) else { return Ok(None) };
        if_known(scope.message_at(row).await)
    }

    pub(super) async fn message(&self, chat: &str, id: &str) -> Result<Option<StoredMessage>, Error> {
        let Some(scope) = &self.scope else { return Ok(None) };
        if_known(scope.message(Some(&Address::from_trusted(chat)), id).await.map(Some))
    }

    pub(super) async fn person(&self, id: &str) -> Result<Contact, Error> {
        let address = Address::from_trusted(id);
        let known = match &self.scope {
            Some(scope) if address.is_person() => if_known(scope.known(&address).await)?,
            _ => None,
        };
        Ok(known.unwrap_or(Contact { peer: Peer::from(address), saved_name: None, push_name: None }))
    }
}
