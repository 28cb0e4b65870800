//! A send that picks its own session.

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use postern_model::address::TypedAddress;
use postern_model::media::Purpose;
use postern_model::message_template::Arguments;
use postern_model::session::{EngineKind, SessionId};
use postern_model::{Draft, Error};
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;

use super::envelope::{SentMessage, respond};
use super::sending::template_draft;
use crate::Api;
use crate::error::ApiResult;
use crate::gate::{AuditNote, Who};
use crate::input::{FileInput, IdempotencyKey, UploadRef, Variables, WithFiles};
use crate::placement::{Destination, Placement};
use crate::routes::{Route, table};

pub(super) fn routes() -> Vec<Route<Api>> {
    table![send_routed => chat(MessagesSend)]
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct RoutedMessage {
    /// A phone number goes by the default cloud session, and a JID by the default native one.
    to: TypedAddress,
    /// An id or a name, in place of the default.
    session: Option<String>,
    /// Whose default, whatever `to` is.
    engine: Option<EngineKind>,
    /// With a file, its caption.
    text: Option<String>,
    url: Option<String>,
    base64: Option<UploadRef>,
    mimetype: Option<String>,
    filename: Option<String>,
    template: Option<RoutedTemplate>,
    quoted_message_id: Option<String>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct RoutedTemplate {
    name: String,
    language: Option<String>,
    vars: Option<Variables>,
    #[schema(value_type = Option<Vec<Object>>)]
    components: Option<Vec<Arguments>>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct RoutedSent {
    #[serde(flatten)]
    message: SentMessage,
    session_id: SessionId,
    engine: EngineKind,
}

/// Send by whichever session suits the recipient
#[utoipa::path(
    post, path = "/api/send", tag = "Sending", params(IdempotencyKey), request_body = RoutedMessage,
    responses((status = CREATED, body = RoutedSent))
)]
async fn send_routed(
    State(api): State<Api>,
    Who(caller): Who,
    placement: Placement,
    key: IdempotencyKey,
    WithFiles(body, uploads): WithFiles<RoutedMessage>,
) -> ApiResult<Response> {
    let RoutedMessage { to, session, engine, text, url, base64, mimetype, filename, template, quoted_message_id } =
        body;
    let by_recipient = if to.input.contains('@') { EngineKind::Native } else { EngineKind::Cloud };
    let named = match session {
        Some(named) => named,
        None => api.gateway.sessions.default_for(&caller, engine.unwrap_or(by_recipient))?.to_string(),
    };
    placement.enter(Destination::HolderOf(caller.session(&api.gateway.sessions, &named)?)).await?;
    let session = api.gateway.session_api(&caller, &named)?;
    let file = FileInput { url, base64, mimetype, filename, ptt: None }.attach(&uploads, Purpose::Document).ok();
    let mut draft = match (template, file, text) {
        (Some(it), None, None) => template_draft(&session, it.name, it.language, it.vars, it.components).await?,
        (Some(_), ..) => return Err(Error::invalid("template", "takes the place of text and of a file").into()),
        (None, Some(file), text) => Draft::media(session.media().by_content(file).await?, text.unwrap_or_default()),
        (None, None, Some(text)) => Draft::text(text),
        (None, None, None) => return Err(Error::invalid("text", "is required, or else a file or a template").into()),
    };
    draft.quoted_id = quoted_message_id.filter(|id| !id.is_empty());
    let sent = session.send(&to.address, draft, key.value).await?;
    let (session_id, engine, is_replayed) = (session.id().clone(), session.view().session.engine, sent.replayed);
    let note = AuditNote::of(json!({ "sessionId": session_id, "chatId": sent.chat, "messageId": sent.id }));
    let answer = RoutedSent { message: SentMessage::new(sent, to.input), session_id, engine };
    Ok((note, respond(StatusCode::CREATED, is_replayed, answer)).into_response())
}
