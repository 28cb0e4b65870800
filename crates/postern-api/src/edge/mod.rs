//! What happens to every request and response, whichever route it is for.

mod answers;
mod bodies;
pub(crate) mod client_address;

use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::Router;
use axum::body::HttpBody;
use axum::extract::{FromRequestParts, MatchedPath, Request, State};
use axum::http::request::Parts;
use axum::http::{HeaderName, HeaderValue, Method, header};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::Response;
use postern_model::access::Network;
use tower_http::cors::{AllowHeaders, AllowOrigin, CorsLayer};
use tracing::Instrument;

pub use self::client_address::PeerAddress;
use crate::dialect::{Dialect, Native};
use crate::metrics::Metrics;
use crate::placement::{Placement, in_place};

const EXPOSED: [&str; 8] = [
    "x-request-id",
    "x-ratelimit-limit",
    "x-ratelimit-remaining",
    "x-ratelimit-reset",
    "retry-after",
    "idempotent-replayed",
    "content-disposition",
    "content-range",
];

#[derive(Debug, Clone, Default)]
pub struct EdgeOptions {
    /// Whose `X-Forwarded-For` is believed.
    pub trusted_proxies: Vec<Network>,
    /// The origins whose pages may call the API with a key, or `*`.
    pub cors_origins: Vec<String>,
    /// Whether clients reach the gateway over TLS, its own or a proxy's.
    pub is_https: bool,
    pub wraps_responses: bool,
    pub logs_requests: bool,
    /// How long a request's body may stall.
    pub patience: Option<Duration>,
}

/// One request's id, the address of its client, and the API that it speaks.
#[derive(Clone)]
pub struct RequestInfo {
    pub id: String,
    pub address: IpAddr,
    pub dialect: &'static dyn Dialect,
}

impl RequestInfo {
    pub(crate) fn of(request: &Parts) -> Self {
        let nowhere = || Self { id: String::new(), address: Ipv4Addr::UNSPECIFIED.into(), dialect: &Native };
        request.extensions.get().cloned().unwrap_or_else(nowhere)
    }
}

impl<S: Sync> FromRequestParts<S> for RequestInfo {
    type Rejection = std::convert::Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Self::Rejection> {
        Ok(Self::of(parts))
    }
}

struct Edge {
    options: EdgeOptions,
    metrics: Arc<Metrics>,
    dialect: &'static dyn Dialect,
}

/// `pages` have rules of their own for other origins.
pub(crate) fn surround(
    router: Router,
    pages: Router,
    options: EdgeOptions,
    metrics: Arc<Metrics>,
    dialect: &'static dyn Dialect,
) -> Router {
    let (cors, edge) =
        (cors(&options.cors_origins), from_fn_with_state(Arc::new(Edge { options, metrics, dialect }), handle));
    let router = answers::with_fallbacks(router, dialect.manual()).layer(edge.clone());
    pages.layer(edge).merge(match cors {
        Some(cors) => router.layer(cors),
        None => router,
    })
}

/// Never with credentials, so that no other origin can use a login cookie.
fn cors(origins: &[String]) -> Option<CorsLayer> {
    let allowed = match origins {
        [] => return None,
        _ if origins.iter().any(|origin| origin == "*") => AllowOrigin::any(),
        _ => AllowOrigin::list(origins.iter().filter_map(|origin| origin.parse().ok())),
    };
    let cors = CorsLayer::new()
        .allow_origin(allowed)
        .allow_methods([Method::GET, Method::POST, Method::PUT, Method::PATCH, Method::DELETE])
        .allow_headers(AllowHeaders::mirror_request())
        .expose_headers(EXPOSED.map(HeaderName::from_static));
    Some(cors.max_age(Duration::from_secs(86_400)))
}

async fn handle(State(edge): State<Arc<Edge>>, mut request: Request, next: Next) -> Response {
    let (&Edge { ref options, ref metrics, dialect }, began) = (&*edge, Instant::now());
    let given = request.headers().get("x-request-id").and_then(|id| id.to_str().ok());
    let is_plain = |id: &&str| (1..=128).contains(&id.len()) && id.bytes().all(|byte| byte.is_ascii_graphic());
    let id = given.filter(is_plain).map_or_else(|| uuid::Uuid::new_v4().to_string(), str::to_owned);
    let peer = request.extensions().get().map_or(Ipv4Addr::UNSPECIFIED.into(), |PeerAddress(address)| *address);
    let address = client_address::of(peer, request.headers(), &options.trusted_proxies);

    request.extensions_mut().insert(RequestInfo { id: id.clone(), address, dialect });
    let is_long = bodies::is_too_long_to_drain(request.body());
    if let Some(patience) = options.patience.filter(|_| !request.body().is_end_stream()) {
        request = request.map(|body| bodies::watched(body, patience));
    }
    let (method, route) = (request.method().clone(), request.extensions().get::<MatchedPath>().cloned());
    let route = route.as_ref().map_or("", MatchedPath::as_str);
    let wraps = options.wraps_responses
        && dialect.is_native()
        && !matches!(route, "/api/openapi.json" | "/api/docs/{*rest}" | "/mcp")
        && !["/plugin/", "/api/ingress/"].iter().any(|plugins_own| route.starts_with(plugins_own))
        && request.headers().get("x-response-envelope").is_none_or(|wish| wish != "false");

    let span = tracing::info_span!("request", request_id = id);
    let placement: Placement = request.extensions().get().cloned().unwrap_or_default();
    let answering = async { answers::finish(in_place(&placement, request, next).await, &id, dialect, wraps).await };
    let mut response = answering.instrument(span).await;
    protect(&mut response, route, options.is_https);
    if is_long && !response.status().is_success() {
        response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
    }
    if placement.elsewhere().is_some() {
        // The node that takes it counts it.
        return response;
    }
    let (status, took) = (response.status().as_u16(), began.elapsed());
    metrics.count_request(&method, route, status, took);
    if options.logs_requests {
        // The route's pattern and not the path, which holds phone numbers, or the query, which may hold a signature.
        let duration_ms = took.as_micros() as f64 / 1000.0;
        tracing::info!(request_id = id, %method, route, status, duration_ms, %address, "request");
    }
    response
}

fn protect(response: &mut Response, route: &str, is_https: bool) {
    let policy = match route.starts_with("/api/docs") {
        true => "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; frame-ancestors 'none'",
        false => "default-src 'none'; frame-ancestors 'none'",
    };
    let always = [
        (header::CONTENT_SECURITY_POLICY, policy),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::X_FRAME_OPTIONS, "DENY"),
        (header::REFERRER_POLICY, "no-referrer"),
        (header::CACHE_CONTROL, "no-store"),
    ];
    for (name, value) in
        always.into_iter().chain(is_https.then_some((header::STRICT_TRANSPORT_SECURITY, "max-age=31536000")))
    {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
}
