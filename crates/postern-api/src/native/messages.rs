//! Reading stored messages.

use std::collections::BTreeMap;

use axum::Json;
use postern_model::Timestamp;
use postern_model::address::Address;
use postern_model::event::{MessageDetails, MessageEvent};
use postern_model::message::{
    DeliveryStatus, Message, MessageKind, MessageQuery, MessageRef, Reaction, SendFailure, StoredMessage,
};
use postern_model::session::SessionId;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{InChat, InSession, OfMessage};
use crate::Api;
use crate::error::ApiResult;
use crate::input::{In, Moment, Path, Query, page};
use crate::routes::{Route, table};

pub(super) fn routes() -> Vec<Route<Api>> {
    table![
        list_messages => chat(MessagesRead),
        chat_history => chat(MessagesRead),
        list_reactions => chat(MessagesRead),
    ]
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub(super) enum Direction {
    Incoming,
    Outgoing,
}

#[derive(PartialEq, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = MessageOrder)]
pub(super) enum Order {
    CreatedAt,
    Timestamp,
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct MessageFilter {
    /// A person's phone number and their LID find the same chat.
    #[param(value_type = Option<String>)]
    chat_id: Option<Address>,
    #[param(value_type = Option<String>)]
    from: Option<Address>,
    direction: Option<Direction>,
    r#type: Option<MessageKind>,
    /// WhatsApp's id.
    message_id: Option<String>,
    /// Unix milliseconds or seconds, or ISO 8601; inclusive.
    #[param(value_type = Option<String>)]
    since: Option<Moment>,
    /// Unix milliseconds or seconds, or ISO 8601; exclusive.
    #[param(value_type = Option<String>)]
    until: Option<Moment>,
    order_by: Option<Order>,
    /// The `id` of the last message on the page before.
    after: Option<i64>,
    /// The default is 50, and the most 100.
    limit: Option<u32>,
    offset: Option<u32>,
    /// Puts each file of up to 700 kB in `metadata.media.data`.
    inline_media: Option<bool>,
}

#[derive(Serialize, ToSchema)]
struct MessageList {
    messages: Vec<MessageRecord>,
    /// How many match, on all pages.
    total: u64,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct MessageRecord {
    id: String,
    session_id: SessionId,
    wa_message_id: String,
    chat_id: String,
    chat_name: Option<String>,
    from: String,
    to: String,
    author: Option<String>,
    /// The name that the sender went by.
    push_name: Option<String>,
    body: String,
    r#type: MessageKind,
    direction: Direction,
    status: DeliveryStatus,
    /// Unix seconds.
    timestamp: i64,
    media_mimetype: Option<String>,
    metadata: Metadata,
    reactions: Vec<Reactor>,
    created_at: Timestamp,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Metadata {
    #[serde(flatten)]
    details: MessageDetails,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<SendFailure>,
}

impl Direction {
    pub(super) fn of(message: &Message) -> Self {
        if message.from_me { Self::Outgoing } else { Self::Incoming }
    }
}

fn record(
    session_id: &SessionId,
    stored: StoredMessage,
    shown: MessageEvent,
    reactions: Vec<Reaction>,
) -> MessageRecord {
    MessageRecord {
        id: shown.record_id,
        session_id: session_id.clone(),
        wa_message_id: shown.id,
        chat_id: shown.chat_id,
        chat_name: stored.chat_name,
        from: shown.from,
        to: shown.to,
        author: shown.author,
        push_name: shown.contact.map(|contact| contact.push_name),
        body: shown.body,
        r#type: shown.message_kind,
        direction: Direction::of(&stored.message),
        status: stored.status,
        timestamp: shown.timestamp,
        media_mimetype: shown.details.media.as_ref().map(|media| media.mimetype.clone()),
        metadata: Metadata { details: shown.details, error: stored.failure },
        reactions: reactions.into_iter().map(Reactor::from).collect(),
        created_at: stored.created_at,
    }
}

/// List stored messages, newest first
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/messages", tag = "Messages",
    params(InSession, MessageFilter), responses((status = OK, body = MessageList))
)]
async fn list_messages(In(session): In, Query(filter): Query<MessageFilter>) -> ApiResult<Json<MessageList>> {
    let query = MessageQuery {
        chat: filter.chat_id,
        among: Vec::new(),
        from: filter.from,
        from_me: filter.direction.map(|direction| direction == Direction::Outgoing),
        kind: filter.r#type,
        id: filter.message_id,
        since: filter.since.map(|moment| moment.0),
        until: filter.until.map(|moment| moment.0),
        by_sent_time: filter.order_by == Some(Order::Timestamp),
        after: filter.after,
        page: page(filter.limit, filter.offset, 50, 100)?,
    };
    let found = session.messages(query).await?;
    let shown = session.show(&found.messages, filter.inline_media.unwrap_or(false)).await;
    let reactions = session.reactions_to(&found.messages).await?;
    let parts = found.messages.into_iter().zip(shown).zip(reactions);
    let messages = parts.map(|((stored, shown), reactions)| record(session.id(), stored, shown, reactions)).collect();
    Ok(Json(MessageList { messages, total: found.total }))
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct HistoryFilter {
    /// The default is 50. The most is 100, or 2000 with `deep` and without `includeMedia`.
    limit: Option<u32>,
    /// Puts each file of up to 700 kB in `media.data`.
    include_media: Option<bool>,
    deep: Option<bool>,
}

/// List a chat's last messages as their events show them, oldest first
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/messages/{chatId}/history", tag = "Messages",
    params(InSession, InChat, HistoryFilter), responses((status = OK, body = [MessageEvent]))
)]
async fn chat_history(
    In(session): In,
    Path(path): Path<InChat>,
    Query(filter): Query<HistoryFilter>,
) -> ApiResult<Json<Vec<MessageEvent>>> {
    let with_media = filter.include_media.unwrap_or(false);
    let most = if filter.deep == Some(true) && !with_media { 2000 } else { 100 };
    Ok(Json(session.history(path.chat_id, page(filter.limit, None, 50, most)?, with_media).await?))
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct ReactionGroup {
    emoji: String,
    senders: Vec<Reactor>,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Reactor {
    sender_id: Address,
    emoji: String,
    /// Unix seconds.
    timestamp: i64,
}

impl From<Reaction> for Reactor {
    fn from(Reaction { sender, emoji, at }: Reaction) -> Self {
        Self { sender_id: sender, emoji, timestamp: at.seconds() }
    }
}

/// List a message's reactions
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/messages/{chatId}/{messageId}/reactions", tag = "Messages",
    params(InSession, InChat, OfMessage), responses((status = OK, body = [ReactionGroup]))
)]
async fn list_reactions(
    In(session): In,
    Path(chat): Path<InChat>,
    Path(message): Path<OfMessage>,
) -> ApiResult<Json<Vec<ReactionGroup>>> {
    let mut by_emoji = BTreeMap::<String, Vec<Reactor>>::new();
    for reaction in session.reactions(&MessageRef { chat: chat.chat_id, id: message.message_id }).await? {
        by_emoji.entry(reaction.emoji.clone()).or_default().push(reaction.into());
    }
    Ok(Json(by_emoji.into_iter().map(|(emoji, senders)| ReactionGroup { emoji, senders }).collect()))
}
