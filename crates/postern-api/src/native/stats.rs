//! Counts of sessions and messages.

use std::collections::BTreeMap;

use axum::Json;
use axum::extract::State;
use postern_model::Timestamp;
use postern_model::address::Address;
use postern_model::session::{SessionId, SessionStatus};
use postern_model::stats::{Activity, BusyChat, Tally};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::InSession;
use crate::Api;
use crate::error::ApiResult;
use crate::input::{Path, Query};
use crate::routes::{Route, table};

pub(super) fn routes() -> Vec<Route<Api>> {
    table![
        stats_overview => gateway(StatsRead),
        message_stats => gateway(StatsRead),
        session_activity => session(MessagesRead),
    ]
}

const HOUR_MS: i64 = 3_600_000;
const DAY_MS: i64 = 24 * HOUR_MS;

#[derive(Debug, Clone, Copy, Default, Serialize, ToSchema)]
struct Volume {
    sent: u64,
    received: u64,
}

/// Sums the tallies under the key that each is given.
fn volumes<K: Ord>(tallies: &[Tally], key: impl Fn(&Tally) -> K) -> BTreeMap<K, Volume> {
    let mut sums = BTreeMap::<K, Volume>::new();
    for tally in tallies {
        let sum = sums.entry(key(tally)).or_default();
        (sum.sent, sum.received) = (sum.sent + tally.sent, sum.received + tally.received);
    }
    sums
}

/// In all, today, and how many failed. Days begin at midnight UTC.
fn totals(tallies: &[Tally]) -> (Volume, Volume, u64) {
    let today = Timestamp::now().millis() / DAY_MS;
    let all = volumes(tallies, |_| ()).remove(&()).unwrap_or_default();
    let today = volumes(tallies, |tally| tally.hour.millis() / DAY_MS).remove(&today).unwrap_or_default();
    (all, today, tallies.iter().map(|tally| tally.failed).sum())
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Overview {
    sessions: SessionCounts,
    messages: MessageCounts,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct SessionCounts {
    active: usize,
    total: usize,
    by_status: BTreeMap<&'static str, usize>,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct MessageCounts {
    #[serde(flatten)]
    all: Volume,
    failed: u64,
    today: Volume,
}

/// Count sessions and stored messages
#[utoipa::path(get, path = "/api/stats/overview", tag = "Statistics", responses((status = OK, body = Overview)))]
async fn stats_overview(State(api): State<Api>) -> ApiResult<Json<Overview>> {
    let (views, mut by_status) = (api.gateway.sessions.list(), BTreeMap::new());
    views.iter().for_each(|view| *by_status.entry(view.session.state.status.name()).or_default() += 1);
    let (all, today, failed) = totals(&api.gateway.activity(None, Timestamp::default()).await?.tallies);
    let sessions =
        SessionCounts { active: views.iter().filter(|view| view.running).count(), total: views.len(), by_status };
    Ok(Json(Overview { sessions, messages: MessageCounts { all, failed, today } }))
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
enum Period {
    #[serde(rename = "24h")]
    Day,
    #[serde(rename = "7d")]
    Week,
    #[serde(rename = "30d")]
    Month,
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct PeriodQuery {
    /// The default is `24h`, which is by the hour. The others are by the day.
    #[param(inline)]
    period: Option<Period>,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct MessageStats {
    time_series: Vec<Point>,
    by_type: BTreeMap<&'static str, u64>,
    by_session: Vec<SessionVolume>,
    top_chats: Vec<TopChat>,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Point {
    timestamp: Timestamp,
    #[serde(flatten)]
    volume: Volume,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct SessionVolume {
    session_id: String,
    name: String,
    #[serde(flatten)]
    volume: Volume,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct TopChat {
    chat_id: Address,
    chat_name: Option<String>,
    message_count: u64,
    /// The same.
    count: u64,
    last_active: Timestamp,
}

fn top_chats(chats: Vec<BusyChat>) -> Vec<TopChat> {
    let show = |chat: BusyChat| TopChat {
        chat_id: chat.address,
        chat_name: chat.name,
        message_count: chat.messages,
        count: chat.messages,
        last_active: chat.last_active,
    };
    chats.into_iter().map(show).collect()
}

/// Count messages by time, type, session and chat
#[utoipa::path(
    get, path = "/api/stats/messages", tag = "Statistics",
    params(PeriodQuery), responses((status = OK, body = MessageStats))
)]
async fn message_stats(State(api): State<Api>, Query(query): Query<PeriodQuery>) -> ApiResult<Json<MessageStats>> {
    let (days, step) = match query.period {
        None | Some(Period::Day) => (1, HOUR_MS),
        Some(Period::Week) => (7, DAY_MS),
        Some(Period::Month) => (30, DAY_MS),
    };
    let Activity { tallies, top_chats: chats } =
        api.gateway.activity(None, Timestamp::from_millis(Timestamp::now().millis() - days * DAY_MS)).await?;
    let series = volumes(&tallies, |tally| Timestamp::from_millis(tally.hour.millis() / step * step)).into_iter();
    let by_session =
        volumes(&tallies, |tally| tally.session.to_string()).into_iter().filter_map(|(session_id, volume)| {
            Some(SessionVolume { name: api.gateway.sessions.get(&session_id).ok()?.session.name, session_id, volume })
        });
    Ok(Json(MessageStats {
        time_series: series.map(|(timestamp, volume)| Point { timestamp, volume }).collect(),
        by_type: volumes(&tallies, |tally| tally.kind.name())
            .into_iter()
            .map(|(kind, it)| (kind, it.sent + it.received))
            .collect(),
        by_session: by_session.collect(),
        top_chats: top_chats(chats),
    }))
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct SessionActivity {
    session: SessionName,
    messages: SessionTotals,
    top_chats: Vec<TopChat>,
    /// The last 24 hours, by the hour of the day in UTC.
    hourly_activity: Vec<Hour>,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct SessionName {
    id: SessionId,
    name: String,
    status: SessionStatus,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct SessionTotals {
    #[serde(flatten)]
    all: Volume,
    today: u64,
    failed: u64,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Hour {
    hour: i64,
    #[serde(flatten)]
    volume: Volume,
}

/// Count one session's messages
#[utoipa::path(
    get, path = "/api/stats/sessions/{sessionId}", tag = "Statistics",
    params(InSession), responses((status = OK, body = SessionActivity))
)]
async fn session_activity(State(api): State<Api>, Path(path): Path<InSession>) -> ApiResult<Json<SessionActivity>> {
    let session = api.gateway.sessions.get(&path.session_id)?.session;
    let Activity { tallies, top_chats: chats } =
        api.gateway.activity(Some(session.id.clone()), Timestamp::default()).await?;
    let ((all, today, failed), this_hour) = (totals(&tallies), Timestamp::now().millis() / HOUR_MS);
    let hours = volumes(&tallies, |tally| {
        Some(tally.hour.millis() / HOUR_MS).filter(|hour| *hour > this_hour - 24).map(|hour| hour % 24)
    });
    Ok(Json(SessionActivity {
        session: SessionName { id: session.id, name: session.name, status: session.state.status },
        messages: SessionTotals { all, today: today.sent + today.received, failed },
        top_chats: top_chats(chats),
        hourly_activity: (0..24)
            .map(|hour| Hour { hour, volume: hours.get(&Some(hour)).copied().unwrap_or_default() })
            .collect(),
    }))
}
