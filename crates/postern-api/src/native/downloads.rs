//! Serving stored files.

use std::ops::Range;

use axum::extract::State;
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use postern_core::media::MediaFile;
use postern_model::address::Address;
use postern_model::message::MessageRef;
use serde::Deserialize;
use utoipa::IntoParams;

use super::status::OfStatus;
use super::{InChat, InSession, OfMessage};
use crate::Api;
use crate::error::{ApiError, ApiResult};
use crate::input::{In, Path, Query};
use crate::routes::{Route, table};

const IN_FILE_NAME: &AsciiSet = &NON_ALPHANUMERIC.remove(b'.').remove(b'-').remove(b'_');

pub(super) fn routes() -> Vec<Route<Api>> {
    table![
        message_media => chat(MessagesRead),
        status_media => session(MessagesRead),
        linked_media => PUBLIC,
    ]
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase")]
#[into_params(parameter_in = Path)]
struct OfRecord {
    #[param(value_type = String)]
    record_id: i64,
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Signature {
    expires: i64,
    signature: String,
}

/// Download a message's file
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/messages/{chatId}/{messageId}/media", tag = "Media",
    params(InSession, InChat, OfMessage),
    responses((status = OK, content_type = "*/*"), (status = PARTIAL_CONTENT, content_type = "*/*"))
)]
async fn message_media(
    In(session): In,
    Path(chat): Path<InChat>,
    Path(message): Path<OfMessage>,
    headers: HeaderMap,
) -> ApiResult<Response> {
    serve(session.open_media(&MessageRef { chat: chat.chat_id, id: message.message_id }).await?, &headers).await
}

/// Download a status post's file
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/status/{id}/media", tag = "Status",
    params(InSession, OfStatus),
    responses((status = OK, content_type = "*/*"), (status = PARTIAL_CONTENT, content_type = "*/*"))
)]
async fn status_media(In(session): In, Path(post): Path<OfStatus>, headers: HeaderMap) -> ApiResult<Response> {
    serve(session.open_media(&MessageRef { chat: Address::status(), id: post.id }).await?, &headers).await
}

/// Download a file by the link in its event, with no key
#[utoipa::path(
    get, path = "/api/media/{sessionId}/{recordId}", tag = "Media", security(()),
    params(InSession, OfRecord, Signature),
    responses((status = OK, content_type = "*/*"), (status = PARTIAL_CONTENT, content_type = "*/*"))
)]
async fn linked_media(
    State(api): State<Api>,
    Path(session): Path<InSession>,
    Path(record): Path<OfRecord>,
    Query(link): Query<Signature>,
    headers: HeaderMap,
) -> ApiResult<Response> {
    serve(
        api.gateway
            .media
            .follow_link(&session.session_id.as_str().into(), record.record_id, link.expires, &link.signature)
            .await?,
        &headers,
    )
    .await
}

async fn serve(file: MediaFile, request: &HeaderMap) -> ApiResult<Response> {
    let (media, mut headers) = (&file.media, HeaderMap::new());
    let mut set = |name, value: String| headers.extend(value.parse().ok().map(|value: HeaderValue| (name, value)));
    let wanted = request.get(header::RANGE).and_then(|range| wanted_range(range.to_str().ok()?, media.size));
    let range = wanted.clone().unwrap_or(0..media.size);
    if wanted.is_some() && range.is_empty() {
        let error = ApiError::new(
            StatusCode::RANGE_NOT_SATISFIABLE,
            "RANGE_NOT_SATISFIABLE",
            format!("The file has {} bytes.", media.size),
        );
        return Ok(([(header::CONTENT_RANGE, format!("bytes */{}", media.size))], error).into_response());
    }
    if wanted.is_some() {
        set(header::CONTENT_RANGE, format!("bytes {}-{}/{}", range.start, range.end - 1, media.size));
    }
    // Its sender chose the type and the name, and a browser must not run it as a page of this origin.
    let is_inert = ["image/", "audio/", "video/"].iter().any(|family| media.mimetype.starts_with(family))
        && !media.mimetype.contains(['+', ',']);
    let name =
        media.filename.as_ref().map(|name| format!("; filename*=UTF-8''{}", utf8_percent_encode(name, IN_FILE_NAME)));
    set(
        header::CONTENT_DISPOSITION,
        format!("{}{}", if is_inert { "inline" } else { "attachment" }, name.unwrap_or_default()),
    );
    set(header::CONTENT_TYPE, media.mimetype.clone());
    set(header::CONTENT_LENGTH, (range.end - range.start).to_string());
    for (name, value) in [
        (header::ACCEPT_RANGES, "bytes"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CONTENT_SECURITY_POLICY, "sandbox"),
        (header::CACHE_CONTROL, "private"),
    ] {
        set(name, value.to_owned());
    }
    let status = if wanted.is_some() { StatusCode::PARTIAL_CONTENT } else { StatusCode::OK };
    Ok((status, headers, axum::body::Body::from_stream(file.read(range).await?)).into_response())
}

/// `None` for a header that is to be ignored, and an empty range for one that lies beyond the file.
fn wanted_range(header: &str, size: u64) -> Option<Range<u64>> {
    let (first, last) = header.strip_prefix("bytes=")?.trim().split_once('-')?;
    let (start, end) = match (first.parse::<u64>(), last.parse::<u64>()) {
        (Ok(first), Ok(last)) if first <= last => (first, last.saturating_add(1)),
        (Ok(first), _) if last.is_empty() => (first, size),
        (_, Ok(length)) if first.is_empty() => (size.saturating_sub(length), size),
        _ => return None,
    };
    Some(start.min(size)..end.min(size))
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_range_never_leaves_the_file() {
        for (header, range) in [
            ("bytes=0-0", Some(0..1)),
            ("bytes=4-", Some(4..10)),
            ("bytes=-3", Some(7..10)),
            ("bytes=-30", Some(0..10)),
            ("bytes=8-18446744073709551615", Some(8..10)),
            ("bytes=10-", Some(10..10)),
            ("bytes=5-2", None),
            ("bytes=0-1,4-5", None),
            ("lines=1-2", None),
        ] {
            assert_eq!(super::wanted_range(header, 10), range, "{header}");
        }
    }
}
