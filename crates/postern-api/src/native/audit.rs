//! Reading the audit log.

use std::net::IpAddr;

use axum::Json;
use axum::extract::State;
use postern_model::Timestamp;
use postern_model::audit::{AuditQuery, AuditRow, Severity};
use postern_model::session::SessionId;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::{IntoParams, ToSchema};

use crate::Api;
use crate::error::ApiResult;
use crate::input::{Moment, Query, page};
use crate::routes::{Route, table};

pub(super) fn routes() -> Vec<Route<Api>> {
    table![list_audit => gateway(AuditRead)]
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct AuditFilter {
    action: Option<String>,
    severity: Option<Severity>,
    /// An id or a name.
    session_id: Option<String>,
    api_key_id: Option<String>,
    user_id: Option<String>,
    #[param(value_type = Option<String>)]
    since: Option<Moment>,
    #[param(value_type = Option<String>)]
    until: Option<Moment>,
    /// The default is 50, and the most 200.
    limit: Option<u32>,
    offset: Option<u32>,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct AuditPage {
    data: Vec<AuditRecord>,
    total: u64,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct AuditRecord {
    id: String,
    action: String,
    severity: Severity,
    api_key_id: Option<String>,
    api_key_name: Option<String>,
    user_id: Option<String>,
    username: Option<String>,
    session_id: Option<SessionId>,
    session_name: Option<String>,
    request_id: Option<String>,
    #[schema(value_type = Option<String>)]
    ip_address: Option<IpAddr>,
    user_agent: Option<String>,
    method: Option<String>,
    path: Option<String>,
    /// 499 when the client left before its answer.
    status_code: Option<u16>,
    #[schema(value_type = Option<Object>)]
    metadata: Option<Value>,
    /// The error's `code`. Its text may quote the request, and is not kept.
    error_message: Option<String>,
    created_at: Timestamp,
}

fn show(AuditRow { id, entry, created_at }: AuditRow) -> AuditRecord {
    let named = |is_user| entry.actor.clone().filter(|it| it.is_user == is_user).map(|it| (it.id, it.name)).unzip();
    let ((api_key_id, api_key_name), (user_id, username)) = (named(false), named(true));
    let ((session_id, session_name), request) = (entry.session.unzip(), entry.request.as_ref());
    AuditRecord {
        id: id.to_string(),
        action: entry.action,
        severity: entry.severity,
        api_key_id,
        api_key_name,
        user_id,
        username,
        session_id,
        session_name,
        request_id: request.map(|it| it.id.clone()),
        ip_address: request.map(|it| it.address),
        user_agent: request.and_then(|it| it.user_agent.clone()),
        method: request.map(|it| it.method.clone()),
        path: request.map(|it| it.path.clone()),
        status_code: request.map(|it| it.status),
        metadata: entry.metadata,
        error_message: entry.error,
        created_at,
    }
}

/// Read the audit log, newest first
#[utoipa::path(get, path = "/api/audit", tag = "Access", params(AuditFilter), responses((status = OK, body = AuditPage)))]
async fn list_audit(State(api): State<Api>, Query(filter): Query<AuditFilter>) -> ApiResult<Json<AuditPage>> {
    let query = AuditQuery {
        action: filter.action,
        severity: filter.severity,
        // A deleted session is still found by its id.
        session: filter.session_id.map(|it| api.gateway.sessions.id(&it).unwrap_or_else(|_| it.as_str().into())),
        actor: filter.api_key_id.or(filter.user_id),
        since: filter.since.map(|moment| moment.0),
        until: filter.until.map(|moment| moment.0),
        page: page(filter.limit, filter.offset, 50, 200)?,
    };
    let (rows, total) = api.gateway.audit.list(query).await?;
    Ok(Json(AuditPage { data: rows.into_iter().map(show).collect(), total }))
}
