use axum::Json;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use postern_core::Timestamp;
use postern_core::session::EngineKind;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::Api;

pub(super) fn public_routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new().routes(routes!(health)).routes(routes!(liveness)).routes(routes!(readiness))
}

pub(super) fn keyed_routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new().routes(routes!(validate_key))
}

#[derive(Serialize, ToSchema)]
struct Health {
    status: &'static str,
    timestamp: Timestamp,
    /// Only for a caller with a valid key.
    #[serde(skip_serializing_if = "Option::is_none")]
    version: Option<&'static str>,
}

/// Check that the gateway answers
#[utoipa::path(get, path = "/api/health", tag = "Health", security(()), responses((status = OK, body = Health)))]
async fn health(State(api): State<Api>, headers: HeaderMap) -> Json<Health> {
    let version = api.admin_key.admits(&headers).then_some(api.version);
    Json(Health { status: "ok", timestamp: Timestamp::now(), version })
}

#[derive(Serialize, ToSchema)]
struct Status {
    status: &'static str,
}

/// Liveness probe
#[utoipa::path(get, path = "/api/health/live", tag = "Health", security(()), responses((status = OK, body = Status)))]
async fn liveness() -> Json<Status> {
    Json(Status { status: "ok" })
}

#[derive(Serialize, ToSchema)]
struct Readiness {
    /// `ok`, `error` or `shutting_down`.
    status: &'static str,
    details: Dependencies,
}

#[derive(Serialize, ToSchema)]
struct Dependencies {
    /// `up` or `down`.
    database: Status,
}

/// Readiness probe: fails while the database does, and during shutdown
#[utoipa::path(
    get, path = "/api/health/ready", tag = "Health", security(()),
    responses((status = OK, body = Readiness), (status = SERVICE_UNAVAILABLE, body = Readiness))
)]
async fn readiness(State(api): State<Api>) -> (StatusCode, Json<Readiness>) {
    let is_up = api.gateway.check_store().await.is_ok();
    let (code, status) = match (is_up, api.gateway.is_shutting_down()) {
        (true, false) => (StatusCode::OK, "ok"),
        (_, true) => (StatusCode::SERVICE_UNAVAILABLE, "shutting_down"),
        (false, _) => (StatusCode::SERVICE_UNAVAILABLE, "error"),
    };
    let database = Status { status: if is_up { "up" } else { "down" } };
    (code, Json(Readiness { status, details: Dependencies { database } }))
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct KeyInfo {
    valid: bool,
    role: &'static str,
    engine_type: EngineKind,
    scoped: bool,
}

/// Check an API key
#[utoipa::path(post, path = "/api/auth/validate", tag = "Health", responses((status = OK, body = KeyInfo)))]
async fn validate_key(State(api): State<Api>) -> Json<KeyInfo> {
    Json(KeyInfo { valid: true, role: "admin", engine_type: api.gateway.sessions.default_engine(), scoped: false })
}
