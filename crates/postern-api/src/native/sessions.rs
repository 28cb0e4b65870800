//! Creating, starting, linking and ending sessions.

use std::collections::BTreeMap;

use axum::extract::State;
use axum::http::StatusCode;
use axum::{Extension, Json};
use postern_core::NewSession;
use postern_model::access::{Need, Permission, RateClass, Reach};
use postern_model::address::PhoneNumber;
use postern_model::cloud::CredentialsChange;
use postern_model::session::{
    Disconnect, EngineKind, Proxy, Restriction, SessionConfig, SessionConfigChange, SessionId, SessionStatus,
    SessionView, nullable,
};
use postern_model::{Error, Secret, Timestamp};
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::{IntoParams, ToSchema};

use super::{InSession, SUCCESS, Success, list_page};
use crate::Api;
use crate::error::ApiResult;
use crate::gate::{AuditNote, Who};
use crate::input::{Body, Path, Query, page_of};
use crate::routes::{Route, table};

pub(super) fn routes() -> Vec<Route<Api>> {
    table![
        list_sessions => chat(SessionsRead),
        create_session => gateway(SessionsWrite).counted_as(RateClass::SessionCreate),
        session_stats => session(SessionsRead),
        get_session => chat(SessionsRead),
        delete_session => session(SessionsWrite),
        start_session => session(SessionsWrite),
        stop_session => session(SessionsWrite),
        log_out_session => session(SessionsWrite),
        kill_session => session(SessionsWrite),
        get_qr_code => session(SessionsWrite),
        request_pairing_code => session(SessionsWrite),
        get_config => session(SessionsRead),
        update_config => session(SessionsWrite),
        get_proxy => session(SessionsRead),
        update_proxy => gateway(ProxiesManage),
        set_presence => session(ProfileWrite),
    ]
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub(super) struct Session {
    id: SessionId,
    name: String,
    engine: EngineKind,
    status: SessionStatus,
    /// True while the session is connected or trying to be. It decides whether start or stop applies.
    engine_loaded: bool,
    phone: Option<PhoneNumber>,
    push_name: Option<String>,
    connected_at: Option<Timestamp>,
    /// When it was last ready.
    last_active: Option<Timestamp>,
    /// The `message` of `disconnect`.
    last_error: Option<String>,
    disconnect: Option<Disconnect>,
    restriction: Option<Restriction>,
    created_at: Timestamp,
    updated_at: Timestamp,
}

pub(super) fn show(SessionView { session, running }: SessionView) -> Json<Session> {
    let state = session.state;
    let (phone, push_name) = state.account.map(|account| (account.phone, account.push_name)).unzip();
    Json(Session {
        id: session.id,
        name: session.name,
        engine: session.engine,
        status: state.status,
        engine_loaded: running,
        phone,
        push_name: push_name.flatten(),
        connected_at: state.connected_at,
        last_active: state.last_active,
        last_error: state.disconnect.as_ref().map(|disconnect| disconnect.message.clone()),
        disconnect: state.disconnect,
        restriction: state.restriction,
        created_at: session.created_at,
        updated_at: session.updated_at,
    })
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct SessionFilter {
    /// Only the session with exactly this name.
    name: Option<String>,
    limit: Option<u32>,
    offset: Option<u32>,
}

/// List sessions
#[utoipa::path(get, path = "/api/sessions", tag = "Sessions", params(SessionFilter), responses((status = OK, body = [Session])))]
async fn list_sessions(
    State(api): State<Api>,
    Who(caller): Who,
    Query(filter): Query<SessionFilter>,
) -> ApiResult<Json<Vec<Session>>> {
    let mut views = api.gateway.sessions_of(&caller);
    views.retain(|view| filter.name.as_ref().is_none_or(|name| *name == view.session.name));
    Ok(Json(page_of(views, list_page(filter.limit, filter.offset)?).map(|view| show(view).0).collect()))
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct CreateSession {
    /// 3 to 50 letters, digits or dashes.
    #[schema(example = "support")]
    name: String,
    /// The default is `ENGINE_TYPE`.
    engine: Option<EngineKind>,
    config: Option<SessionConfigChange>,
    /// For the cloud engine.
    cloud: Option<CredentialsChange>,
    #[schema(value_type = Option<String>)]
    proxy_url: Option<Secret>,
    /// Ignored: the URL's scheme decides.
    #[serde(rename = "proxyType")]
    _proxy_type: Option<String>,
}

fn parse_proxy(url: Option<Secret>) -> Result<Option<Proxy>, Error> {
    url.filter(|url| !url.expose().is_empty()).map(|url| Proxy::parse(url.expose())).transpose()
}

/// Create a session
#[utoipa::path(post, path = "/api/sessions", tag = "Sessions", request_body = CreateSession, responses((status = CREATED, body = Session)))]
async fn create_session(
    State(api): State<Api>,
    Who(caller): Who,
    Body(body): Body<CreateSession>,
) -> ApiResult<(StatusCode, Extension<AuditNote>, Json<Session>)> {
    let proxy = parse_proxy(body.proxy_url)?;
    caller.check(Need { permission: proxy.as_ref().map(|_| Permission::ProxiesManage), reach: Reach::Gateway })?;
    body.config.iter().try_for_each(|config| config.check_allowed(caller.grant(), &SessionConfig::default()))?;
    let new = NewSession {
        name: body.name,
        engine: body.engine,
        config: body.config.unwrap_or_default(),
        proxy,
        credentials: body.cloud,
        has_free_name: false,
    };
    let session = show(api.gateway.sessions.create(new).await?);
    Ok((StatusCode::CREATED, AuditNote::of(json!({ "id": session.id, "name": session.name })), session))
}

/// Get a session
#[utoipa::path(get, path = "/api/sessions/{sessionId}", tag = "Sessions", params(InSession), responses((status = OK, body = Session)))]
async fn get_session(State(api): State<Api>, Path(path): Path<InSession>) -> ApiResult<Json<Session>> {
    Ok(show(api.gateway.sessions.get(&path.session_id)?))
}

/// Delete a session with its keys, messages and webhooks
#[utoipa::path(delete, path = "/api/sessions/{sessionId}", tag = "Sessions", params(InSession), responses((status = NO_CONTENT)))]
async fn delete_session(State(api): State<Api>, Path(path): Path<InSession>) -> ApiResult<StatusCode> {
    api.gateway.delete_session(&path.session_id).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Connect, or show a QR code if no phone is linked
#[utoipa::path(post, path = "/api/sessions/{sessionId}/start", tag = "Sessions", params(InSession), responses((status = OK, body = Session)))]
async fn start_session(State(api): State<Api>, Path(path): Path<InSession>) -> ApiResult<Json<Session>> {
    Ok(show(api.gateway.sessions.start(&path.session_id).await?))
}

/// Disconnect and keep the link
#[utoipa::path(post, path = "/api/sessions/{sessionId}/stop", tag = "Sessions", params(InSession), responses((status = OK, body = Session)))]
async fn stop_session(State(api): State<Api>, Path(path): Path<InSession>) -> ApiResult<Json<Session>> {
    Ok(show(api.gateway.sessions.stop(&path.session_id).await?))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Logout {
    /// Forgets the keys even if WhatsApp cannot be told. The phone may then go on listing the device.
    force: Option<bool>,
}

/// Unlink the phone and forget the keys
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/logout", tag = "Sessions", params(InSession), request_body = Option<Logout>,
    responses((status = OK, body = Session))
)]
async fn log_out_session(
    State(api): State<Api>,
    Path(path): Path<InSession>,
    Body(logout): Body<Logout>,
) -> ApiResult<Json<Session>> {
    Ok(show(api.gateway.sessions.log_out(&path.session_id, logout.force.unwrap_or(false)).await?))
}

/// Drop the connection without waiting for it to close
#[utoipa::path(post, path = "/api/sessions/{sessionId}/force-kill", tag = "Sessions", params(InSession), responses((status = OK, body = Session)))]
async fn kill_session(State(api): State<Api>, Path(path): Path<InSession>) -> ApiResult<Json<Session>> {
    Ok(show(api.gateway.sessions.kill(&path.session_id).await?))
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct QrCode {
    /// A PNG, as a `data:` URL.
    qr_code: String,
    /// What the image encodes.
    qr_text: String,
    status: SessionStatus,
}

/// Get the current QR code
#[utoipa::path(get, path = "/api/sessions/{sessionId}/qr", tag = "Sessions", params(InSession), responses((status = OK, body = QrCode)))]
async fn get_qr_code(State(api): State<Api>, Path(path): Path<InSession>) -> ApiResult<Json<QrCode>> {
    let qr = api.gateway.sessions.qr(&path.session_id)?;
    Ok(Json(QrCode { qr_code: qr.image, qr_text: qr.text, status: SessionStatus::QrReady }))
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct PairingCodeRequest {
    phone_number: PhoneNumber,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct PairingCode {
    pairing_code: String,
    status: SessionStatus,
}

/// Get a code to type on the phone, in place of scanning
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/pairing-code", tag = "Sessions", params(InSession),
    request_body = PairingCodeRequest, responses((status = CREATED, body = PairingCode))
)]
async fn request_pairing_code(
    State(api): State<Api>,
    Path(path): Path<InSession>,
    Body(body): Body<PairingCodeRequest>,
) -> ApiResult<(StatusCode, Json<PairingCode>)> {
    let pairing_code = api.gateway.sessions.pairing_code(&path.session_id, &body.phone_number).await?;
    Ok((StatusCode::CREATED, Json(PairingCode { pairing_code, status: SessionStatus::QrReady })))
}

/// Get a session's settings
#[utoipa::path(get, path = "/api/sessions/{sessionId}/config", tag = "Sessions", params(InSession), responses((status = OK, body = SessionConfig)))]
async fn get_config(State(api): State<Api>, Path(path): Path<InSession>) -> ApiResult<Json<SessionConfig>> {
    Ok(Json(api.gateway.sessions.get(&path.session_id)?.session.config))
}

/// Change a session's settings
#[utoipa::path(
    patch, path = "/api/sessions/{sessionId}/config", tag = "Sessions", params(InSession),
    request_body = SessionConfigChange, responses((status = OK, body = SessionConfig))
)]
async fn update_config(
    State(api): State<Api>,
    Who(caller): Who,
    Path(path): Path<InSession>,
    Body(change): Body<SessionConfigChange>,
) -> ApiResult<Json<SessionConfig>> {
    change.check_allowed(caller.grant(), &api.gateway.sessions.get(&path.session_id)?.session.config)?;
    Ok(Json(api.gateway.sessions.configure(&path.session_id, change).await?.session.config))
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct SessionProxy {
    enabled: bool,
    /// `http`, `https`, `socks4` or `socks5`.
    proxy_type: Option<&'static str>,
    proxy_host: Option<String>,
    has_credentials: bool,
}

fn show_proxy(view: &SessionView) -> Json<SessionProxy> {
    let proxy = view.session.proxy.as_ref();
    Json(SessionProxy {
        enabled: proxy.is_some(),
        proxy_type: proxy.map(Proxy::scheme),
        proxy_host: proxy.map(|proxy| proxy.host().to_owned()),
        has_credentials: proxy.is_some_and(Proxy::has_credentials),
    })
}

/// Get a session's proxy, without its credentials
#[utoipa::path(get, path = "/api/sessions/{sessionId}/proxy", tag = "Sessions", params(InSession), responses((status = OK, body = SessionProxy)))]
async fn get_proxy(State(api): State<Api>, Path(path): Path<InSession>) -> ApiResult<Json<SessionProxy>> {
    Ok(show_proxy(&api.gateway.sessions.get(&path.session_id)?))
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct ProxyChange {
    /// Null removes the proxy.
    #[serde(default, deserialize_with = "nullable")]
    #[schema(value_type = Option<String>, example = "socks5://user:password@proxy.example.com:1080")]
    proxy_url: Option<Option<Secret>>,
}

/// Set the proxy for the session's next connection
#[utoipa::path(
    patch, path = "/api/sessions/{sessionId}/proxy", tag = "Sessions", params(InSession),
    request_body = ProxyChange, responses((status = OK, body = SessionProxy))
)]
async fn update_proxy(
    State(api): State<Api>,
    Path(path): Path<InSession>,
    Body(change): Body<ProxyChange>,
) -> ApiResult<Json<SessionProxy>> {
    let sessions = &api.gateway.sessions;
    Ok(show_proxy(&match change.proxy_url {
        Some(url) => sessions.set_proxy(&path.session_id, parse_proxy(url)?).await?,
        None => sessions.get(&path.session_id)?,
    }))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Presence {
    available: bool,
}

/// Show the account as online or offline. While it is online, its phone gets no notifications
#[utoipa::path(
    put, path = "/api/sessions/{sessionId}/presence", tag = "Sessions", params(InSession),
    request_body = Presence, responses((status = OK, body = Success))
)]
async fn set_presence(
    State(api): State<Api>,
    Path(path): Path<InSession>,
    Body(body): Body<Presence>,
) -> ApiResult<Json<Success>> {
    api.gateway.sessions.set_online(&path.session_id, body.available).await?;
    Ok(SUCCESS)
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct SessionStats {
    total: usize,
    /// Connected or trying to be.
    active: usize,
    ready: usize,
    disconnected: usize,
    by_status: BTreeMap<&'static str, usize>,
    memory_usage: MemoryUsage,
}

/// In megabytes. There is no separate heap to report, so all three are the resident memory.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct MemoryUsage {
    heap_used: u64,
    heap_total: u64,
    rss: u64,
}

/// Count sessions by status
#[utoipa::path(get, path = "/api/sessions/stats/overview", tag = "Sessions", responses((status = OK, body = SessionStats)))]
async fn session_stats(State(api): State<Api>, Who(caller): Who) -> Json<SessionStats> {
    let views = api.gateway.sessions_of(&caller);
    let mut by_status = BTreeMap::new();
    views.iter().for_each(|view| *by_status.entry(view.session.state.status.name()).or_default() += 1);
    let count = |status: SessionStatus| by_status.get(status.name()).copied().unwrap_or(0);
    let rss = (api.resident_memory)() >> 20;
    Json(SessionStats {
        total: views.len(),
        active: views.iter().filter(|view| view.running).count(),
        ready: count(SessionStatus::Ready),
        disconnected: count(SessionStatus::Disconnected),
        by_status,
        memory_usage: MemoryUsage { heap_used: rss, heap_total: rss, rss },
    })
}
