//! Health checks and metrics.

use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use postern_model::Timestamp;
use postern_model::access::RateClass;
use serde::Serialize;
use utoipa::ToSchema;

use crate::Api;
use crate::credentials::Credential;
use crate::edge::RequestInfo;
use crate::routes::{Route, table};

const DATABASE_WAIT: Duration = Duration::from_secs(5);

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
async fn health(State(api): State<Api>, info: RequestInfo, headers: HeaderMap) -> Json<Health> {
    let version = Credential::caller(Credential::in_headers(&headers).as_ref(), &api.gateway.access, info.address)
        .ok()
        .map(|_| api.version);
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
    /// Only in a cluster: `up` while this node is a member, or `down`.
    #[serde(skip_serializing_if = "Option::is_none")]
    cluster: Option<Status>,
    /// Only with `REDIS_URL`: `up` or `down`. The gateway is ready without it.
    #[serde(skip_serializing_if = "Option::is_none")]
    redis: Option<Status>,
}

/// Readiness probe: fails while the database or the storage does, and during shutdown
#[utoipa::path(
    get, path = "/api/health/ready", tag = "Health", security(()),
    responses((status = OK, body = Readiness), (status = SERVICE_UNAVAILABLE, body = Readiness))
)]
async fn readiness(State(api): State<Api>) -> (StatusCode, Json<Readiness>) {
    let is_member = api.gateway.cluster.as_ref().map(|cluster| cluster.node_id().is_some());
    // A database that does not answer must not keep the probe from saying so.
    let database =
        async { tokio::time::timeout(DATABASE_WAIT, api.gateway.check_store()).await.is_ok_and(|it| it.is_ok()) };
    let (database, storage) = tokio::join!(database, api.gateway.media.check_storage());
    let (code, status) = match (database && storage.is_ok() && is_member != Some(false), api.gateway.is_shutting_down())
    {
        (true, false) => (StatusCode::OK, "ok"),
        (_, true) => (StatusCode::SERVICE_UNAVAILABLE, "shutting_down"),
        (false, _) => (StatusCode::SERVICE_UNAVAILABLE, "error"),
    };
    let of = |is_up| Status { status: if is_up { "up" } else { "down" } };
    let (cluster, redis) = (is_member.map(of), api.gateway.shared_cache.as_ref().map(|cache| of(cache.is_up())));
    let details = Dependencies { database: of(database), storage: of(storage.is_ok()), cluster, redis };
    (code, Json(Readiness { status, details }))
}

/// Metrics for Prometheus
///
/// It also takes `METRICS_TOKEN` in place of a key.
#[utoipa::path(get, path = "/api/metrics", tag = "Health", responses((status = OK, content_type = "text/plain", body = String)))]
async fn metrics(State(api): State<Api>) -> ([(&'static str, &'static str); 1], String) {
    (
        [("content-type", "text/plain; version=0.0.4; charset=utf-8")],
        api.metrics().render(&api.gateway, api.version, (api.resident_memory)()).await,
    )
}
