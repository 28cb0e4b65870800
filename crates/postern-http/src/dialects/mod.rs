//! The APIs of other gateways. Each translates to the same services as the native one, and holds no rule of its own.

mod cloud;
mod evolution;
mod formats;
pub(crate) mod mcp;
mod sending;

use std::sync::{Arc, OnceLock};

use axum::Router;
use axum::extract::Request;
use axum::http::StatusCode;
use serde_json::Value;
use tower::ServiceExt;

pub use self::formats::DialectFormats;
use crate::error::ErrorBody;
use crate::{Api, edge};

/// The first segments of Evolution's paths, with those that Postern lacks, so that they get an error of its shape.
const EVOLUTION: [&str; 29] = [
    "instance",
    "message",
    "chat",
    "group",
    "webhook",
    "settings",
    "label",
    "proxy",
    "template",
    "business",
    "call",
    "websocket",
    "rabbitmq",
    "sqs",
    "nats",
    "kafka",
    "pusher",
    "s3",
    "chatwoot",
    "baileys",
    "typebot",
    "openai",
    "dify",
    "flowise",
    "n8n",
    "evoai",
    "evolutionBot",
    "manager",
    "verify-creds",
];

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) enum Dialect {
    #[default]
    Native,
    Cloud,
    Evolution,
    /// A hosted Evolution, with its own paths and errors.
    Sage,
}

impl Dialect {
    pub(crate) fn of(path: &str) -> Self {
        let is_number = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
        let is_version =
            |text: &str| text.split_once('.').is_some_and(|(major, minor)| is_number(major) && is_number(minor));
        let mut segments = path.split('/').skip(1);
        match segments.next().unwrap_or_default() {
            "api" if segments.next() == Some("v1") => Self::Sage,
            "api" => Self::Native,
            "sessions" | "ping" => Self::Cloud,
            first if first.strip_prefix('v').is_some_and(is_version) || is_number(first) => Self::Cloud,
            first if EVOLUTION.contains(&first) => Self::Evolution,
            _ => Self::Native,
        }
    }

    /// Where its routes are listed.
    pub(crate) fn manual(self) -> &'static str {
        match self {
            Self::Native => "/api/docs",
            Self::Cloud => "docs/cloud-api.md in Postern's manual",
            Self::Evolution | Self::Sage => "docs/evolution.md in Postern's manual",
        }
    }

    /// `None` for the native API, whose shape the error has already.
    pub(crate) fn error(self, error: &ErrorBody) -> Option<(StatusCode, Value)> {
        match self {
            Self::Native => None,
            Self::Cloud => Some(cloud::errors::answer(error)),
            Self::Evolution => Some(evolution::errors::answer(error)),
            Self::Sage => Some(evolution::errors::hosted_answer(error)),
        }
    }
}

/// A dialect's routes are put together at its first request, so that one which nobody speaks takes no memory.
pub(crate) fn beside(native: Router, api: Api) -> Router {
    let built = Arc::<[OnceLock<Router>; 3]>::default();
    Router::new().fallback_service(tower::service_fn(move |request: Request| {
        let build = |index: usize, routes: fn(&Api) -> Router<Api>| {
            let surrounded = || {
                edge::surround(routes(&api).with_state(api.clone()), Router::new(), api.edge.clone(), api.0.1.clone())
            };
            built[index].get_or_init(surrounded).clone()
        };
        let router = match Dialect::of(request.uri().path()) {
            Dialect::Native => native.clone(),
            Dialect::Cloud => build(0, cloud::routes),
            Dialect::Evolution => build(1, evolution::routes),
            Dialect::Sage => build(2, evolution::hosted::routes),
        };
        router.oneshot(request)
    }))
}

/// Lists routes, each with its [`crate::routes::Policy`]. A handler's name is what the audit log calls it.
macro_rules! routes {
    ($api:expr; $($method:ident $path:expr, $handler:ident => $policy:expr;)+) => {{
        #[allow(unused_imports)]
        use {postern_core::access::Permission::*, $crate::routes::{ANY_CALLER, PUBLIC, chat, gateway, session}};
        let routes = vec![$((
            String::from($path),
            stringify!($handler),
            $policy,
            axum::routing::on(axum::routing::MethodFilter::$method, $handler),
        )),+];
        $crate::dialects::guarded($api, routes)
    }};
}
use routes;

fn guarded(
    api: &Api,
    routes: Vec<(String, &'static str, crate::routes::Policy, axum::routing::MethodRouter<Api>)>,
) -> Router<Api> {
    routes.into_iter().fold(Router::new(), |router, (path, name, policy, handler)| {
        router.route(&path, crate::gate::guard_handler(api, name, policy, handler))
    })
}

type Answer = crate::error::ApiResult<axum::Json<Value>>;

#[cfg(test)]
mod tests {
    use super::Dialect::{self, *};

    #[test]
    fn a_path_belongs_to_one_dialect() {
        for (path, dialect) in [
            ("/", Native),
            ("/api/v1x", Native),
            ("/api/sessions", Native),
            ("/v1./x", Native),
            ("/video", Native),
            ("/v13.0/1/messages", Cloud),
            ("/15550100001/contacts", Cloud),
            ("/sessions", Cloud),
            ("/message/sendText/a", Evolution),
            ("/api/v1/health", Sage),
        ] {
            assert_eq!(Dialect::of(path), dialect, "{path}");
        }
    }
}
