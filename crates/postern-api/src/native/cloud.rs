//! Cloud sessions: their credentials, their business account, and the webhook that Meta calls.

use axum::Json;
use axum::extract::{Request, State};
use postern_model::Error;
use postern_model::cloud::{BusinessNumber, BusinessProfile, Credentials, CredentialsChange};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{Done, InSession, SUCCESS, Success};
use crate::Api;
use crate::error::ApiResult;
use crate::input::{Body, In, Query, read_bytes};
use crate::routes::{Route, table};

const WEBHOOK_PATH: &str = "/api/cloud/webhook";
/// Meta sends up to 3 MB.
const MOST_WEBHOOK_KB: usize = 4 << 10;

pub(super) fn routes() -> Vec<Route<Api>> {
    table![
        get_cloud_credentials => session(SessionsWrite),
        update_cloud_credentials => session(SessionsWrite),
        get_business_profile => session(SessionsRead),
        update_business_profile => session(ProfileWrite),
        list_phone_numbers => session(SessionsRead),
        verify_cloud_webhook => PUBLIC,
        receive_cloud_webhook => PUBLIC.unlimited(),
    ]
}

/// Never holds the access token or the app secret. Without credentials, only `webhookUrl` is set.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct CloudSetup {
    phone_number_id: Option<String>,
    business_account_id: Option<String>,
    has_app_secret: bool,
    verify_token: Option<String>,
    /// The callback URL to give Meta's app.
    webhook_url: String,
}

fn show(api: &Api, credentials: Option<&Credentials>) -> Json<CloudSetup> {
    Json(CloudSetup {
        phone_number_id: credentials.map(|it| it.phone_number_id.clone()),
        business_account_id: credentials.and_then(|it| it.business_account_id.clone()),
        has_app_secret: credentials.is_some_and(|it| it.app_secret.is_some()),
        verify_token: credentials.map(|it| it.verify_token.expose().to_owned()),
        webhook_url: format!("{}{WEBHOOK_PATH}", api.base_url),
    })
}

/// Get a cloud session's ids, and what Meta's app needs for its webhook
#[utoipa::path(get, path = "/api/sessions/{sessionId}/cloud", tag = "Cloud", params(InSession), responses((status = OK, body = CloudSetup)))]
async fn get_cloud_credentials(State(api): State<Api>, In(session): In) -> ApiResult<Json<CloudSetup>> {
    Ok(show(&api, api.gateway.sessions.cloud_credentials(session.id().as_str())?.as_deref()))
}

/// Set or change a cloud session's credentials
#[utoipa::path(
    put, path = "/api/sessions/{sessionId}/cloud", tag = "Cloud", params(InSession),
    request_body = CredentialsChange, responses((status = OK, body = CloudSetup))
)]
async fn update_cloud_credentials(
    State(api): State<Api>,
    In(session): In,
    Body(change): Body<CredentialsChange>,
) -> ApiResult<Json<CloudSetup>> {
    Ok(show(&api, Some(&*api.gateway.sessions.set_cloud_credentials(session.id().as_str(), change).await?)))
}

/// Get a cloud session's business profile
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/business-profile", tag = "Cloud", params(InSession),
    responses((status = OK, body = BusinessProfile))
)]
async fn get_business_profile(In(session): In) -> ApiResult<Json<BusinessProfile>> {
    Ok(Json(session.business_profile().await?))
}

/// Change a cloud session's business profile
#[utoipa::path(
    patch, path = "/api/sessions/{sessionId}/business-profile", tag = "Cloud", params(InSession),
    request_body = BusinessProfile, responses((status = OK, body = BusinessProfile))
)]
async fn update_business_profile(
    In(session): In,
    Body(change): Body<BusinessProfile>,
) -> ApiResult<Json<BusinessProfile>> {
    session.change_business_profile(change).await?;
    get_business_profile(In(session)).await
}

/// List the numbers of a cloud session's business account
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/phone-numbers", tag = "Cloud", params(InSession),
    responses((status = OK, body = [BusinessNumber]))
)]
async fn list_phone_numbers(In(session): In) -> ApiResult<Json<Vec<BusinessNumber>>> {
    Ok(Json(session.business_numbers().await?))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Handshake {
    #[serde(rename = "hub.mode")]
    mode: Option<String>,
    #[serde(rename = "hub.verify_token")]
    token: Option<String>,
    #[serde(rename = "hub.challenge")]
    challenge: Option<String>,
}

/// Answer Meta's handshake
#[utoipa::path(
    get, path = "/api/cloud/webhook", tag = "Cloud", security(()), params(Handshake),
    responses((status = OK, content_type = "text/plain", body = String))
)]
async fn verify_cloud_webhook(
    State(api): State<Api>,
    Query(Handshake { mode, token, challenge }): Query<Handshake>,
) -> ApiResult<String> {
    let token = token.filter(|_| mode.as_deref() == Some("subscribe")).ok_or(Error::VerifyTokenWrong)?;
    api.gateway.sessions.check_verify_token(&token)?;
    Ok(challenge.ok_or_else(|| Error::invalid("hub.challenge", "is required"))?)
}

/// Take Meta's news for the cloud sessions
///
/// It must be signed in `X-Hub-Signature-256`, and is answered once all of it is stored.
#[utoipa::path(post, path = "/api/cloud/webhook", tag = "Cloud", security(()), request_body = Object, responses((status = OK, body = Success)))]
async fn receive_cloud_webhook(State(api): State<Api>, request: Request) -> Done {
    api.gateway.sessions.check_app_secrets()?;
    let header = request.headers().get("x-hub-signature-256");
    let signature = header.and_then(|header| hex::decode(header.as_bytes().strip_prefix(b"sha256=")?).ok());
    let signature =
        signature.ok_or(Error::Unauthorized("X-Hub-Signature-256 must be sha256= and the body's HMAC in hex."))?;
    let (body, _share) = read_bytes(request, MOST_WEBHOOK_KB).await?;
    api.gateway.sessions.receive_from_meta(&body, &signature).await?;
    Ok(SUCCESS)
}
