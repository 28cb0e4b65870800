//! How webhook deliveries fare.

use std::collections::BTreeMap;

use axum::Json;
use axum::extract::State;
use postern_core::session::SessionId;
use postern_core::{Attempt, AttemptCause, Backlog, Timestamp};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{Done, SUCCESS, Success};
use crate::Api;
use crate::error::ApiResult;
use crate::gate::Who;
use crate::input::Path;
use crate::routes::{Route, table};

pub(super) fn routes() -> Vec<Route<Api>> {
    table![
        list_webhook_backlogs => session(WebhooksManage).in_no_class(),
        list_webhook_attempts => session(WebhooksManage).in_no_class(),
        get_webhook_attempt => session(WebhooksManage).in_no_class(),
        resend_webhook_attempt => session(WebhooksManage),
        retry_webhook => session(WebhooksManage),
    ]
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase")]
#[into_params(parameter_in = Path)]
struct OfWebhook {
    webhook_id: String,
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase")]
#[into_params(parameter_in = Path)]
struct OfAttempt {
    webhook_id: String,
    attempt_id: String,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct WebhookAttempt {
    id: String,
    cause: AttemptCause,
    /// An event's name, or `test`.
    event: &'static str,
    /// The event's place in the log.
    cursor: Option<i64>,
    session_id: Option<SessionId>,
    delivery_id: String,
    /// As in `X-OpenWA-Retry-Count`.
    retry_count: u32,
    url: String,
    started_at: Timestamp,
    duration_ms: f64,
    status_code: Option<u16>,
    /// Null when the endpoint took it.
    error: Option<String>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct WebhookExchange {
    #[serde(flatten)]
    attempt: WebhookAttempt,
    /// The body is cut at 16 kB. The values of the webhook's own headers are masked.
    request: HttpMessage,
    /// The size of the request's whole body.
    request_bytes: usize,
    /// Null when none came. The body is cut at 4 kB.
    response: Option<HttpMessage>,
}

#[derive(Serialize, ToSchema)]
struct HttpMessage {
    headers: BTreeMap<String, String>,
    body: String,
}

fn summary(attempt: &Attempt) -> WebhookAttempt {
    let event = attempt.event.as_ref();
    WebhookAttempt {
        id: attempt.id.to_string(),
        cause: attempt.cause,
        event: event.map_or("test", |(_, kind, _)| kind.name()),
        cursor: event.map(|(cursor, ..)| *cursor),
        session_id: event.map(|(.., session)| session.clone()),
        delivery_id: attempt.delivery_id.clone(),
        retry_count: attempt.retries,
        url: attempt.url().to_owned(),
        started_at: attempt.began_at,
        duration_ms: attempt.took.as_micros() as f64 / 1000.0,
        status_code: attempt.reply.status(),
        error: attempt.reply.error(),
    }
}

fn message((listed, body): (Vec<(String, String)>, String)) -> HttpMessage {
    let mut headers = BTreeMap::<String, String>::new();
    for (name, value) in listed {
        headers.entry(name).and_modify(|before| *before += &format!(", {value}")).or_insert(value);
    }
    HttpMessage { headers, body }
}

fn exchange(attempt: &Attempt) -> Json<WebhookExchange> {
    Json(WebhookExchange {
        attempt: summary(attempt),
        request: message(attempt.request()),
        request_bytes: attempt.body_bytes,
        response: attempt.reply.status().map(|_| message(attempt.response())),
    })
}

/// Count each webhook's waiting and parked events
#[utoipa::path(get, path = "/api/webhooks/backlog", tag = "Webhooks", responses((status = OK, body = [Backlog])))]
async fn list_webhook_backlogs(State(api): State<Api>, Who(caller): Who) -> ApiResult<Json<Vec<Backlog>>> {
    Ok(Json(api.gateway.webhooks.backlogs(&caller).await?))
}

/// List a webhook's latest attempts, newest first
///
/// Up to 50 that were taken and 50 that were not are kept, in memory.
#[utoipa::path(
    get, path = "/api/webhooks/{webhookId}/attempts", tag = "Webhooks",
    params(OfWebhook), responses((status = OK, body = [WebhookAttempt]))
)]
async fn list_webhook_attempts(
    State(api): State<Api>,
    Who(caller): Who,
    Path(path): Path<OfWebhook>,
) -> ApiResult<Json<Vec<WebhookAttempt>>> {
    Ok(Json(api.gateway.webhooks.attempts(&caller, &path.webhook_id)?.iter().map(|it| summary(it)).collect()))
}

/// Get an attempt's request and response
#[utoipa::path(
    get, path = "/api/webhooks/{webhookId}/attempts/{attemptId}", tag = "Webhooks",
    params(OfAttempt), responses((status = OK, body = WebhookExchange))
)]
async fn get_webhook_attempt(
    State(api): State<Api>,
    Who(caller): Who,
    Path(path): Path<OfAttempt>,
) -> ApiResult<Json<WebhookExchange>> {
    Ok(exchange(&*api.gateway.webhooks.attempt(&caller, &path.webhook_id, &path.attempt_id)?))
}

/// Post an attempt's event once more, under the same id
#[utoipa::path(
    post, path = "/api/webhooks/{webhookId}/attempts/{attemptId}/resend", tag = "Webhooks",
    params(OfAttempt), responses((status = OK, body = WebhookExchange))
)]
async fn resend_webhook_attempt(
    State(api): State<Api>,
    Who(caller): Who,
    Path(path): Path<OfAttempt>,
) -> ApiResult<Json<WebhookExchange>> {
    Ok(exchange(&*api.gateway.webhooks.resend(&caller, &path.webhook_id, &path.attempt_id).await?))
}

/// Attempt a webhook's backlog now, whatever wait it is in
#[utoipa::path(
    post, path = "/api/webhooks/{webhookId}/retry", tag = "Webhooks",
    params(OfWebhook), responses((status = OK, body = Success))
)]
async fn retry_webhook(State(api): State<Api>, Who(caller): Who, Path(path): Path<OfWebhook>) -> Done {
    api.gateway.webhooks.retry(&caller, &path.webhook_id)?;
    Ok(SUCCESS)
}
