//! Linking an account that has a passkey.

use axum::Json;
use axum::extract::State;
use postern_model::Error;
use postern_model::session::{PasskeyAnswer, PasskeyStep};
use postern_model::text::Binary;
use serde::Deserialize;
use utoipa::ToSchema;

use super::{Done, InSession, SUCCESS, Success};
use crate::Api;
use crate::error::ApiResult;
use crate::input::{Body, Path};
use crate::routes::{Route, table};

pub(super) fn routes() -> Vec<Route<Api>> {
    table![
        get_passkey_step => session(SessionsWrite),
        answer_passkey => session(SessionsWrite),
        confirm_passkey => session(SessionsWrite),
    ]
}

/// What `navigator.credentials.get` gave, as its `toJSON` writes it.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Assertion {
    #[schema(value_type = Object)]
    credential: serde_json::Value,
}

/// See what WhatsApp wants before it links an account that has a passkey
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/passkey", tag = "Sessions",
    params(InSession), responses((status = OK, body = PasskeyStep))
)]
async fn get_passkey_step(State(api): State<Api>, Path(path): Path<InSession>) -> ApiResult<Json<PasskeyStep>> {
    Ok(Json(api.gateway.sessions.passkey_step(&path.session_id)?))
}

/// Answer the request for a passkey
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/passkey", tag = "Sessions",
    params(InSession), request_body = Assertion, responses((status = OK, body = Success))
)]
async fn answer_passkey(State(api): State<Api>, Path(path): Path<InSession>, Body(body): Body<Assertion>) -> Done {
    let id = body.credential["rawId"].as_str().or(body.credential["id"].as_str()).and_then(Binary::parse);
    let (Binary(credential_id), _) = id.ok_or_else(|| Error::invalid("credential.rawId", "is required, in base64"))?;
    let answer = PasskeyAnswer::Assertion { credential_id, json: body.credential.to_string().into_bytes() };
    api.gateway.sessions.answer_passkey(&path.session_id, answer).await?;
    Ok(SUCCESS)
}

/// Confirm that the phone shows the same code
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/passkey/confirm", tag = "Sessions",
    params(InSession), responses((status = OK, body = Success))
)]
async fn confirm_passkey(State(api): State<Api>, Path(path): Path<InSession>) -> Done {
    api.gateway.sessions.answer_passkey(&path.session_id, PasskeyAnswer::Confirmation).await?;
    Ok(SUCCESS)
}
