//! Finds the node that holds a session, and calls the other nodes.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use parking_lot::RwLock;
use postern_model::cluster::{Call, Node, NodeId};
use postern_model::session::SessionId;
use postern_model::{Error, Timestamp};
use tokio::time::{Instant, timeout};
use tokio_util::sync::CancellationToken;

use super::ownership::Ownership;
use super::roster::Roster;
use crate::ports::cluster::{ClusterStore, Peers};
use crate::ports::lease::Stay;

/// How long a request waits for a resource to have a holder. Clients commonly give up at 30 seconds.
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
    pub(crate) options: ClusterOptions,
    pub(crate) process: String,
    pub(crate) ownership: Arc<Ownership>,
    pub(crate) roster: RwLock<Roster>,
    pub(crate) joined: CancellationToken,
    pub(crate) leaving: CancellationToken,
}

/// Where something was done.
pub enum Routed {
    /// It is for the caller to do.
    Here(Stay),
    /// With the holder's answer.
    Done(String),
}

impl Cluster {
    pub(crate) fn new(options: ClusterOptions, ownership: Arc<Ownership>) -> Arc<Self> {
        let (process, leaving) = (postern_model::media::new_blob_key(), CancellationToken::new());
        Arc::new(Self {
            options,
            process,
            ownership,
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
        self.ownership.current_term().map(|term| term.node.clone())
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

    pub fn holder_id(&self, resource: &SessionId) -> Option<NodeId> {
        self.roster.read().leases.get(resource)?.holder.clone()
    }

    /// If that is another node.
    pub fn holder(&self, resource: &SessionId) -> Option<Node> {
        let (id, roster) = (self.holder_id(resource)?, self.roster.read());
        roster.nodes.iter().find(|node| node.id == id && node.process != self.process).cloned()
    }

    /// Where a new session belongs, if that is another node.
    pub fn emptiest(&self) -> Option<Node> {
        let roster = self.roster.read();
        let others = roster.staying().filter(|node| !self.is_leaving() || node.process != self.process);
        let emptiest = others.min_by_key(|node| (roster.load(Some(&node.id)), node.process != self.process));
        emptiest.filter(|node| node.process != self.process).cloned()
    }

    /// `None` when the resource is not this node's, or is being handed over.
    pub async fn enter(&self, resource: &SessionId) -> Option<Stay> {
        let tenure = self.ownership.tenure(resource)?;
        tenure.settled().await;
        tenure.enter()
    }

    /// Resolves when it is worth looking for a holder again.
    pub async fn next_change(&self) {
        let _ = timeout(LOOK_AGAIN, self.ownership.changes().changed()).await;
    }

    /// Resolves when a node is known to have gone, or when this one can no longer tell.
    pub async fn loss_of(&self, node: &Node) {
        let mut changes = self.ownership.changes();
        while self.node_id().is_some() && self.roster.read().nodes.iter().any(|other| other.id == node.id) {
            let _ = changes.changed().await;
        }
    }

    /// Has a session's holder do something. It is for work that is under way, so it also enters during a handover.
    pub async fn on_holder(&self, session: &SessionId, call: impl Fn() -> Call) -> Result<Routed, Error> {
        let deadline = Instant::now() + HOLDER_WAIT;
        while Instant::now() < deadline {
            if let Some(tenure) = self.ownership.tenure(session).filter(|tenure| !tenure.has_ended()) {
                tenure.settled().await;
                return Ok(Routed::Here(tenure.stay()));
            }
            if let Some(node) = self.node_id().and_then(|_| self.holder(session)) {
                let call = call();
                let answer = tokio::select! {
                    answer = self.options.peers.call(&node, &call) => answer,
                    () = self.loss_of(&node) => Err(Error::Moved),
                };
                if !matches!(answer, Err(Error::Elsewhere)) {
                    return answer.map(Routed::Done);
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

#[derive(Debug, thiserror::Error)]
pub enum JoinError {
    #[error(
        "this node cannot see the media of the node at {0}. Give all nodes one bucket, with STORAGE_TYPE=s3, or mount \
         one folder as DATA_DIR/media on each"
    )]
    MediaNotShared(String),
    #[error(
        "NODE_URL does not lead to this node: something else answers there. It must be this node's own address, and not a \
         load balancer's"
    )]
    WrongUrl,
    #[error("cannot join the cluster: {0}")]
    Failed(#[from] Error),
}
