//! Acting on a stored message.

use axum::Json;
use postern_model::address::{Address, TypedAddress};
use postern_model::arrival::EventResponse;
use postern_model::message::{MessageRef, Sent};
use serde::Deserialize;
use utoipa::ToSchema;

use super::envelope::SentMessage;
use super::{Done, InSession, SUCCESS, Success};
use crate::Api;
use crate::error::ApiResult;
use crate::input::{Body, In};
use crate::routes::{Route, table};

pub(super) fn routes() -> Vec<Route<Api>> {
    table![
        react_message => chat(MessagesSend),
        delete_message => chat(MessagesSend),
        pin_message => chat(MessagesSend),
        unpin_message => chat(MessagesSend),
        star_message => chat(ChatsWrite),
        vote_poll => chat(MessagesSend),
        respond_to_event => chat(MessagesSend),
        edit_message => chat(MessagesSend),
    ]
}

fn target(chat: Address, id: String) -> MessageRef {
    MessageRef { chat, id }
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct React {
    chat_id: Address,
    message_id: String,
    /// An empty one takes the reaction back.
    emoji: String,
}

/// React to a message
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/messages/react", tag = "Messages",
    params(InSession), request_body = React, responses((status = OK, body = Success))
)]
async fn react_message(In(session): In, Body(body): Body<React>) -> Done {
    session.react(&target(body.chat_id, body.message_id), body.emoji).await?;
    Ok(SUCCESS)
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Delete {
    chat_id: Address,
    message_id: String,
    /// The default is true. False deletes it on the account's own devices alone.
    for_everyone: Option<bool>,
}

/// Delete a message
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/messages/delete", tag = "Messages",
    params(InSession), request_body = Delete, responses((status = OK, body = Success))
)]
async fn delete_message(In(session): In, Body(body): Body<Delete>) -> Done {
    session.delete_message(&target(body.chat_id, body.message_id), body.for_everyone.unwrap_or(true)).await?;
    Ok(SUCCESS)
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Pin {
    chat_id: Address,
    message_id: String,
    /// 86400, which is the default, 604800 or 2592000.
    duration_seconds: Option<u32>,
}

/// Pin a message for everyone in its chat
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/messages/pin", tag = "Messages",
    params(InSession), request_body = Pin, responses((status = OK, body = Success))
)]
async fn pin_message(In(session): In, Body(body): Body<Pin>) -> Done {
    session.pin_message(&target(body.chat_id, body.message_id), Some(body.duration_seconds.unwrap_or(86_400))).await?;
    Ok(SUCCESS)
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Unpin {
    chat_id: Address,
    message_id: String,
}

/// Unpin a message
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/messages/unpin", tag = "Messages",
    params(InSession), request_body = Unpin, responses((status = OK, body = Success))
)]
async fn unpin_message(In(session): In, Body(body): Body<Unpin>) -> Done {
    session.pin_message(&target(body.chat_id, body.message_id), None).await?;
    Ok(SUCCESS)
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Star {
    chat_id: Address,
    message_id: String,
    star: bool,
}

/// Star a message, or take its star away
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/messages/star", tag = "Messages",
    params(InSession), request_body = Star, responses((status = OK, body = Success))
)]
async fn star_message(In(session): In, Body(body): Body<Star>) -> Done {
    session.star(&target(body.chat_id, body.message_id), body.star).await?;
    Ok(SUCCESS)
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Vote {
    chat_id: Address,
    poll_message_id: String,
    /// By their texts. None takes the vote back.
    options: Vec<String>,
}

/// Vote in a poll
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/messages/vote-poll", tag = "Messages",
    params(InSession), request_body = Vote, responses((status = OK, body = Success))
)]
async fn vote_poll(In(session): In, Body(body): Body<Vote>) -> Done {
    session.vote(&target(body.chat_id, body.poll_message_id), body.options).await?;
    Ok(SUCCESS)
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Rsvp {
    chat_id: Address,
    message_id: String,
    response: EventResponse,
    extra_guests: Option<u32>,
}

/// Respond to an event
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/messages/respond-event", tag = "Messages",
    params(InSession), request_body = Rsvp, responses((status = OK, body = Success))
)]
async fn respond_to_event(In(session): In, Body(body): Body<Rsvp>) -> Done {
    session.respond(&target(body.chat_id, body.message_id), body.response, body.extra_guests.unwrap_or(0)).await?;
    Ok(SUCCESS)
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Edit {
    chat_id: TypedAddress,
    message_id: String,
    body: String,
    mentions: Option<Vec<Address>>,
}

/// Edit a text or a caption of the account's, within 15 minutes
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/messages/edit", tag = "Messages",
    params(InSession), request_body = Edit, responses((status = OK, body = SentMessage))
)]
async fn edit_message(In(session): In, Body(edit): Body<Edit>) -> ApiResult<Json<SentMessage>> {
    let edited = target(edit.chat_id.address, edit.message_id);
    let sent = session.edit(&edited, edit.body, &edit.mentions.unwrap_or_default()).await?;
    Ok(Json(SentMessage::new(Sent { id: edited.id, ..sent }, edit.chat_id.input)))
}
