//! Renders events for the webhooks that ask for a dialect's format.
//!
//! What an event says comes from the event, which is as it was logged and as plugins left it. The store only adds
//! names and ids, so an event is still delivered after its message, or its session, has been deleted.

use std::sync::{Arc, Weak};

use async_trait::async_trait;
use postern_core::Gateway;
use postern_core::ports::webhook::{Formats, Rendered};
use postern_model::Error;
use postern_model::event::LoggedEvent;
use postern_model::webhook::{Webhook, WebhookFormat};
use tokio::sync::watch;

use crate::event_context::EventContext;
use crate::{cloud, evolution};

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
        let session_api = gateway.own_session_api(&event.session_id);
        let session = session_api.as_ref().map(|session_api| session_api.view().session);
        let context =
            EventContext { gateway: &gateway, webhook, event, session_api, session, base_url: &self.base_url };
        match webhook.options.format {
            WebhookFormat::Cloud => cloud::events::render(&context).await,
            _ => evolution::events::render(&context).await,
        }
    }
}
