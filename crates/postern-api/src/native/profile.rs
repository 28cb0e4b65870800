//! The account's profile, privacy and calls.

use std::collections::HashMap;

use axum::Json;
use postern_model::Timestamp;
use postern_model::media::Purpose;
use postern_model::profile::{Audience, PrivacySetting};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{Done, InSession, SUCCESS, Success};
use crate::Api;
use crate::error::ApiResult;
use crate::input::{Body, FileInput, In, Moment, Path, WithFiles};
use crate::routes::{Route, table};

pub(super) fn routes() -> Vec<Route<Api>> {
    table![
        set_profile_name => session(ProfileWrite),
        set_profile_status => session(ProfileWrite),
        set_profile_ephemeral => session(ProfileWrite),
        set_profile_picture => session(ProfileWrite),
        delete_profile_picture => session(ProfileWrite),
        get_privacy => session(SessionsRead),
        set_privacy => session(ProfileWrite),
        create_call_link => session(MessagesSend),
        reject_call => session(ChatsWrite),
    ]
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct ProfileName {
    name: String,
}

/// Set the account's name
#[utoipa::path(
    put, path = "/api/sessions/{sessionId}/profile/name", tag = "Profile",
    params(InSession), request_body = ProfileName, responses((status = OK, body = Success))
)]
async fn set_profile_name(In(session): In, Body(body): Body<ProfileName>) -> Done {
    session.set_name(body.name).await?;
    Ok(SUCCESS)
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct About {
    status: String,
}

/// Set the account's about text
#[utoipa::path(
    put, path = "/api/sessions/{sessionId}/profile/status", tag = "Profile",
    params(InSession), request_body = About, responses((status = OK, body = Success))
)]
async fn set_profile_status(In(session): In, Body(body): Body<About>) -> Done {
    session.set_about(body.status).await?;
    Ok(SUCCESS)
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct DefaultTimer {
    /// 0 for ever, 86400, 604800 or 7776000.
    ephemeral_seconds: u32,
}

/// Set how long the messages of new chats last
#[utoipa::path(
    put, path = "/api/sessions/{sessionId}/profile/ephemeral", tag = "Profile",
    params(InSession), request_body = DefaultTimer, responses((status = OK, body = Success))
)]
async fn set_profile_ephemeral(In(session): In, Body(body): Body<DefaultTimer>) -> Done {
    session.set_default_timer(body.ephemeral_seconds).await?;
    Ok(SUCCESS)
}

/// Set the account's picture
#[utoipa::path(
    put, path = "/api/sessions/{sessionId}/profile/picture", tag = "Profile",
    params(InSession), request_body = FileInput, responses((status = OK, body = Success))
)]
async fn set_profile_picture(In(session): In, WithFiles(file, uploads): WithFiles<FileInput>) -> Done {
    session.set_picture(None, Some(&file.attach(&uploads, Purpose::Picture)?)).await?;
    Ok(SUCCESS)
}

/// Remove the account's picture
#[utoipa::path(
    delete, path = "/api/sessions/{sessionId}/profile/picture", tag = "Profile",
    params(InSession), responses((status = OK, body = Success))
)]
async fn delete_profile_picture(In(session): In) -> Done {
    session.set_picture(None, None).await?;
    Ok(SUCCESS)
}

/// By setting: `lastSeen`, `online`, `profilePicture`, `about`, `groupAdd`, `readReceipts` and `calls`.
#[derive(Serialize, Deserialize, ToSchema)]
#[schema(value_type = HashMap<String, Audience>)]
struct Privacy(HashMap<PrivacySetting, Audience>);

/// Get the account's privacy settings
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/profile/privacy", tag = "Profile",
    params(InSession), responses((status = OK, body = Privacy))
)]
async fn get_privacy(In(session): In) -> ApiResult<Json<Privacy>> {
    Ok(Json(Privacy(session.privacy().await?.into_iter().collect())))
}

/// Change the privacy settings that are given
#[utoipa::path(
    put, path = "/api/sessions/{sessionId}/profile/privacy", tag = "Profile",
    params(InSession), request_body = Privacy, responses((status = OK, body = Privacy))
)]
async fn set_privacy(session: In, Body(body): Body<Privacy>) -> ApiResult<Json<Privacy>> {
    session.0.set_privacy(body.0.into_iter().collect()).await?;
    get_privacy(session).await
}

#[derive(Debug, Clone, PartialEq, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
enum CallKind {
    Audio,
    Video,
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct NewCallLink {
    r#type: CallKind,
    /// The default is now.
    start_time: Option<Moment>,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct CallLink {
    link: String,
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase")]
#[into_params(parameter_in = Path)]
struct OfCall {
    call_id: String,
}

/// Make a link to a call
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/calls/link", tag = "Calls",
    params(InSession), request_body = NewCallLink, responses((status = OK, body = CallLink))
)]
async fn create_call_link(In(session): In, Body(body): Body<NewCallLink>) -> ApiResult<Json<CallLink>> {
    let starts_at = body.start_time.map_or_else(Timestamp::now, |moment| moment.0);
    Ok(Json(CallLink { link: session.call_link(body.r#type == CallKind::Video, starts_at).await? }))
}

/// Reject a call that is ringing
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/calls/{callId}/reject", tag = "Calls",
    params(InSession, OfCall), responses((status = OK, body = Success))
)]
async fn reject_call(In(session): In, Path(path): Path<OfCall>) -> Done {
    session.reject_call(&path.call_id).await?;
    Ok(SUCCESS)
}
