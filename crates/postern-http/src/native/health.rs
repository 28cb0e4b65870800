use axum::Json;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use postern_core::Timestamp;
use postern_core::access::RateClass;
use serde::Serialize;
use utoipa::ToSchema;

use crate::Api;
use crate::edge::Visit;
use crate::gate::Credential;
use crate::routes::{Route, table};

pub(super) fn routes() -> Vec<Route<Api>> {
    table![
        health => PUBLIC.counted_as(RateClass::Health),
        liveness => PUBLIC.counted_as(RateClass::Health),
        readiness => PUBLIC.counted_as(RateClass::Health),
        metrics => gateway(MetricsRead),
    ]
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
async fn health(State(api): State<Api>, visit: Visit, headers: HeaderMap) -> Json<Health> {
    let version =
        Credential::caller(Credential::in_headers(&headers).as_ref(), &api, visit.address).ok().map(|_| api.version);
    Json(Health { status: "ok", timestamp: Timestamp::now(), version })
}

#[derive(Serialize, ToSchema)]
#[schema(as = HealthStatus)]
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
    /// Where media is kept: `up` or `down`.
    storage: Status,
}

/// Readiness probe: fails while the database or the storage does, and during shutdown
#[utoipa::path(
    get, path = "/api/health/ready", tag = "Health", security(()),
    responses((status = OK, body = Readiness), (status = SERVICE_UNAVAILABLE, body = Readiness))
)]
async fn readiness(State(api): State<Api>) -> (StatusCode, Json<Readiness>) {
    let (database, storage) = tokio::join!(api.gateway.check_store(), api.gateway.media.check_storage());
    let (code, status) = match (database.is_ok() && storage.is_ok(), api.gateway.is_shutting_down()) {
        (true, false) => (StatusCode::OK, "ok"),
        (_, true) => (StatusCode::SERVICE_UNAVAILABLE, "shutting_down"),
        (false, _) => (StatusCode::SERVICE_UNAVAILABLE, "error"),
    };
    let [database, storage] = [database, storage].map(|it| Status { status: if it.is_ok() { "up" } else { "down" } });
    (code, Json(Readiness { status, details: Dependencies { database, storage } }))
}

/// Metrics for Prometheus
///
/// It also takes `METRICS_TOKEN` in place of a key.
#[utoipa::path(get, path = "/api/metrics", tag = "Health", responses((status = OK, content_type = "text/plain", body = String)))]
async fn metrics(State(api): State<Api>) -> ([(&'static str, &'static str); 1], String) {
    ([("content-type", "text/plain; version=0.0.4; charset=utf-8")], api.metrics().render(&api).await)
}
