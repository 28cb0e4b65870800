//! Writes and reads the audit log.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use postern_model::access::subscriber;
use postern_model::audit::{AuditEntry, AuditQuery, AuditRow};
use postern_model::{Error, Timestamp};

use super::counters::Counters;
use crate::ports::store::Store;

/// Anyone can cause refusals, and must not fill the disk with them. The metrics count them all.
const REFUSALS_A_MINUTE: u32 = 600;
const REFUSALS_A_MINUTE_PER_ADDRESS: u32 = 60;

pub struct Audit {
    store: Arc<dyn Store>,
    /// `None` counts for all addresses.
    refusals: Mutex<Counters<Option<IpAddr>>>,
}

impl Audit {
    pub(crate) fn new(store: Arc<dyn Store>) -> Self {
        Self { store, refusals: Counters::new(Duration::from_secs(60)).into() }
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
        let (mut counters, now) = (self.refusals.lock(), Timestamp::steady());
        [(from.map(subscriber), REFUSALS_A_MINUTE_PER_ADDRESS), (None, REFUSALS_A_MINUTE)].iter().all(|(key, most)| {
            let counter = counters.current(key, now);
            counter.count = counter.count.saturating_add(1);
            counter.count <= *most
        })
    }

    /// Newest first, and how many match in all.
    pub async fn list(&self, query: AuditQuery) -> Result<(Vec<AuditRow>, u64), Error> {
        Ok(self.store.audit(query).await?)
    }
}
