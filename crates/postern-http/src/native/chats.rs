use axum::Json;
use axum::extract::State;
use postern_core::address::{ChatKind, PhoneNumber};
use postern_core::message::{Chat, MessageKind};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::{InSession, Paging, list_page};
use crate::Api;
use crate::error::ApiResult;
use crate::input::{Path, Query};

pub(super) fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new().routes(routes!(list_chats)).routes(routes!(check_number))
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct ChatSummary {
    id: String,
    /// The person's LID, when it is known.
    lid: Option<String>,
    name: String,
    kind: ChatKind,
    is_group: bool,
    /// Messages received since the account last wrote in the chat.
    unread_count: u64,
    last_message: String,
    last_message_type: MessageKind,
    /// Unix seconds.
    timestamp: i64,
}

fn summary(chat: Chat) -> ChatSummary {
    let (id, kind) = (chat.peer.address.to_string(), chat.peer.address.kind());
    ChatSummary {
        name: chat.name.or_else(|| chat.peer.address.phone().map(PhoneNumber::to_string)).unwrap_or_else(|| id.clone()),
        id,
        lid: chat.peer.lid.map(|lid| format!("{lid}@lid")),
        kind,
        is_group: kind == ChatKind::Group,
        unread_count: chat.unread,
        last_message: chat.last_body,
        last_message_type: chat.last_kind,
        timestamp: chat.last_at.seconds(),
    }
}

/// List chats, most recently active first
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/chats", tag = "Chats", params(InSession, Paging),
    responses((status = OK, body = [ChatSummary]))
)]
async fn list_chats(
    State(api): State<Api>,
    Path(path): Path<InSession>,
    Query(paging): Query<Paging>,
) -> ApiResult<Json<Vec<ChatSummary>>> {
    let chats = api.gateway.messages.chats(&path.session_id, list_page(paging.limit, paging.offset)?).await?;
    Ok(Json(chats.into_iter().map(summary).collect()))
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase")]
#[into_params(parameter_in = Path)]
struct NumberInSession {
    /// The session's id or name.
    session_id: String,
    #[param(value_type = String)]
    number: PhoneNumber,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct NumberCheck {
    number: PhoneNumber,
    exists: bool,
    /// The id that WhatsApp knows the account by, which may spell the number differently.
    whatsapp_id: Option<String>,
}

/// Ask WhatsApp whether a number has an account
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/contacts/check/{number}", tag = "Chats", params(NumberInSession),
    responses((status = OK, body = NumberCheck))
)]
async fn check_number(State(api): State<Api>, Path(path): Path<NumberInSession>) -> ApiResult<Json<NumberCheck>> {
    let found = api.gateway.messages.check_number(&path.session_id, path.number.clone()).await?;
    let whatsapp_id = found.map(|peer| peer.address.to_string());
    Ok(Json(NumberCheck { number: path.number, exists: whatsapp_id.is_some(), whatsapp_id }))
}
