//! Webhook deliveries that were given up on.

use axum::Json;
use axum::extract::State;
use postern_core::access::Caller;
use postern_core::{Redrive, RedriveOutcome};
use postern_model::event::EventKind;
use postern_model::session::SessionId;
use postern_model::webhook::{self, FailureQuery, WebhookId};
use postern_model::{Error, Timestamp};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::list_page;
use crate::Api;
use crate::error::ApiResult;
use crate::gate::Who;
use crate::input::{Body, Query};
use crate::routes::{Route, table};

pub(super) fn routes() -> Vec<Route<Api>> {
    table![
        list_delivery_failures => session(WebhooksManage),
        redrive_delivery_failures => session(WebhooksManage),
    ]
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
fn sessions_meant(api: &Api, caller: &Caller, only: Option<&str>) -> Result<Vec<SessionId>, Error> {
    match caller.sessions(&api.gateway.sessions, only) {
        Err(Error::SessionNotFound(id)) => Ok(vec![id.as_str().into()]),
        found => found,
    }
}

/// List the deliveries that were given up on, newest first
#[utoipa::path(
    get, path = "/api/webhooks/delivery-failures", tag = "Webhooks", params(FailureFilter),
    responses((status = OK, body = [DeliveryFailure]))
)]
async fn list_delivery_failures(
    State(api): State<Api>,
    Who(caller): Who,
    Query(filter): Query<FailureFilter>,
) -> ApiResult<Json<Vec<DeliveryFailure>>> {
    let query = FailureQuery {
        sessions: sessions_meant(&api, &caller, filter.session_id.as_deref())?,
        only_own_webhooks: caller.grant().is_scoped(),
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
    Who(caller): Who,
    Body(request): Body<Redrive>,
) -> ApiResult<Json<RedriveOutcome>> {
    let sessions = sessions_meant(&api, &caller, request.session_id.as_ref().map(SessionId::as_str))?;
    let within = FailureQuery { sessions, only_own_webhooks: caller.grant().is_scoped(), ..FailureQuery::default() };
    Ok(Json(api.gateway.webhooks.redrive(within, request).await?))
}
