//! Which sessions this node answers for. A gateway that runs alone answers for all, for ever.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Mutex, RwLock};
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tokio_util::task::task_tracker::TaskTrackerToken;

use super::NodeId;
use crate::session::SessionId;

/// The duty of looking after what belongs to no session. It is leased like one.
pub const LEAD: &str = "lead";

/// One membership in the cluster. Once it is over, it is over for good.
pub(super) struct Term {
    pub node: NodeId,
    pub over: CancellationToken,
    good_until: Mutex<Instant>,
}

impl Term {
    pub(super) fn new(node: NodeId, good_until: Instant) -> Arc<Self> {
        Arc::new(Self { node, over: CancellationToken::new(), good_until: good_until.into() })
    }

    pub(super) fn time_left(&self) -> Duration {
        self.good_until.lock().saturating_duration_since(Instant::now())
    }

    /// It asks the clock, as a process that has been frozen may get here before its timers have fired.
    pub(super) fn is_good(&self) -> bool {
        !self.over.is_cancelled() && !self.time_left().is_zero()
    }

    pub(super) fn extend(&self, until: Instant) {
        let mut good_until = self.good_until.lock();
        if Instant::now() < *good_until {
            *good_until = until;
        }
    }
}

/// The time for which this node holds one duty. A duty that comes back has a new one.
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
    pub(super) fn begin(term: Option<&Arc<Term>>, inherited_through: i64) -> Self {
        let ended = term.map_or_else(CancellationToken::new, |term| term.over.child_token());
        let (closing, term, work) = (ended.child_token(), term.cloned(), TaskTracker::new());
        Self(Arc::new(Stages { term, inherited_through, work, settled: closing.child_token(), closing, ended }))
    }

    /// `None` once the duty is being handed over.
    pub fn enter(&self) -> Option<Stay> {
        Some(self.stay()).filter(|_| self.is_open())
    }

    /// For what work that has entered goes on to do.
    pub(super) fn stay(&self) -> Stay {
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

    /// Gives up `work` when the duty begins to be handed over.
    pub async fn while_open<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        self.0.closing.run_until_cancelled(work).await
    }

    /// Gives up `work` when the duty is no longer this node's.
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
    pub(super) async fn close(&self) {
        self.0.closing.cancel();
        self.0.work.close();
        self.0.work.wait().await;
    }

    pub(super) fn is_busy(&self) -> bool {
        !self.0.work.is_empty()
    }

    pub(super) fn end(&self) {
        self.0.ended.cancel();
    }
}

pub struct Duties {
    /// Only outside a cluster.
    all: Option<Tenure>,
    held: RwLock<HashMap<SessionId, Tenure>>,
    pub(super) term: RwLock<Option<Arc<Term>>>,
    /// Also when the cluster's members or their leases have.
    pub(super) changed: watch::Sender<()>,
}

impl Duties {
    pub(crate) fn new(is_in_cluster: bool) -> Arc<Self> {
        let all = (!is_in_cluster).then(|| Tenure::begin(None, i64::MIN)).inspect(Tenure::settle);
        Arc::new(Self { all, held: RwLock::default(), term: RwLock::default(), changed: watch::Sender::default() })
    }

    pub fn tenure(&self, duty: &SessionId) -> Option<Tenure> {
        self.all.clone().or_else(|| self.held.read().get(duty).cloned())
    }

    /// Runs `work` whenever this node has the lead, and gives it up when it loses that.
    pub async fn whenever_leading<F: Future>(&self, work: impl Fn(Tenure) -> F) {
        let mut changed = self.changed.subscribe();
        loop {
            if let Some(tenure) = self.tenure(&LEAD.into()).filter(Tenure::is_open)
                && tenure.while_open(work(tenure.clone())).await.is_some()
            {
                return;
            }
            if self.tenure(&LEAD.into()).is_none_or(|tenure| !tenure.is_open()) {
                let _ = changed.changed().await;
            }
        }
    }

    pub(crate) fn changes(&self) -> watch::Receiver<()> {
        self.changed.subscribe()
    }

    pub(super) fn current_term(&self) -> Option<Arc<Term>> {
        self.term.read().clone().filter(|term| term.is_good())
    }

    /// For a session that this node is about to make. `None` while it is no member.
    pub(crate) fn first_tenure(&self) -> Option<Tenure> {
        let begin = || Some(Tenure::begin(Some(&self.current_term()?), i64::MIN)).inspect(Tenure::settle);
        self.all.clone().or_else(begin)
    }

    pub(crate) fn hold(&self, duties: impl IntoIterator<Item = (SessionId, Tenure)>) {
        if self.all.is_none() {
            self.held.write().extend(duties.into_iter().filter(|(_, tenure)| !tenure.has_ended()));
            self.changed.send_replace(());
        }
    }

    pub(super) fn count(&self) -> usize {
        self.held.read().len()
    }

    pub(super) fn held(&self) -> Vec<(SessionId, Tenure)> {
        self.held.read().iter().map(|(duty, tenure)| (duty.clone(), tenure.clone())).collect()
    }

    pub(super) fn let_go(&self, duty: &SessionId) {
        self.held.write().remove(duty).inspect(Tenure::end);
    }
}
