//! Reading the event log, in pages or as a stream.

use axum::Json;
use axum::extract::State;
use axum::http::HeaderMap;
use axum::response::Response;
use postern_core::access::Caller;
use postern_model::Error;
use postern_model::event::LoggedEvent;
use postern_model::session::SessionId;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::Api;
use crate::error::ApiResult;
use crate::gate::Who;
use crate::input::{Query, page};
use crate::routes::{Route, table};
use crate::streams::sse;

pub(super) fn routes() -> Vec<Route<Api>> {
    table![
        list_events => ANY_CALLER,
        stream_events => ANY_CALLER,
    ]
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct EventFilter {
    /// Only events after this cursor.
    after: Option<i64>,
    /// In place of `after`: starts this many events before the end, up to 1000.
    last: Option<u32>,
    /// A session's id or name.
    session_id: Option<String>,
    /// For a page. The default is 100, and the most 1000.
    limit: Option<u32>,
}

impl EventFilter {
    async fn start(&self, api: &Api, caller: &Caller) -> Result<Option<i64>, Error> {
        match (self.after, self.last) {
            (None, Some(count)) => api.gateway.events.before_last(self.sessions(api, caller)?, count).await.map(Some),
            (after, _) => Ok(after),
        }
    }

    fn sessions(&self, api: &Api, caller: &Caller) -> Result<Vec<SessionId>, Error> {
        caller.sessions(&api.gateway.sessions, self.session_id.as_deref())
    }
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct EventPage {
    events: Vec<LoggedEvent>,
    /// The `after` of the next request. An empty page means that you have caught up.
    next: i64,
    /// Only when retention has removed events after `after`: the cursor of the last of them.
    #[serde(skip_serializing_if = "Option::is_none")]
    expired_through: Option<i64>,
}

/// Replay the event log, oldest first
///
/// It holds only the events that the caller's permissions and scope allow.
#[utoipa::path(get, path = "/api/events", tag = "Events", params(EventFilter), responses((status = OK, body = EventPage)))]
async fn list_events(
    State(api): State<Api>,
    Who(caller): Who,
    Query(filter): Query<EventFilter>,
) -> ApiResult<Json<EventPage>> {
    let (after, limit) = (filter.start(&api, &caller).await?.unwrap_or(0), page(filter.limit, None, 100, 1000)?.limit);
    let (events, next) = api.gateway.events.page(&caller, after, filter.sessions(&api, &caller)?, limit).await?;
    let expired_through = api.gateway.events.missed_through(after).await?;
    Ok(Json(EventPage { events, next, expired_through }))
}

/// One server-sent event.
#[derive(ToSchema)]
#[expect(dead_code, reason = "it only describes what axum writes")]
struct Frame {
    /// The cursor.
    id: Option<String>,
    event: Option<String>,
    /// A `LoggedEvent`, in JSON.
    data: Option<String>,
}

/// Follow the event log as server-sent events
///
/// It starts after `Last-Event-ID`, else after `after`, else now. If retention has removed some of what was asked for,
/// it begins with an event `gap`, whose data is `{expiredThrough}`.
#[utoipa::path(
    get, path = "/api/events/stream", tag = "Events", params(EventFilter, ("Last-Event-ID" = Option<i64>, Header)),
    responses((status = OK, content_type = "text/event-stream", body = Frame))
)]
async fn stream_events(
    State(api): State<Api>,
    Who(caller): Who,
    headers: HeaderMap,
    Query(filter): Query<EventFilter>,
) -> ApiResult<Response> {
    let resumed = headers.get("last-event-id").filter(|id| !id.is_empty()).map(|id| {
        let cursor = id.to_str().ok().and_then(|id| id.parse().ok());
        cursor.ok_or_else(|| Error::invalid("Last-Event-ID", "must be the cursor of an event"))
    });
    let (after, sessions) =
        (resumed.transpose()?.or(filter.start(&api, &caller).await?), filter.sessions(&api, &caller)?);
    let missed = api.gateway.events.missed_through(after.unwrap_or(0)).await?;
    Ok(sse::respond(api.gateway.events.tail(&caller, after, sessions).await?, missed))
}
