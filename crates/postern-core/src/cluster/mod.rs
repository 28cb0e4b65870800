//! Several nodes on one database. Each session is leased to one of them, which alone connects it and writes for it.
//!
//! This file finds the holder. `keeper.rs` takes and gives up leases, and `mirror.rs` follows what others change.

mod duties;
mod keeper;
mod mirror;
mod ports;
mod shares;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use parking_lot::RwLock;
use tokio::time::{Instant, timeout};
use tokio_util::sync::CancellationToken;

pub use self::duties::{Duties, LEAD, Stay, Tenure};
pub use self::keeper::JoinError;
pub(crate) use self::keeper::Keeper;
pub(crate) use self::mirror::{Applied, Mirror};
pub use self::ports::{
    AttemptErrand, Call, Claim, ClusterStore, Holding, MemberStore, News, Node, NodeId, NoticeStore, Peers, Pulse,
    Topic,
};
use crate::session::SessionId;
use crate::{Error, Timestamp};

/// How long a request waits for a duty to have a holder. Clients commonly give up at 30 seconds.
pub const HOLDER_WAIT: Duration = Duration::from_secs(20);
const LOOK_AGAIN: Duration = Duration::from_millis(100);
/// A node that does not answer by then finds the change by itself.
const SPREAD_WAIT: Duration = Duration::from_secs(2);
const NOTICES_LAST: Duration = Duration::from_secs(3600);

pub struct ClusterOptions {
    pub store: Arc<dyn ClusterStore>,
    pub peers: Arc<dyn Peers>,
    /// Where the others reach this node, with no slash at the end.
    pub url: String,
    pub version: String,
}

pub struct Cluster {
    options: ClusterOptions,
    process: String,
    duties: Arc<Duties>,
    roster: RwLock<Roster>,
    joined: CancellationToken,
    leaving: CancellationToken,
}

/// The members and the leases, as last read.
#[derive(Default)]
struct Roster {
    nodes: Vec<Node>,
    leases: HashMap<SessionId, Holding>,
    /// By holder, and by whether they are sessions.
    counts: HashMap<(Option<NodeId>, bool), usize>,
}

impl Roster {
    /// `None` removes the lease.
    fn set(&mut self, duty: SessionId, lease: Option<Holding>) {
        if let Some(before) = self.leases.remove(&duty) {
            *self.counts.entry((before.holder, before.is_session)).or_default() -= 1;
        }
        if let Some(lease) = lease {
            *self.counts.entry((lease.holder.clone(), lease.is_session)).or_default() += 1;
            self.leases.insert(duty, lease);
        }
    }

    fn count(&self, holder: Option<&NodeId>, is_session: bool) -> usize {
        self.counts.get(&(holder.cloned(), is_session)).copied().unwrap_or(0)
    }

    fn load(&self, holder: Option<&NodeId>) -> usize {
        self.count(holder, true)
    }

    fn staying(&self) -> impl Iterator<Item = &Node> {
        self.nodes.iter().filter(|node| !node.is_leaving)
    }
}

/// Where something was done.
pub enum Errand {
    /// It is for the caller to do.
    Here(Stay),
    /// With the holder's answer.
    Done(String),
}

impl Cluster {
    pub(crate) fn new(options: ClusterOptions, duties: Arc<Duties>) -> Arc<Self> {
        let (process, leaving) = (crate::media::new_blob_key(), CancellationToken::new());
        Arc::new(Self {
            options,
            process,
            duties,
            roster: RwLock::default(),
            joined: CancellationToken::new(),
            leaving,
        })
    }

    pub fn process(&self) -> &str {
        &self.process
    }

    /// `None` before it has joined, and while it cannot renew its leases.
    pub fn node_id(&self) -> Option<NodeId> {
        self.duties.current_term().map(|term| term.node.clone())
    }

    /// A node listens before it first joins, and a balancer may not have noticed that it restarted.
    pub async fn await_first_join(&self) {
        if !self.joined.is_cancelled() {
            let _ = timeout(HOLDER_WAIT, self.joined.cancelled()).await;
        }
    }

    pub fn is_leaving(&self) -> bool {
        self.leaving.is_cancelled()
    }

