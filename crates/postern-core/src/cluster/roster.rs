//! A node's copy of the list of members and leases.

use std::collections::HashMap;

use postern_model::cluster::{Node, NodeId};
use postern_model::session::SessionId;

use crate::ports::cluster::Holding;

/// The members and the leases, as last read.
#[derive(Default)]
pub(crate) struct Roster {
    pub(crate) nodes: Vec<Node>,
    pub(crate) leases: HashMap<SessionId, Holding>,
    /// By holder, and by whether they are sessions.
    pub(crate) counts: HashMap<(Option<NodeId>, bool), usize>,
}

impl Roster {
    /// `None` removes the lease.
    pub(crate) fn set(&mut self, resource: SessionId, lease: Option<Holding>) {
        if let Some(before) = self.leases.remove(&resource) {
            *self.counts.entry((before.holder, before.is_session)).or_default() -= 1;
        }
        if let Some(lease) = lease {
            *self.counts.entry((lease.holder.clone(), lease.is_session)).or_default() += 1;
            self.leases.insert(resource, lease);
        }
    }

    pub(crate) fn count(&self, holder: Option<&NodeId>, is_session: bool) -> usize {
        self.counts.get(&(holder.cloned(), is_session)).copied().unwrap_or(0)
    }

    pub(crate) fn load(&self, holder: Option<&NodeId>) -> usize {
        self.count(holder, true)
    }

    pub(crate) fn staying(&self) -> impl Iterator<Item = &Node> {
        self.nodes.iter().filter(|node| !node.is_leaving)
    }
}
