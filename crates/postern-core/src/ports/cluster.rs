//! What a cluster needs of its database, and of the way from one node to another.

use std::time::Duration;

use async_trait::async_trait;
use postern_model::cluster::{Call, Node, NodeId, Topic};
use postern_model::session::SessionId;
use postern_model::{Error, Timestamp};

use super::store::{CredentialKind, Pending};

#[derive(Debug, Default)]
pub struct Pulse {
    pub is_member: bool,
    pub others_have_expired: bool,
}

#[derive(Debug, Clone)]
pub struct Holding {
    pub holder: Option<NodeId>,
    /// The others are the leader's lease, and deleted sessions whose events webhooks have yet to take.
    pub is_session: bool,
}

#[derive(Debug)]
pub struct Claim {
    /// The resources whose leases the node has taken.
    pub duties: Vec<SessionId>,
    /// The former holders wrote no event after it.
    pub last_cursor: i64,
}

impl From<CredentialKind> for Topic {
    fn from(kind: CredentialKind) -> Self {
        match kind {
            CredentialKind::Key => Self::Key,
            CredentialKind::User => Self::User,
            CredentialKind::Login => Self::Login,
        }
    }
}

#[derive(Debug, Default)]
pub struct News {
    /// Each with the id of what has changed.
    pub notices: Vec<(Option<Topic>, String)>,
    /// The last of them.
    pub through: i64,
    /// The end of the event log.
    pub last_cursor: i64,
}

pub trait ClusterStore: MemberStore + NoticeStore + Send + Sync {}

impl<T: MemberStore + NoticeStore + Send + Sync> ClusterStore for T {}

pub trait MemberStore {
    /// It takes the place of the process's earlier membership, whose leases become free.
    fn join(&self, node: Node, lasts: Duration) -> Pending<()>;
    /// Renews all of the node's leases at once.
    fn renew(&self, node: &NodeId, lasts: Duration) -> Pending<Pulse>;
    /// Frees the leases of the nodes whose time has run out, and gives their URLs.
    fn evict_expired(&self) -> Pending<Vec<String>>;
    fn begin_leaving(&self, node: &NodeId) -> Pending<()>;
    /// Refuses every further write for a session. It needs no database.
    fn stand_down(&self);
    fn depart(&self, process: &str) -> Pending<()>;
    /// Oldest first.
    fn nodes(&self) -> Pending<Vec<Node>>;
    fn leases(&self, only: Option<Vec<SessionId>>) -> Pending<Vec<(SessionId, Holding)>>;
    /// Takes up to so many of the free sessions, and every other resource that is free.
    fn claim(&self, node: &NodeId, sessions: u32) -> Pending<Claim>;
    /// It commits after every write that was queued before it.
    fn release(&self, node: &NodeId, resources: Vec<SessionId>) -> Pending<()>;
}

pub trait NoticeStore {
    fn last_notice(&self) -> Pending<i64>;
    fn news(&self, after: i64, limit: u32) -> Pending<News>;
    /// How many this node has written.
    fn notices_written(&self) -> u64;
    fn remove_notices(&self, before: Timestamp) -> Pending<()>;
}

#[async_trait]
pub trait Peers: Send + Sync {
    /// [`Error::Elsewhere`] means that nothing was done, and [`Error::Moved`] that there is no telling.
    async fn call(&self, node: &Node, call: &Call) -> Result<String, Error>;
}
