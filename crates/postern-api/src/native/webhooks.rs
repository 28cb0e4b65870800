//! A webhook is reached under its session or by its id alone. Both sets of routes share their handling.

use std::collections::BTreeMap;

use axum::extract::State;
use axum::http::StatusCode;
use axum::{Extension, Json};
use postern_core::WebhookChange;
use postern_model::event::EventPattern;
use postern_model::session::{SessionId, nullable};
use postern_model::webhook::{self, Filters, WebhookFormat, WebhookId};
use postern_model::{Secret, Timestamp};
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;

use super::{InSession, Paging, list_page};
use crate::Api;
use crate::error::ApiResult;
use crate::gate::{AuditNote, Who};
use crate::input::{Body, Path, Query, page_of};
use crate::routes::{Route, table};

pub(super) fn routes() -> Vec<Route<Api>> {
    table![
        list_session_webhooks => session(WebhooksManage),
        create_session_webhook => session(WebhooksManage),
        get_session_webhook => session(WebhooksManage),
        update_session_webhook => session(WebhooksManage),
        delete_session_webhook => session(WebhooksManage),
        test_session_webhook => session(WebhooksManage),
        rotate_session_webhook_secret => session(WebhooksManage),
        list_webhooks => session(WebhooksManage),
        create_webhook => gateway(WebhooksManage),
        get_webhook => gateway(WebhooksManage),
        update_webhook => gateway(WebhooksManage),
        delete_webhook => gateway(WebhooksManage),
        test_webhook => gateway(WebhooksManage),
        rotate_webhook_secret => gateway(WebhooksManage),
    ]
}

/// Never holds the secret or the headers.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Webhook {
    id: WebhookId,
    /// `*` for a webhook of all sessions.
    session_id: SessionId,
    url: String,
    #[schema(value_type = Vec<String>)]
    events: Vec<EventPattern>,
    active: bool,
    filters: Option<Filters>,
    /// -1 when it retries for 24 hours.
    retry_count: i64,
    timeout_seconds: u32,
    format: WebhookFormat,
    last_triggered_at: Option<Timestamp>,
    created_at: Timestamp,
    updated_at: Timestamp,
}

fn show(webhook: webhook::Webhook) -> Webhook {
    let options = webhook.options;
    Webhook {
        id: webhook.id,
        session_id: webhook.session.unwrap_or_else(|| "*".into()),
        url: webhook.url.into(),
        events: options.events,
        active: options.active,
        filters: options.filters,
        retry_count: options.retry_count.map_or(-1, i64::from),
        timeout_seconds: options.timeout_seconds,
        format: options.format,
        last_triggered_at: webhook.last_triggered_at,
        created_at: webhook.created_at,
        updated_at: webhook.updated_at,
    }
}

/// A field left out keeps its value, or on creation gets its default.
#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct WebhookInput {
    /// Required on creation.
    #[schema(example = "https://example.com/hook")]
    url: Option<String>,
    /// Event names, or `*`. The default is `message.received`, or with another `format` than `openwa`, `*`.
    #[schema(value_type = Option<Vec<String>>, example = json!(["message.received"]))]
    events: Option<Vec<EventPattern>>,
    /// At least 16 characters. An empty string removes it.
    #[schema(value_type = Option<String>)]
    secret: Option<Secret>,
    #[schema(value_type = Option<BTreeMap<String, String>>)]
    headers: Option<BTreeMap<String, Secret>>,
    #[serde(default, deserialize_with = "nullable")]
    filters: Option<Option<Filters>>,
    /// Attempts in all, 1 to 5; 0 counts as 1. Null or -1, the default, retries for 24 hours.
    #[serde(default, deserialize_with = "nullable")]
    retry_count: Option<Option<i64>>,
    /// How long the endpoint may take to answer, 1 to 300. The default is 30.
    timeout_seconds: Option<u32>,
    active: Option<bool>,
    format: Option<WebhookFormat>,
}

impl WebhookInput {
    fn over(self, base: WebhookChange) -> WebhookChange {
        let Self { url, events, secret, headers, filters, retry_count, timeout_seconds, active, format } = self;
        WebhookChange { url, events, secret, headers, filters, retry_count, timeout_seconds, active, format, ..base }
    }
}

type Noted = (Extension<AuditNote>, Json<Webhook>);

