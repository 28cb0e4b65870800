//! Full-text search.

use std::time::{Duration, Instant};

use axum::Json;
use axum::extract::State;
use postern_model::Timestamp;
use postern_model::address::Address;
use postern_model::message::{MessageKind, MessageQuery, StoredMessage};
use postern_model::search::{SearchHit, snippet, words};
use postern_model::session::SessionId;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::{IntoParams, ToSchema};

use super::messages::Direction;
use crate::Api;
use crate::error::ApiResult;
use crate::gate::Who;
use crate::input::{Moment, Query, page};
use crate::routes::{Route, table};

pub(super) fn routes() -> Vec<Route<Api>> {
    table![
        search => chat(MessagesSearch),
    ]
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Search {
    /// Each word must begin a word of the message. Case and accents do not count.
    q: String,
    session_id: Option<String>,
    #[param(value_type = Option<String>)]
    chat_id: Option<Address>,
    #[param(value_type = Option<String>)]
    from: Option<Address>,
    direction: Option<Direction>,
    r#type: Option<MessageKind>,
    #[param(value_type = Option<String>)]
    date_from: Option<Moment>,
    #[param(value_type = Option<String>)]
    date_to: Option<Moment>,
    /// The default is 50, and the most 100.
    limit: Option<u32>,
    offset: Option<u32>,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct SearchResults {
    /// A plugin's are as it gave them.
    #[schema(value_type = Vec<Hit>)]
    hits: Vec<Value>,
    total: u64,
    took_ms: u64,
    /// `builtin-fts`, or `plugin:<id>`.
    provider: String,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Hit {
    /// Its `id` in the list of messages.
    message_id: String,
    wa_message_id: String,
    session_id: SessionId,
    chat_id: Address,
    from: Address,
    body: String,
    /// Plain text, from the body or from the file's transcript or description.
    snippet: String,
    r#type: MessageKind,
    direction: Direction,
    /// Unix seconds.
    timestamp: i64,
}

/// Search the text of stored messages, newest first
#[utoipa::path(
    get, path = "/api/search", tag = "Messages",
    params(Search), responses((status = OK, body = SearchResults))
)]
async fn search(
    State(api): State<Api>,
    Who(caller): Who,
    Query(query): Query<Search>,
) -> ApiResult<Json<SearchResults>> {
    let (began, words) = (Instant::now(), words(&query.q));
    let filter = MessageQuery {
        chat: query.chat_id,
        from: query.from,
        from_me: query.direction.map(|direction| direction == Direction::Outgoing),
        kind: query.r#type,
        since: query.date_from.map(|moment| moment.0),
        until: query.date_to.map(|moment| moment.0 + Duration::from_millis(1)),
        page: page(query.limit, query.offset, 50, 100)?,
        ..MessageQuery::default()
    };
    let session = query.session_id.as_deref().map(|name| caller.session(&api.gateway.sessions, name)).transpose()?;
    let asked = || {
        let MessageQuery { chat, from, kind, since, page, .. } = &filter;
        let (since, until) = (since.map(Timestamp::millis), query.date_to.map(|moment| moment.0.millis()));
        let mut asked = json!({
            "q": query.q, "sessionId": session, "chatId": chat, "from": from, "direction": query.direction, "type": kind,
            "dateFrom": since, "dateTo": until, "limit": page.limit, "offset": page.offset,
        });
        asked.as_object_mut().into_iter().for_each(|fields| fields.retain(|_, value| !value.is_null()));
        asked
    };
    let found = |hits, total, provider| {
        Ok(Json(SearchResults { hits, total, took_ms: began.elapsed().as_millis() as u64, provider }))
    };
    if let Some((plugin, hits, total)) = api.plugins.search(&caller, session.as_ref(), asked).await? {
        return found(hits, total, format!("plugin:{plugin}"));
    }
    let (hits, total) = api.gateway.search(&caller, words.clone(), query.session_id.as_deref(), filter).await?;
    let hit = |SearchHit { session, message: StoredMessage { row, message, .. } }| Hit {
        message_id: row.to_string(),
        session_id: session,
        from: message.from(),
        snippet: snippet(&message.content.searchable(), &words),
        r#type: message.content.kind,
        direction: Direction::of(&message),
        timestamp: message.sent_at.seconds(),
        wa_message_id: message.id,
        chat_id: message.chat.address,
        body: message.content.body,
    };
    found(hits.into_iter().map(|it| json!(hit(it))).collect(), total, "builtin-fts".to_owned())
}
