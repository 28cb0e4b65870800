//! Removes what is older than the operator wants to keep.

use std::sync::Arc;
use std::time::Duration;

use postern_model::retention::{Aged, Retention};
use postern_model::{Error, Timestamp};

use crate::media::MediaLibrary;
use crate::ports::store::Store;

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
    let mut outcome = Ok(());
    for (kind, age) in [
        (Aged::Media, retention.media),
        (Aged::Audit, retention.audit),
        (Aged::Messages, retention.messages),
        (Aged::People, retention.messages),
        (Aged::Batches, retention.messages),
        (Aged::ParkedDeliveries, retention.events),
        (Aged::Events, retention.events),
    ] {
        let Some(age) = age else { continue };
        match store.remove_aged(kind, Timestamp::now() - age).await {
            // On a full disk, another kind may be the one that makes room.
            Err(error) => outcome = Err(error.into()),
            Ok(0) => {}
            Ok(count) if kind == Aged::ParkedDeliveries => {
                tracing::warn!(
                    count,
                    "events that no webhook had taken reached EVENT_RETENTION_DAYS, and were dropped"
                );
            }
            Ok(count) => tracing::debug!(count, "removed old {kind:?}"),
        }
    }
    media.sweep().await.and(outcome)
}
