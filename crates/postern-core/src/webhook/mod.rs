//! A webhook: an endpoint, and the events that it wants.

mod filter;
mod format;
mod request;

use std::collections::BTreeMap;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use http::HeaderMap;
use serde::{Deserialize, Serialize};
use url::Url;

pub use self::filter::{Condition, FilterField, FilterOperator, FilterValue, Filters};
pub use self::format::{EvolutionOptions, Formats, Rendered, WebhookFormat};
use crate::access::{Access, Caller, Grant, Permission, TokenReader};
use crate::error::within;
use crate::event::{Event, EventKind, EventPattern};
use crate::guard::Refused;
use crate::message::Page;
use crate::names::uuid_id;
use crate::session::SessionId;
use crate::{Error, Secret, Timestamp};

uuid_id!(WebhookId);

/// Fixed, so that nodes which start together make one webhook for the broker between them.
pub(crate) const BROKER_ID: &str = "00000000-0000-4000-8000-000000005672";
const MAX_URL_LENGTH: usize = 2048;
const MAX_HEADERS: usize = 50;

#[derive(Debug, Clone, PartialEq)]
pub struct Webhook {
    pub id: WebhookId,
    /// `None` for a webhook of all sessions.
    pub session: Option<SessionId>,
    pub url: Url,
    pub options: WebhookOptions,
    pub secret: Option<Secret>,
    /// The secret before a rotation, and until when deliveries are signed with it too.
    pub retiring_secret: Option<(Secret, Timestamp)>,
    /// They often hold a token, so they are kept like the secret.
    pub headers: BTreeMap<String, Secret>,
    pub last_triggered_at: Option<Timestamp>,
    pub created_at: Timestamp,
    pub updated_at: Timestamp,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct WebhookOptions {
    pub events: Vec<EventPattern>,
    pub active: bool,
    pub filters: Option<Filters>,
    /// Attempts in all. `None` retries for 24 hours.
    pub retry_count: Option<u32>,
    pub format: WebhookFormat,
    /// Whoever last changed it may not link a phone, so it gets no QR code and no passkey request.
    pub withholds_linking: bool,
    /// Whoever last changed it. Evolution's format holds an instance's token only if they may read that.
    pub token_reader: TokenReader,
    /// The name by which a dialect finds it again, where that has one webhook and no ids.
    pub slot: Option<String>,
    /// A slot. It gets nothing from a session that has a webhook there.
    pub yields_to: Option<String>,
    pub evolution: EvolutionOptions,
}

impl Default for WebhookOptions {
    fn default() -> Self {
        Self {
            events: vec![EventPattern::Only(EventKind::MessageReceived)],
            active: true,
            filters: None,
            retry_count: None,
            format: WebhookFormat::default(),
            withholds_linking: false,
            token_reader: TokenReader::Nobody,
            yields_to: None,
            slot: None,
            evolution: EvolutionOptions::default(),
        }
    }
}

/// What a user sets. A field that is `None` stays as it is.
#[derive(Debug, Default)]
pub struct WebhookChange {
    pub url: Option<String>,
    pub events: Option<Vec<EventPattern>>,
    /// An empty one removes it.
    pub secret: Option<Secret>,
    /// With `secret`, for how many seconds the one that it replaces stays in use.
    pub overlap_seconds: u32,
    pub headers: Option<BTreeMap<String, Secret>>,
    pub filters: Option<Option<Filters>>,
    /// -1 means the same as none.
    pub retry_count: Option<Option<i64>>,
    pub active: Option<bool>,
    pub format: Option<WebhookFormat>,
    pub evolution: Option<EvolutionOptions>,
    pub withholds_linking: bool,
    pub token_reader: TokenReader,
    pub yields_to: Option<String>,
}

impl WebhookChange {
    /// It changes nothing but what follows from who makes it.
    pub fn by(caller: &Caller, access: &Access) -> Self {
        let token_reader = access.token_reader(caller);
        Self { withholds_linking: !caller.may_hear(EventKind::SessionQr), token_reader, ..Self::default() }
    }
}

/// In the form that Standard Webhooks libraries take.
pub fn new_secret() -> Secret {
    use base64::prelude::*;
    Secret::new(format!("whsec_{}", BASE64_STANDARD.encode(rand::random::<[u8; 32]>())))
}

impl Webhook {
    pub(crate) fn new(session: Option<SessionId>, mut change: WebhookChange) -> Result<Self, Error> {
        let url = parse_url(&change.url.take().ok_or_else(|| Error::invalid("url", "is required"))?)?;
        if change.format.is_some_and(|format| format != WebhookFormat::OpenWa) {
            change.events.get_or_insert_with(|| vec![EventPattern::All]);
        }
        Self::blank(WebhookId::random(), session, url).changed(change)
    }

