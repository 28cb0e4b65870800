//! Groups and communities.

use async_trait::async_trait;

use crate::Error;
use crate::address::{Address, Peer};
use crate::names::named_enum;

#[async_trait]
pub trait Groups {
    /// All that the account is in, with one query.
    async fn groups(&self) -> Result<Vec<Group>, Error>;
    async fn group(&self, id: &Address) -> Result<Group, Error>;
    async fn create_group(&self, name: String, members: Vec<Peer>, kind: NewGroupKind) -> Result<Group, Error>;
    async fn change_group(&self, id: &Address, change: GroupChange) -> Result<(), Error>;
    /// WhatsApp's code for each person that it answered for; 200 is success.
    async fn change_members(
        &self,
        id: &Address,
        action: MemberAction,
        people: Vec<Peer>,
    ) -> Result<Vec<(Peer, u16)>, Error>;
    async fn invite_code(&self, id: &Address, renew: bool) -> Result<String, Error>;
    async fn group_by_invite(&self, code: String) -> Result<Group, Error>;
    /// The group, and whether an admin has yet to approve.
    async fn join_group(&self, code: String) -> Result<(Address, bool), Error>;
    /// With when each asked, in Unix seconds.
    async fn join_requests(&self, id: &Address) -> Result<Vec<(Peer, Option<u64>)>, Error>;
}

#[derive(Debug, Clone)]
pub struct Group {
    pub id: Address,
    pub name: String,
    pub description: Option<String>,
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

#[derive(Debug, Clone)]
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

#[derive(Debug, Clone)]
pub enum NewGroupKind {
    Group,
    Community,
    InCommunity(Address),
}

#[derive(Debug, Clone)]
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

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum MemberAction {
    Add,
    Remove,
    Promote,
    Demote,
    Approve,
    Reject,
}
