//! Chats, and who is present in them.

use axum::Json;
use axum::http::StatusCode;
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use postern_core::SessionApi;
use postern_model::Timestamp;
use postern_model::address::Address;
use postern_model::arrival::{ChatChange, PresenceState};
use postern_model::views::{ChatPresence, ChatSummary};
use serde::Deserialize;
use utoipa::ToSchema;

use super::{Done, InChat, InSession, Paging, SUCCESS, Success};
use crate::Api;
use crate::error::ApiResult;
use crate::input::{Body, In, Moment, Path, Query};
use crate::routes::{Route, table};

pub(super) fn routes() -> Vec<Route<Api>> {
    table![
        list_chats => chat(MessagesRead),
        chat_picture => chat(ContactsRead),
        mark_read => chat(ChatsWrite),
        mark_unread => chat(ChatsWrite),
        fetch_history => chat(ChatsWrite),
        archive_chat => chat(ChatsWrite),
        pin_chat => chat(ChatsWrite),
        mute_chat => chat(ChatsWrite),
        delete_chat => chat(ChatsWrite),
        clear_chat => chat(ChatsWrite),
        show_typing => chat(MessagesSend),
        set_chat_timer => chat(ChatsWrite),
        follow_presence => chat(ChatsWrite),
        get_presence => chat(MessagesRead),
    ]
}

async fn change(session: &SessionApi, chat: &Address, change: ChatChange) -> Done {
    Ok(Json(Success { success: session.change_chat(chat, change).await? }))
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct OneChat {
    chat_id: Address,
}

/// List chats, most recently active first
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/chats", tag = "Chats",
    params(InSession, Paging), responses((status = OK, body = [ChatSummary]))
)]
async fn list_chats(In(session): In, Query(paging): Query<Paging>) -> ApiResult<Json<Vec<ChatSummary>>> {
    Ok(Json(session.chats(None, paging.page()?).await?.into_iter().map(ChatSummary::from).collect()))
}

/// Download the small picture of a person or a group. With none, or a hidden one, the answer is 204
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/chats/{chatId}/picture", tag = "Chats",
    params(InSession, InChat), responses((status = OK, content_type = "image/jpeg"), (status = NO_CONTENT))
)]
async fn chat_picture(In(session): In, Path(path): Path<InChat>) -> ApiResult<Response> {
    // So that a list of chats does not ask WhatsApp for them all at each visit.
    let caching = [(CACHE_CONTROL, "private, max-age=86400")];
    Ok(match session.thumbnail(&path.chat_id).await? {
        Some(jpeg) => (caching, [(CONTENT_TYPE, "image/jpeg")], jpeg).into_response(),
        None => (StatusCode::NO_CONTENT, caching).into_response(),
    })
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Read {
    chat_id: Address,
    /// The default is those that are unread.
    message_ids: Option<Vec<String>>,
}

/// Send read receipts, and mark the chat as read
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/chats/read", tag = "Chats",
    params(InSession), request_body = Read, responses((status = OK, body = Success))
)]
async fn mark_read(In(session): In, Body(body): Body<Read>) -> Done {
    session.mark_read(&body.chat_id, body.message_ids).await?;
    Ok(SUCCESS)
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct OlderMessages {
    chat_id: Address,
    /// The default and the most is 50.
    count: Option<u32>,
}

/// Ask the phone for a chat's older messages
///
/// The phone must be online. `history.progress`, with the series `on_demand`, says when they are stored.
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/chats/fetch-history", tag = "Chats", params(InSession),
    request_body = OlderMessages, responses((status = OK, body = Success))
)]
async fn fetch_history(In(session): In, Body(body): Body<OlderMessages>) -> Done {
    session.fetch_history(&body.chat_id, body.count.unwrap_or(50)).await?;
    Ok(SUCCESS)
}

