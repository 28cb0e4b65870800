//! What happened, as the event log, webhooks and streams tell it.

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use utoipa::ToSchema;

use crate::Timestamp;
use crate::address::{Address, ChatKind, PhoneNumber};
use crate::message::{DeliveryStatus, Message, MessageKind, SendFailure, StoredMessage};
use crate::names::named_enum;
use crate::session::{DisconnectCode, Restriction, SessionId, SessionStatus};

named_enum! {
    /// Every name that can be subscribed to.
    pub enum EventKind {
        MessageReceived = "message.received",
        MessageSent = "message.sent",
        MessageAck = "message.ack",
        MessageFailed = "message.failed",
        MessageReceipt = "message.receipt",
        MessageRevoked = "message.revoked",
        MessageReaction = "message.reaction",
        MessageEdited = "message.edited",
        SessionStatus = "session.status",
        SessionQr = "session.qr",
        SessionAuthenticated = "session.authenticated",
        SessionDisconnected = "session.disconnected",
        SessionReconnectLoop = "session.reconnect_loop",
        SessionRestriction = "session.restriction",
        PresenceUpdate = "presence.update",
        EventResponse = "event.response",
        PollVote = "poll.vote",
        GroupJoin = "group.join",
        GroupLeave = "group.leave",
        GroupUpdate = "group.update",
        GroupJoinRequest = "group.join_request",
        CallReceived = "call.received",
        CallAccepted = "call.accepted",
        CallRejected = "call.rejected",
        CallMissed = "call.missed",
        StatusReceived = "status.received",
    }
}

/// One event name, or `*`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum EventPattern {
    All,
    Only(EventKind),
}

impl EventPattern {
    pub fn from_name(name: &str) -> Option<Self> {
        if name == "*" { Some(Self::All) } else { EventKind::from_name(name).map(Self::Only) }
    }

    pub const fn name(self) -> &'static str {
        match self {
            Self::All => "*",
            Self::Only(kind) => kind.name(),
        }
    }

    pub fn matches(self, kind: EventKind) -> bool {
        match self {
            // There is one for each member of a group, so it has to be asked for by name.
            Self::All => kind != EventKind::MessageReceipt,
            Self::Only(wanted) => wanted == kind,
        }
    }
}

impl Serialize for EventPattern {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}

impl<'de> Deserialize<'de> for EventPattern {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match String::deserialize(deserializer)?.as_str() {
            "*" => Ok(Self::All),
            name => EventKind::deserialize(serde::de::value::StrDeserializer::new(name)).map(Self::Only),
        }
    }
}

/// An event before it is logged. Serialised, it is the `data` of a webhook.
#[derive(Debug, Clone, Serialize)]
#[serde(untagged, rename_all_fields = "camelCase")]
pub enum Event {
    MessageReceived(MessageEvent),
    MessageSent(MessageEvent),
    StatusReceived(MessageEvent),
    MessageAck(AckEvent),
    MessageFailed(AckEvent),
    SessionStatus {
        session_id: SessionId,
        status: SessionStatus,
    },
    SessionQr {
        session_id: SessionId,
        qr: String,
    },
    SessionAuthenticated {
        session_id: SessionId,
        phone: PhoneNumber,
        push_name: Option<String>,
    },
    SessionDisconnected {
        session_id: SessionId,
        reason: DisconnectCode,
        message: String,
        retry_at: Option<Timestamp>,
    },
    SessionReconnectLoop {
        session_id: SessionId,
        attempts: u32,
        next_delay_ms: u64,
    },
    SessionRestriction {
        session_id: SessionId,
        active: bool,
        #[serde(flatten)]
        restriction: Restriction,
    },
}

/// The `data` of `message.received` and `message.sent`.
#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct MessageEvent {
    pub id: String,
    pub from: String,
    pub to: String,
    pub chat_id: String,
    pub body: String,
    #[serde(rename = "type")]
    pub message_kind: MessageKind,
    /// Unix seconds.
    pub timestamp: i64,
    pub from_me: bool,
    pub is_group: bool,
    pub kind: ChatKind,
    /// Null when WhatsApp has not revealed the sender's number.
    pub sender_phone: Option<PhoneNumber>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sender_lid: Option<String>,
    /// True when the sender is known by LID alone.
    pub is_lid_sender: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub author: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub contact: Option<EventContact>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub quoted_message: Option<QuotedMessage>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub mentioned_ids: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ephemeral_duration: Option<u32>,
    /// The chat's LID, so that a filter on either of a person's names matches.
    #[serde(skip)]
    pub(crate) chat_lid: Option<String>,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct EventContact {
    pub push_name: String,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct QuotedMessage {
    pub id: String,
    pub body: String,
}

/// The `data` of `message.ack` and `message.failed`.
#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct AckEvent {
    pub id: String,
    pub message_id: String,
    pub chat_id: String,
    pub status: DeliveryStatus,
    /// -1 failed, 1 sent, 2 delivered, 3 read.
    pub ack: i8,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<SendFailure>,
    #[serde(skip)]
    pub(crate) chat_lid: Option<String>,
}

