//! Puts the native routes behind the edge.

use std::sync::Arc;

use axum::Router;
use postern_core::ports::sandbox::Sandbox;

use crate::dialect::Native;
use crate::edge::{self, EdgeOptions};
use crate::{Api, native, plugin_pages, routes, streams};

/// The native API, its streams and the plugins' pages, with `others` beside them.
pub fn native_router(api: &Api, others: Router) -> Router {
    let router = native::router(api).merge(streams::socket_io::router(api.clone())).merge(others);
    edge::surround(router, plugin_pages::router(api), api.edge.clone(), api.metrics().clone(), &Native)
}

/// The sandbox's control routes alone, with no key.
pub fn sandbox_router(sandbox: Arc<dyn Sandbox>) -> Router {
    let router = routes::mount(native::sandbox::control_routes(), |route| route.handler).with_state(sandbox);
    edge::surround(router, Router::new(), EdgeOptions::default(), Arc::default(), &Native)
}
