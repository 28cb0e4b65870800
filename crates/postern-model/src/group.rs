//! Groups and communities.

use serde::{Deserialize, Serialize};

use crate::address::{Address, Peer};
use crate::names::named_enum;

pub const MOST_MEMBERS: usize = 1024;

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Group {
    pub id: Address,
    pub name: String,
    pub description: Option<String>,
    #[serde(default, deserialize_with = "crate::wire::any_optional_address")]
    pub owner: Option<Address>,
    /// Unix seconds.
    pub created_at: Option<u64>,
    pub members: Vec<Member>,
    pub size: u32,
    /// Whether the session's account is an admin.
    pub is_admin: bool,
    pub announce: bool,
    pub locked: bool,
    pub ephemeral_seconds: u32,
    pub member_add_mode: MemberAddMode,
    pub join_approval: bool,
    pub is_community: bool,
    pub community: Option<Address>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Member {
    pub peer: Peer,
    pub is_admin: bool,
    pub is_owner: bool,
}

named_enum! {
    pub enum MemberAddMode {
        All = "all",
        Admins = "admins",
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum NewGroupKind {
    Group,
    Community,
    InCommunity(Address),
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum GroupChange {
    Subject(String),
    /// Empty removes it.
    Description(String),
    Announce(bool),
    Locked(bool),
    Ephemeral(u32),
    MemberAddMode(MemberAddMode),
    JoinApproval(bool),
    /// The account's own label in the group.
    MemberLabel(String),
    Leave,
    /// Of a community.
    Link(Address),
    Unlink(Address),
    Deactivate,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum MemberAction {
    Add,
    Remove,
    Promote,
    Demote,
    Approve,
    Reject,
}

/// What became of one person that a request named.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct MemberOutcome {
    pub person: Address,
    /// WhatsApp's code, where 200 is success.
    pub status: u16,
}

impl MemberOutcome {
    pub fn explanation(&self) -> &'static str {
        match self.status {
            200 => "Done",
            401 => "The person has blocked this account",
            403 => "The person's privacy settings do not allow it; send them the invite link",
            404 => "The person is not on WhatsApp, not in the group, or has not asked to join",
            408 => "The person has just left the group",
            409 => "The person is in the group already",
            _ => "WhatsApp refused",
        }
    }
}
