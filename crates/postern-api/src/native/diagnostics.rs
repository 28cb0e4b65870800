//! How a session stands with WhatsApp, whether it works, and what a bug report needs.

use std::collections::BTreeMap;

use axum::Json;
use axum::extract::State;
use postern_model::session::{DisconnectCode, EngineKind, RestrictionKind, SessionStatus};
use postern_model::standing::{CheckStep, Standing};
use serde::Serialize;
use utoipa::ToSchema;

use super::InSession;
use crate::Api;
use crate::error::ApiResult;
use crate::input::In;
use crate::routes::{Route, table};

pub(super) fn routes() -> Vec<Route<Api>> {
    table![
        get_limits => session(SessionsRead),
        check_session => session(MessagesSend),
        get_report => gateway(AuditRead),
    ]
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct SessionLimits {
    #[serde(flatten)]
    standing: Standing,
    /// The session's own cap.
    max_new_chats_per_day: Option<u32>,
    /// The chats of the last 24 hours that count against it.
    new_chats_today: usize,
}

/// Ask WhatsApp about the account's restriction and its cap on new chats
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/limits", tag = "Sessions", params(InSession),
    responses((status = OK, body = SessionLimits))
)]
async fn get_limits(In(session): In) -> ApiResult<Json<SessionLimits>> {
    Ok(Json(SessionLimits {
        standing: session.standing().await?,
        max_new_chats_per_day: session.view().session.config.max_new_chats_per_day,
        new_chats_today: session.new_chats_today().await?,
    }))
}

#[derive(Serialize, ToSchema)]
struct SessionCheck {
    /// Whether every step worked.
    ok: bool,
    steps: Vec<CheckStep>,
}

/// Try a linked session, in the account's chat with itself
///
/// It sends a text and a file, reacts, edits, and deletes both. They fire their usual events.
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/check", tag = "Sessions", params(InSession),
    responses((status = OK, body = SessionCheck))
)]
async fn check_session(In(session): In) -> ApiResult<Json<SessionCheck>> {
    let steps = session.check().await?;
    Ok(Json(SessionCheck { ok: steps.iter().all(|step| step.ok), steps }))
}

#[derive(Serialize, ToSchema)]
struct BugReport {
    version: String,
    /// Those of this node and of all others.
    sessions: Vec<ReportedSession>,
    /// By kind: how many are pending, and how many keep failing.
    jobs: BTreeMap<String, [u64; 2]>,
    /// By engine: the tags, the attributes' names and the error codes of the last stanzas that this node received.
    stanzas: BTreeMap<String, Vec<String>>,
}

#[derive(Serialize, ToSchema)]
struct ReportedSession {
    engine: EngineKind,
    status: SessionStatus,
    disconnect: Option<DisconnectCode>,
    restriction: Option<RestrictionKind>,
}

/// Get the facts for a bug report
///
/// They hold no text, number, name or key.
#[utoipa::path(get, path = "/api/report", tag = "Sessions", responses((status = OK, body = BugReport)))]
async fn get_report(State(api): State<Api>) -> ApiResult<Json<BugReport>> {
    let sessions = api.gateway.sessions.list().into_iter().map(|view| view.session).map(|session| ReportedSession {
        engine: session.engine,
        status: session.state.status,
        disconnect: session.state.disconnect.map(|disconnect| disconnect.code),
        restriction: session.state.restriction.map(|restriction| restriction.kind),
    });
    let (sessions, mut jobs) = (sessions.collect(), BTreeMap::<_, [u64; 2]>::new());
    for count in api.gateway.job_counts(Vec::new()).await? {
        let [pending, failing] = jobs.entry(count.kind.to_string()).or_default();
        (*pending, *failing) = (*pending + count.pending, *failing + count.failing);
    }
    let stanzas = api.gateway.sessions.recent_traffic().into_iter().map(|(engine, lines)| (engine.to_string(), lines));
    Ok(Json(BugReport { version: api.version.to_owned(), sessions, jobs, stanzas: stanzas.collect() }))
}
