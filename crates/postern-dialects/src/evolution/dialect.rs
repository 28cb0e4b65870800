//! Where Evolution's clients put their key, and the errors that they expect.

use axum::http::StatusCode;
use axum::http::request::Parts;
use postern_api::credentials::Credential;
use postern_api::dialect::Dialect;
use postern_api::error::ErrorBody;
use serde_json::Value;

use super::errors;

const MANUAL: &str = "docs/evolution.md in Postern's manual";

pub(crate) struct Evolution;

impl Dialect for Evolution {
    fn manual(&self) -> &'static str {
        MANUAL
    }

    fn error(&self, error: &ErrorBody) -> Option<(StatusCode, Value)> {
        Some(errors::answer(error))
    }

    /// Evolution has routes that change things by GET, so it takes no cookie.
    fn credential(&self, request: &Parts) -> Option<Credential> {
        let own = request.headers.get("apikey").map(|key| key.as_bytes().to_vec()).filter(|key| !key.is_empty());
        own.map(Credential::Key).or_else(|| Credential::key_in_headers(&request.headers))
    }
}

/// The hosted variant, whose paths begin with `/api/v1`.
pub(crate) struct Sage;

impl Sage {
    pub(super) fn has_path(path: &str) -> bool {
        path.starts_with("/api/v1/")
    }
}

impl Dialect for Sage {
    fn manual(&self) -> &'static str {
        MANUAL
    }

    fn error(&self, error: &ErrorBody) -> Option<(StatusCode, Value)> {
        Some(errors::hosted_answer(error))
    }
}
