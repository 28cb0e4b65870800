//! Postern over HTTP: the API and its live streams coming in, and webhook deliveries going out.
//!
//! Handlers only translate. Every rule is in `postern-core`.

mod cluster;
mod dashboard;
mod dialects;
mod edge;
mod error;
mod gate;
mod input;
mod metrics;
mod native;
mod outbound;
mod plugin_pages;
mod routes;
mod streams;

use std::sync::Arc;

use axum::Router;
use axum::extract::FromRef;
use postern_core::import::{BaileysState, ImportedDevice};
use postern_core::sandbox::Sandbox;
use postern_core::{Error, Gateway, Secret};
use postern_mcp::McpOptions;
use postern_memory::Memory;
use postern_plugins::Plugins;

pub use self::cluster::PeerClient;
pub use self::dashboard::{Asset, setup_url};
pub use self::dialects::DialectFormats;
pub use self::edge::{EdgeOptions, ServerOptions, serve};
use self::metrics::Metrics;
pub use self::native::document::openapi;
pub use self::outbound::{GuardedTransport, IdentityProvider, OidcSettings, RemoteSandbox};

pub struct ApiOptions {
    pub gateway: Arc<Gateway>,
    pub sandbox: Arc<dyn Sandbox>,
    pub plugins: Arc<Plugins>,
    /// A JSON list of published plugins.
    pub plugin_catalog: Option<url::Url>,
    pub memory: Arc<Memory>,
    /// `None` leaves `/mcp` off.
    pub mcp: Option<McpOptions>,
    /// Empty in a build without one.
    pub dashboard: &'static [Asset],
    pub edge: EdgeOptions,
    /// Only in a cluster.
    pub peers: Option<Arc<PeerClient>>,
    pub identity_provider: Option<IdentityProvider>,
    /// Opens the metrics and nothing else.
    pub metrics_token: Option<Secret>,
    /// Where browsers reach the gateway, with no slash at the end.
    pub base_url: String,
    pub version: &'static str,
    /// The process's resident memory, in bytes.
    pub resident_memory: fn() -> u64,
    pub read_baileys: fn(BaileysState) -> Result<ImportedDevice, Error>,
}

#[derive(Clone)]
struct Api(Arc<(ApiOptions, Arc<Metrics>)>);

impl Api {
    fn metrics(&self) -> &Metrics {
        &self.0.1
    }
}

impl std::ops::Deref for Api {
    type Target = ApiOptions;

    fn deref(&self) -> &ApiOptions {
        &self.0.0
    }
}

impl FromRef<Api> for Arc<dyn Sandbox> {
    fn from_ref(api: &Api) -> Self {
        api.sandbox.clone()
    }
}

pub async fn gateway_router(options: ApiOptions) -> Result<Router, Error> {
    let metrics = Arc::<Metrics>::default();
    tokio::spawn(metrics.clone().count_events(options.gateway.all_events(None).await?));
    let api = Api(Arc::new((options, metrics.clone())));
    let router =
        native::router(&api).merge(streams::socket_io::router(api.clone())).merge(dashboard::router(api.dashboard));
    let front = dialects::mcp::Front::default();
    let router = router.merge(dialects::mcp::router(&api, front.clone()));
    let router = edge::surround(router, plugin_pages::router(&api), api.edge.clone(), metrics);
    Ok(front.get_or_init(|| cluster::before(dialects::beside(router, api.clone()), api)).clone())
}

/// The sandbox's control routes alone, with no key.
pub fn sandbox_router(sandbox: Arc<dyn Sandbox>) -> Router {
    let router = routes::mount(native::sandbox::control_routes(), |route| route.handler).with_state(sandbox);
    edge::surround(router, Router::new(), EdgeOptions::default(), Arc::default())
}
