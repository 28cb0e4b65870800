//! The entries of the audit log: who signed in, who was refused, and who sent or changed what.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::Timestamp;
use crate::access::Actor;
use crate::message::Page;
use crate::names::named_enum;
use crate::session::SessionId;

named_enum! {
    #[derive(Default)]
    pub enum Severity {
        #[default]
        Info = "info",
        Warn = "warn",
        Error = "error",
    }
}

/// It holds no request body, header or query, as those may hold secrets.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct AuditEntry {
    pub action: String,
    pub severity: Severity,
    pub actor: Option<Actor>,
    /// Its id and its name.
    pub session: Option<(SessionId, String)>,
    pub request: Option<AuditedRequest>,
    /// The `code` of the error.
    pub error: Option<String>,
    pub metadata: Option<Value>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct AuditedRequest {
    pub id: String,
    pub address: IpAddr,
    pub user_agent: Option<String>,
    pub method: String,
    pub path: String,
    pub status: u16,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct AuditRow {
    pub id: i64,
    pub entry: AuditEntry,
    pub created_at: Timestamp,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct AuditQuery {
    pub action: Option<String>,
    pub severity: Option<Severity>,
    pub session: Option<SessionId>,
    /// The id of a key or a user.
    pub actor: Option<String>,
    pub since: Option<Timestamp>,
    pub until: Option<Timestamp>,
    pub page: Page,
}
