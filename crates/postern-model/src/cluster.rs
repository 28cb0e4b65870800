//! The nodes of a cluster, and what they say to each other.

use serde::{Deserialize, Serialize};

use crate::Timestamp;
use crate::names::{named_enum, uuid_id};
use crate::session::SessionId;
use crate::text::Binary;

/// The id of the leader's lease. The leader is the node that does the work which belongs to no session.
pub const LEADER: &str = "lead";

uuid_id!(NodeId);

/// One membership of one process. A process that has lost its leases joins again under a new id.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Node {
    pub id: NodeId,
    /// Also the key of a file that it has put among the media, by which the others see that they share them.
    pub process: String,
    pub url: String,
    pub version: String,
    pub is_leaving: bool,
    pub has_expired: bool,
    pub joined_at: Timestamp,
    pub seen_at: Timestamp,
}

named_enum! {
    /// What a notice says to read again.
    pub enum Topic {
        Nodes = "nodes",
        Lease = "lease",
        Session = "session",
        Webhook = "webhook",
        Key = "key",
        User = "user",
        Login = "login",
        Plugin = "plugin",
    }
}

/// What one node asks of another. Nodes of neighbouring versions must understand each other's.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Call {
    /// Say which process answers.
    Ping,
    /// Read the notices now.
    CatchUp,
    /// Store what a body of Meta's webhook holds for a session.
    Meta { session: SessionId, body: Binary, signature: Binary },
    /// A plugin's call to its host, about a session.
    Plugin { session: SessionId, plugin: String, request: String },
    /// About this node's attempts at a webhook, for a caller whom the asking node has checked. Nodes of
    /// earlier versions know the command as `errand`.
    Attempts { webhook: String, may_link: bool, errand: AttemptCommand },
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum AttemptCommand {
    List,
    Show(String),
    Resend(String),
    Hurry,
}
