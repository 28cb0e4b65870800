//! Fencing tokens.
//!
//! A write for a session carries the token under which it was queued, and commits only while that is still the lease's.

use std::collections::{HashMap, HashSet};

use parking_lot::RwLock;
use postern_model::cluster::NodeId;
use postern_model::session::SessionId;

use crate::sql::{List, Result, Sql};

#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Fence {
    session: SessionId,
    token: i64,
}

#[derive(Default)]
pub(crate) struct Fences(RwLock<Held>);

#[derive(Default)]
struct Held {
    node: Option<NodeId>,
    has_joined: bool,
    tokens: HashMap<SessionId, i64>,
}

impl Fences {
    pub(crate) fn node(&self) -> Option<NodeId> {
        self.0.read().node.clone()
    }

    /// `None` before it first joins, when it has nothing in memory that could be out of date.
    pub(crate) fn standing(&self) -> Option<Option<NodeId>> {
        let held = self.0.read();
        held.has_joined.then(|| held.node.clone())
    }

    /// Nothing of the node's earlier membership is kept.
    pub(super) fn reset(&self, node: Option<NodeId>) {
        *self.0.write() = Held { node, has_joined: true, tokens: HashMap::new() };
    }

    /// The answer to a claim can come after the node has given up that membership.
    pub(crate) fn hold(&self, node: &NodeId, tokens: impl IntoIterator<Item = (SessionId, i64)>) {
        let mut held = self.0.write();
        if held.node.as_ref() == Some(node) {
            held.tokens.extend(tokens);
        }
    }

    pub(super) fn let_go(&self, sessions: &[SessionId]) {
        let mut held = self.0.write();
        for session in sessions {
            held.tokens.remove(session);
        }
    }

    pub(crate) fn of(&self, session: &SessionId) -> Option<Fence> {
        self.0.read().tokens.get(session).map(|token| Fence { session: session.clone(), token: *token })
    }
}

impl Fence {
    /// Those that still hold. Their rows stay locked, so no other node takes a lease before this transaction has ended.
    pub(crate) fn standing<'a>(sql: &mut dyn Sql, fences: impl Iterator<Item = &'a Self>) -> Result<HashSet<Self>> {
        let sessions: HashSet<&SessionId> = fences.map(|fence| &fence.session).collect();
        if sessions.is_empty() {
            return Ok(HashSet::new());
        }
        let select =
            "SELECT duty, token FROM leases WHERE duty = ANY(?1) AND node_id IS NOT NULL ORDER BY duty FOR SHARE";
        let found =
            sql.all(select, &[&List::of(sessions)], |row| Ok(Self { session: row.get(0)?, token: row.get(1)? }))?;
        Ok(found.into_iter().collect())
    }
}
