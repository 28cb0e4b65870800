//! Takes one event to one webhook, past the plugins.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use bytes::Bytes;
use postern_model::event::LoggedEvent;
use postern_model::webhook::{AttemptCause, EvolutionOptions, Webhook, WebhookFormat};
use postern_model::{Secret, Timestamp};
use serde::Deserialize;
use serde_json::value::RawValue;
use tokio::sync::Semaphore;

use super::DeliveryOptions;
use super::attempts::Attempt;
use super::endpoint::Endpoint;
use super::request::Envelope;
use crate::cluster::Ownership;
use crate::media::MediaLibrary;
use crate::ports::hooks::{Clearance, Hooks, Posting};
use crate::ports::lease::Stay;
use crate::ports::webhook::{Answer, Formats, Rendered, WebhookTransport};

/// Of all webhooks together. Each holds its file several times over.
const LARGE_BODIES_AT_ONCE: usize = 2;

pub(super) struct Dispatcher {
    pub transport: Arc<dyn WebhookTransport>,
    pub ownership: Arc<Ownership>,
    media: Arc<MediaLibrary>,
    hooks: Arc<dyn Hooks>,
    formats: Arc<dyn Formats>,
    next_attempt: AtomicU64,
    large_bodies: Semaphore,
}

/// Where a delivery goes, and why.
pub(super) struct DeliveryRequest {
    pub endpoint: Arc<Endpoint>,
    pub webhook: Arc<Webhook>,
    pub cause: AttemptCause,
    /// Attempts so far.
    pub retries: u32,
    /// For a delivery in its turn, which only the session's holder makes.
    pub stay: Option<Arc<Stay>>,
}