    /// A broker's backlog, order and retries are those of a webhook, so it is one. What an admin has changed stays.
    pub(crate) fn of_broker(url: Url, before: Option<Self>) -> Self {
        let options = WebhookOptions { events: vec![EventPattern::All], withholds_linking: true, ..Default::default() };
        let before = before.unwrap_or_else(|| Self { options, ..Self::blank(BROKER_ID.into(), None, url.clone()) });
        Self { url, updated_at: Timestamp::now(), ..before }
    }

    fn blank(id: WebhookId, session: Option<SessionId>, url: Url) -> Self {
        let now = Timestamp::now();
        Self {
            id,
            session,
            url,
            options: WebhookOptions::default(),
            secret: None,
            retiring_secret: None,
            headers: BTreeMap::new(),
            last_triggered_at: None,
            created_at: now,
            updated_at: now,
        }
    }

    pub(crate) fn changed(mut self, change: WebhookChange) -> Result<Self, Error> {
        if let Some(url) = change.url.filter(|url| url != self.url.as_str()) {
            self.url = parse_url(&url)?;
        }
        if let Some(events) = change.events {
            if !(1..=100).contains(&events.len()) {
                return Err(Error::invalid("events", "must name 1 to 100 events, or \"*\" for all"));
            }
            self.options.events = events;
        }
        if let Some(secret) = change.secret {
            let overlap =
                Duration::from_secs(within("overlapSeconds", change.overlap_seconds, 0..=30 * 86_400)?.into());
            let retiring = self.secret.take().filter(|_| !overlap.is_zero());
            self.retiring_secret = retiring.map(|secret| (secret, Timestamp::now() + overlap));
            self.secret = Some(secret).filter(|secret| !secret.expose().is_empty());
            if self.secret.as_ref().is_some_and(|secret| !(16..=1024).contains(&secret.expose().chars().count())) {
                return Err(Error::invalid("secret", "must have 16 to 1024 characters"));
            }
            if self.secret.as_ref().is_some_and(|secret| request::standard_key(secret.expose()).is_none()) {
                return Err(Error::invalid("secret", "begins with whsec_, so the rest must be base64"));
            }
        }
        if let Some(headers) = change.headers {
            within("headers", headers.len(), 0..=MAX_HEADERS)?;
            headers.iter().try_for_each(|(name, value)| request::custom_header(name, value).map(drop))?;
            self.headers = headers;
        }
        if let Some(filters) = change.filters {
            filters.as_ref().map(|filters| filters.check("filters")).transpose()?;
            self.options.filters = filters;
        }
        if let Some(count) = change.retry_count {
            self.options.retry_count = within("retryCount", count.unwrap_or(-1), -1..=5)?.try_into().ok();
        }
        self.options.active = change.active.unwrap_or(self.options.active);
        self.options.format = change.format.unwrap_or(self.options.format);
        self.options.evolution = change.evolution.unwrap_or(self.options.evolution);
        self.options.yields_to = change.yields_to.or(self.options.yields_to);
        (self.options.withholds_linking, self.options.token_reader) = (change.withholds_linking, change.token_reader);
        if change.withholds_linking
            && self.options.events.iter().any(|it| matches!(it, EventPattern::Only(kind) if kind.links_a_phone()))
        {
            return Err(Error::Forbidden(Permission::SessionsWrite));
        }
        self.updated_at = Timestamp::now();
        Ok(self)
    }

    pub(crate) fn is_within(&self, grant: &Grant) -> bool {
        self.session.as_ref().map_or(!grant.is_scoped(), |session| grant.covers(session))
    }

    pub fn listens_to(&self, kind: EventKind) -> bool {
        self.options.active
            && self.options.format.tells(kind)
            && !(self.options.withholds_linking && kind.links_a_phone())
            && self.options.events.iter().any(|pattern| pattern.matches(kind))
    }

