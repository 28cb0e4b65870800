//! The one shape of every error.

use axum::Extension;
use axum::http::StatusCode;
use axum::http::header::RETRY_AFTER;
use axum::response::{IntoResponse, Response};
use postern_model::{Error, Timestamp};
use postern_net::SignInError;
use serde::Serialize;
use utoipa::ToSchema;

pub type ApiResult<T> = Result<T, ApiError>;

#[derive(Debug, Clone, Default, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct ErrorBody {
    pub status_code: u16,
    /// The name of the HTTP status.
    error: String,
    /// What went wrong and what to do, for people.
    pub message: String,
    /// Stable, for programs.
    pub code: String,
    /// Also in the X-Request-Id header.
    pub request_id: String,
    /// The input at fault.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub field: Option<String>,
    /// The stored message that this is about.
    #[serde(skip_serializing_if = "Option::is_none")]
    message_id: Option<String>,
    /// Why a message was not sent, as in its `error.code`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    /// The Cloud API's own code for a refusal.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub meta_code: Option<u32>,
    /// When WhatsApp lifts the restriction behind a refusal, if it said.
    #[serde(skip_serializing_if = "Option::is_none")]
    restricted_until: Option<Timestamp>,
    /// The options of the poll that a vote missed.
    #[serde(skip_serializing_if = "Option::is_none")]
    valid_options: Option<Vec<String>>,
    /// As in the Retry-After header.
    #[serde(skip_serializing_if = "Option::is_none")]
    retry_after_seconds: Option<u64>,
    /// Who is not on WhatsApp. This and the next are for Evolution's bodies.
    #[serde(skip)]
    pub recipient: Option<String>,
    #[serde(skip)]
    pub is_about_group: bool,
}

#[derive(Debug, Clone)]
pub struct ApiError(Box<ErrorBody>);

impl ApiError {
    pub fn new(status: StatusCode, code: &str, message: impl Into<String>) -> Self {
        Self(Box::new(ErrorBody {
            status_code: status.as_u16(),
            error: status.canonical_reason().unwrap_or_default().to_owned(),
            message: message.into(),
            code: code.to_owned(),
            ..ErrorBody::default()
        }))
    }

    pub(crate) fn status(&self) -> StatusCode {
        StatusCode::from_u16(self.0.status_code).unwrap_or_default()
    }

    pub(crate) fn code(&self) -> &str {
        &self.0.code
    }

    pub fn mark_about_group(&mut self) {
        self.0.is_about_group = true;
    }

    /// Also logs a failure that is the gateway's own.
    pub(crate) fn into_body(self, request_id: &str) -> ErrorBody {
        if self.status().is_server_error()
            && self.status() != StatusCode::NOT_IMPLEMENTED
            && self.code() != Error::Elsewhere.code()
        {
            tracing::warn!(code = self.0.code, "{}", self.0.message);
        }
        ErrorBody { request_id: request_id.to_owned(), ..*self.0 }
    }
}

impl From<Error> for ApiError {
    fn from(error: Error) -> Self {
        let status = StatusCode::from_u16(error.class().status());
        let mut this = Self::new(status.unwrap_or(StatusCode::INTERNAL_SERVER_ERROR), error.code(), error.to_string());
        this.0.message_id = error.message_id().map(str::to_owned);
        this.0.retry_after_seconds = error.retry_after();
        match error {
            Error::Invalid { field, .. } => this.0.field = Some(field),
            Error::PollOptionNotFound { valid, .. } => this.0.valid_options = Some(valid),
            Error::SendRefused { failure, .. } => {
                (this.0.reason, this.0.restricted_until) = (Some(failure.code), failure.expires_at);
                this.0.meta_code = failure.meta_code;
            }
            Error::MetaRefused { code, .. } => this.0.meta_code = Some(code),
            Error::NotOnWhatsApp(recipient) => this.0.recipient = Some(recipient),
            _ => {}
        }
        this
    }
}

impl From<SignInError> for ApiError {
    fn from(error: SignInError) -> Self {
        match error {
            SignInError::Provider(_) => Self::new(StatusCode::BAD_GATEWAY, "OIDC_FAILED", error.to_string()),
            SignInError::Refused(refusal) => refusal.into(),
        }
    }
}

impl IntoResponse for ApiError {
    /// The body is written on the way out, where the request's id is known.
    fn into_response(self) -> Response {
        let wait = self.0.retry_after_seconds.map(|seconds| [(RETRY_AFTER, seconds)]);
        (self.status(), wait, Extension(self)).into_response()
    }
}