/// Mark a chat as unread
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/chats/unread", tag = "Chats",
    params(InSession), request_body = OneChat, responses((status = OK, body = Success))
)]
async fn mark_unread(In(session): In, Body(body): Body<OneChat>) -> Done {
    change(&session, &body.chat_id, ChatChange::Read(false)).await
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Archive {
    chat_id: Address,
    archive: bool,
}

/// Archive a chat, or bring it back
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/chats/archive", tag = "Chats",
    params(InSession), request_body = Archive, responses((status = OK, body = Success))
)]
async fn archive_chat(In(session): In, Body(body): Body<Archive>) -> Done {
    change(&session, &body.chat_id, ChatChange::Archive(body.archive)).await
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct PinChat {
    chat_id: Address,
    pin: bool,
}

/// Pin or unpin a chat. `success` is false for a fourth, which WhatsApp does not allow
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/chats/pin", tag = "Chats",
    params(InSession), request_body = PinChat, responses((status = OK, body = Success))
)]
async fn pin_chat(In(session): In, Body(body): Body<PinChat>) -> Done {
    change(&session, &body.chat_id, ChatChange::Pin(body.pin)).await
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Mute {
    chat_id: Address,
    /// Null unmutes.
    #[serde(deserialize_with = "Option::deserialize")]
    mute_until: Option<Moment>,
}

/// Mute or unmute a chat
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/chats/mute", tag = "Chats",
    params(InSession), request_body = Mute, responses((status = OK, body = Success))
)]
async fn mute_chat(In(session): In, Body(body): Body<Mute>) -> Done {
    change(&session, &body.chat_id, ChatChange::Mute(body.mute_until.map(|until| until.0))).await
}

/// Delete a chat and its messages, here and on the account's devices
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/chats/delete", tag = "Chats",
    params(InSession), request_body = OneChat, responses((status = OK, body = Success))
)]
async fn delete_chat(In(session): In, Body(body): Body<OneChat>) -> Done {
    change(&session, &body.chat_id, ChatChange::Delete(Timestamp::now())).await
}

/// Delete a chat's messages, here and on the account's devices
#[utoipa::path(
    delete, path = "/api/sessions/{sessionId}/chats/{chatId}/messages", tag = "Chats",
    params(InSession, InChat), responses((status = OK, body = Success))
)]
async fn clear_chat(In(session): In, Path(path): Path<InChat>) -> Done {
    change(&session, &path.chat_id, ChatChange::Clear(Timestamp::now())).await
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum Activity {
    Typing,
    Recording,
    Paused,
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Typing {
    chat_id: Address,
    state: Activity,
}

/// Show the account as typing or recording, for up to 25 seconds
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/chats/typing", tag = "Chats",
    params(InSession), request_body = Typing, responses((status = OK, body = Success))
)]
async fn show_typing(In(session): In, Body(body): Body<Typing>) -> Done {
    let state = match body.state {
        Activity::Typing => PresenceState::Composing,
        Activity::Recording => PresenceState::Recording,
        Activity::Paused => PresenceState::Paused,
    };
    session.show_activity(&body.chat_id, state).await?;
    Ok(SUCCESS)
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct ChatTimer {
    chat_id: Address,
    /// 0 for ever, 86400, 604800 or 7776000.
    ephemeral_seconds: u32,
}

/// Set how long a chat's new messages last
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/chats/ephemeral", tag = "Chats",
    params(InSession), request_body = ChatTimer, responses((status = OK, body = Success))
)]
async fn set_chat_timer(In(session): In, Body(body): Body<ChatTimer>) -> Done {
    session.set_timer(&body.chat_id, body.ephemeral_seconds).await?;
    Ok(SUCCESS)
}

/// Follow a person's presence, until the connection ends
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/presence/subscribe", tag = "Chats",
    params(InSession), request_body = OneChat, responses((status = OK, body = Success))
)]
async fn follow_presence(In(session): In, Body(body): Body<OneChat>) -> Done {
    session.follow_presence(&body.chat_id).await?;
    Ok(SUCCESS)
}

/// Get the presence last heard of in a chat, or null
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/presence/{chatId}", tag = "Chats",
    params(InSession, InChat), responses((status = OK, body = Option<ChatPresence>))
)]
async fn get_presence(In(session): In, Path(path): Path<InChat>) -> ApiResult<Json<Option<ChatPresence>>> {
    Ok(Json(session.presence(&path.chat_id).await?))
}