    fn wants(&self, event: &Event) -> bool {
        self.listens_to(event.kind()) && self.options.filters.as_ref().is_none_or(|filters| filters.pass(event))
    }
}

/// Which of a session's webhooks, its own and the shared ones, get `event`. An endpoint that is listed both ways
/// gets it once, through the session's own.
pub fn subscribers(webhooks: &[Webhook], event: &Event) -> Vec<WebhookId> {
    let wanting: Vec<_> = webhooks.iter().filter(|webhook| webhook.wants(event)).collect();
    let is_shadowed = |shared: &Webhook| {
        let same_endpoint = |own: &&Webhook| own.url == shared.url && own.options.format == shared.options.format;
        shared.session.is_none() && wanting.iter().any(|own| own.session.is_some() && same_endpoint(own))
    };
    let yields = |webhook: &Webhook| {
        let slot = &webhook.options.yields_to;
        slot.is_some() && webhooks.iter().any(|other| other.options.active && other.options.slot == *slot)
    };
    wanting
        .iter()
        .filter(|webhook| !is_shadowed(webhook) && !yields(webhook))
        .map(|webhook| webhook.id.clone())
        .collect()
}

fn parse_url(text: &str) -> Result<Url, Error> {
    let invalid = |problem: &str| Error::invalid("url", problem);
    if text.len() > MAX_URL_LENGTH {
        return Err(invalid(&format!("is longer than {MAX_URL_LENGTH} characters")));
    }
    let url = Url::parse(text.trim())
        .map_err(|error| invalid(&format!("is not a URL ({error}); write it like https://example.com/hook")))?;
    if !matches!(url.scheme(), "http" | "https") {
        Err(invalid("must begin with http:// or https://"))
    } else if !url.username().is_empty() || url.password().is_some() {
        Err(invalid("must not hold a user or password, as it is shown in lists; set an Authorization header"))
    } else {
        Ok(url)
    }
}

/// An event that a webhook has yet to take.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Delivery {
    pub cursor: i64,
    pub kind: EventKind,
    pub lane: i64,
    pub attempts: u32,
    pub first_failed_at: Option<Timestamp>,
}

/// A delivery that was given up on. Its event stays in the log, so it can be redriven.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct DeliveryFailure {
    pub id: String,
    pub webhook: WebhookId,
    pub session: SessionId,
    pub cursor: i64,
    pub lane: i64,
    pub event: EventKind,
    pub url: String,
    pub idempotency_key: String,
    pub delivery_id: String,
    pub attempts: u32,
    pub last_status: Option<u16>,
    pub last_error: String,
    pub created_at: Timestamp,
}

pub(crate) fn failure_id(delivery_id: &str) -> &str {
    delivery_id.trim_start_matches("dlv_")
}

#[derive(Debug, Clone, Default)]
pub struct FailureQuery {
    /// Empty is all.
    pub sessions: Vec<SessionId>,
    /// Leaves out those of webhooks for all sessions, whose addresses are the operator's business.
    pub only_own_webhooks: bool,
    pub webhook: Option<WebhookId>,
    pub ids: Option<Vec<String>>,
    /// Fewest attempts first and then oldest, in place of newest first.
    pub in_redrive_order: bool,
    pub page: Page,
}

/// The port through which deliveries leave. It applies the address guard and follows no redirect.
#[async_trait]
pub trait WebhookTransport: Send + Sync {
    /// Tells the user early that a URL would be refused. Passing this admits nothing by itself.
    async fn check(&self, url: &Url) -> Result<(), Refused>;
    async fn post(&self, url: &Url, headers: HeaderMap, body: Bytes) -> (Reply, Answer);
}

/// What came with a status, for people to read.
#[derive(Debug, Clone, Default)]
pub struct Answer {
    pub headers: Vec<(String, String)>,
    /// Its first [`Answer::MOST_BYTES`].
    pub body: Vec<u8>,
}

impl Answer {
    pub const MOST_BYTES: usize = 4096;
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Reply {
    Status {
        code: u16,
        retry_after: Option<Duration>,
    },
    /// No answer, and why.
    None(String),
}

impl Reply {
    pub fn status(&self) -> Option<u16> {
        match self {
            Self::Status { code, .. } => Some(*code),
            Self::None(_) => None,
        }
    }

    /// `None` when the endpoint took the delivery.
    pub fn error(&self) -> Option<String> {
        match self {
            Self::Status { code: 200..=299, .. } => None,
            Self::Status { code: code @ 300..=399, .. } => Some(format!("HTTP {code}; redirects are not followed")),
            Self::Status { code, .. } => Some(format!("HTTP {code}")),
            Self::None(cause) => Some(cause.clone()),
        }
    }
}

pub(crate) use self::request::Envelope;
