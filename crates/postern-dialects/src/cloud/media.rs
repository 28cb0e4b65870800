//! Uploads, and files by their ids.

use axum::{Json, Router};
use postern_api::Api;
use postern_api::input::{FileInput, In, Path, WithFiles};
use postern_core::SessionApi;
use postern_model::media::{MediaId, Purpose};
use postern_model::{Error, Missing};
use serde::Deserialize;
use serde_json::json;

use super::{edge, success};
use crate::table::{Answer, routes};

pub(super) fn routes(api: &Api) -> Router<Api> {
    routes! { api;
        POST edge("/media"), create_upload => chat(MessagesSend);
        DELETE edge(""), delete_upload => chat(MessagesSend);
        GET edge("/{messageId}"), get_message_media => chat(MessagesRead);
    }
}

#[derive(Deserialize)]
struct Upload {
    /// A media type, or as some clients have it, only `image`.
    r#type: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Node {
    /// Or a media id, from which the gate has found the session.
    pub session_id: String,
    message_id: Option<String>,
}

async fn create_upload(In(session): In, WithFiles(upload, files): WithFiles<Upload>) -> Answer {
    let file = FileInput { mimetype: upload.r#type.filter(|kind| kind.contains('/')), ..FileInput::default() };
    let file = file
        .attach(&files, Purpose::Document)
        .map_err(|_| Error::invalid("file", "is required, as the file of a multipart form"))?;
    Ok(Json(json!({ "id": session.upload(file).await?.to_string() })))
}

async fn delete_upload(In(session): In, Path(node): Path<Node>) -> Answer {
    session.delete_upload(node.session_id.parse()?).await?;
    success()
}

async fn get_message_media(In(session): In, Path(node): Path<Node>) -> Answer {
    let id = node.message_id.unwrap_or_default();
    let stored = session.message(None, &id).await.map_err(|error| match error {
        Error::NotFound { .. } => Missing::Media.named(&id),
        other => other,
    })?;
    describe(&session, MediaId::new(session.id(), stored.row)).await
}

pub(super) async fn describe(session: &SessionApi, id: MediaId) -> Answer {
    let media = session.file(id).await?.media;
    Ok(Json(json!({
        "messaging_product": "whatsapp",
        "id": id.to_string(),
        "url": session.link_to(id),
        "mime_type": media.mimetype,
        "sha256": hex::encode(media.remote.unwrap_or_default().sha256.0),
        "file_size": media.size,
    })))
}