/// The audit log gets only the origin, as the rest of a URL may be a secret.
fn noted(webhook: webhook::Webhook) -> Noted {
    let origin = webhook.url.origin().ascii_serialization();
    (
        AuditNote::of(json!({ "id": webhook.id, "origin": origin, "events": webhook.options.events })),
        Json(show(webhook)),
    )
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct TestResult {
    success: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    status_code: Option<u16>,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Target {
    session_id: Option<String>,
    webhook_id: String,
}

impl Target {
    fn session(&self, api: &Api) -> ApiResult<Option<SessionId>> {
        Ok(self.session_id.as_ref().map(|session| api.gateway.sessions.id(session)).transpose()?)
    }
}

/// List a session's webhooks
#[utoipa::path(get, path = "/api/sessions/{sessionId}/webhooks", tag = "Webhooks", params(InSession), responses((status = OK, body = [Webhook])))]
async fn list_session_webhooks(State(api): State<Api>, Path(path): Path<InSession>) -> ApiResult<Json<Vec<Webhook>>> {
    let session = api.gateway.sessions.id(&path.session_id)?;
    Ok(Json(api.gateway.webhooks.list(Some(&session)).into_iter().map(show).collect()))
}

/// List all webhooks
#[utoipa::path(get, path = "/api/webhooks", tag = "Webhooks", params(Paging), responses((status = OK, body = [Webhook])))]
async fn list_webhooks(
    State(api): State<Api>,
    Who(caller): Who,
    Query(paging): Query<Paging>,
) -> ApiResult<Json<Vec<Webhook>>> {
    let webhooks = api.gateway.webhooks.of_caller(&caller);
    Ok(Json(page_of(webhooks, list_page(paging.limit, paging.offset)?).map(show).collect()))
}

/// Create a webhook for one session
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/webhooks", tag = "Webhooks", params(InSession),
    request_body = WebhookInput, responses((status = CREATED, body = Webhook))
)]
async fn create_session_webhook(
    State(api): State<Api>,
    Path(path): Path<InSession>,
    Who(caller): Who,
    Body(input): Body<WebhookInput>,
) -> ApiResult<(StatusCode, Noted)> {
    let session = api.gateway.sessions.id(&path.session_id)?;
    let change = input.over(WebhookChange::by(&caller, &api.gateway.access));
    Ok((StatusCode::CREATED, noted(api.gateway.webhooks.create(Some(session), change).await?)))
}

/// Create a webhook for all sessions
#[utoipa::path(post, path = "/api/webhooks", tag = "Webhooks", request_body = WebhookInput, responses((status = CREATED, body = Webhook)))]
async fn create_webhook(
    State(api): State<Api>,
    Who(caller): Who,
    Body(input): Body<WebhookInput>,
) -> ApiResult<(StatusCode, Noted)> {
    let change = input.over(WebhookChange::by(&caller, &api.gateway.access));
    Ok((StatusCode::CREATED, noted(api.gateway.webhooks.create(None, change).await?)))
}

/// Get a webhook
#[utoipa::path(get, path = "/api/webhooks/{webhookId}", tag = "Webhooks", params(("webhookId" = String, Path)), responses((status = OK, body = Webhook)))]
async fn get_webhook(State(api): State<Api>, Path(target): Path<Target>) -> ApiResult<Json<Webhook>> {
    Ok(Json(show(api.gateway.webhooks.get(target.session(&api)?.as_ref(), &target.webhook_id)?)))
}

/// Change a webhook
#[utoipa::path(
    put, path = "/api/webhooks/{webhookId}", tag = "Webhooks", params(("webhookId" = String, Path)),
    request_body = WebhookInput, responses((status = OK, body = Webhook))
)]
async fn update_webhook(
    State(api): State<Api>,
    Path(target): Path<Target>,
    Who(caller): Who,
    Body(input): Body<WebhookInput>,
) -> ApiResult<Noted> {
    let session = target.session(&api)?;
    let change = input.over(WebhookChange::by(&caller, &api.gateway.access));
    Ok(noted(api.gateway.webhooks.update(session.as_ref(), &target.webhook_id, change).await?))
}

