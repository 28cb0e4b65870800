//! Sending and converting files.

use axum::Json;
use axum::response::{IntoResponse, Response};
use postern_core::SessionApi;
use postern_model::address::{Address, TypedAddress};
use postern_model::event::MediaView;
use postern_model::media::{Attachment, Purpose};
use postern_model::message::MessageKind;
use postern_model::text::Binary;
use postern_model::{Draft, Error};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::InSession;
use super::batches::AcceptedBatch;
use super::envelope::{Envelope, SentMessage, send_request};
use crate::Api;
use crate::error::ApiResult;
use crate::input::{FileInput, IdempotencyKey, In, Moment, UploadRef, Uploads, WithFiles};
use crate::routes::{Route, table};

pub(super) fn routes() -> Vec<Route<Api>> {
    table![
        send_image => chat(MessagesSend),
        send_video => chat(MessagesSend),
        send_audio => chat(MessagesSend),
        send_document => chat(MessagesSend),
        send_sticker => chat(MessagesSend),
        send_media => chat(MessagesSend),
        conversion_status => session(MessagesRead),
        convert_voice => session(MessagesSend),
        convert_video => session(MessagesSend),
    ]
}

send_request! {
    struct MediaMessage {
        url: Option<String>,
        /// Outranks `url`. In a multipart request the file takes its place.
        base64: Option<UploadRef>,
        /// The file's content outranks it.
        mimetype: Option<String>,
        filename: Option<String>,
        caption: Option<String>,
        /// For audio: sends it as a voice note.
        ptt: Option<bool>,
        /// For a video: plays it as a GIF.
        gif_playback: Option<bool>,
        /// For a video: shows it as a round note.
        video_note: Option<bool>,
        view_once: Option<bool>,
        /// Converts the file and answers with what would be sent.
        dry_run: Option<bool>,
    }
}

impl MediaMessage {
    async fn send(
        mut self,
        session: &SessionApi,
        key: IdempotencyKey,
        uploads: &Uploads,
        kind: Option<Purpose>,
    ) -> ApiResult<Response> {
        let envelope = self.envelope();
        let file = FileInput {
            url: self.url,
            base64: self.base64,
            mimetype: self.mimetype,
            filename: self.filename,
            ptt: None,
        };
        let mut attachment = file.attach(uploads, kind.unwrap_or(Purpose::Document))?;
        if kind.is_none() {
            attachment = session.media().by_content(attachment).await?;
        }
        for (field, is_asked, family, purpose) in [
            ("ptt", self.ptt, Purpose::Audio, Purpose::Voice),
            ("gifPlayback", self.gif_playback, Purpose::Video, Purpose::Gif),
            ("videoNote", self.video_note, Purpose::Video, Purpose::VideoNote),
        ] {
            match is_asked {
                Some(true) if attachment.purpose == family => attachment.purpose = purpose,
                Some(true) => {
                    return Err(Error::invalid(
                        field,
                        format!("is for {family} only, and not for {}", attachment.purpose),
                    )
                    .into());
                }
                _ => {}
            }
        }
        if self.dry_run == Some(true) {
            let media = MediaView::from(&session.media().describe(&attachment).await?);
            return Ok(Json(DryRun { dry_run: true, r#type: attachment.purpose.kind(), media }).into_response());
        }
        let mut draft = Draft::media(attachment, self.caption.unwrap_or_default());
        draft.context.view_once = self.view_once.unwrap_or(false);
        envelope.send(session, key, draft).await
    }
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct DryRun {
    dry_run: bool,
    r#type: MessageKind,
    media: MediaView,
}

/// Send an image
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/messages/send-image", tag = "Sending",
    params(InSession, IdempotencyKey), request_body = MediaMessage,
    responses((status = CREATED, body = SentMessage), (status = ACCEPTED, body = AcceptedBatch), (status = OK, body = DryRun))
)]
async fn send_image(
    In(session): In,
    key: IdempotencyKey,
    WithFiles(body, uploads): WithFiles<MediaMessage>,
) -> ApiResult<Response> {
    body.send(&session, key, &uploads, Some(Purpose::Image)).await
}

/// Send a video, a GIF or a video note
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/messages/send-video", tag = "Sending",
    params(InSession, IdempotencyKey), request_body = MediaMessage,
    responses((status = CREATED, body = SentMessage), (status = ACCEPTED, body = AcceptedBatch), (status = OK, body = DryRun))
)]
async fn send_video(
    In(session): In,
    key: IdempotencyKey,
    WithFiles(body, uploads): WithFiles<MediaMessage>,
) -> ApiResult<Response> {
    body.send(&session, key, &uploads, Some(Purpose::Video)).await
}

