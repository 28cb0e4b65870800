//! Checks and applies what a user sets on a webhook.

use std::collections::BTreeMap;
use std::time::Duration;

use postern_model::access::{Permission, TokenReader};
use postern_model::event::{EventKind, EventPattern};
use postern_model::session::SessionId;
use postern_model::validate::within;
use postern_model::webhook::{EvolutionOptions, Filters, Webhook, WebhookFormat, WebhookId, WebhookOptions};
use postern_model::{Error, Secret, Timestamp};
use url::Url;

use super::request::{BROKER_ID, custom_header};
use super::signatures::standard_key;
use crate::access::{Access, Caller};

const MAX_URL_LENGTH: usize = 2048;
const MAX_HEADERS: usize = 50;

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
    pub timeout_seconds: Option<u32>,
    pub active: Option<bool>,
    pub format: Option<WebhookFormat>,
    pub evolution: Option<EvolutionOptions>,
    pub withholds_linking: bool,
    pub token_reader: TokenReader,
    pub is_by_scoped_caller: bool,
    pub yields_to: Option<String>,
}

impl WebhookChange {
    /// It changes nothing but what follows from who makes it.
    pub fn by(caller: &Caller, access: &Access) -> Self {
        let token_reader = access.token_reader(caller);
        let (withholds_linking, is_by_scoped_caller) =
            (!caller.may_hear(EventKind::SessionQr), caller.grant().is_scoped());
        Self { withholds_linking, token_reader, is_by_scoped_caller, ..Self::default() }
    }

    pub(super) fn into_webhook(mut self, session: Option<SessionId>) -> Result<Webhook, Error> {
        let url = parse_url(&self.url.take().ok_or_else(|| Error::invalid("url", "is required"))?)?;
        if self.format.is_some_and(|format| format != WebhookFormat::OpenWa) {
            self.events.get_or_insert_with(|| vec![EventPattern::All]);
        }
        self.apply_to(blank(WebhookId::random(), session, url))
    }

    pub(super) fn apply_to(self, mut webhook: Webhook) -> Result<Webhook, Error> {
        if let Some(url) = self.url.filter(|url| url != webhook.url.as_str()) {
            webhook.url = parse_url(&url)?;
        }
        if let Some(events) = self.events {
            if !(1..=100).contains(&events.len()) {
                return Err(Error::invalid("events", "must name 1 to 100 events, or \"*\" for all"));
            }
            webhook.options.events = events;
        }
        if let Some(secret) = self.secret {
            let overlap = Duration::from_secs(within("overlapSeconds", self.overlap_seconds, 0..=30 * 86_400)?.into());
            let retiring = webhook.secret.take().filter(|_| !overlap.is_zero());
            webhook.retiring_secret = retiring.map(|secret| (secret, Timestamp::now() + overlap));
            webhook.secret = Some(secret).filter(|secret| !secret.expose().is_empty());
            if webhook.secret.as_ref().is_some_and(|secret| !(16..=1024).contains(&secret.expose().chars().count())) {
                return Err(Error::invalid("secret", "must have 16 to 1024 characters"));
            }
            if webhook.secret.as_ref().is_some_and(|secret| standard_key(secret.expose()).is_none()) {
                return Err(Error::invalid("secret", "begins with whsec_, so the rest must be base64"));
            }
        }
        if let Some(headers) = self.headers {
            within("headers", headers.len(), 0..=MAX_HEADERS)?;
            headers.iter().try_for_each(|(name, value)| custom_header(name, value).map(drop))?;
            webhook.headers = headers;
        }
        if let Some(filters) = self.filters {
            filters.as_ref().map(|filters| filters.check("filters")).transpose()?;
            webhook.options.filters = filters;
        }
        if let Some(count) = self.retry_count {
            webhook.options.retry_count = within("retryCount", count.unwrap_or(-1), -1..=5)?.try_into().ok();
        }
        if let Some(seconds) = self.timeout_seconds {
            webhook.options.timeout_seconds = within("timeoutSeconds", seconds, 1..=300)?;
        }
        webhook.options.is_by_scoped_caller = self.is_by_scoped_caller;
        webhook.options.active = self.active.unwrap_or(webhook.options.active);
        webhook.options.format = self.format.unwrap_or(webhook.options.format);
        webhook.options.evolution = self.evolution.unwrap_or(webhook.options.evolution);
        webhook.options.yields_to = self.yields_to.or(webhook.options.yields_to);
        (webhook.options.withholds_linking, webhook.options.token_reader) = (self.withholds_linking, self.token_reader);
        if self.withholds_linking
            && webhook.options.events.iter().any(|it| matches!(it, EventPattern::Only(kind) if kind.links_a_phone()))
        {
            return Err(Error::Forbidden(Permission::SessionsWrite));
        }
        webhook.updated_at = Timestamp::now();
        Ok(webhook)
    }
}

/// A broker's backlog, order and retries are those of a webhook, so it is one. What an admin has changed stays.
pub(super) fn broker_webhook(url: Url, before: Option<Webhook>) -> Webhook {
    let options = WebhookOptions { events: vec![EventPattern::All], withholds_linking: true, ..Default::default() };
    let before = before.unwrap_or_else(|| Webhook { options, ..blank(BROKER_ID.into(), None, url.clone()) });
    Webhook { url, updated_at: Timestamp::now(), ..before }
}

fn blank(id: WebhookId, session: Option<SessionId>, url: Url) -> Webhook {
    let now = Timestamp::now();
    Webhook {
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
