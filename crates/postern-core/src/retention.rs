//! Removes what is older than the operator wants to keep.

use std::sync::Arc;
use std::time::Duration;

use crate::audit::{AuditEntry, Severity};
use crate::media::MediaLibrary;
use crate::store::Store;
use crate::{Error, Timestamp};

/// How long each kind of data is kept. `None` is for ever.
#[derive(Debug, Clone, Copy, Default)]
pub struct Retention {
    pub messages: Option<Duration>,
    pub media: Option<Duration>,
    pub events: Option<Duration>,
    pub audit: Option<Duration>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Aged {
    /// Spares those that are still to be sent.
    Messages,
    /// Finished ones.
    Batches,
    /// The files alone. Their messages stay.
    Media,
    /// Deliveries that were given up on. Their removal is written to the audit log, in the same commit.
    ParkedDeliveries,
    /// Spares those that a webhook has yet to take, and parked ones.
    Events,
    Audit,
}

/// What the audit log says of parked deliveries that retention removed.
pub fn dropped_undelivered(webhook: &str, count: u64) -> AuditEntry {
    AuditEntry {
        action: "undelivered_events_dropped".to_owned(),
        severity: Severity::Warn,
        metadata: Some(serde_json::json!({ "webhookId": webhook, "count": count })),
        ..AuditEntry::default()
    }
}

pub(crate) async fn run(retention: Retention, store: Arc<dyn Store>, media: Arc<MediaLibrary>) {
    let Retention { messages, media: files, events, audit } = retention;
    let Some(shortest) = [messages, files, events, audit].into_iter().flatten().min() else { return };
    loop {
        if let Err(error) = remove_aged(retention, &*store, &media).await {
            tracing::warn!("old data was not removed: {error}");
        }
        tokio::time::sleep((shortest / 10).clamp(Duration::from_secs(1), Duration::from_secs(3600))).await;
    }
}

async fn remove_aged(retention: Retention, store: &dyn Store, media: &MediaLibrary) -> Result<(), Error> {
    for (kind, age) in [
        (Aged::Audit, retention.audit),
        (Aged::Messages, retention.messages),
        (Aged::Batches, retention.messages),
        (Aged::Media, retention.media),
        (Aged::ParkedDeliveries, retention.events),
        (Aged::Events, retention.events),
    ] {
        let Some(age) = age else { continue };
        match store.remove_aged(kind, Timestamp::now() - age).await? {
            0 => {}
            count if kind == Aged::ParkedDeliveries => {
                tracing::warn!(
                    count,
                    "events that no webhook had taken reached EVENT_RETENTION_DAYS, and were dropped"
                );
            }
            count => tracing::debug!(count, "removed old {kind:?}"),
        }
    }
    media.sweep().await
}
