//! Where the Cloud API's clients put their key, how they name a session, and the errors that they expect.

use axum::http::StatusCode;
use axum::http::header::AUTHORIZATION;
use axum::http::request::Parts;
use postern_api::credentials::Credential;
use postern_api::dialect::Dialect;
use postern_api::error::ErrorBody;
use postern_core::Sessions;
use postern_core::access::Caller;
use postern_model::session::SessionId;
use postern_model::{Error, Missing};
use serde_json::Value;

use super::errors;

pub(crate) struct Cloud;

impl Dialect for Cloud {
    fn manual(&self) -> &'static str {
        "docs/cloud-api.md in Postern's manual"
    }

    fn error(&self, error: &ErrorBody) -> Option<(StatusCode, Value)> {
        Some(errors::answer(error))
    }

    fn credential(&self, request: &Parts) -> Option<Credential> {
        let bare = || {
            let key = Some(request.headers.get(AUTHORIZATION)?.as_bytes()).filter(|key| !key.is_empty())?;
            Some(key.strip_prefix(b"OAuth ").unwrap_or(key).to_vec())
        };
        let in_query = || {
            let mut pairs = form_urlencoded::parse(request.uri.query()?.as_bytes());
            pairs.find(|(name, _)| name == "access_token").map(|(_, key)| key.as_bytes().to_vec())
        };
        Credential::key_in_headers(&request.headers).or_else(|| bare().or_else(in_query).map(Credential::Key))
    }

    fn session(&self, sessions: &Sessions, caller: &Caller, named: &str) -> Result<SessionId, Error> {
        match named.parse() {
            Ok(media) => sessions.of_media(caller, media).ok_or_else(|| Missing::Upload.named(named)),
            Err(_) => sessions.by_number(caller, named),
        }
    }
}
