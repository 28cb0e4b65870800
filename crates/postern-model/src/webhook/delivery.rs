//! An event on its way to a webhook, and one that was given up on.

use serde::{Deserialize, Serialize};

use super::WebhookId;
use crate::Timestamp;
use crate::event::EventKind;
use crate::message::Page;
use crate::names::named_enum;
use crate::session::SessionId;

/// An event that a webhook has yet to take.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Delivery {
    pub cursor: i64,
    pub kind: EventKind,
    pub lane: i64,
    pub attempts: u32,
    pub first_failed_at: Option<Timestamp>,
}

/// A delivery that was given up on. Its event stays in the log, so it can be redriven.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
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

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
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

named_enum! {
    pub enum AttemptCause {
        Delivery = "delivery",
        Test = "test",
        Redrive = "redrive",
        Resend = "resend",
    }
}
