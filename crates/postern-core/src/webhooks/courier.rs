//! Takes one event to one webhook, past the plugins.

use std::sync::Arc;

use crate::Timestamp;
use crate::event::LoggedEvent;
use crate::hooks::{Clearance, Hooks, Posting};
use crate::media::MediaLibrary;
use crate::webhook::{Envelope, Reply, Webhook, WebhookTransport};

pub(super) struct Courier {
    pub transport: Arc<dyn WebhookTransport>,
    pub media: Arc<MediaLibrary>,
    pub hooks: Arc<dyn Hooks>,
}

impl Courier {
    pub(super) async fn deliver(&self, webhook: &Webhook, event: Arc<LoggedEvent>, attempts: u32) -> Clearance<Reply> {
        let event = match self.hooks.before_delivery(event).await {
            Clearance::Go(event) => self.media.for_webhook(event).await,
            Clearance::Withheld => return Clearance::Withheld,
            Clearance::Later => return Clearance::Later,
        };
        let envelope = Envelope::new(webhook, &event);
        let posting = Posting { webhook: &webhook.id, event: &event, delivery_id: &envelope.delivery_id, attempts };
        let body = match self.hooks.before_post(&posting, envelope.body()).await {
            Clearance::Go(body) => body,
            Clearance::Withheld => return Clearance::Withheld,
            Clearance::Later => return Clearance::Later,
        };
        let headers = envelope.headers(webhook, &body, attempts, Timestamp::now());
        let reply = self.transport.post(&webhook.url, headers, body).await;
        self.hooks.after_post(&posting, &reply).await;
        Clearance::Go(reply)
    }
}
