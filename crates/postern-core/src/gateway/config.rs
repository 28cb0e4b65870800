//! The adapters and the settings that a gateway starts with.

use std::sync::Arc;
use std::time::Duration;

use postern_model::retention::Retention;
use postern_model::session::EngineKind;

use crate::access::AccessOptions;
use crate::cluster::ClusterOptions;
use crate::media::MediaOptions;
use crate::ports::hooks::Hooks;
use crate::ports::media::Disk;
use crate::ports::shared_cache::SharedCache;
use crate::ports::store::Store;
use crate::ports::webhook::{Formats, WebhookTransport};
use crate::sessions::{DefaultSessions, Engines};

/// Make one with [`Self::new`], and then set the fields that are to differ. Later releases add fields.
#[non_exhaustive]
pub struct GatewayConfig {
    pub store: Arc<dyn Store>,
    pub webhook_transport: Arc<dyn WebhookTransport>,
    pub formats: Arc<dyn Formats>,
    pub hooks: Arc<dyn Hooks>,
    pub media: MediaOptions,
    pub access: AccessOptions,
    pub engines: Engines,
    pub retention: Retention,
    pub default_engine: EngineKind,
    pub default_sessions: DefaultSessions,
    pub max_sessions: Option<usize>,
    /// How long a session waits for a phone to link it.
    pub link_timeout: Duration,
    /// A message that is older gets no automatic reply.
    pub auto_reply_max_age: Duration,
    /// Without it, downloads are never put off.
    pub disk: Option<Arc<dyn Disk>>,
    pub cluster: Option<ClusterOptions>,
    pub shared_cache: Option<Arc<dyn SharedCache>>,
    /// A message broker that gets every event, with no credentials. The webhook transport must know its scheme.
    pub broker: Option<url::Url>,
}

impl GatewayConfig {
    pub const DEFAULT_LINK_TIMEOUT: Duration = Duration::from_secs(600);
    pub const DEFAULT_AUTO_REPLY_MAX_AGE: Duration = Duration::from_secs(3600);

    /// For a gateway that runs alone, keeps everything, and has no engine yet.
    pub fn new(
        store: Arc<dyn Store>,
        webhook_transport: Arc<dyn WebhookTransport>,
        formats: Arc<dyn Formats>,
        hooks: Arc<dyn Hooks>,
        media: MediaOptions,
        access: AccessOptions,
    ) -> Self {
        Self {
            store,
            webhook_transport,
            formats,
            hooks,
            media,
            access,
            engines: Engines::default(),
            retention: Retention::default(),
            default_engine: EngineKind::Native,
            default_sessions: DefaultSessions::default(),
            max_sessions: None,
            link_timeout: Self::DEFAULT_LINK_TIMEOUT,
            auto_reply_max_age: Self::DEFAULT_AUTO_REPLY_MAX_AGE,
            disk: None,
            cluster: None,
            shared_cache: None,
            broker: None,
        }
    }
}
