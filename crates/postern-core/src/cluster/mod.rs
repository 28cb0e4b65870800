//! Several nodes on one database. Each session is leased to one of them, which alone connects it and writes for it.
//!
//! What is leased is called a resource: a session, or the leader's place. `membership` takes and gives up the leases.

mod ownership;
mod peers;
mod roster;

pub use self::ownership::Ownership;
pub use self::peers::{Cluster, ClusterOptions, HOLDER_WAIT, JoinError, Routed};
pub(crate) use self::roster::Roster;

released_names!(cluster);
