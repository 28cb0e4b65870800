//! The events about what happens around messages. Times are Unix seconds.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::EventKind;
use crate::address::{Address, ChatKind};
use crate::arrival::{
    Call, CallOutcome, Change, ChangeKind, EventResponse, GroupChanges, GroupNotice, GroupNoticeKind, PresenceState,
};
use crate::message::{DeliveryStatus, Message, MessageKind, Reaction};
use crate::session::SessionId;

/// The `data` of `message.edited`, `message.revoked`, `message.reaction`, `message.pinned`, `message.album`,
/// `poll.vote`, `event.response` and `chat.ephemeral`.
#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct ChangeEvent {
    #[serde(skip)]
    pub(super) event: EventKind,
    /// The change's own.
    pub id: String,
    /// The message that it changes.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub message_id: String,
    pub chat_id: String,
    pub sender_id: String,
    pub from: String,
    pub to: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub author: Option<String>,
    pub from_me: bool,
    /// The account made it, on the phone or on another linked device.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub from_phone: bool,
    pub is_group: bool,
    pub kind: ChatKind,
    pub timestamp: i64,
    /// It could not be decrypted, as the secret of the message that it changes is not known.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub unreadable: bool,
    #[serde(flatten)]
    pub details: ChangeDetails,
    /// The chat's and the sender's.
    #[serde(skip)]
    pub(crate) lids: [Option<String>; 2],
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(untagged)]
pub enum ChangeDetails {
    #[serde(rename_all = "camelCase")]
    Edited { body: String, r#type: MessageKind, has_media: bool, mentioned_ids: Vec<String> },
    #[serde(rename_all = "camelCase")]
    Revoked { body: String, r#type: MessageKind, revoked_id: String },
    /// `reactions` is all that the message now has, by sender.
    Reaction { reaction: String, reactions: BTreeMap<String, String> },
    #[serde(rename_all = "camelCase")]
    Vote { selected_options: Vec<String> },
    #[serde(rename_all = "camelCase")]
    Response { response: Option<EventResponse>, extra_guests: u32 },
    #[serde(rename_all = "camelCase")]
    Pinned { pinned: bool, duration_seconds: u32 },
    #[serde(rename_all = "camelCase")]
    Ephemeral { ephemeral_duration: u32 },
    #[serde(rename_all = "camelCase")]
    Album { album_id: String, image_count: u32, video_count: u32 },
}

impl ChangeEvent {
    /// `None` for a change that is still sealed.
    pub fn new(change: &Change, target: Option<&Message>, reactions: &[Reaction]) -> Option<Self> {
        use ChangeDetails::*;
        let (event, details) = match change.kind.clone() {
            ChangeKind::Edit { body, mentions } => (
                EventKind::MessageEdited,
                Edited {
                    body: body.unwrap_or_default(),
                    r#type: target.map_or(MessageKind::Text, |target| target.content.kind),
                    has_media: target.is_some_and(|target| target.content.payload.media().is_some()),
                    mentioned_ids: mentions,
                },
            ),
            ChangeKind::Revoke => (
                EventKind::MessageRevoked,
                Revoked { body: String::new(), r#type: MessageKind::Revoked, revoked_id: change.target.clone() },
            ),
            ChangeKind::React(reaction) => {
                let reactions = reactions.iter().map(|it| (it.sender.to_string(), it.emoji.clone())).collect();
                (EventKind::MessageReaction, Reaction { reaction, reactions })
            }
            ChangeKind::Vote(options) => (EventKind::PollVote, Vote { selected_options: options.unwrap_or_default() }),
            ChangeKind::Respond { response, extra_guests } => {
                (EventKind::EventResponse, Response { response, extra_guests })
            }
            ChangeKind::Pin(seconds) => {
                (EventKind::MessagePinned, Pinned { pinned: seconds > 0, duration_seconds: seconds })
            }
            ChangeKind::Timer(seconds) => (EventKind::ChatEphemeral, Ephemeral { ephemeral_duration: seconds }),
            ChangeKind::Album { images, videos } => (
                EventKind::MessageAlbum,
                Album { album_id: change.id.clone(), image_count: images, video_count: videos },
            ),
            ChangeKind::Sealed(_) => return None,
        };
        let (chat, account) = (change.chat.address.to_string(), Address::Phone(change.account.clone()).to_string());
        let sender_id = change.sender.as_ref().map_or_else(|| account.clone(), |sender| sender.address.to_string());
        let (from_me, kind) = (change.sender.is_none(), change.chat.address.kind());
        let (from, to) = if from_me { (account, chat.clone()) } else { (chat.clone(), account) };
        Some(Self {
            event,
            id: change.id.clone(),
            message_id: change.target.clone(),
            chat_id: chat,
            author: (kind != ChatKind::Individual).then(|| sender_id.clone()),
            sender_id,
            from,
            to,
            from_me,
            from_phone: from_me && !change.by_gateway,
            is_group: kind == ChatKind::Group,
            kind,
            timestamp: change.at.seconds(),
            unreadable: matches!(
                change.kind,
                ChangeKind::Edit { body: None, .. }
                    | ChangeKind::Vote(None)
                    | ChangeKind::Respond { response: None, .. }
            ),
            details,
            lids: [change.chat.lid_id(), change.sender.as_ref().and_then(|sender| sender.lid_id())],
        })
    }

    pub(crate) fn body(&self) -> Option<&str> {
        if let ChangeDetails::Edited { body, .. } = &self.details { Some(body) } else { None }
    }
}

/// The `data` of `message.receipt`: one member of a group has got or read a message.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct ReceiptEvent {
    pub id: String,
    pub message_id: String,
    pub chat_id: Address,
    pub participant: Address,
    pub status: DeliveryStatus,
    pub timestamp: i64,
}

/// The `data` of the `group.*` events.
#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct GroupEvent {
    #[serde(skip)]
    pub(super) event: EventKind,
    pub group_id: Address,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub actor_id: Option<Address>,
    pub participant_ids: Vec<Address>,
    pub timestamp: i64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub changes: Option<GroupChanges>,
}

impl From<GroupNotice> for GroupEvent {
    fn from(notice: GroupNotice) -> Self {
        let (event, changes) = match notice.kind {
            GroupNoticeKind::Join => (EventKind::GroupJoin, None),
            GroupNoticeKind::Leave => (EventKind::GroupLeave, None),
            GroupNoticeKind::JoinRequest => (EventKind::GroupJoinRequest, None),
            GroupNoticeKind::Update(changes) => (EventKind::GroupUpdate, Some(changes)),
        };
        Self {
            event,
            group_id: notice.group,
            actor_id: notice.actor.map(|actor| actor.address),
            participant_ids: notice.people.into_iter().map(|person| person.address).collect(),
            timestamp: notice.at.seconds(),
            changes,
        }
    }
}

/// The `data` of the `call.*` events.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct CallEvent {
    pub session_id: SessionId,
    pub call_id: String,
    pub from: Address,
    pub is_video: bool,
    pub is_group: bool,
    pub timestamp: i64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub outcome: Option<CallOutcome>,
}

impl CallEvent {
    pub fn new(session_id: SessionId, Call { id, caller, is_video, is_group, at, outcome }: Call) -> Self {
        Self { session_id, call_id: id, from: caller.address, is_video, is_group, timestamp: at.seconds(), outcome }
    }

    pub(super) fn kind(&self) -> EventKind {
        match self.outcome {
            None => EventKind::CallReceived,
            Some(CallOutcome::Accepted) => EventKind::CallAccepted,
            Some(CallOutcome::Rejected) => EventKind::CallRejected,
            Some(CallOutcome::Missed) => EventKind::CallMissed,
        }
    }
}

/// The `data` of `presence.update`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct PresenceEvent {
    pub session_id: SessionId,
    pub chat_id: Address,
    pub participants: Vec<ParticipantPresence>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct ParticipantPresence {
    pub id: Address,
    pub state: PresenceState,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub last_seen: Option<i64>,
}
