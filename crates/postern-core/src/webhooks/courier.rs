//! Takes one event to one webhook, past the plugins.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use bytes::Bytes;

use super::attempts::{Attempt, AttemptCause};
use super::endpoint::Endpoint;
use crate::Timestamp;
use crate::event::LoggedEvent;
use crate::hooks::{Clearance, Hooks, Posting};
use crate::media::MediaLibrary;
use crate::webhook::{Envelope, Webhook, WebhookTransport};

pub(super) struct Courier {
    pub transport: Arc<dyn WebhookTransport>,
    media: Arc<MediaLibrary>,
    hooks: Arc<dyn Hooks>,
    next_attempt: AtomicU64,
}

/// Where a delivery goes, and why.
pub(super) struct Errand {
    pub endpoint: Arc<Endpoint>,
    pub webhook: Arc<Webhook>,
    pub cause: AttemptCause,
    /// Attempts so far.
    pub retries: u32,
}

impl Courier {
    pub(super) fn new(transport: Arc<dyn WebhookTransport>, media: Arc<MediaLibrary>, hooks: Arc<dyn Hooks>) -> Self {
        // So that an id from before a restart names no other attempt.
        let next_attempt = AtomicU64::new(Timestamp::now().millis().unsigned_abs() * 1000);
        Self { transport, media, hooks, next_attempt }
    }

    pub(super) async fn deliver(&self, errand: Errand, event: Arc<LoggedEvent>) -> Clearance<Arc<Attempt>> {
        let event = match self.hooks.before_delivery(event).await {
            Clearance::Go(event) => self.media.for_webhook(event).await,
            Clearance::Withheld => return Clearance::Withheld,
            Clearance::Later => return Clearance::Later,
        };
        let envelope = Envelope::new(&errand.webhook, &event);
        let (webhook, attempts) = (&errand.webhook.id, errand.retries);
        let posting = Posting { webhook, event: &event, delivery_id: &envelope.delivery_id, attempts };
        let body = match self.hooks.before_post(&posting, envelope.body()).await {
            Clearance::Go(body) => body,
            Clearance::Withheld => return Clearance::Withheld,
            Clearance::Later => return Clearance::Later,
        };
        let attempt = self.post(&errand, Some(&event), &envelope, body).await;
        self.hooks.after_post(&posting, &attempt.reply).await;
        Clearance::Go(attempt)
    }

    pub(super) async fn post(
        &self,
        Errand { endpoint, webhook, cause, retries }: &Errand,
        event: Option<&LoggedEvent>,
        envelope: &Envelope<'_>,
        body: Bytes,
    ) -> Arc<Attempt> {
        let (id, began, began_at) =
            (self.next_attempt.fetch_add(1, Ordering::Relaxed), Instant::now(), Timestamp::now());
        let headers = envelope.headers(webhook, &body, *retries, began_at);
        let (reply, answer) = self.transport.post(&webhook.url, headers.clone(), body.clone()).await;
        let attempt = Arc::new(Attempt {
            id,
            cause: *cause,
            event: event.map(|event| (event.cursor, event.event, event.session_id.clone())),
            delivery_id: envelope.delivery_id.clone(),
            retries: *retries,
            began_at,
            took: began.elapsed(),
            webhook: webhook.clone(),
            headers,
            body: Attempt::head_of(&body),
            body_bytes: body.len(),
            reply,
            answer,
        });
        endpoint.attempts.keep(attempt.clone());
        attempt
    }
}
