//! What happened, as the event log, webhooks and streams tell it.

mod message;
mod notices;

use serde::{Deserialize, Serialize};
use serde_json::value::{RawValue, to_raw_value};
use serde_json::{Value, json};
use utoipa::ToSchema;

pub use self::message::{AckEvent, EventContact, MediaView, MessageDetails, MessageEvent, QuotedMessage};
pub use self::notices::{
    CallEvent, ChangeDetails, ChangeEvent, GroupEvent, ParticipantPresence, PresenceEvent, ReceiptEvent,
};
use crate::Timestamp;
use crate::address::{ChatKind, PhoneNumber};
use crate::batch::{BatchProgress, BatchStatus};
use crate::content::Payload;
use crate::history::HistoryEvent;
use crate::message::{DeliveryStatus, MessageKind, StoredMessage};
use crate::names::named_enum;
use crate::session::{DisconnectCode, PasskeyStep, Restriction, SessionId, SessionStatus};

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
        MessagePinned = "message.pinned",
        MessageAlbum = "message.album",
        MessageChoice = "message.choice",
        MessageForwarded = "message.forwarded",
        MessageMention = "message.mention",
        MessageUnderstood = "message.understood",
        ChatEphemeral = "chat.ephemeral",
        SessionStatus = "session.status",
        SessionPasskey = "session.passkey",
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
        BatchFinished = "batch.finished",
 MessageUndecryptable = "message.undecryptable",
 HistoryProgress = "history.progress",
 HistoryCompleted = "history.completed",
    }
}

