//! Postern over HTTP: the API and its live streams coming in, and webhook deliveries going out.
//!
//! Handlers only translate. Every rule is in `postern-core`.

mod auth;
mod error;
mod input;
mod native;
mod outbound;
mod streams;

use std::sync::Arc;

use axum::Router;
use axum::extract::FromRef;
use postern_core::sandbox::Sandbox;
use postern_core::{Gateway, Secret};

use self::auth::AdminKey;
pub use self::outbound::{GuardedTransport, RemoteSandbox};

pub struct ApiOptions {
    pub gateway: Arc<Gateway>,
    pub sandbox: Arc<dyn Sandbox>,
    pub admin_key: Secret,
    pub version: &'static str,
    /// The process's resident memory, in bytes.
    pub resident_memory: fn() -> u64,
}

#[derive(Clone)]
struct Api(Arc<Parts>);

struct Parts {
    gateway: Arc<Gateway>,
    sandbox: Arc<dyn Sandbox>,
    admin_key: AdminKey,
    version: &'static str,
    resident_memory: fn() -> u64,
}

impl std::ops::Deref for Api {
    type Target = Parts;

    fn deref(&self) -> &Parts {
        &self.0
    }
}

impl FromRef<Api> for Arc<dyn Sandbox> {
    fn from_ref(api: &Api) -> Self {
        api.sandbox.clone()
    }
}

pub fn gateway_router(options: ApiOptions) -> Router {
    let ApiOptions { gateway, sandbox, admin_key, version, resident_memory } = options;
    let api = Api(Arc::new(Parts { gateway, sandbox, admin_key: AdminKey::new(&admin_key), version, resident_memory }));
    error::explain_failures(native::router(&api)).merge(streams::socket_io::router(api))
}

/// The sandbox's control routes alone, with no key.
pub fn sandbox_router(sandbox: Arc<dyn Sandbox>) -> Router {
    error::explain_failures(Router::from(native::sandbox::control_routes()).with_state(sandbox))
}
