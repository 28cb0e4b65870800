//! Status posts.

use axum::Json;
use axum::http::StatusCode;
use axum::response::Response;
use postern_core::SessionApi;
use postern_model::address::{Address, TypedAddress};
use postern_model::media::Purpose;
use postern_model::message::{DeliveryStatus, MessageKind, MessageRef, SendFailure, StoredMessage};
use postern_model::{Draft, Error, Timestamp};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::contacts::NumberCheck;
use super::envelope::respond;
use super::{Done, InSession, SUCCESS, Success};
use crate::Api;
use crate::error::ApiResult;
use crate::input::{Body, Colour, FileInput, IdempotencyKey, In, Path, WithFiles};
use crate::routes::{Route, table};

pub(super) fn routes() -> Vec<Route<Api>> {
    table![
        list_statuses => session(MessagesRead),
        statuses_of => session(MessagesRead),
        delete_status => session(MessagesSend),
        post_text_status => session(MessagesSend),
        post_image_status => session(MessagesSend),
        post_video_status => session(MessagesSend),
        post_voice_status => session(MessagesSend),
        status_progress => session(MessagesRead),
        check_recipients => session(ContactsCheck),
    ]
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct StatusList {
    statuses: Vec<Status>,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Status {
    id: String,
    contact: Poster,
    r#type: MessageKind,
    caption: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    media_url: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    background_color: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    font: Option<u8>,
    timestamp: Timestamp,
    expires_at: Timestamp,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Poster {
    id: Address,
    #[serde(skip_serializing_if = "Option::is_none")]
    push_name: Option<String>,
}

async fn statuses(session: &SessionApi, from: Option<Address>) -> ApiResult<Json<StatusList>> {
    let posts = session.statuses(from).await?;
    let statuses =
        session.show(&posts, false).await.into_iter().zip(posts).map(|(shown, StoredMessage { message, .. })| Status {
            id: shown.id,
            contact: Poster { id: message.writer(), push_name: message.push_name },
            r#type: shown.message_kind,
            caption: shown.body,
            media_url: shown.details.media.and_then(|media| media.url),
            background_color: shown.details.background_color,
            font: shown.details.font,
            timestamp: message.sent_at,
            expires_at: message.sent_at + SessionApi::STATUS_LASTS,
        });
    Ok(Json(StatusList { statuses: statuses.collect() }))
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase")]
#[into_params(parameter_in = Path)]
pub(super) struct OfStatus {
    /// A post's id, or for a list, a person.
    pub id: String,
}

/// List the status posts of the last day, newest first
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/status", tag = "Status",
    params(InSession), responses((status = OK, body = StatusList))
)]
async fn list_statuses(In(session): In) -> ApiResult<Json<StatusList>> {
    statuses(&session, None).await
}

/// List one person's status posts
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/status/{id}", tag = "Status",
    params(InSession, OfStatus), responses((status = OK, body = StatusList))
)]
async fn statuses_of(In(session): In, Path(path): Path<OfStatus>) -> ApiResult<Json<StatusList>> {
    statuses(&session, Some(path.id.parse().map_err(|error| Error::invalid("contactId", format!("{error}")))?)).await
}

