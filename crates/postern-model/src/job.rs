//! Stored jobs: the work that follows from a message or a notice, and must outlast a connection.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::Timestamp;
use crate::address::Address;
use crate::message::Page;
use crate::names::named_enum;
use crate::session::SessionId;

/// A job is listed as failing after this many attempts.
pub const FAILING_AFTER: u32 = 3;

named_enum! {
    /// The names are part of the stored format.
    #[non_exhaustive]
    pub enum JobKind {
        /// Fetches a message's file.
        Download = "download",
        /// Has a model transcribe or describe a message's file.
        Understand = "understand",
        ReadReceipt = "read_receipt",
        AutoReply = "auto_reply",
        RejectCall = "reject_call",
        /// Sends a reaction, an edit, a deletion or another change to a message.
        Change = "change",
        /// Imports one chunk of the history that the phone shares.
        History = "history",
        /// Brings one collection of the account's contacts, labels and chat settings up to date.
        AppState = "app_state",
        /// Sends a message again to a device that could not decrypt it.
        Resend = "resend",
    }
}

/// A session has one job at most of each kind and name.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct NewJob {
    pub kind: JobKind,
    /// It is not sealed, so it names no person.
    pub name: String,
    /// The chat that it is about. The job is erased with that chat's person.
    #[serde(default, deserialize_with = "crate::wire::any_optional_address")]
    pub chat: Option<Address>,
    /// Whatever its kind needs. It is sealed.
    #[serde(with = "crate::wire::bytes")]
    pub payload: Vec<u8>,
    /// The wait before its first attempt.
    pub delay: Duration,
}

impl NewJob {
    pub fn new(kind: JobKind, name: impl Into<String>) -> Self {
        Self { kind, name: name.into(), chat: None, payload: Vec::new(), delay: Duration::ZERO }
    }

    pub fn with_json(self, payload: &impl Serialize) -> Self {
        Self { payload: serde_json::to_vec(payload).unwrap_or_default(), ..self }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Job {
    /// Ids rise in the order in which jobs were noted.
    pub id: i64,
    pub session: SessionId,
    pub kind: JobKind,
    pub name: String,
    /// The row of the message that caused it.
    pub message: Option<i64>,
    /// The same for the jobs of one chat.
    pub lane: Option<i64>,
    #[serde(with = "crate::wire::bytes")]
    pub payload: Vec<u8>,
    /// Those that have failed.
    pub attempts: u32,
    pub last_error: Option<String>,
    pub created_at: Timestamp,
    /// `None` once it has been given up on.
    pub due_at: Option<Timestamp>,
}

impl Job {
    /// Reads what [`NewJob::with_json`] wrote.
    pub fn json<T: serde::de::DeserializeOwned>(&self) -> Result<T, crate::StoreError> {
        serde_json::from_slice(&self.payload).map_err(|error| crate::StoreError::Corrupt(error.to_string()))
    }
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct JobQuery {
    /// None stands for all.
    pub sessions: Vec<SessionId>,
    pub kind: Option<JobKind>,
    pub only_failing: bool,
    pub page: Page,
}

/// How many jobs of one kind are stored.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct JobCount {
    pub kind: JobKind,
    /// Those that are still to be tried.
    pub pending: u64,
    /// Those that keep failing, or were given up on.
    pub failing: u64,
}
