//! A webhook: an endpoint, and the events that it wants.

mod delivery;
mod filter;
mod format;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use url::Url;

pub use self::delivery::{AttemptCause, Delivery, DeliveryFailure, FailureQuery};
pub use self::filter::{Condition, FilterField, FilterOperator, FilterValue, Filters};
pub use self::format::{EvolutionOptions, WebhookFormat};
use crate::access::{Grant, TokenReader};
use crate::event::{Event, EventKind, EventPattern};
use crate::names::uuid_id;
use crate::session::SessionId;
use crate::{Secret, Timestamp};

uuid_id!(WebhookId);

/// Its JSON holds its secrets, so it is never an answer of the API.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Webhook {
    pub id: WebhookId,
    /// `None` for a webhook of all sessions.
    pub session: Option<SessionId>,
    pub url: Url,
    pub options: WebhookOptions,
    #[serde(serialize_with = "crate::wire::exposed")]
    pub secret: Option<Secret>,
    /// The secret before a rotation, and until when deliveries are signed with it too.
    #[serde(serialize_with = "crate::wire::exposed")]
    pub retiring_secret: Option<(Secret, Timestamp)>,
    /// They often hold a token, so they are kept like the secret.
    #[serde(serialize_with = "crate::wire::exposed")]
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
    /// How long the endpoint may take to answer.
    pub timeout_seconds: u32,
    pub format: WebhookFormat,
    /// Whoever last changed it is limited to some sessions, so it takes nothing away from a webhook of all sessions.
    pub is_by_scoped_caller: bool,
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

impl WebhookOptions {
    pub const DEFAULT_TIMEOUT_SECONDS: u32 = 30;
}

impl Default for WebhookOptions {
    fn default() -> Self {
        Self {
            events: vec![EventPattern::Only(EventKind::MessageReceived)],
            active: true,
            filters: None,
            retry_count: None,
            timeout_seconds: Self::DEFAULT_TIMEOUT_SECONDS,
            is_by_scoped_caller: false,
            format: WebhookFormat::default(),
            withholds_linking: false,
            token_reader: TokenReader::Nobody,
            yields_to: None,
            slot: None,
            evolution: EvolutionOptions::default(),
        }
    }
}

/// In the form that Standard Webhooks libraries take.
pub fn new_secret() -> Secret {
    use base64::prelude::*;
    Secret::new(format!("whsec_{}", BASE64_STANDARD.encode(rand::random::<[u8; 32]>())))
}

impl Webhook {
    pub fn is_within(&self, grant: &Grant) -> bool {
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
/// gets it once, through the session's own, unless a caller with a scope set that up.
pub fn subscribers(webhooks: &[Webhook], event: &Event) -> Vec<WebhookId> {
    let wanting: Vec<_> = webhooks.iter().filter(|webhook| webhook.wants(event)).collect();
    let may_displace = |own: &Webhook, other: &Webhook| other.session.is_some() || !own.options.is_by_scoped_caller;
    let is_shadowed = |shared: &Webhook| {
        let same_endpoint = |own: &&Webhook| own.url == shared.url && own.options.format == shared.options.format;
        shared.session.is_none()
            && wanting.iter().any(|own| own.session.is_some() && same_endpoint(own) && may_displace(own, shared))
    };
    let yields = |webhook: &Webhook| {
        let slot = &webhook.options.yields_to;
        let is_in_slot = |other: &&Webhook| other.options.active && other.options.slot == *slot;
        slot.is_some() && webhooks.iter().filter(is_in_slot).any(|other| may_displace(other, webhook))
    };
    wanting
        .iter()
        .filter(|webhook| !is_shadowed(webhook) && !yields(webhook))
        .map(|webhook| webhook.id.clone())
        .collect()
}
