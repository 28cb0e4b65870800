//! The right to write for a session, and the time for which a node has it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use postern_model::cluster::NodeId;
use postern_model::session::SessionId;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tokio_util::task::task_tracker::TaskTrackerToken;

/// One membership in the cluster. Once it is over, it is over for good.
pub(crate) struct Term {
    pub node: NodeId,
    pub over: CancellationToken,
    good_until: Mutex<Instant>,
}

impl Term {
    pub(crate) fn new(node: NodeId, good_until: Instant) -> Arc<Self> {
        Arc::new(Self { node, over: CancellationToken::new(), good_until: good_until.into() })
    }

    pub(crate) fn time_left(&self) -> Duration {
        self.good_until.lock().saturating_duration_since(Instant::now())
    }

    /// It asks the clock, as a process that has been frozen may get here before its timers have fired.
    pub(crate) fn is_good(&self) -> bool {
        !self.over.is_cancelled() && !self.time_left().is_zero()
    }

    pub(crate) fn extend(&self, until: Instant) {
        let mut good_until = self.good_until.lock();
        if Instant::now() < *good_until {
            *good_until = until;
        }
    }
}

/// The time for which this node holds one resource: a session, or the leader's place. A resource that comes back has a
/// new tenure.
#[derive(Clone)]
pub struct Tenure(Arc<Stages>);

struct Stages {
    term: Option<Arc<Term>>,
    inherited_through: i64,
    work: TaskTracker,
    settled: CancellationToken,
    closing: CancellationToken,
    ended: CancellationToken,
}

/// Work under way, which a handover gives a moment to finish.
pub struct Stay {
    tenure: Tenure,
    _counted: TaskTrackerToken,
}

impl Stay {
    pub fn tenure(&self) -> &Tenure {
        &self.tenure
    }
}

impl Tenure {
    pub(crate) fn begin(term: Option<&Arc<Term>>, inherited_through: i64) -> Self {
        let ended = term.map_or_else(CancellationToken::new, |term| term.over.child_token());
        let (closing, term, work) = (ended.child_token(), term.cloned(), TaskTracker::new());
        Self(Arc::new(Stages { term, inherited_through, work, settled: closing.child_token(), closing, ended }))
    }

    /// `None` once the resource is being handed over.
    pub fn enter(&self) -> Option<Stay> {
        Some(self.stay()).filter(|_| self.is_open())
    }

    /// For what work that has entered goes on to do.
    pub(crate) fn stay(&self) -> Stay {
        Stay { tenure: self.clone(), _counted: self.0.work.token() }
    }

    pub fn is_open(&self) -> bool {
        !self.0.closing.is_cancelled() && !self.has_ended()
    }

    pub fn has_ended(&self) -> bool {
        self.0.ended.is_cancelled() || self.0.term.as_ref().is_some_and(|term| !term.is_good())
    }

    /// Whether an event of the session was written by an earlier holder.
    pub fn inherits(&self, cursor: i64) -> bool {
        cursor <= self.0.inherited_through
    }

    /// Resolves when a session that has just come here has connected, or failed to.
    pub async fn settled(&self) {
        self.0.settled.cancelled().await;
    }

    /// Gives up `work` when the resource begins to be handed over.
    pub async fn while_open<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        self.0.closing.run_until_cancelled(work).await
    }

    /// Gives up `work` when the resource is no longer this node's.
    pub async fn until_end<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        self.0.ended.run_until_cancelled(work).await
    }

    pub(crate) fn end_signal(&self) -> CancellationToken {
        self.0.ended.child_token()
    }

    pub(crate) fn settle(&self) {
        self.0.settled.cancel();
    }

    /// Takes no more work, and resolves when that under way is done.
    pub(crate) async fn close(&self) {
        self.0.closing.cancel();
        self.0.work.close();
        self.0.work.wait().await;
    }

    pub(crate) fn is_busy(&self) -> bool {
        !self.0.work.is_empty()
    }

    pub(crate) fn end(&self) {
        self.0.ended.cancel();
    }
}

/// One connection's right to write for its session.
///
/// When one of its writes fails, the store breaks the lease and refuses all that follow. What is on disk is
/// therefore always a prefix of what the connection wrote, as after a crash, and a ratchet step is never
/// stored without the message that it decrypted.
#[derive(Clone)]
pub struct Lease {
    session: SessionId,
    broken: CancellationToken,
    tenure: Option<Tenure>,
}

impl Lease {
    pub fn new(session: SessionId) -> Self {
        Self { session, broken: CancellationToken::new(), tenure: None }
    }

    pub(crate) fn under(tenure: Option<Tenure>, session: SessionId) -> Self {
        Self { tenure, ..Self::new(session) }
    }

    /// Whether another node may have the session by now. Its connection is then about to be dropped.
    pub fn has_lapsed(&self) -> bool {
        self.tenure.as_ref().is_some_and(Tenure::has_ended)
    }

    pub fn session(&self) -> &SessionId {
        &self.session
    }

    pub fn revoke(&self) {
        self.broken.cancel();
    }

    pub fn is_revoked(&self) -> bool {
        self.broken.is_cancelled()
    }

    pub async fn revoked(&self) {
        self.broken.cancelled().await;
    }
}
