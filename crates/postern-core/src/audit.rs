//! The record of who signed in, who was refused, and who sent or changed what.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use serde_json::Value;

use crate::access::{Actor, subscriber};
use crate::message::Page;
use crate::names::named_enum;
use crate::session::SessionId;
use crate::store::Store;
use crate::window::Windows;
use crate::{Error, Timestamp};

/// Anyone can cause refusals, and must not fill the disk with them. The metrics count them all.
const REFUSALS_A_MINUTE: u32 = 600;
const REFUSALS_A_MINUTE_PER_ADDRESS: u32 = 60;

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
#[derive(Debug, Clone, Default)]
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

#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
pub struct AuditedRequest {
    pub id: String,
    pub address: IpAddr,
    pub user_agent: Option<String>,
    pub method: String,
    pub path: String,
    pub status: u16,
}

#[derive(Debug, Clone)]
pub struct AuditRow {
    pub id: i64,
    pub entry: AuditEntry,
    pub created_at: Timestamp,
}

#[derive(Debug, Clone, Default)]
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

pub struct Audit {
    store: Arc<dyn Store>,
    /// `None` counts for all addresses.
    refusals: Mutex<Windows<Option<IpAddr>>>,
}

impl Audit {
    pub(crate) fn new(store: Arc<dyn Store>) -> Self {
        Self { store, refusals: Windows::new(Duration::from_secs(60)).into() }
    }

    /// It commits within a moment. A failure is the store's to log: the deed is done by now.
    pub async fn record(&self, entry: AuditEntry) {
        let _ = self.store.record_audit(entry).await;
    }

    pub async fn record_refusal(&self, entry: AuditEntry) {
        if self.has_room_for(entry.request.as_ref().map(|request| request.address)) {
            self.record(entry).await;
        }
    }

    fn has_room_for(&self, from: Option<IpAddr>) -> bool {
        let (mut windows, now) = (self.refusals.lock(), Timestamp::now());
        [(from.map(subscriber), REFUSALS_A_MINUTE_PER_ADDRESS), (None, REFUSALS_A_MINUTE)].iter().all(|(key, most)| {
            let window = windows.current(key, now);
            window.count = window.count.saturating_add(1);
            window.count <= *most
        })
    }

    /// Newest first, and how many match in all.
    pub async fn list(&self, query: AuditQuery) -> Result<(Vec<AuditRow>, u64), Error> {
        Ok(self.store.audit(query).await?)
    }
}
