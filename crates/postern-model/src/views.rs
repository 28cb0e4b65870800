//! People, chats and groups as the API and plugins show them.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::Timestamp;
use crate::address::{Address, ChatKind, Peer, PhoneNumber};
use crate::event::ParticipantPresence;
use crate::group::{Group, Member, MemberAddMode};
use crate::message::{Chat, Contact, MessageKind};

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct ContactView {
    id: Address,
    lid: Option<String>,
    number: Option<PhoneNumber>,
    /// In the account's address book.
    name: Option<String>,
    /// The name that they go by.
    push_name: Option<String>,
    is_my_contact: bool,
    /// False also when WhatsApp cannot be asked.
    is_blocked: bool,
}

impl ContactView {
    pub fn new(Contact { peer, saved_name, push_name }: Contact, blocked: &[Peer]) -> Self {
        Self {
            is_blocked: blocked
                .iter()
                .any(|other| other.address == peer.address || other.stable_address() == peer.stable_address()),
            lid: peer.lid_id(),
            number: peer.address.phone().cloned(),
            id: peer.address,
            is_my_contact: saved_name.is_some(),
            name: saved_name,
            push_name,
        }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct ChatSummary {
    id: Address,
    /// The person's LID, when it is known.
    lid: Option<String>,
    name: String,
    kind: ChatKind,
    is_group: bool,
    /// Messages received since the chat was last read or written in.
    unread_count: u64,
    last_message: String,
    last_message_type: MessageKind,
    /// Unix seconds.
    timestamp: i64,
    archived: bool,
    pinned: bool,
    muted: bool,
    /// Unix milliseconds.
    #[serde(skip_serializing_if = "Option::is_none")]
    mute_expiration: Option<i64>,
    /// How long its messages last, if they disappear.
    #[serde(skip_serializing_if = "Option::is_none")]
    ephemeral_seconds: Option<u32>,
}

impl From<Chat> for ChatSummary {
    fn from(chat: Chat) -> Self {
        let (lid, id, kind) = (chat.peer.lid_id(), chat.peer.address.clone(), chat.peer.address.kind());
        let mute_expiration = chat.muted_until.filter(|until| *until > Timestamp::now()).map(Timestamp::millis);
        Self {
            name: chat.name.or_else(|| id.phone().map(PhoneNumber::to_string)).unwrap_or_else(|| id.to_string()),
            id,
            lid,
            kind,
            is_group: kind == ChatKind::Group,
            unread_count: chat.unread,
            last_message: chat.last_body,
            last_message_type: chat.last_kind,
            timestamp: chat.last_at.seconds(),
            archived: chat.archived,
            pinned: chat.pinned,
            muted: mute_expiration.is_some(),
            mute_expiration,
            ephemeral_seconds: chat.ephemeral_seconds,
        }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct GroupSummary {
    id: Address,
    name: String,
    participants_count: u32,
    /// Whether the session's account is.
    is_admin: bool,
    is_community: bool,
    /// The community that it belongs to.
    #[serde(rename = "linkedParentJID")]
    linked_parent: Option<Address>,
}

impl From<Group> for GroupSummary {
    fn from(group: Group) -> Self {
        Self {
            id: group.id,
            name: group.name,
            participants_count: group.size,
            is_admin: group.is_admin,
            is_community: group.is_community,
            linked_parent: group.community,
        }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct GroupInfo {
    #[serde(flatten)]
    summary: GroupSummary,
    announce: bool,
    locked: bool,
    ephemeral_seconds: u32,
    member_add_mode: MemberAddMode,
    join_approval: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    description: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    owner: Option<Address>,
    /// Unix seconds.
    #[serde(skip_serializing_if = "Option::is_none")]
    created_at: Option<u64>,
    /// Empty in what an invitation shows.
    participants: Vec<Participant>,
    participant_count: u32,
    is_announce: bool,
    /// The session's account may not write.
    is_read_only: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Participant {
    id: Address,
    lid: Option<String>,
    /// Empty when WhatsApp has not revealed it.
    number: String,
    is_admin: bool,
    is_super_admin: bool,
}

impl From<Group> for GroupInfo {
    fn from(mut group: Group) -> Self {
        let participant = |Member { peer, is_admin, is_owner }| {
            let number = peer.address.phone().map(PhoneNumber::to_string).unwrap_or_default();
            Participant { lid: peer.lid_id(), id: peer.address, number, is_admin, is_super_admin: is_owner }
        };
        Self {
            announce: group.announce,
            locked: group.locked,
            ephemeral_seconds: group.ephemeral_seconds,
            member_add_mode: group.member_add_mode,
            join_approval: group.join_approval,
            description: group.description.take(),
            owner: group.owner.take(),
            created_at: group.created_at,
            participants: group.members.drain(..).map(participant).collect(),
            participant_count: group.size,
            is_announce: group.announce,
            is_read_only: group.announce && !group.is_admin,
            summary: group.into(),
        }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct ChatPresence {
    pub chat_id: Address,
    pub participants: Vec<ParticipantPresence>,
    pub observed_at: Timestamp,
}