impl From<&Message> for MessageEvent {
    fn from(message: &Message) -> Self {
        let sender = message.sender();
        let context = &message.content.context;
        let kind = message.chat.address.kind();
        Self {
            id: message.id.clone(),
            from: message.from().to_string(),
            to: message.to().to_string(),
            chat_id: message.chat.address.to_string(),
            body: message.content.body.clone(),
            message_kind: message.content.kind,
            timestamp: message.sent_at.seconds(),
            from_me: message.from_me,
            is_group: kind == ChatKind::Group,
            kind,
            sender_phone: sender.map_or(Some(&message.account), |peer| peer.address.phone()).cloned(),
            sender_lid: sender.and_then(|peer| lid_id(peer.lid.as_ref())),
            is_lid_sender: sender.is_some_and(|peer| matches!(peer.address, Address::Lid(_))),
            author: message.author.as_ref().map(|peer| peer.address.to_string()),
            contact: message.push_name.clone().map(|push_name| EventContact { push_name }),
            quoted_message: context
                .quote
                .as_ref()
                .map(|quote| QuotedMessage { id: quote.id.clone(), body: quote.body.clone() }),
            mentioned_ids: context.mentions.clone(),
            ephemeral_duration: context.ephemeral_seconds,
            chat_lid: lid_id(message.chat.lid.as_ref()),
        }
    }
}

fn lid_id(lid: Option<&String>) -> Option<String> {
    lid.map(|lid| format!("{lid}@lid"))
}

impl Event {
    /// The event for a message that WhatsApp delivered, which may be one written on the account's own phone.
    pub fn for_arrival(message: &Message) -> Self {
        match (message.from_me, message.chat.address.kind()) {
            (true, _) => Self::MessageSent(message.into()),
            (false, ChatKind::Status) => Self::StatusReceived(message.into()),
            (false, _) => Self::MessageReceived(message.into()),
        }
    }

    /// The events for a message whose status has just moved on from `before`.
    pub fn for_status_change(stored: &StoredMessage, before: DeliveryStatus) -> Vec<Self> {
        let message = &stored.message;
        let ack = |status: DeliveryStatus| AckEvent {
            id: message.id.clone(),
            message_id: message.id.clone(),
            chat_id: message.chat.address.to_string(),
            status,
            ack: status.ack(),
            error: stored.failure.clone(),
            chat_lid: lid_id(message.chat.lid.as_ref()),
        };
        let mut events = Vec::new();
        // A receipt can overtake the server's acknowledgement; the events of having been sent still come first.
        if before.ack() < DeliveryStatus::Sent.ack() && stored.status != DeliveryStatus::Failed {
            events.extend([Self::MessageSent(message.into()), Self::MessageAck(ack(DeliveryStatus::Sent))]);
        }
        if stored.status != DeliveryStatus::Sent {
            events.push(Self::MessageAck(ack(stored.status)));
        }
        if stored.status == DeliveryStatus::Failed {
            events.push(Self::MessageFailed(ack(stored.status)));
        }
        events
    }

    pub const fn kind(&self) -> EventKind {
        match self {
            Self::MessageReceived(_) => EventKind::MessageReceived,
            Self::MessageSent(_) => EventKind::MessageSent,
            Self::StatusReceived(_) => EventKind::StatusReceived,
            Self::MessageAck(_) => EventKind::MessageAck,
            Self::MessageFailed(_) => EventKind::MessageFailed,
            Self::SessionStatus { .. } => EventKind::SessionStatus,
            Self::SessionQr { .. } => EventKind::SessionQr,
            Self::SessionAuthenticated { .. } => EventKind::SessionAuthenticated,
            Self::SessionDisconnected { .. } => EventKind::SessionDisconnected,
            Self::SessionReconnectLoop { .. } => EventKind::SessionReconnectLoop,
            Self::SessionRestriction { .. } => EventKind::SessionRestriction,
        }
    }

    /// What the event is about, for its idempotency key.
    pub fn subject(&self) -> String {
        match self {
            Self::MessageReceived(message) | Self::MessageSent(message) | Self::StatusReceived(message) => {
                message.id.clone()
            }
            Self::MessageAck(ack) | Self::MessageFailed(ack) => format!("{}_{}", ack.id, ack.status),
            Self::SessionStatus { status, .. } => status.to_string(),
            _ => String::new(),
        }
    }
}

/// An event in the log.
#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct LoggedEvent {
    /// Its place in the log. Cursors rise and are never used twice.
    pub cursor: i64,
    pub event: EventKind,
    pub session_id: SessionId,
    pub timestamp: Timestamp,
    #[schema(value_type = Object)]
    pub data: Box<RawValue>,
    #[serde(skip)]
    pub subject: String,
}
