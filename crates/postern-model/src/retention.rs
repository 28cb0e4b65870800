//! How long each kind of data is kept.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::audit::{AuditEntry, Severity};

/// How long each kind of data is kept. `None` is for ever.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Retention {
    pub messages: Option<Duration>,
    pub media: Option<Duration>,
    pub events: Option<Duration>,
    pub audit: Option<Duration>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Aged {
    /// Spares those that are still to be sent.
    Messages,
    /// Finished ones.
    Batches,
    /// The files alone. Their messages stay.
    Media,
    /// Deliveries that were given up on. Their removal is written to the audit log, in the same commit.
    ParkedDeliveries,
    /// Spares those that a webhook has yet to take, and parked ones.
    Events,
    Audit,
    /// The names and numbers of people of whom no message is left.
    People,
}

/// What the audit log says of parked deliveries that retention removed.
pub fn dropped_undelivered(webhook: &str, count: u64) -> AuditEntry {
    AuditEntry {
        action: "undelivered_events_dropped".to_owned(),
        severity: Severity::Warn,
        metadata: Some(serde_json::json!({ "webhookId": webhook, "count": count })),
        ..AuditEntry::default()
    }
}
