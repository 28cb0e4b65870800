//! The hosted variant, under `/api/v1`.

use std::time::Instant;

use axum::extract::State;
use axum::{Json, Router};
use postern_api::Api;
use postern_api::edge::RequestInfo;
use postern_api::gate::Who;
use postern_api::input::Body;
use postern_core::NewSession;
use postern_model::Timestamp;
use postern_model::access::RateClass;
use postern_model::session::{SessionStatus, SessionView};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{Created, created, messages};
use crate::table::routes;

pub(crate) fn routes(api: &Api) -> Router<Api> {
    let account = routes! { api;
        GET "/api/v1/me/instances", list_sessions => chat(SessionsRead);
        POST "/api/v1/me/instances", create_session => gateway(SessionsWrite).counted_as(RateClass::SessionCreate);
        GET "/api/v1/health", health => PUBLIC.counted_as(RateClass::Health);
    };
    account.merge(messages::routes(api, |name| format!("/api/v1/instance/{{sessionId}}/message/{name}")))
}

fn show(SessionView { session, running }: &SessionView) -> Value {
    let account = session.state.account.as_ref();
    let status = match session.state.status {
        SessionStatus::Ready => "paired",
        _ if *running && account.is_none() => "pairing",
        _ => "disconnected",
    };
    json!({
        "evolution_instance_name": session.name,
        "display_name": account.and_then(|account| account.push_name.as_ref()).unwrap_or(&session.name),
        "status": status,
        "created_at": session.created_at,
        "paired_at": session.state.connected_at,
    })
}

async fn list_sessions(State(api): State<Api>, Who(caller): Who) -> Json<Value> {
    Json(json!({ "instances": Vec::from_iter(api.gateway.sessions_of(&caller).iter().map(show)) }))
}

#[derive(Deserialize)]
struct NewInstance {
    #[serde(alias = "evolution_instance_name")]
    name: String,
}

async fn create_session(State(api): State<Api>, Body(NewInstance { name }): Body<NewInstance>) -> Created {
    let sessions = &api.gateway.sessions;
    let engine = Some(sessions.default_engine().for_a_device());
    let id =
        sessions.create(NewSession { name, engine, has_free_name: true, ..NewSession::default() }).await?.session.id;
    created(show(&sessions.start(id.as_str()).await?))
}

async fn health(State(api): State<Api>, info: RequestInfo, headers: axum::http::HeaderMap) -> Json<Value> {
    use postern_api::credentials::Credential;
    let began = Instant::now();
    let (is_stored, took) = (api.gateway.check_store().await.is_ok(), began.elapsed().as_millis() as u64);
    let is_serving = !api.gateway.is_shutting_down();
    // As in the native API, only a caller with a key learns the version.
    let version = Credential::caller(Credential::in_headers(&headers).as_ref(), &api.gateway.access, info.address)
        .map_or("", |_| api.version);
    let status = if is_stored && is_serving { "ok" } else { "degraded" };
    Json(
        json!({ "status": status, "version": version, "db_ms": took, "sage_api": is_serving, "sage_api_ms": 0, "ts": Timestamp::now() }),
    )
}
