//! The removal of what has expired, and of the traces of what was deleted.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join;
use postern_model::job::JobKind;
use postern_model::retention::Retention;
use postern_model::{Error, Timestamp};
use tokio::sync::broadcast;
use tokio::sync::broadcast::error::RecvError;
use tokio::time::{Instant, sleep, timeout};

use super::retention;
use crate::access::Access;
use crate::cluster::Cluster;
use crate::ports::store::Committed;
use crate::sessions::SessionApis;

const SWEEP_INTERVAL: Duration = Duration::from_secs(60);
/// A deletion brings a sweep forward, but not so far that sweeping takes more than a fiftieth of the time.
const SHORTEST_REST: Duration = Duration::from_secs(2);
const REST_PER_WORK: u32 = 50;

pub(super) async fn tidy(access: Arc<Access>) {
    loop {
        let _ = access.tidy().await;
        sleep(SWEEP_INTERVAL).await;
    }
}

/// What the leader does for all nodes.
pub(super) async fn maintain(session_apis: Arc<SessionApis>, cluster: Option<Arc<Cluster>>, retention: Retention) {
    let SessionApis { store, media, ownership, .. } = &*session_apis;
    let sweep = async || loop {
        let (began, commits) = (Instant::now(), store.commits());
        // An error is left for the next round; the store has logged it.
        while let Ok(true) = store.remove_expired(Timestamp::now()).await {}
        if let Some(cluster) = &cluster {
            cluster.sweep().await;
        }
        if let Err(error) = remove_traces(&session_apis).await {
            tracing::warn!("what was deleted has not all been removed: {error}");
        }
        if media.has_room_again().await {
            let _ = store.retry_jobs(Vec::new(), Some(JobKind::Download)).await;
        }
        let rest = sleep((began.elapsed() * REST_PER_WORK).clamp(SHORTEST_REST, SWEEP_INTERVAL));
        let _ = join(rest, timeout(SWEEP_INTERVAL, next_deletion(commits))).await;
    };
    ownership.whenever_leading(|_| join(sweep(), retention::run(retention, store.clone(), media.clone()))).await;
}

/// Files go first, as that is what frees a full disk.
pub(super) async fn remove_traces(SessionApis { store, media, hooks, .. }: &SessionApis) -> Result<(), Error> {
    let swept = media.sweep().await;
    store.purge(hooks.finished_through().unwrap_or(i64::MAX)).await?;
    swept
}

/// One that was missed is left to the next sweep.
async fn next_deletion(mut commits: broadcast::Receiver<Arc<Committed>>) {
    loop {
        match commits.recv().await {
            Ok(commit) if commit.has_deleted => return,
            Err(RecvError::Closed) => return std::future::pending().await,
            _ => {}
        }
    }
}