/// Send audio or a voice note
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/messages/send-audio", tag = "Sending",
    params(InSession, IdempotencyKey), request_body = MediaMessage,
    responses((status = CREATED, body = SentMessage), (status = ACCEPTED, body = AcceptedBatch), (status = OK, body = DryRun))
)]
async fn send_audio(
    In(session): In,
    key: IdempotencyKey,
    WithFiles(body, uploads): WithFiles<MediaMessage>,
) -> ApiResult<Response> {
    body.send(&session, key, &uploads, Some(Purpose::Audio)).await
}

/// Send a document
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/messages/send-document", tag = "Sending",
    params(InSession, IdempotencyKey), request_body = MediaMessage,
    responses((status = CREATED, body = SentMessage), (status = ACCEPTED, body = AcceptedBatch), (status = OK, body = DryRun))
)]
async fn send_document(
    In(session): In,
    key: IdempotencyKey,
    WithFiles(body, uploads): WithFiles<MediaMessage>,
) -> ApiResult<Response> {
    body.send(&session, key, &uploads, Some(Purpose::Document)).await
}

/// Send a sticker
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/messages/send-sticker", tag = "Sending",
    params(InSession, IdempotencyKey), request_body = MediaMessage,
    responses((status = CREATED, body = SentMessage), (status = ACCEPTED, body = AcceptedBatch), (status = OK, body = DryRun))
)]
async fn send_sticker(
    In(session): In,
    key: IdempotencyKey,
    WithFiles(body, uploads): WithFiles<MediaMessage>,
) -> ApiResult<Response> {
    body.send(&session, key, &uploads, Some(Purpose::Sticker)).await
}

/// Send a file as whatever its content is: an image, a video, audio or a document
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/messages/send-media", tag = "Sending",
    params(InSession, IdempotencyKey), request_body = MediaMessage,
    responses((status = CREATED, body = SentMessage), (status = ACCEPTED, body = AcceptedBatch), (status = OK, body = DryRun))
)]
async fn send_media(
    In(session): In,
    key: IdempotencyKey,
    WithFiles(body, uploads): WithFiles<MediaMessage>,
) -> ApiResult<Response> {
    body.send(&session, key, &uploads, None).await
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Availability {
    available: bool,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Converted {
    base64: Binary,
    mimetype: String,
    bytes: u64,
}

/// Check whether ffmpeg can be run
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/media/convert", tag = "Media",
    params(InSession), responses((status = OK, body = Availability))
)]
async fn conversion_status(In(session): In) -> ApiResult<Json<Availability>> {
    Ok(Json(Availability { available: session.media().has_ffmpeg().await }))
}

async fn convert(session: &SessionApi, attachment: Attachment) -> ApiResult<Json<Converted>> {
    let (media, bytes) = session.media().convert(&attachment).await?;
    Ok(Json(Converted { base64: Binary(bytes), mimetype: media.mimetype, bytes: media.size }))
}

/// Convert sound to a voice note, in Ogg/Opus
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/media/convert/voice", tag = "Media",
    params(InSession), request_body = FileInput, responses((status = OK, body = Converted))
)]
async fn convert_voice(In(session): In, WithFiles(file, uploads): WithFiles<FileInput>) -> ApiResult<Json<Converted>> {
    convert(&session, file.attach(&uploads, Purpose::Voice)?).await
}

/// Convert a video to an MP4 that every client plays
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/media/convert/video", tag = "Media",
    params(InSession), request_body = FileInput, responses((status = OK, body = Converted))
)]
async fn convert_video(In(session): In, WithFiles(file, uploads): WithFiles<FileInput>) -> ApiResult<Json<Converted>> {
    convert(&session, file.attach(&uploads, Purpose::PortableVideo)?).await
}
