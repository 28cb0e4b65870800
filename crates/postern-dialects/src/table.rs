//! The table in which a dialect lists its routes.

use axum::routing::MethodRouter;
use axum::{Json, Router};
use postern_api::Api;
use postern_api::error::ApiResult;
use postern_api::gate::guard_handler;
use postern_api::routes::Policy;
use serde_json::Value;

/// Lists routes, each with its [`Policy`]. A handler's name is what the audit log calls it.
macro_rules! routes {
    ($api:expr; $($method:ident $path:expr, $handler:ident => $policy:expr;)+) => {{
        #[allow(unused_imports)]
        use {postern_model::access::Permission::*, postern_api::routes::{ANY_CALLER, PUBLIC, chat, gateway, session}};
        let routes = vec![$((
            String::from($path),
            stringify!($handler),
            $policy,
            axum::routing::on(axum::routing::MethodFilter::$method, $handler),
        )),+];
        $crate::table::guarded($api, routes)
    }};
}

pub(crate) use routes;

pub(crate) fn guarded(api: &Api, routes: Vec<(String, &'static str, Policy, MethodRouter<Api>)>) -> Router<Api> {
    routes.into_iter().fold(Router::new(), |router, (path, name, policy, handler)| {
        router.route(&path, guard_handler(api, name, policy, handler))
    })
}

pub(crate) type Answer = ApiResult<Json<Value>>;
