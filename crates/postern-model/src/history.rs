//! The progress of importing the history that a phone shares.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::Timestamp;
use crate::address::Peer;
use crate::message::{DeliveryStatus, Message};
use crate::names::named_enum;
use crate::session::SessionId;

named_enum! {
    /// A phone shares its history in several series of chunks.
    pub enum HistorySeries {
        /// The latest messages of each chat, which come first.
        Initial = "initial",
        Recent = "recent",
        Full = "full",
        OnDemand = "on_demand",
        /// Names, status posts and the like.
        Other = "other",
    }
}

/// A chunk whose messages are all stored.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct HistoryChunk {
    /// The name of its job.
    pub id: String,
    pub series: HistorySeries,
    /// How much of the series the phone has sent with this chunk, in percent.
    pub progress: Option<u32>,
    pub messages: u64,
}

impl HistoryChunk {
    pub fn ends_series(&self) -> bool {
        matches!(self.series, HistorySeries::Recent | HistorySeries::Full) && self.progress >= Some(100)
    }
}

/// The `data` of `history.progress` and `history.completed`.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct HistoryEvent {
    pub session_id: SessionId,
    pub series: HistorySeries,
    /// How much of the series the phone had sent with this chunk, in percent, if it said.
    pub progress: Option<u32>,
    /// The messages of this chunk that are within `historyDays`.
    pub messages: u64,
    /// The chunks that the phone has announced and that are not yet stored.
    pub chunks_left: u64,
}

/// A message of the history, with what has become of it since.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct PastMessage {
    pub message: Message,
    /// Of the account's own message.
    pub status: Option<DeliveryStatus>,
    /// Who reacted, how and when. Nobody stands for the account itself.
    pub reactions: Vec<(Option<Peer>, String, Timestamp)>,
}

/// A chat as the phone had it when the session was linked.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct PastChat {
    pub chat: Peer,
    pub unread: u32,
    pub archived: bool,
    pub pinned: bool,
    pub muted_until: Option<Timestamp>,
}
