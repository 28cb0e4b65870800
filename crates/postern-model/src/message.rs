//! Messages and chats, as they are stored.

use serde::{Deserialize, Serialize};

use crate::Timestamp;
use crate::address::{Address, Peer, PhoneNumber};
use crate::content::Content;
use crate::names::named_enum;

named_enum! {
    #[derive(Default)]
    pub enum MessageKind {
        #[default]
        Text = "text",
        Image = "image",
        Video = "video",
        Audio = "audio",
        Voice = "voice",
        Document = "document",
        Sticker = "sticker",
        Location = "location",
        Contact = "contact",
        Poll = "poll",
        Event = "event",
        Call = "call",
        Revoked = "revoked",
        Order = "order",
        Product = "product",
        Masked = "masked",
        Unknown = "unknown",
    }
}

named_enum! {
    pub enum DeliveryStatus {
        Pending = "pending",
        Sent = "sent",
        Delivered = "delivered",
        Read = "read",
        Failed = "failed",
    }
}

impl DeliveryStatus {
    /// The number that `message.ack` carries.
    pub const fn ack(self) -> i8 {
        match self {
            Self::Failed => -1,
            Self::Pending => 0,
            Self::Sent => 1,
            Self::Delivered => 2,
            Self::Read => 3,
        }
    }

    /// Status only moves forward. Meta can fail a message that it has accepted. A receipt outranks a failure, as it
    /// proves that the message arrived.
    pub const fn may_become(self, next: Self) -> bool {
        match (self, next) {
            (_, Self::Failed) => matches!(self, Self::Pending | Self::Sent),
            (Self::Failed, _) => matches!(next, Self::Delivered | Self::Read),
            _ => next.ack() > self.ack(),
        }
    }
}

/// Why a message was not sent.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct SendFailure {
    /// `reachout_restricted`, `refused`, `unsendable`, `unacknowledged`, `expired` or `logged_out`; on the cloud
    /// engine also `window_closed`, `unavailable`, `unauthorized`, `account_restricted` or `unconfirmed`.
    pub code: String,
    pub message: String,
    /// When WhatsApp lifts the restriction, if it said.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expires_at: Option<Timestamp>,
    /// The Cloud API's own code.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub meta_code: Option<u32>,
}

impl SendFailure {
    pub const WINDOW_CLOSED: &str = "window_closed";
    pub const ACCOUNT_RESTRICTED: &str = "account_restricted";
    /// It may have gone out, so its idempotency key stays taken.
    pub const UNCONFIRMED: &str = "unconfirmed";

    pub fn new(code: &str, message: impl Into<String>) -> Self {
        Self { code: code.to_owned(), message: message.into(), expires_at: None, meta_code: None }
    }
}

/// A message in either direction.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Message {
    /// WhatsApp's id, which is unique only for one sender in one chat.
    pub id: String,
    /// The session's own number at the time.
    pub account: PhoneNumber,
    pub chat: Peer,
    /// The sender, in a chat of more than two.
    pub author: Option<Peer>,
    pub from_me: bool,
    /// The name that the sender goes by.
    pub push_name: Option<String>,
    pub content: Content,
    pub sent_at: Timestamp,
}

impl Message {
    /// Who wrote it, the session's own account included.
    pub fn writer(&self) -> Address {
        self.sender().map_or_else(|| Address::Phone(self.account.clone()), |peer| peer.address.clone())
    }

    pub fn from(&self) -> Address {
        if self.from_me { Address::Phone(self.account.clone()) } else { self.chat.address.clone() }
    }

    pub fn to(&self) -> Address {
        if self.from_me { self.chat.address.clone() } else { Address::Phone(self.account.clone()) }
    }

