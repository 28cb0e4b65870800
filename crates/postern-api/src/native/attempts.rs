//! How webhook deliveries fare.

use std::collections::BTreeMap;
use std::time::Duration;

use axum::Json;
use axum::extract::State;
use postern_core::access::Caller;
use postern_core::{Attempt, Backlog};
use postern_model::cluster::{AttemptCommand, Call};
use postern_model::event::EventKind;
use postern_model::session::SessionId;
use postern_model::webhook::AttemptCause;
use postern_model::{Error, Timestamp};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::{IntoParams, ToSchema};

use super::{Done, SUCCESS, Success};
use crate::Api;
use crate::error::ApiResult;
use crate::gate::Who;
use crate::input::Path;
use crate::routes::{Route, table};

const NODE_WAIT: Duration = Duration::from_secs(2);
/// The endpoint has ten seconds to answer.
const RESEND_WAIT: Duration = Duration::from_secs(20);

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

fn exchange(attempt: &Attempt) -> Value {
    json!(WebhookExchange {
        attempt: summary(attempt),
        request: message(attempt.request()),
        request_bytes: attempt.body_bytes,
        response: attempt.reply.status().map(|_| message(attempt.response())),
    })
}

pub(crate) async fn run_here(
    api: &Api,
    caller: &Caller,
    webhook: &str,
    command: &AttemptCommand,
) -> Result<Value, Error> {
    let webhooks = &api.gateway.webhooks;
    webhooks.forget_deleted(webhook).await?;
    Ok(match command {
        AttemptCommand::List => webhooks.attempts(caller, webhook)?.iter().map(|it| json!(summary(it))).collect(),
        AttemptCommand::Show(attempt) => exchange(&*webhooks.attempt(caller, webhook, attempt)?),
        AttemptCommand::Resend(attempt) => exchange(&*webhooks.resend(caller, webhook, attempt).await?),
        AttemptCommand::Hurry => webhooks.retry(caller, webhook).map(|()| Value::Null)?,
    })
}

/// In a cluster, each node keeps the attempts that it has made.
async fn run(api: &Api, caller: &Caller, webhook: String, command: AttemptCommand) -> Result<Value, Error> {
    let here = run_here(api, caller, &webhook, &command).await;
    let is_unknown =
        |answer: &Result<Value, Error>| answer.as_ref().is_err_and(|error| error.code() == "ATTEMPT_NOT_FOUND");
    let is_for_all = matches!(command, AttemptCommand::List | AttemptCommand::Hurry);
    let goes_on = if is_for_all { here.is_ok() } else { is_unknown(&here) };
    let Some(cluster) = api.gateway.cluster.as_ref().filter(|_| goes_on) else { return here };
    let patience = if matches!(command, AttemptCommand::Resend(_)) { RESEND_WAIT } else { NODE_WAIT };
    let call = Call::Attempts { webhook, may_link: caller.may_hear(EventKind::SessionQr), errand: command };
    let answers = cluster.ask_others(&call, patience).await.into_iter();
    let mut answers = answers.map(|answer| answer.map(|json| serde_json::from_str(&json).unwrap_or_default()));
    match here {
        Ok(Value::Array(mut all)) => {
            all.extend(answers.flatten().filter_map(|list| serde_json::from_value::<Vec<Value>>(list).ok()).flatten());
            all.sort_by(|a, b| b["startedAt"].as_str().cmp(&a["startedAt"].as_str()));
            Ok(all.into())
        }
        Ok(done) => Ok(done),
        Err(_) => answers.find(|it| !is_unknown(it) && !matches!(it, Err(Error::Elsewhere))).unwrap_or(here),
    }
}

/// Count each webhook's waiting and parked events
#[utoipa::path(get, path = "/api/webhooks/backlog", tag = "Webhooks", responses((status = OK, body = [Backlog])))]
async fn list_webhook_backlogs(State(api): State<Api>, Who(caller): Who) -> ApiResult<Json<Vec<Backlog>>> {
    Ok(Json(api.gateway.webhooks.backlogs(&caller).await?))
}

/// List a webhook's latest attempts, newest first
///
/// Up to 50 that were taken and 50 that were not are kept, in memory. In a cluster each node keeps as many.
#[utoipa::path(
    get, path = "/api/webhooks/{webhookId}/attempts", tag = "Webhooks",
    params(OfWebhook), responses((status = OK, body = [WebhookAttempt]))
)]
async fn list_webhook_attempts(
    State(api): State<Api>,
    Who(caller): Who,
    Path(path): Path<OfWebhook>,
) -> ApiResult<Json<Value>> {
    Ok(Json(run(&api, &caller, path.webhook_id, AttemptCommand::List).await?))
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
) -> ApiResult<Json<Value>> {
    Ok(Json(run(&api, &caller, path.webhook_id, AttemptCommand::Show(path.attempt_id)).await?))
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
) -> ApiResult<Json<Value>> {
    Ok(Json(run(&api, &caller, path.webhook_id, AttemptCommand::Resend(path.attempt_id)).await?))
}

/// Attempt a webhook's backlog now, whatever wait it is in
#[utoipa::path(
    post, path = "/api/webhooks/{webhookId}/retry", tag = "Webhooks",
    params(OfWebhook), responses((status = OK, body = Success))
)]
async fn retry_webhook(State(api): State<Api>, Who(caller): Who, Path(path): Path<OfWebhook>) -> Done {
    run(&api, &caller, path.webhook_id, AttemptCommand::Hurry).await?;
    Ok(SUCCESS)
}