/// Delete a webhook and its backlog
#[utoipa::path(delete, path = "/api/webhooks/{webhookId}", tag = "Webhooks", params(("webhookId" = String, Path)), responses((status = NO_CONTENT)))]
async fn delete_webhook(State(api): State<Api>, Path(target): Path<Target>) -> ApiResult<StatusCode> {
    api.gateway.webhooks.delete(target.session(&api)?.as_ref(), &target.webhook_id).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Post a `test` event to a webhook
#[utoipa::path(post, path = "/api/webhooks/{webhookId}/test", tag = "Webhooks", params(("webhookId" = String, Path)), responses((status = OK, body = TestResult)))]
async fn test_webhook(State(api): State<Api>, Path(target): Path<Target>) -> ApiResult<Json<TestResult>> {
    let reply = api.gateway.webhooks.test(target.session(&api)?.as_ref(), &target.webhook_id).await?;
    Ok(Json(TestResult { success: reply.error().is_none(), status_code: reply.status(), error: reply.error() }))
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Rotation {
    /// The default is a new random one.
    #[schema(value_type = Option<String>)]
    secret: Option<Secret>,
    /// How long deliveries are also signed with the old secret. The default is a day, and the most 30 days.
    overlap_seconds: Option<u32>,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Rotated {
    /// Shown this once, and only if the gateway made it.
    #[serde(skip_serializing_if = "Option::is_none")]
    secret: Option<String>,
    previous_secret_expires_at: Option<Timestamp>,
}

/// Replace a webhook's secret, signing with both for a while
#[utoipa::path(
    post, path = "/api/webhooks/{webhookId}/rotate-secret", tag = "Webhooks", params(("webhookId" = String, Path)),
    request_body = Option<Rotation>, responses((status = OK, body = Rotated))
)]
async fn rotate_webhook_secret(
    State(api): State<Api>,
    Path(target): Path<Target>,
    Who(caller): Who,
    Body(Rotation { secret: given, overlap_seconds }): Body<Rotation>,
) -> ApiResult<Json<Rotated>> {
    let given = given.filter(|secret| !secret.expose().is_empty());
    let made = given.is_none().then(webhook::new_secret);
    let (secret, overlap_seconds) = (given.or(made.clone()), overlap_seconds.unwrap_or(86_400));
    let session = target.session(&api)?;
    let change = WebhookChange { secret, overlap_seconds, ..WebhookChange::by(&caller, &api.gateway.access) };
    let webhook = api.gateway.webhooks.update(session.as_ref(), &target.webhook_id, change).await?;
    Ok(Json(Rotated {
        secret: made.map(|secret| secret.expose().to_owned()),
        previous_secret_expires_at: webhook.retiring_secret.map(|(_, until)| until),
    }))
}

/// Replace the secret of a session's webhook, signing with both for a while
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/webhooks/{webhookId}/rotate-secret", tag = "Webhooks",
    params(InSession, ("webhookId" = String, Path)), request_body = Option<Rotation>, responses((status = OK, body = Rotated))
)]
async fn rotate_session_webhook_secret(
    api: State<Api>,
    target: Path<Target>,
    caller: Who,
    rotation: Body<Rotation>,
) -> ApiResult<Json<Rotated>> {
    rotate_webhook_secret(api, target, caller, rotation).await
}

/// Get a session's webhook
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/webhooks/{webhookId}", tag = "Webhooks",
    params(InSession, ("webhookId" = String, Path)), responses((status = OK, body = Webhook))
)]
async fn get_session_webhook(api: State<Api>, target: Path<Target>) -> ApiResult<Json<Webhook>> {
    get_webhook(api, target).await
}

/// Change a session's webhook
#[utoipa::path(
    put, path = "/api/sessions/{sessionId}/webhooks/{webhookId}", tag = "Webhooks",
    params(InSession, ("webhookId" = String, Path)), request_body = WebhookInput, responses((status = OK, body = Webhook))
)]
async fn update_session_webhook(
    api: State<Api>,
    target: Path<Target>,
    caller: Who,
    input: Body<WebhookInput>,
) -> ApiResult<Noted> {
    update_webhook(api, target, caller, input).await
}

/// Delete a session's webhook and its backlog
#[utoipa::path(
    delete, path = "/api/sessions/{sessionId}/webhooks/{webhookId}", tag = "Webhooks",
    params(InSession, ("webhookId" = String, Path)), responses((status = NO_CONTENT))
)]
async fn delete_session_webhook(api: State<Api>, target: Path<Target>) -> ApiResult<StatusCode> {
    delete_webhook(api, target).await
}

/// Post a `test` event to a session's webhook
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/webhooks/{webhookId}/test", tag = "Webhooks",
    params(InSession, ("webhookId" = String, Path)), responses((status = OK, body = TestResult))
)]
async fn test_session_webhook(api: State<Api>, target: Path<Target>) -> ApiResult<Json<TestResult>> {
    test_webhook(api, target).await
}
