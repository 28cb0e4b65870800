//! The periodic removal of what has expired.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join;
use postern_model::Timestamp;
use postern_model::retention::Retention;

use super::retention;
use crate::access::Access;
use crate::cluster::Cluster;
use crate::sessions::SessionApis;

const SWEEP_INTERVAL: Duration = Duration::from_secs(60);

pub(super) async fn tidy(access: Arc<Access>) {
    loop {
        let _ = access.tidy().await;
        tokio::time::sleep(SWEEP_INTERVAL).await;
    }
}

/// What the leader does for all nodes.
pub(super) async fn maintain(session_apis: Arc<SessionApis>, cluster: Option<Arc<Cluster>>, retention: Retention) {
    let SessionApis { store, media, ownership, .. } = &*session_apis;
    let sweep = async || loop {
        // An error is left for the next round; the store has logged it.
        while let Ok(true) = store.remove_expired(Timestamp::now()).await {}
        if let Some(cluster) = &cluster {
            cluster.sweep().await;
        }
        if let Err(error) = media.sweep().await {
            tracing::warn!("unused media was not removed: {error}");
        }
        tokio::time::sleep(SWEEP_INTERVAL).await;
    };
    ownership.whenever_leading(|_| join(sweep(), retention::run(retention, store.clone(), media.clone()))).await;
}
