//! Counts of stored messages, and of work that waits.

use serde::{Deserialize, Serialize};

use crate::Timestamp;
use crate::address::Address;
use crate::message::MessageKind;
use crate::session::SessionId;

/// One day of a chat with a person or a group. It differs once one of its messages has come, gone or changed in length.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct ChatDay {
    pub chat: Address,
    /// Its midnight, in UTC.
    pub day: Timestamp,
    /// Of its first and its last message.
    pub rows: (i64, i64),
    pub messages: u64,
    pub size: u64,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Activity {
    pub tallies: Vec<Tally>,
    /// The busiest first.
    pub top_chats: Vec<BusyChat>,
}

/// Work that is stored and not yet done.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Backlog {
    pub deliveries: u64,
    pub oldest_delivery: Option<Timestamp>,
    pub parked_deliveries: u64,
    pub unsent_messages: u64,
}

/// One session's messages of one kind in one hour.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Tally {
    pub session: SessionId,
    pub hour: Timestamp,
    pub kind: MessageKind,
    pub sent: u64,
    pub received: u64,
    pub failed: u64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct BusyChat {
    pub address: Address,
    pub name: Option<String>,
    pub messages: u64,
    pub last_active: Timestamp,
}
