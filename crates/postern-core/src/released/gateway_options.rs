//! The released way to configure a gateway, with a field for each of its three engines.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use postern_model::engine::{Capability, Ending};
use postern_model::retention::Retention;
use postern_model::session::EngineKind;

use crate::access::AccessOptions;
use crate::cluster::ClusterOptions;
use crate::gateway::GatewayConfig;
use crate::media::MediaOptions;
use crate::ports::engine::{CloudEngine, ConnectionContext, Engine};
use crate::ports::hooks::Hooks;
use crate::ports::shared_cache::SharedCache;
use crate::ports::store::Store;
use crate::ports::webhook::{Formats, WebhookTransport};
use crate::sessions::DefaultSessions;

/// Use [`GatewayConfig`], which describes the fields.
pub struct GatewayOptions {
    pub store: Arc<dyn Store>,
    pub native_engine: Arc<dyn Engine>,
    pub sandbox_engine: Arc<dyn Engine>,
    pub cloud_engine: Arc<dyn CloudEngine>,
    pub webhook_transport: Arc<dyn WebhookTransport>,
    pub formats: Arc<dyn Formats>,
    pub hooks: Arc<dyn Hooks>,
    pub media: MediaOptions,
    pub access: AccessOptions,
    pub retention: Retention,
    pub default_engine: EngineKind,
    pub default_sessions: DefaultSessions,
    pub max_sessions: Option<usize>,
    pub link_timeout: Duration,
    pub cluster: Option<ClusterOptions>,
    pub shared_cache: Option<Arc<dyn SharedCache>>,
    pub broker: Option<url::Url>,
}

impl From<GatewayOptions> for GatewayConfig {
    fn from(old: GatewayOptions) -> Self {
        let mut config = Self {
            retention: old.retention,
            default_engine: old.default_engine,
            default_sessions: old.default_sessions,
            max_sessions: old.max_sessions,
            link_timeout: old.link_timeout,
            cluster: old.cluster,
            shared_cache: old.shared_cache,
            broker: old.broker,
            ..Self::new(old.store, old.webhook_transport, old.formats, old.hooks, old.media, old.access)
        };
        let (device, cloud) = (Capability::OF_LINKED_DEVICE, old.cloud_engine);
        let simulated = [device, &[Capability::LinkSimulatedPhone]].concat();
        for (kind, engine, capabilities, receiver) in [
            (EngineKind::Native, old.native_engine, device.to_vec(), None),
            (EngineKind::Sandbox, old.sandbox_engine, simulated, None),
            (EngineKind::Cloud, cloud.clone(), Capability::OF_CLOUD_API.to_vec(), Some(cloud)),
        ] {
            config.engines.add(kind, Described { engine, capabilities, receiver });
        }
        config
    }
}

/// An engine that was written for these options does not say what it can do. That follows from its field.
struct Described {
    engine: Arc<dyn Engine>,
    capabilities: Vec<Capability>,
    receiver: Option<Arc<dyn CloudEngine>>,
}

#[async_trait]
impl Engine for Described {
    async fn run(&self, context: ConnectionContext) -> Ending {
        self.engine.run(context).await
    }

    fn capabilities(&self) -> &[Capability] {
        &self.capabilities
    }

    fn webhook_receiver(&self) -> Option<&dyn CloudEngine> {
        self.receiver.as_deref()
    }
}
