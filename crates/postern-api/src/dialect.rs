//! What the edge and the gate ask of the API that a request speaks.

use axum::http::StatusCode;
use axum::http::request::Parts;
use postern_core::Sessions;
use postern_core::access::Caller;
use postern_model::Error;
use postern_model::session::SessionId;
use serde_json::Value;

use crate::credentials::Credential;
use crate::error::ErrorBody;

/// The defaults are the native API's ways.
pub trait Dialect: Sync {
    /// Where its routes are listed.
    fn manual(&self) -> &'static str;

    /// The error in the dialect's shape. `None` leaves it in the native one.
    fn error(&self, _error: &ErrorBody) -> Option<(StatusCode, Value)> {
        None
    }

    fn credential(&self, request: &Parts) -> Option<Credential> {
        Credential::in_headers(&request.headers)
    }

    /// The session that a path names.
    fn session(&self, sessions: &Sessions, caller: &Caller, named: &str) -> Result<SessionId, Error> {
        caller.session(sessions, named)
    }

    fn is_native(&self) -> bool {
        false
    }
}

pub(crate) struct Native;

impl Dialect for Native {
    fn manual(&self) -> &'static str {
        "/api/docs"
    }

    fn is_native(&self) -> bool {
        true
    }
}