    /// The person who wrote it, unless that is the session's own account.
    pub fn sender(&self) -> Option<&Peer> {
        (!self.from_me).then(|| self.author.as_ref().unwrap_or(&self.chat))
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct StoredMessage {
    /// Rises in the order of storing.
    pub row: i64,
    pub message: Message,
    pub chat_name: Option<String>,
    pub status: DeliveryStatus,
    pub failure: Option<SendFailure>,
    pub created_at: Timestamp,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct MessageQuery {
    pub chat: Option<Address>,
    /// Only in these chats. Empty is all.
    pub among: Vec<Address>,
    pub from: Option<Address>,
    pub from_me: Option<bool>,
    pub kind: Option<MessageKind>,
    pub id: Option<String>,
    pub since: Option<Timestamp>,
    /// Exclusive.
    pub until: Option<Timestamp>,
    /// Order by the time WhatsApp gives and not by the order of storing. Either way, newest first.
    pub by_sent_time: bool,
    /// The row of the last message on the page before.
    pub after: Option<i64>,
    pub page: Page,
}

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Page {
    pub limit: u32,
    pub offset: u32,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct MessagePage {
    pub messages: Vec<StoredMessage>,
    pub total: u64,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Chat {
    pub peer: Peer,
    pub name: Option<String>,
    pub unread: u64,
    pub last_kind: MessageKind,
    pub last_body: String,
    pub last_at: Timestamp,
    pub archived: bool,
    pub pinned: bool,
    pub muted_until: Option<Timestamp>,
    /// How long its messages last, when they disappear.
    pub ephemeral_seconds: Option<u32>,
}

/// How much a session has stored.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counts {
    pub messages: u64,
    pub contacts: u64,
    pub chats: u64,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct ChatQuery {
    /// Only those with this label.
    pub label: Option<String>,
    /// Only these. Empty is all.
    pub among: Vec<Address>,
    pub page: Page,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Contact {
    pub peer: Peer,
    /// In the account's address book.
    pub saved_name: Option<String>,
    pub push_name: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reaction {
    #[serde(deserialize_with = "crate::wire::any_address")]
    pub sender: Address,
    pub emoji: String,
    pub at: Timestamp,
}

/// An `Idempotency-Key`, with a digest of the request that it came with.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct IdempotencyKey {
    pub key: String,
    #[serde(with = "crate::wire::bytes")]
    pub fingerprint: Vec<u8>,
}

impl IdempotencyKey {
    /// Its space keeps users from choosing it.
    pub fn of_batch_item(batch: &str, position: u32) -> Self {
        Self { key: format!("{batch} {position}"), fingerprint: Vec::new() }
    }

    /// For the message that a job sends. Its tab keeps users from choosing it.
    pub fn of_job(job: &crate::job::Job) -> Self {
        Self { key: format!("{}\t{}", job.kind, job.name), fingerprint: Vec::new() }
    }

    /// For the message that goes before this key's. Its tab keeps users from choosing it.
    pub fn of_preceding(&self) -> Self {
        Self { key: format!("{}\tlead", self.key), fingerprint: self.fingerprint.clone() }
    }

    pub fn is_of_batch_item(&self) -> bool {
        self.key.contains(' ')
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct MessageRef {
    pub chat: Address,
    pub id: String,
}

/// A message that WhatsApp has accepted, or with `is_pending`, one that is stored and on its way.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Sent {
    pub id: String,
    pub chat: Address,
    pub at: Timestamp,
    /// This is the answer to an earlier request with the same idempotency key.
    pub replayed: bool,
    pub is_pending: bool,
}

#[cfg(test)]
mod tests {
    use super::DeliveryStatus::{self, *};

    fn after(updates: &[DeliveryStatus]) -> DeliveryStatus {
        updates.iter().fold(Pending, |status, &next| if status.may_become(next) { next } else { status })
    }

    #[test]
    fn status_never_moves_back() {
        assert_eq!(after(&[Read, Delivered, Sent]), Read);
        assert_eq!(after(&[Delivered, Sent, Failed, Pending]), Delivered);
        assert_eq!(after(&[Failed, Sent, Pending]), Failed);
        assert_eq!(after(&[Failed, Delivered]), Delivered);
    }
}
