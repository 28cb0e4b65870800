//! Gives each request to the API that its path belongs to.

use std::sync::{Arc, OnceLock};

use axum::Router;
use axum::extract::Request;
use postern_api::Api;
use postern_api::dialect::Dialect;
use tower::ServiceExt;

use crate::{cloud, evolution};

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

#[derive(Debug, Clone, Copy, PartialEq)]
enum Family {
    Native,
    Cloud,
    Evolution,
    /// A hosted Evolution, with its own paths and errors.
    Sage,
}

impl Family {
    fn of(path: &str) -> Self {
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
}

/// A dialect's routes are put together at its first request, so that one which nobody speaks takes no memory.
pub fn beside(native: Router, api: Api) -> Router {
    let built = Arc::<[OnceLock<Router>; 3]>::default();
    Router::new().fallback_service(tower::service_fn(move |request: Request| {
        let build = |index: usize, routes: fn(&Api) -> Router<Api>, dialect: &'static dyn Dialect| {
            built[index].get_or_init(|| api.mount(routes(&api), dialect)).clone()
        };
        let router = match Family::of(request.uri().path()) {
            Family::Native => native.clone(),
            Family::Cloud => build(0, cloud::routes, &cloud::Cloud),
            Family::Evolution => build(1, evolution::routes, &evolution::Evolution),
            Family::Sage => build(2, evolution::hosted::routes, &evolution::Sage),
        };
        router.oneshot(request)
    }))
}

#[cfg(test)]
mod tests {
    use super::Family::{self, *};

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
            assert_eq!(Family::of(path), dialect, "{path}");
        }
    }
}
