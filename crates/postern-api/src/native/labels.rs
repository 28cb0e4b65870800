//! Labels on chats.

use axum::Json;
use postern_model::arrival::{ChatChange, Label};
use postern_model::views::ChatSummary;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{Done, InChat, InSession, Paging, SUCCESS, Success};
use crate::Api;
use crate::error::ApiResult;
use crate::input::{Body, In, Path, Query};
use crate::routes::{Route, table};

pub(super) fn routes() -> Vec<Route<Api>> {
    table![
        list_labels => session(MessagesRead),
        get_label => session(MessagesRead),
        save_label => session(ChatsWrite),
        delete_label => session(ChatsWrite),
        labelled_chats => session(MessagesRead),
        labels_of_chat => session(MessagesRead),
        label_chat => session(ChatsWrite),
        unlabel_chat => session(ChatsWrite),
    ]
}

/// As WhatsApp Business shows them.
const COLORS: [&str; 20] = [
    "#ff9485", "#64c4ff", "#ffd429", "#dfaef0", "#99b6c1", "#55ccb3", "#ff9dff", "#d3a91d", "#6d7cce", "#d7e752",
    "#00d0e2", "#ffc5c7", "#93ceac", "#f74848", "#00a0f2", "#83e422", "#ffaf04", "#b5ebff", "#9ba6ff", "#9368cf",
];

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct LabelView {
    id: String,
    name: String,
    color: u8,
    hex_color: &'static str,
}

fn show(Label { id, name, color }: Label) -> LabelView {
    LabelView { id, name, color, hex_color: COLORS[usize::from(color) % COLORS.len()] }
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct LabelInput {
    name: String,
    /// 0, which is the default, to 19.
    color: Option<u8>,
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct LabelChoice {
    label_id: String,
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase")]
#[into_params(parameter_in = Path)]
struct OfLabel {
    label_id: String,
}

/// List labels
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/labels", tag = "Labels",
    params(InSession), responses((status = OK, body = [LabelView]))
)]
async fn list_labels(In(session): In) -> ApiResult<Json<Vec<LabelView>>> {
    Ok(Json(session.labels().await?.into_iter().map(show).collect()))
}

/// Get a label
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/labels/{labelId}", tag = "Labels",
    params(InSession, OfLabel), responses((status = OK, body = LabelView))
)]
async fn get_label(In(session): In, Path(label): Path<OfLabel>) -> ApiResult<Json<LabelView>> {
    Ok(Json(show(session.label(&label.label_id).await?)))
}

/// Make or replace a label, under an id of your choice
#[utoipa::path(
    put, path = "/api/sessions/{sessionId}/labels/{labelId}", tag = "Labels",
    params(InSession, OfLabel), request_body = LabelInput, responses((status = OK, body = Success))
)]
async fn save_label(In(session): In, Path(label): Path<OfLabel>, Body(body): Body<LabelInput>) -> Done {
    session.save_label(Label { id: label.label_id, name: body.name, color: body.color.unwrap_or(0) }).await?;
    Ok(SUCCESS)
}

/// Delete a label
#[utoipa::path(
    delete, path = "/api/sessions/{sessionId}/labels/{labelId}", tag = "Labels",
    params(InSession, OfLabel), responses((status = OK, body = Success))
)]
async fn delete_label(In(session): In, Path(label): Path<OfLabel>) -> Done {
    session.delete_label(&label.label_id).await?;
    Ok(SUCCESS)
}

/// List the chats that have a label
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/labels/{labelId}/chats", tag = "Labels",
    params(InSession, OfLabel, Paging), responses((status = OK, body = [ChatSummary]))
)]
async fn labelled_chats(
    In(session): In,
    Path(label): Path<OfLabel>,
    Query(paging): Query<Paging>,
) -> ApiResult<Json<Vec<ChatSummary>>> {
    let label = session.label(&label.label_id).await?.id;
    Ok(Json(session.chats(Some(label), paging.page()?).await?.into_iter().map(ChatSummary::from).collect()))
}

/// List a chat's labels
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/labels/chat/{chatId}", tag = "Labels",
    params(InSession, InChat), responses((status = OK, body = [LabelView]))
)]
async fn labels_of_chat(In(session): In, Path(chat): Path<InChat>) -> ApiResult<Json<Vec<LabelView>>> {
    Ok(Json(session.labels_of(chat.chat_id).await?.into_iter().map(show).collect()))
}

/// Put a label on a chat
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/labels/chat/{chatId}", tag = "Labels",
    params(InSession, InChat), request_body = LabelChoice, responses((status = OK, body = Success))
)]
async fn label_chat(In(session): In, Path(chat): Path<InChat>, Body(body): Body<LabelChoice>) -> Done {
    session.change_chat(&chat.chat_id, ChatChange::Label { id: body.label_id, applied: true }).await?;
    Ok(SUCCESS)
}

/// Take a label off a chat
#[utoipa::path(
    delete, path = "/api/sessions/{sessionId}/labels/chat/{chatId}/{labelId}", tag = "Labels",
    params(InSession, InChat, OfLabel), responses((status = OK, body = Success))
)]
async fn unlabel_chat(In(session): In, Path(chat): Path<InChat>, Path(label): Path<OfLabel>) -> Done {
    session.change_chat(&chat.chat_id, ChatChange::Label { id: label.label_id, applied: false }).await?;
    Ok(SUCCESS)
}
