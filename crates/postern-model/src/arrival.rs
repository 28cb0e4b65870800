//! Everything that WhatsApp can tell a session, as the store takes it.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::Timestamp;
use crate::address::{Address, Peer, PhoneNumber};
use crate::content::Understanding;
use crate::history::{HistoryChunk, PastChat, PastMessage};
use crate::job::NewJob;
use crate::message::{DeliveryStatus, Message, SendFailure};
use crate::names::named_enum;

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", rename_all_fields = "camelCase")]
pub enum Arrival {
    Message(Message),
    /// From before the session was linked. It fires no event.
    History(Message),
    /// The same, with its ticks and reactions.
    PastMessage(Box<PastMessage>),
    PastChat(PastChat),
    /// What a person called themselves, unless a newer name is known.
    PastName {
        person: Peer,
        name: String,
    },
    /// The account has read the messages of these ids on another of its devices.
    ReadElsewhere(Vec<String>),
    /// The end of one chunk of history.
    HistoryChunk(HistoryChunk),
    /// Stands in for a message that could not be decrypted, until that comes.
    Undecryptable(Message),
    /// Work that the engine has to do, whatever becomes of its connection.
    Job(NewJob),
    Change(Change),
    /// `member` is who sent it, in a group.
    Receipt {
        ids: Vec<String>,
        status: DeliveryStatus,
        member: Option<Peer>,
        at: Timestamp,
    },
    /// A message that had been accepted was not delivered.
    Failure {
        id: String,
        failure: SendFailure,
    },
    /// WhatsApp knows the number that was typed by another spelling, so the two chats are one.
    Respelling {
        typed: PhoneNumber,
        actual: PhoneNumber,
    },
    State(StateChange),
    Group(GroupNotice),
    Call(Call),
    Presence {
        chat: Peer,
        person: Peer,
        state: PresenceState,
        last_seen: Option<Timestamp>,
    },
    /// What a model made of the file of the message in this row.
    Understanding(i64, Box<Understanding>),
    /// A chat's name, or how long its messages last, learned in passing.
    ChatFacts {
        chat: Peer,
        name: Option<String>,
        ephemeral_seconds: Option<u32>,
    },
}

/// A message whose only job is to change another.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Change {
    pub id: String,
    pub account: PhoneNumber,
    pub chat: Peer,
    /// `None` for the session's own account.
    pub sender: Option<Peer>,
    /// The session made it, and not the account's phone.
    pub by_gateway: bool,
    /// The id of the message that it changes.
    pub target: String,
    /// Whether the sender wrote that message.
    pub targets_own: bool,
    pub at: Timestamp,
    pub kind: ChangeKind,
}

/// Opens a change with the secret in the message that it changes.
pub type Opener = Arc<dyn Fn(Option<&Message>) -> ChangeKind + Send + Sync>;

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", rename_all_fields = "camelCase")]
pub enum ChangeKind {
    /// With no body when it could not be decrypted.
    Edit {
        body: Option<String>,
        mentions: Vec<String>,
    },
    Revoke,
    /// Empty takes the reaction back.
    React(String),
    /// All that the voter now chooses. `None` when it could not be decrypted.
    Vote(Option<Vec<String>>),
    Respond {
        response: Option<EventResponse>,
        extra_guests: u32,
    },
    /// For this many seconds. Zero unpins.
    Pin(u32),
    /// The chat's new timer for disappearing messages, in seconds. It has no target.
    Timer(u32),
    /// An album's header. Its items follow as messages, with the header's id. It has no target.
    Album {
        images: u32,
        videos: u32,
    },
    /// It has no JSON, as it holds a function of the engine.
    #[serde(skip)]
    Sealed(Opener),
}

named_enum! {
    pub enum EventResponse {
        Going = "going",
        NotGoing = "not_going",
        Maybe = "maybe",
    }
}

/// A change to what an account's devices keep in step among themselves.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", rename_all_fields = "camelCase")]
pub enum StateChange {
    Chat(#[serde(deserialize_with = "crate::wire::any_address")] Address, ChatChange),
    Message {
        #[serde(deserialize_with = "crate::wire::any_address")]
        chat: Address,
        id: String,
        from_me: bool,
        #[serde(default, deserialize_with = "crate::wire::any_optional_address")]
        author: Option<Address>,
        change: MessageChange,
    },
    /// No name removes the contact.
    Contact {
        person: Peer,
        name: Option<ContactName>,
    },
    /// No label deletes it.
    Label {
        id: String,
        label: Option<Label>,
    },
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum ChatChange {
    Archive(bool),
    Pin(bool),
    Mute(Option<Timestamp>),
    Read(bool),
    /// Its messages up to that time.
    Clear(Timestamp),
    Delete(Timestamp),
    Label {
        id: String,
        applied: bool,
    },
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum MessageChange {
    Star(bool),
    /// For this account alone.
    Delete,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ContactName {
    pub first: String,
    pub full: String,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Label {
    pub id: String,
    pub name: String,
    /// One of WhatsApp's twenty.
    pub color: u8,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct GroupNotice {
    /// The same for a repeat.
    pub id: String,
    pub group: Address,
    pub actor: Option<Peer>,
    pub people: Vec<Peer>,
    pub at: Timestamp,
    pub kind: GroupNoticeKind,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum GroupNoticeKind {
    Join,
    Leave,
    JoinRequest,
    Update(GroupChanges),
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct GroupChanges {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub subject: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub announce: Option<bool>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub locked: Option<bool>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ephemeral_seconds: Option<u32>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub member_add_mode: Option<crate::group::MemberAddMode>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub join_approval: Option<bool>,
    /// Whether `participantIds` became admins, or stopped being.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub admin: Option<bool>,
    /// Whether it now has a picture.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub picture: Option<bool>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Call {
    pub id: String,
    pub caller: Peer,
    pub is_video: bool,
    pub is_group: bool,
    pub at: Timestamp,
    /// `None` while it rings.
    pub outcome: Option<CallOutcome>,
}

named_enum! {
    pub enum CallOutcome {
        Accepted = "accepted",
        Rejected = "rejected",
        Missed = "missed",
    }
}

named_enum! {
    pub enum PresenceState {
        Available = "available",
        Unavailable = "unavailable",
        Composing = "composing",
        Recording = "recording",
        Paused = "paused",
    }
}
