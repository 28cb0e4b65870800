//! Messages that are sent later, one after another: bulk sends, broadcasts and scheduled sends.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::address::Address;
use crate::names::named_enum;
use crate::session::SessionId;
use crate::{Draft, Timestamp};

pub const MOST_ITEMS: usize = 10_000;

named_enum! {
    pub enum BatchStatus {
        Pending = "pending",
        Processing = "processing",
        Completed = "completed",
        Failed = "failed",
        Cancelled = "cancelled",
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Batch {
    pub session: SessionId,
    pub id: String,
    /// A digest of the request, which tells a repeat from another batch under the same id.
    #[serde(with = "crate::wire::bytes")]
    pub fingerprint: Vec<u8>,
    pub pace: Pace,
    pub status: BatchStatus,
    pub progress: BatchProgress,
    /// When it starts, or goes on after a pause.
    pub due_at: Timestamp,
    pub started_at: Option<Timestamp>,
    pub completed_at: Option<Timestamp>,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields, default)]
pub struct Pace {
    /// Milliseconds. The default is 3000.
    pub delay_between_messages: u32,
    /// Adds up to two thirds more to each delay. The default is true.
    pub randomize_delay: bool,
    pub stop_on_error: bool,
}

impl Default for Pace {
    fn default() -> Self {
        Self { delay_between_messages: 3000, randomize_delay: true, stop_on_error: false }
    }
}

impl Pace {
    /// `chance` is between 0 and 1.
    pub fn delay(self, chance: f64) -> Duration {
        let stretch = if self.randomize_delay { chance * 2.0 / 3.0 } else { 0.0 };
        Duration::from_millis(self.delay_between_messages.into()).mul_f64(1.0 + stretch)
    }
}

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize, ToSchema)]
pub struct BatchProgress {
    pub total: u32,
    pub sent: u32,
    pub failed: u32,
    pub pending: u32,
    pub cancelled: u32,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct BatchItem {
    pub to: Address,
    pub draft: Draft,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(tag = "status", rename_all = "snake_case")]
pub enum ItemResult {
    #[default]
    Pending,
    #[serde(rename_all = "camelCase")]
    Sent {
        message_id: String,
        sent_at: Timestamp,
    },
    Failed {
        error: ItemError,
    },
    Cancelled,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct ItemError {
    pub code: String,
    pub message: String,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct NewBatch {
    pub id: Option<String>,
    pub items: Vec<BatchItem>,
    pub pace: Pace,
    pub send_at: Option<Timestamp>,
    pub idempotency_key: Option<String>,
}
