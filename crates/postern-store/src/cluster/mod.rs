//! What it takes for several nodes, each with its own writer, to share one PostgreSQL.

mod fences;
mod journal;
mod members;
mod notices;

use std::sync::atomic::{AtomicBool, AtomicU64};

pub(crate) use self::fences::{Fence, Fences};
pub(crate) use self::journal::Journal;
pub(crate) use self::members::{forget_deleted, forget_nodes, has_live_nodes, lease_new_session};
use crate::SqlStore;
use crate::readers::Readers;

pub(crate) const TABLES: [&str; 4] = ["nodes", "leases", "notices", "due_hooks"];

/// Advisory locks, each held until its transaction ends. Their first half sets one schema apart from another.
pub(crate) const BEGIN_BESIDE_OTHERS: &str =
    "BEGIN; SELECT pg_advisory_xact_lock_shared(hashtext(current_schema()), 1)";
pub(crate) const BEGIN_ALONE: &str = "BEGIN; SELECT pg_advisory_xact_lock(hashtext(current_schema()), 1)";
const LOCK_LOG: &str = "SELECT pg_advisory_xact_lock(hashtext(current_schema()), 2)";
pub(crate) const LOCK_NAME: &str =
    "SELECT 1 FROM pg_advisory_xact_lock(hashtext(current_schema() || '/'), hashtext(?1))";

/// What this node's store knows of its place in the cluster.
#[derive(Default)]
pub(crate) struct Membership {
    pub fences: Fences,
    pub expects_hooks: AtomicBool,
    pub notices_written: AtomicU64,
}

pub(crate) struct Coordinator {
    pub store: SqlStore,
    pub membership: std::sync::Arc<Membership>,
    /// A connection apart, so that neither a long write nor a slow query makes the node miss a heartbeat.
    pub pulse: Readers,
}