/// Delete one of the account's status posts
#[utoipa::path(
    delete, path = "/api/sessions/{sessionId}/status/{id}", tag = "Status",
    params(InSession, OfStatus), responses((status = OK, body = Success))
)]
async fn delete_status(In(session): In, Path(path): Path<OfStatus>) -> Done {
    session.delete_message(&MessageRef { chat: Address::status(), id: path.id }, true).await?;
    Ok(SUCCESS)
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Posted {
    status_id: String,
    timestamp: Timestamp,
    expires_at: Timestamp,
    status_url: String,
}

fn background(color: Option<String>) -> Result<Option<u32>, Error> {
    let read = |text: String| Colour::read(&text).ok_or_else(|| Error::invalid("backgroundColor", Colour::RULE));
    Ok(Some(color.map(read).transpose()?.unwrap_or_default().0))
}

async fn post(
    session: &SessionApi,
    draft: Draft,
    recipients: Option<Vec<Address>>,
    key: IdempotencyKey,
) -> ApiResult<Response> {
    let sent = session.post_status(draft, recipients, key.value).await?;
    let status_url = format!("/api/sessions/{}/status/{}/progress", session.id(), sent.id);
    let posted =
        Posted { status_id: sent.id, timestamp: sent.at, expires_at: sent.at + SessionApi::STATUS_LASTS, status_url };
    Ok(respond(if sent.is_pending { StatusCode::ACCEPTED } else { StatusCode::CREATED }, sent.replayed, posted))
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct TextStatus {
    text: String,
    /// The default is the account's address book. For more than 256 the answer is 202.
    recipients: Option<Vec<Address>>,
    background_color: Option<String>,
    font: Option<u8>,
}

/// Post a text
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/status/send-text", tag = "Status",
    params(InSession, IdempotencyKey), request_body = TextStatus,
    responses((status = CREATED, body = Posted), (status = ACCEPTED, body = Posted))
)]
async fn post_text_status(In(session): In, key: IdempotencyKey, Body(body): Body<TextStatus>) -> ApiResult<Response> {
    let mut draft = Draft::text(body.text);
    (draft.context.background, draft.context.font) = (background(body.background_color)?, body.font);
    post(&session, draft, body.recipients, key).await
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct ImageStatus {
    #[serde(default)]
    image: FileInput,
    /// The default is the account's address book. For more than 256 the answer is 202.
    recipients: Option<Vec<Address>>,
    caption: Option<String>,
}

/// Post an image
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/status/send-image", tag = "Status",
    params(InSession, IdempotencyKey), request_body = ImageStatus,
    responses((status = CREATED, body = Posted), (status = ACCEPTED, body = Posted))
)]
async fn post_image_status(
    In(session): In,
    key: IdempotencyKey,
    WithFiles(body, uploads): WithFiles<ImageStatus>,
) -> ApiResult<Response> {
    let attachment = body.image.attach(&uploads, Purpose::Image).map_err(|error| error.within("image"))?;
    post(&session, Draft::media(attachment, body.caption.unwrap_or_default()), body.recipients, key).await
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct VideoStatus {
    #[serde(default)]
    video: FileInput,
    /// The default is the account's address book. For more than 256 the answer is 202.
    recipients: Option<Vec<Address>>,
    caption: Option<String>,
}

/// Post a video
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/status/send-video", tag = "Status",
    params(InSession, IdempotencyKey), request_body = VideoStatus,
    responses((status = CREATED, body = Posted), (status = ACCEPTED, body = Posted))
)]
async fn post_video_status(
    In(session): In,
    key: IdempotencyKey,
    WithFiles(body, uploads): WithFiles<VideoStatus>,
) -> ApiResult<Response> {
    let attachment = body.video.attach(&uploads, Purpose::Video).map_err(|error| error.within("video"))?;
    post(&session, Draft::media(attachment, body.caption.unwrap_or_default()), body.recipients, key).await
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct VoiceStatus {
    #[serde(default)]
    audio: FileInput,
    /// The default is the account's address book. For more than 256 the answer is 202.
    recipients: Option<Vec<Address>>,
    background_color: Option<String>,
}

/// Post a voice note
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/status/send-voice", tag = "Status",
    params(InSession, IdempotencyKey), request_body = VoiceStatus,
    responses((status = CREATED, body = Posted), (status = ACCEPTED, body = Posted))
)]
async fn post_voice_status(
    In(session): In,
    key: IdempotencyKey,
    WithFiles(body, uploads): WithFiles<VoiceStatus>,
) -> ApiResult<Response> {
    let mut draft = Draft::media(
        body.audio.attach(&uploads, Purpose::Voice).map_err(|error| error.within("audio"))?,
        String::new(),
    );
    draft.context.background = background(body.background_color)?;
    post(&session, draft, body.recipients, key).await
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Progress {
    status_id: String,
    /// `pending` while it is being encrypted for its audience, and then as for any message.
    status: DeliveryStatus,
    recipients: usize,
    error: Option<SendFailure>,
}

/// See how far a post has come
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/status/{id}/progress", tag = "Status",
    params(InSession, OfStatus), responses((status = OK, body = Progress))
)]
async fn status_progress(In(session): In, Path(path): Path<OfStatus>) -> ApiResult<Json<Progress>> {
    let post = session.status_post(&path.id).await?;
    let recipients = post.message.content.context.audience.len();
    Ok(Json(Progress { status_id: path.id, status: post.status, recipients, error: post.failure }))
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Recipients {
    /// Up to 50,000.
    recipients: Vec<TypedAddress>,
}

/// Ask WhatsApp which of many numbers have an account
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/status/check-recipients", tag = "Status",
    params(InSession), request_body = Recipients, responses((status = OK, body = [NumberCheck]))
)]
async fn check_recipients(In(session): In, Body(body): Body<Recipients>) -> ApiResult<Json<Vec<NumberCheck>>> {
    let people: Vec<Address> = body.recipients.iter().map(|typed| typed.address.clone()).collect();
    let found = session.check_people("recipients", &people).await?;
    Ok(Json(
        body.recipients.into_iter().zip(found).map(|(typed, found)| NumberCheck::new(typed.input, found)).collect(),
    ))
}