/// A body, and what its format adds to the request.
#[derive(Default)]
pub(super) struct RequestBody {
    body: Bytes,
    headers: Vec<(&'static str, String)>,
    token: Option<Secret>,
}

impl From<Bytes> for RequestBody {
    fn from(body: Bytes) -> Self {
        Self { body, ..Self::default() }
    }
}

impl RequestBody {
    fn without_token(&self) -> Bytes {
        let Some(token) = &self.token else { return self.body.clone() };
        let field = format!(r#""apikey":{}"#, serde_json::Value::from(token.expose()));
        String::from_utf8_lossy(&self.body).replace(&field, r#""apikey":"(hidden)""#).into()
    }

    /// Receivers echo what they get.
    fn answer_without_token(&self, mut answer: Vec<u8>) -> Vec<u8> {
        let Some(token) = self.token.as_ref().map(Secret::expose) else { return answer };
        let was_cut = answer.len() >= Answer::MOST_BYTES;
        answer = String::from_utf8_lossy(&answer).replace(token, "(hidden)").into();
        // The cut may have left the beginning of one.
        answer.truncate(answer.len().saturating_sub(if was_cut { token.len() } else { 0 }));
        answer
    }
}

impl Dispatcher {
    pub(super) fn new(options: &DeliveryOptions) -> Self {
        // So that an id from before a restart names no other attempt.
        let next_attempt = AtomicU64::new(Timestamp::now().millis().unsigned_abs() * 1000);
        let (hooks, formats) = (options.hooks.clone(), options.formats.clone());
        let (media, ownership) = (options.media.clone(), options.ownership.clone());
        Self {
            transport: options.transport.clone(),
            ownership,
            media,
            hooks,
            formats,
            next_attempt,
            large_bodies: Semaphore::new(LARGE_BODIES_AT_ONCE),
        }
    }

    pub(super) async fn deliver(&self, request: DeliveryRequest, event: Arc<LoggedEvent>) -> Clearance<Arc<Attempt>> {
        let is_own_format = request.webhook.options.format == WebhookFormat::OpenWa;
        let is_leaving = || request.stay.as_ref().is_some_and(|stay| !stay.tenure().is_open());
        let event = match self.hooks.before_delivery(event).await {
            // Its hooks may have been left to the next holder.
            _ if is_leaving() => return Clearance::Later,
            Clearance::Go(event) if is_own_format => self.media.for_webhook(event).await,
            Clearance::Go(event) => self.media.with_link(event),
            Clearance::Withheld => return Clearance::Withheld,
            Clearance::Later => return Clearance::Later,
        };
        let envelope = Envelope::new(&request.webhook, &event);
        let (webhook, attempts) = (&request.webhook.id, request.retries);
        let posting = Posting { webhook, event: &event, delivery_id: &envelope.delivery_id, attempts };
        let body = match self.hooks.before_post(&posting, envelope.body()).await {
            Clearance::Go(body) => body,
            Clearance::Withheld => return Clearance::Withheld,
            Clearance::Later => return Clearance::Later,
        };
        let inlined = request.webhook.options.evolution.base64.then(|| event.file_size()).flatten();
        let _turn = match inlined.map(EvolutionOptions::inline_limit) {
            Some(EvolutionOptions::MOST_INLINE_BYTES) => self.large_bodies.acquire().await.ok(),
            _ => None,
        };
        let attempt = match is_own_format {
            // Or it could arrive after what the next holder has delivered since.
            _ if is_leaving() => return Clearance::Later,
            true => self.post(&request, Some(&event), &envelope, body.into()).await,
            false => match Box::pin(self.translate(&request, &event, &body)).await {
                _ if is_leaving() => return Clearance::Later,
                Clearance::Go((request, request_body)) => {
                    Box::pin(self.post(&request, Some(&event), &envelope, request_body)).await
                }
                Clearance::Withheld => return Clearance::Withheld,
                Clearance::Later => return Clearance::Later,
            },
        };
        self.hooks.after_post(&posting, &attempt.reply).await;
        Clearance::Go(attempt)
    }

    /// Plugins know one shape of body, so the other formats are made from what they have left of its `data`.
    async fn translate(
        &self,
        request: &DeliveryRequest,
        event: &LoggedEvent,
        body: &[u8],
    ) -> Clearance<(DeliveryRequest, RequestBody)> {
        #[derive(Deserialize)]
        struct Cleared {
            data: Box<RawValue>,
        }
        let Ok(Cleared { data }) = serde_json::from_slice(body) else { return Clearance::Withheld };
        match self.formats.render(&request.webhook, &LoggedEvent { data, ..event.clone() }).await {
            Ok(Some(Rendered { body, path, headers, token })) => {
                let mut webhook = request.webhook.clone();
                if let Some(path) = path
                    && let Ok(mut segments) = Arc::make_mut(&mut webhook).url.path_segments_mut()
                {
                    segments.pop_if_empty().push(&path);
                }
                let request = DeliveryRequest { endpoint: request.endpoint.clone(), webhook, stay: None, ..*request };
                Clearance::Go((request, RequestBody { body: body.into(), headers, token }))
            }
            Ok(None) => Clearance::Withheld,
            Err(_) => Clearance::Later,
        }
    }

    pub(super) async fn post(
        &self,
        DeliveryRequest { endpoint, webhook, cause, retries, .. }: &DeliveryRequest,
        event: Option<&LoggedEvent>,
        envelope: &Envelope<'_>,
        request_body: RequestBody,
    ) -> Arc<Attempt> {
        let (id, began, began_at) =
            (self.next_attempt.fetch_add(1, Ordering::Relaxed), Instant::now(), Timestamp::now());
        let body = &request_body.body;
        let mut headers = envelope.headers(webhook, body, *retries, began_at);
        for (name, value) in &request_body.headers {
            if let Ok(value) = value.parse() {
                headers.insert(*name, value);
            }
        }
        let timeout = Duration::from_secs(webhook.options.timeout_seconds.into());
        let (reply, mut answer) =
            self.transport.post_within(&webhook.url, headers.clone(), body.clone(), timeout).await;
        answer.body = request_body.answer_without_token(answer.body);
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
            body: Attempt::head_of(&request_body.without_token()),
            body_bytes: body.len(),
            reply,
            answer,
        });
        endpoint.attempts.keep(attempt.clone());
        attempt
    }
}