    /// Whether nobody is left to take what this node gives up.
    pub fn is_closing_down(&self) -> bool {
        self.is_leaving() && self.roster.read().staying().all(|node| node.process == self.process)
    }

    /// Fresh from the database, oldest first.
    pub async fn nodes(&self) -> Result<Vec<Node>, Error> {
        Ok(self.options.store.nodes().await?)
    }

    pub fn holder_id(&self, duty: &SessionId) -> Option<NodeId> {
        self.roster.read().leases.get(duty)?.holder.clone()
    }

    /// If that is another node.
    pub fn holder(&self, duty: &SessionId) -> Option<Node> {
        let (id, roster) = (self.holder_id(duty)?, self.roster.read());
        roster.nodes.iter().find(|node| node.id == id && node.process != self.process).cloned()
    }

    /// Where a new session belongs, if that is another node.
    pub fn emptiest(&self) -> Option<Node> {
        let roster = self.roster.read();
        let others = roster.staying().filter(|node| !self.is_leaving() || node.process != self.process);
        let emptiest = others.min_by_key(|node| (roster.load(Some(&node.id)), node.process != self.process));
        emptiest.filter(|node| node.process != self.process).cloned()
    }

    /// `None` when the duty is not this node's, or is being handed over.
    pub async fn enter(&self, duty: &SessionId) -> Option<Stay> {
        let tenure = self.duties.tenure(duty)?;
        tenure.settled().await;
        tenure.enter()
    }

    /// Resolves when it is worth looking for a holder again.
    pub async fn next_change(&self) {
        let _ = timeout(LOOK_AGAIN, self.duties.changes().changed()).await;
    }

    /// Resolves when a node is known to have gone, or when this one can no longer tell.
    pub async fn loss_of(&self, node: &Node) {
        let mut changes = self.duties.changes();
        while self.node_id().is_some() && self.roster.read().nodes.iter().any(|other| other.id == node.id) {
            let _ = changes.changed().await;
        }
    }

    /// Has a session's holder do something. It is for work that is under way, so it also enters during a handover.
    pub async fn on_holder(&self, session: &SessionId, call: impl Fn() -> Call) -> Result<Errand, Error> {
        let deadline = Instant::now() + HOLDER_WAIT;
        while Instant::now() < deadline {
            if let Some(tenure) = self.duties.tenure(session).filter(|tenure| !tenure.has_ended()) {
                tenure.settled().await;
                return Ok(Errand::Here(tenure.stay()));
            }
            if let Some(node) = self.node_id().and_then(|_| self.holder(session)) {
                let call = call();
                let answer = tokio::select! {
                    answer = self.options.peers.call(&node, &call) => answer,
                    () = self.loss_of(&node) => Err(Error::Moved),
                };
                if !matches!(answer, Err(Error::Elsewhere)) {
                    return answer.map(Errand::Done);
                }
            } else if self.is_closing_down() {
                return Err(Error::ShuttingDown);
            }
            self.next_change().await;
        }
        Err(Error::Moved)
    }

    /// A node that has been away for longer than these last has lost its term, and reads everything again.
    pub(crate) async fn sweep(&self) {
        let _ = self.options.store.remove_notices(Timestamp::now() - NOTICES_LAST).await;
    }

    /// The answers of the other nodes that give one in time.
    pub async fn ask_others(&self, call: &Call, patience: Duration) -> Vec<Result<String, Error>> {
        let nodes = self.roster.read().nodes.clone();
        let others = nodes.iter().filter(|node| node.process != self.process);
        join_all(others.map(|node| timeout(patience, self.options.peers.call(node, call))))
            .await
            .into_iter()
            .flatten()
            .collect()
    }

    /// It rises when this node changes something that the others hold in memory.
    pub fn changes_made(&self) -> u64 {
        self.options.store.notices_written()
    }

    /// Resolves when every node that answers has read what has been committed so far.
    pub async fn spread(&self) {
        let nodes = self.roster.read().nodes.clone();
        let calls = nodes.iter().map(|node| self.options.peers.call(node, &Call::CatchUp));
        let _ = timeout(SPREAD_WAIT, join_all(calls)).await;
    }
}
