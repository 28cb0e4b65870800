//! A webhook is reached under its session or by its id alone. Both sets of routes share their handling.

use std::collections::BTreeMap;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use postern_core::event::{EventKind, EventPattern};
use postern_core::session::{SessionId, nullable};
use postern_core::webhook::{self, FailureQuery, Filters, WebhookChange, WebhookFormat, WebhookId};
use postern_core::{Redrive, RedriveOutcome, Secret, Timestamp};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::{InSession, Paging, list_page};
use crate::Api;
use crate::error::ApiResult;
use crate::input::{Body, Path, Query, page_of};

pub(super) fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new()
        .routes(routes!(list_session_webhooks, create_session_webhook))
        .routes(routes!(get_session_webhook, update_session_webhook, delete_session_webhook))
        .routes(routes!(test_session_webhook))
        .routes(routes!(list_webhooks, create_webhook))
        .routes(routes!(get_webhook, update_webhook, delete_webhook))
        .routes(routes!(test_webhook))
        .routes(routes!(list_delivery_failures))
        .routes(routes!(redrive_delivery_failures))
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
    /// Event names, or `*`. The default is `message.received`.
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
    active: Option<bool>,
    format: Option<WebhookFormat>,
}

impl From<WebhookInput> for WebhookChange {
    fn from(WebhookInput { url, events, secret, headers, filters, retry_count, active, format }: WebhookInput) -> Self {
        Self { url, events, secret, headers, filters, retry_count, active, format }
    }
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
async fn list_webhooks(State(api): State<Api>, Query(paging): Query<Paging>) -> ApiResult<Json<Vec<Webhook>>> {
    Ok(Json(page_of(api.gateway.webhooks.list(None), list_page(paging.limit, paging.offset)?).map(show).collect()))
}

/// Create a webhook for one session
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/webhooks", tag = "Webhooks", params(InSession),
    request_body = WebhookInput, responses((status = CREATED, body = Webhook))
)]
async fn create_session_webhook(
    State(api): State<Api>,
    Path(path): Path<InSession>,
    Body(input): Body<WebhookInput>,
) -> ApiResult<(StatusCode, Json<Webhook>)> {
    let session = api.gateway.sessions.id(&path.session_id)?;
    Ok((StatusCode::CREATED, Json(show(api.gateway.webhooks.create(Some(session), input.into()).await?))))
}

/// Create a webhook for all sessions
#[utoipa::path(post, path = "/api/webhooks", tag = "Webhooks", request_body = WebhookInput, responses((status = CREATED, body = Webhook)))]
async fn create_webhook(
    State(api): State<Api>,
    Body(input): Body<WebhookInput>,
) -> ApiResult<(StatusCode, Json<Webhook>)> {
    Ok((StatusCode::CREATED, Json(show(api.gateway.webhooks.create(None, input.into()).await?))))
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
    Body(input): Body<WebhookInput>,
) -> ApiResult<Json<Webhook>> {
    let session = target.session(&api)?;
    Ok(Json(show(api.gateway.webhooks.update(session.as_ref(), &target.webhook_id, input.into()).await?)))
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
    input: Body<WebhookInput>,
) -> ApiResult<Json<Webhook>> {
    update_webhook(api, target, input).await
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

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct FailureFilter {
    session_id: Option<String>,
    webhook_id: Option<String>,
    limit: Option<u32>,
    offset: Option<u32>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct DeliveryFailure {
    id: String,
    webhook_id: WebhookId,
    session_id: SessionId,
    event: EventKind,
    /// The event's place in the log.
    cursor: i64,
    url: String,
    idempotency_key: String,
    delivery_id: String,
    attempts: u32,
    last_status_code: Option<u16>,
    last_error: String,
    created_at: Timestamp,
    /// False once its webhook is deleted.
    replayable: bool,
}

/// A deleted session's failures are still found by its id.
fn id_of(api: &Api, session: &str) -> SessionId {
    api.gateway.sessions.id(session).unwrap_or_else(|_| session.into())
}

/// List the deliveries that were given up on, newest first
#[utoipa::path(
    get, path = "/api/webhooks/delivery-failures", tag = "Webhooks", params(FailureFilter),
    responses((status = OK, body = [DeliveryFailure]))
)]
async fn list_delivery_failures(
    State(api): State<Api>,
    Query(filter): Query<FailureFilter>,
) -> ApiResult<Json<Vec<DeliveryFailure>>> {
    let query = FailureQuery {
        session: filter.session_id.map(|session| id_of(&api, &session)),
        webhook: filter.webhook_id.as_deref().map(WebhookId::from),
        page: list_page(filter.limit, filter.offset)?,
        ..FailureQuery::default()
    };
    let show = |failure: webhook::DeliveryFailure| DeliveryFailure {
        replayable: api.gateway.webhooks.get(None, failure.webhook.as_str()).is_ok(),
        id: failure.id,
        webhook_id: failure.webhook,
        session_id: failure.session,
        event: failure.event,
        cursor: failure.cursor,
        url: failure.url,
        idempotency_key: failure.idempotency_key,
        delivery_id: failure.delivery_id,
        attempts: failure.attempts,
        last_status_code: failure.last_status,
        last_error: failure.last_error,
        created_at: failure.created_at,
    };
    Ok(Json(api.gateway.webhooks.failures(query).await?.into_iter().map(show).collect()))
}

/// Post failed deliveries again, under their original ids
#[utoipa::path(
    post, path = "/api/webhooks/delivery-failures/redrive", tag = "Webhooks", request_body = Redrive,
    responses((status = OK, body = RedriveOutcome))
)]
async fn redrive_delivery_failures(
    State(api): State<Api>,
    Body(mut request): Body<Redrive>,
) -> ApiResult<Json<RedriveOutcome>> {
    request.session_id = request.session_id.map(|session| id_of(&api, session.as_str()));
    Ok(Json(api.gateway.webhooks.redrive(request).await?))
}
