//! Postern's HTTP server: the native API, the dialects, MCP and the dashboard, put together on one port.

mod dashboard;
mod mcp;
mod released;
mod server;

use std::sync::Arc;

use axum::Router;
use postern_api::{Api, Services, forwarding};
use postern_core::Gateway;
use postern_core::ports::engine::ImportedDevice;
use postern_core::ports::sandbox::Sandbox;
use postern_mcp::McpOptions;
use postern_memory::Memory;
use postern_model::import::BaileysState;
use postern_model::{Error, Secret};
use postern_plugins::Plugins;

pub use self::dashboard::Asset;
pub use self::released::*;
pub use self::server::{ServerOptions, serve};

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

pub async fn gateway_router(options: ApiOptions) -> Result<Router, Error> {
    let api = Api::start(Services {
        gateway: options.gateway,
        sandbox: options.sandbox,
        plugins: options.plugins,
        plugin_catalog: options.plugin_catalog,
        memory: options.memory,
        edge: options.edge,
        identity_provider: options.identity_provider,
        metrics_token: options.metrics_token,
        base_url: options.base_url,
        version: options.version,
        resident_memory: options.resident_memory,
        read_baileys: options.read_baileys,
    })
    .await?;
    let root = mcp::RootRouter::default();
    let others = dashboard::router(options.dashboard).merge(mcp::router(&api, options.mcp, root.clone()));
    let here = postern_dialects::beside(postern_api::native_router(&api, others), api.clone());
    Ok(root.get_or_init(|| forwarding::before(here, api, options.peers)).clone())
}
