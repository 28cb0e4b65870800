//! What every handler can reach.

use std::borrow::Borrow;
use std::sync::Arc;

use axum::Router;
use axum::extract::FromRef;
use postern_core::Gateway;
use postern_core::ports::engine::ImportedDevice;
use postern_core::ports::sandbox::Sandbox;
use postern_memory::Memory;
use postern_model::import::BaileysState;
use postern_model::{Error, Secret};
use postern_net::IdentityProvider;
use postern_plugins::Plugins;

use crate::dialect::Dialect;
use crate::edge::{self, EdgeOptions};
use crate::metrics::Metrics;

/// The fields are those of `postern_http::ApiOptions`, which describes them.
pub struct Services {
    pub gateway: Arc<Gateway>,
    pub sandbox: Arc<dyn Sandbox>,
    pub plugins: Arc<Plugins>,
    pub plugin_catalog: Option<url::Url>,
    pub memory: Arc<Memory>,
    pub edge: EdgeOptions,
    pub identity_provider: Option<IdentityProvider>,
    pub metrics_token: Option<Secret>,
    pub base_url: String,
    pub version: &'static str,
    pub resident_memory: fn() -> u64,
    pub read_baileys: fn(BaileysState) -> Result<ImportedDevice, Error>,
}

struct Shared {
    services: Services,
    metrics: Arc<Metrics>,
}

/// It holds a trait object, as the compiler would otherwise prove for each handler again that every service is `Send`.
/// That took about a fifth of this crate's build time.
#[derive(Clone)]
pub struct Api(Arc<dyn Borrow<Shared> + Send + Sync>);

impl Api {
    /// Begins to count events for the metrics.
    pub async fn start(services: Services) -> Result<Self, Error> {
        let metrics = Arc::<Metrics>::default();
        tokio::spawn(metrics.clone().count_events(services.gateway.all_events(None).await?));
        Ok(Self(Arc::new(Shared { services, metrics })))
    }

    fn shared(&self) -> &Shared {
        (*self.0).borrow()
    }

    pub(crate) fn metrics(&self) -> &Arc<Metrics> {
        &self.shared().metrics
    }

    /// Puts a dialect's routes behind the edge.
    pub fn mount(&self, routes: Router<Self>, dialect: &'static dyn Dialect) -> Router {
        let routes = routes.with_state(self.clone());
        edge::surround(routes, Router::new(), self.edge.clone(), self.metrics().clone(), dialect)
    }
}

impl std::ops::Deref for Api {
    type Target = Services;

    fn deref(&self) -> &Services {
        &self.shared().services
    }
}

impl FromRef<Api> for Arc<dyn Sandbox> {
    fn from_ref(api: &Api) -> Self {
        api.sandbox.clone()
    }
}
