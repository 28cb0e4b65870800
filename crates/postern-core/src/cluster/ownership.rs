//! Which sessions this node answers for. A gateway that runs alone answers for all, for ever.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::RwLock;
use postern_model::cluster::LEADER;
use postern_model::session::SessionId;
use tokio::sync::watch;

use crate::ports::lease::{Tenure, Term};

pub struct Ownership {
    /// Only outside a cluster.
    all: Option<Tenure>,
    held: RwLock<HashMap<SessionId, Tenure>>,
    pub(crate) term: RwLock<Option<Arc<Term>>>,
    /// Also when the cluster's members or their leases have.
    pub(crate) changed: watch::Sender<()>,
}

impl Ownership {
    pub(crate) fn new(is_in_cluster: bool) -> Arc<Self> {
        let all = (!is_in_cluster).then(|| Tenure::begin(None, i64::MIN)).inspect(Tenure::settle);
        Arc::new(Self { all, held: RwLock::default(), term: RwLock::default(), changed: watch::Sender::default() })
    }

    pub fn tenure(&self, resource: &SessionId) -> Option<Tenure> {
        self.all.clone().or_else(|| self.held.read().get(resource).cloned())
    }

    /// Runs `work` whenever this node is the leader, and gives it up when it no longer is.
    pub async fn whenever_leading<F: Future>(&self, work: impl Fn(Tenure) -> F) {
        let mut changed = self.changed.subscribe();
        loop {
            if let Some(tenure) = self.tenure(&LEADER.into()).filter(Tenure::is_open)
                && tenure.while_open(work(tenure.clone())).await.is_some()
            {
                return;
            }
            if self.tenure(&LEADER.into()).is_none_or(|tenure| !tenure.is_open()) {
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

    pub(crate) fn hold(&self, resources: impl IntoIterator<Item = (SessionId, Tenure)>) {
        if self.all.is_none() {
            self.held.write().extend(resources.into_iter().filter(|(_, tenure)| !tenure.has_ended()));
            self.changed.send_replace(());
        }
    }

    pub(crate) fn count(&self) -> usize {
        self.held.read().len()
    }

    pub(crate) fn held(&self) -> Vec<(SessionId, Tenure)> {
        self.held.read().iter().map(|(resource, tenure)| (resource.clone(), tenure.clone())).collect()
    }

    pub(crate) fn let_go(&self, resource: &SessionId) {
        self.held.write().remove(resource).inspect(Tenure::end);
    }
}