impl EventKind {
    /// Whoever has such an event can link a phone of their own.
    pub fn links_a_phone(self) -> bool {
        matches!(self, Self::SessionQr | Self::SessionPasskey)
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
            // The first are of use to few, and the others come beside other events of the same message.
            Self::All if matches!(kind, EventKind::HistoryProgress | EventKind::HistoryCompleted) => false,
            Self::All => {
                use EventKind::*;
                !matches!(kind, MessageReceipt | MessageAlbum | MessageChoice | MessageForwarded | MessageMention)
            }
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

/// An event before it is logged. Its JSON is the `data` of a webhook, which lacks the name, so it is read back as a
/// [`LoggedEvent`].
#[derive(Debug, Clone, Serialize)]
#[serde(untagged, rename_all_fields = "camelCase")]
pub enum Event {
    MessageReceived(Box<MessageEvent>),
    MessageSent(Box<MessageEvent>),
    StatusReceived(Box<MessageEvent>),
    /// A received message again: for those who want only its kind, or with what a model made of its file. Also one
    /// that could not be decrypted.
    Notable {
        #[serde(skip)]
        event: EventKind,
        #[serde(flatten)]
        message: Box<MessageEvent>,
    },
    MessageAck(AckEvent),
    MessageFailed(AckEvent),
    MessageReceipt(ReceiptEvent),
    Change(Box<ChangeEvent>),
    Group(GroupEvent),
    Call(CallEvent),
    Presence(PresenceEvent),
    HistoryProgress(HistoryEvent),
    HistoryCompleted(HistoryEvent),
    BatchFinished {
        batch_id: String,
        status: BatchStatus,
        progress: BatchProgress,
    },
    SessionPasskey {
        session_id: SessionId,
        #[serde(flatten)]
        step: PasskeyStep,
    },
    SessionStatus {
        session_id: SessionId,
        status: SessionStatus,
        /// Someone stopped the session, logged it out or deleted it.
        #[serde(skip_serializing_if = "std::ops::Not::not")]
        on_request: bool,
    },
    SessionQr {
        session_id: SessionId,
        qr: String,
        qr_text: String,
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

impl Event {
    /// The event for a message that WhatsApp delivered, which may be one written on the account's own phone.
    pub fn for_arrival(stored: &StoredMessage) -> Self {
        let event = Box::new(MessageEvent { from_phone: stored.message.from_me, ..stored.into() });
        match (stored.message.from_me, stored.message.chat.address.kind()) {
            (true, _) => Self::MessageSent(event),
            (false, ChatKind::Status) => Self::StatusReceived(event),
            (false, _) => Self::MessageReceived(event),
        }
    }

    /// The further events for a message that answers buttons, was forwarded, or mentions the account.
    pub fn notable_in(stored: &StoredMessage) -> impl Iterator<Item = Self> {
        let content = &stored.message.content;
        let kinds = [
            (EventKind::MessageChoice, matches!(content.payload, Payload::Choice(_))),
            (EventKind::MessageForwarded, content.context.forwarded),
            (EventKind::MessageMention, content.context.mentions_me),
        ];
        let applying = kinds.into_iter().filter(|(_, applies)| *applies && !stored.message.from_me);
        applying.map(move |(event, _)| Self::Notable { event, message: Box::new(stored.into()) })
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
            chat_lid: message.chat.lid_id(),
        };
        let mut events = Vec::new();
        // A receipt can overtake the server's acknowledgement; the events of having been sent still come first.
        if before.ack() < DeliveryStatus::Sent.ack() && stored.status != DeliveryStatus::Failed {
            events.extend([Self::MessageSent(Box::new(stored.into())), Self::MessageAck(ack(DeliveryStatus::Sent))]);
        }
        if stored.status != DeliveryStatus::Sent {
            events.push(Self::MessageAck(ack(stored.status)));
        }
        if stored.status == DeliveryStatus::Failed {
            events.push(Self::MessageFailed(ack(stored.status)));
        }
        events
    }

    pub fn kind(&self) -> EventKind {
        match self {
            Self::MessageReceived(_) => EventKind::MessageReceived,
            Self::MessageSent(_) => EventKind::MessageSent,
            Self::StatusReceived(_) => EventKind::StatusReceived,
            Self::Notable { event, .. } => *event,
            Self::MessageAck(_) => EventKind::MessageAck,
            Self::MessageFailed(_) => EventKind::MessageFailed,
            Self::MessageReceipt(_) => EventKind::MessageReceipt,
            Self::Change(change) => change.event,
            Self::Group(group) => group.event,
            Self::Call(call) => call.kind(),
            Self::Presence(_) => EventKind::PresenceUpdate,
            Self::HistoryProgress(_) => EventKind::HistoryProgress,
            Self::HistoryCompleted(_) => EventKind::HistoryCompleted,
            Self::BatchFinished { .. } => EventKind::BatchFinished,
            Self::SessionPasskey { .. } => EventKind::SessionPasskey,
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
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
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

impl LoggedEvent {
    /// For an event that carries a message, the row of that message.
    pub fn message_row(&self) -> Option<i64> {
        #[derive(Deserialize)]
        #[serde(rename_all = "camelCase")]
        struct Reference<'a> {
            record_id: &'a str,
        }
        serde_json::from_str::<Reference<'_>>(self.data.get()).ok()?.record_id.parse().ok()
    }

    /// For an event of a message that was deleted for everyone: the same event, without what the message said.
    pub fn without_content(self) -> Self {
        let data = match serde_json::from_str(self.data.get()) {
            Ok(message) => {
                let (body, message_kind, details) = (String::new(), MessageKind::Revoked, MessageDetails::default());
                to_raw_value(&MessageEvent { body, message_kind, details, ..message })
            }
            Err(_) => serde_json::from_str(self.data.get()).and_then(|mut data: Value| {
                for (field, empty) in [("body", json!("")), ("selectedOptions", json!([])), ("mentionedIds", json!([]))]
                {
                    data.get_mut(field).into_iter().for_each(|value| *value = empty.clone());
                }
                to_raw_value(&data)
            }),
        };
        Self { data: data.unwrap_or_default(), ..self }
    }

    /// What the sender says of its message's file.
    pub fn file_size(&self) -> Option<u64> {
        let data: Value = self.has_media().then(|| serde_json::from_str(self.data.get()).ok())??;
        data["media"]["sizeBytes"].as_u64()
    }

    /// Needs no parsing, as a quote inside a JSON string is always escaped.
    pub fn has_media(&self) -> bool {
        self.data.get().contains(r#""media":{"#)
    }
}
