use axum::Json;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use postern_core::address::{Address, TypedAddress};
use postern_core::event::QuotedMessage;
use postern_core::message::{DeliveryStatus, MessageKind, MessageQuery, SendFailure, StoredMessage};
use postern_core::session::SessionId;
use postern_core::{Error, SendText, Timestamp};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::InSession;
use crate::Api;
use crate::error::{ApiError, ApiResult};
use crate::input::{Body, Path, Query, page};

pub(super) fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new().routes(routes!(send_text)).routes(routes!(reply)).routes(routes!(list_messages))
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct TextMessage {
    /// A phone number with its country code, in any usual spelling, or a WhatsApp id.
    #[schema(value_type = String, example = "15550100002")]
    chat_id: TypedAddress,
    /// Up to 65,536 characters.
    #[schema(example = "Hello")]
    text: String,
    /// Required by `reply`.
    quoted_message_id: Option<String>,
    /// The text must also hold `@<number>` for each.
    #[schema(value_type = Option<Vec<String>>)]
    mentions: Option<Vec<Address>>,
    /// Shows as typing first, for up to five seconds.
    simulate_typing: Option<bool>,
    /// Link previews are not made yet, so only false is accepted.
    link_preview: Option<bool>,
    #[schema(ignore)]
    custom_link_preview: Option<serde::de::IgnoredAny>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct SentMessage {
    message_id: String,
    /// Unix seconds.
    timestamp: i64,
    /// The chat, as WhatsApp knows it.
    chat_id: String,
    /// The `chatId` of the request.
    input: String,
}

/// Send a text
///
/// Answers once WhatsApp has accepted the message.
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/messages/send-text", tag = "Messages", request_body = TextMessage,
    params(InSession, ("Idempotency-Key" = Option<String>, Header, description = "A repeat within 24 hours sends nothing and gets the first answer")),
    responses((status = CREATED, body = SentMessage))
)]
async fn send_text(
    State(api): State<Api>,
    Path(path): Path<InSession>,
    headers: HeaderMap,
    Body(message): Body<TextMessage>,
) -> ApiResult<Response> {
    if message.link_preview == Some(true) || message.custom_link_preview.is_some() {
        let advice = "Link previews are not supported yet. Leave out linkPreview and customLinkPreview.";
        return Err(ApiError::new(StatusCode::NOT_IMPLEMENTED, "NOT_SUPPORTED", advice));
    }
    let request = SendText {
        to: message.chat_id.address,
        text: message.text,
        quoted_id: message.quoted_message_id.filter(|id| !id.is_empty()),
        mentions: message.mentions.unwrap_or_default(),
        simulate_typing: message.simulate_typing.unwrap_or(false),
        idempotency_key: headers.get("idempotency-key").map(|key| String::from_utf8_lossy(key.as_bytes()).into_owned()),
    };
    let sent = api.gateway.messages.send_text(&path.session_id, request).await?;
    let (chat_id, input) = (sent.chat.to_string(), message.chat_id.input);
    let body = Json(SentMessage { message_id: sent.id, timestamp: sent.at.seconds(), chat_id, input });
    Ok((StatusCode::CREATED, sent.replayed.then_some([("idempotent-replayed", "true")]), body).into_response())
}

/// Send a text that quotes a message
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/messages/reply", tag = "Messages", request_body = TextMessage,
    params(InSession, ("Idempotency-Key" = Option<String>, Header)), responses((status = CREATED, body = SentMessage))
)]
async fn reply(
    api: State<Api>,
    path: Path<InSession>,
    headers: HeaderMap,
    body: Body<TextMessage>,
) -> ApiResult<Response> {
    if body.0.quoted_message_id.as_ref().is_none_or(String::is_empty) {
        return Err(Error::invalid("quotedMessageId", "is required").into());
    }
    send_text(api, path, headers, body).await
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub(super) enum Direction {
    Incoming,
    Outgoing,
}

#[derive(PartialEq, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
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
    /// Unix milliseconds or seconds, inclusive.
    since: Option<f64>,
    /// Unix milliseconds or seconds, exclusive.
    until: Option<f64>,
    order_by: Option<Order>,
    /// The `id` of the last message on the page before.
    after: Option<i64>,
    /// The default is 50, and the most 100.
    limit: Option<u32>,
    offset: Option<u32>,
    /// Has no effect, as media is not downloaded yet.
    #[serde(rename = "inlineMedia")]
    _inline_media: Option<bool>,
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
    body: String,
    r#type: MessageKind,
    direction: Direction,
    status: DeliveryStatus,
    /// Unix seconds.
    timestamp: i64,
    metadata: Metadata,
    created_at: Timestamp,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Metadata {
    #[serde(skip_serializing_if = "Option::is_none")]
    quoted_message: Option<QuotedMessage>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    mentioned_ids: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<SendFailure>,
}

fn record(session_id: &SessionId, stored: StoredMessage) -> MessageRecord {
    let message = stored.message;
    let (from, to, context) = (message.from().to_string(), message.to().to_string(), message.content.context);
    MessageRecord {
        id: stored.row.to_string(),
        session_id: session_id.clone(),
        wa_message_id: message.id,
        chat_id: message.chat.address.to_string(),
        chat_name: stored.chat_name,
        from,
        to,
        author: message.author.map(|author| author.address.to_string()),
        body: message.content.body,
        r#type: message.content.kind,
        direction: if message.from_me { Direction::Outgoing } else { Direction::Incoming },
        status: stored.status,
        timestamp: message.sent_at.seconds(),
        metadata: Metadata {
            quoted_message: context.quote.map(|quote| QuotedMessage { id: quote.id, body: quote.body }),
            mentioned_ids: context.mentions,
            error: stored.failure,
        },
        created_at: stored.created_at,
    }
}

/// As milliseconds, a number this small would be before 1974, so it is seconds.
fn moment(number: f64) -> Timestamp {
    Timestamp::from_millis(if number < 1e11 { number * 1000.0 } else { number } as i64)
}

/// List stored messages, newest first
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/messages", tag = "Messages", params(InSession, MessageFilter),
    responses((status = OK, body = MessageList))
)]
async fn list_messages(
    State(api): State<Api>,
    Path(path): Path<InSession>,
    Query(filter): Query<MessageFilter>,
) -> ApiResult<Json<MessageList>> {
    let session_id = api.gateway.sessions.id(&path.session_id)?;
    let query = MessageQuery {
        chat: filter.chat_id,
        from: filter.from,
        from_me: filter.direction.map(|direction| direction == Direction::Outgoing),
        kind: filter.r#type,
        id: filter.message_id,
        since: filter.since.map(moment),
        until: filter.until.map(moment),
        by_sent_time: filter.order_by == Some(Order::Timestamp),
        after: filter.after,
        page: page(filter.limit, filter.offset, 50, 100)?,
    };
    let found = api.gateway.messages.list(session_id.as_str(), query).await?;
    let messages = found.messages.into_iter().map(|stored| record(&session_id, stored)).collect();
    Ok(Json(MessageList { messages, total: found.total }))
}
