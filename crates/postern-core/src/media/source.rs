//! What the media library needs of a session in order to download its files.

use std::sync::Arc;

use async_trait::async_trait;
use postern_model::Error;
use postern_model::session::SessionId;
use tokio::sync::Semaphore;

use crate::ports::engine::Connection;

/// Fewer than the gateway's, so that one session's wait for its phone holds up no other's files.
const SESSION_DOWNLOADS_AT_ONCE: usize = 8;

pub(crate) trait MediaSources: Send + Sync {
    fn source(&self, session: &SessionId) -> Result<Arc<dyn MediaSource>, Error>;
}

#[async_trait]
pub(crate) trait MediaSource: Send + Sync {
    fn download_permits(&self) -> &DownloadPermits;
    /// It waits a moment for a session that is connecting.
    async fn connection(&self) -> Result<Arc<dyn Connection>, Error>;
}

pub(crate) struct DownloadPermits(pub(super) Semaphore);

impl Default for DownloadPermits {
    fn default() -> Self {
        Self(Semaphore::new(SESSION_DOWNLOADS_AT_ONCE))
    }
}
