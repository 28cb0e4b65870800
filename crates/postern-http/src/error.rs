//! The one shape of every error.

use axum::extract::Request;
use axum::http::{HeaderValue, StatusCode};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json, Router};
use postern_core::{Error, ErrorClass, Timestamp};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub(crate) type ApiResult<T> = Result<T, ApiError>;

const STATUSES: [(ErrorClass, StatusCode); 10] = [
    (ErrorClass::BadRequest, StatusCode::BAD_REQUEST),
    (ErrorClass::Refused, StatusCode::FORBIDDEN),
    (ErrorClass::NotFound, StatusCode::NOT_FOUND),
    (ErrorClass::Conflict, StatusCode::CONFLICT),
    (ErrorClass::Gone, StatusCode::GONE),
    (ErrorClass::TooLarge, StatusCode::PAYLOAD_TOO_LARGE),
    (ErrorClass::Unprocessable, StatusCode::UNPROCESSABLE_ENTITY),
    (ErrorClass::Busy, StatusCode::TOO_MANY_REQUESTS),
    (ErrorClass::Incomplete, StatusCode::BAD_GATEWAY),
    (ErrorClass::Unavailable, StatusCode::SERVICE_UNAVAILABLE),
];

#[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub(crate) struct ErrorBody {
    status_code: u16,
    /// The name of the HTTP status.
    error: String,
    /// What went wrong and what to do, for people.
    message: String,
    /// Stable, for programs.
    code: String,
    /// Also in the X-Request-Id header.
    request_id: String,
    /// The input at fault.
    #[serde(skip_serializing_if = "Option::is_none")]
    field: Option<String>,
    /// The stored message that this is about.
    #[serde(skip_serializing_if = "Option::is_none")]
    message_id: Option<String>,
    /// Why a message was not sent, as in its `error.code`.
    #[serde(skip_serializing_if = "Option::is_none")]
    reason: Option<String>,
    /// When WhatsApp lifts the restriction behind a refusal, if it said.
    #[serde(skip_serializing_if = "Option::is_none")]
    restricted_until: Option<Timestamp>,
    /// The options of the poll that a vote missed.
    #[serde(skip_serializing_if = "Option::is_none")]
    valid_options: Option<Vec<String>>,
}

#[derive(Debug, Clone)]
pub(crate) struct ApiError(Box<ErrorBody>);

impl ApiError {
    pub(crate) fn new(status: StatusCode, code: &str, message: impl Into<String>) -> Self {
        Self(Box::new(ErrorBody {
            status_code: status.as_u16(),
            error: status.canonical_reason().unwrap_or_default().to_owned(),
            message: message.into(),
            code: code.to_owned(),
            ..ErrorBody::default()
        }))
    }
}

impl From<Error> for ApiError {
    fn from(error: Error) -> Self {
        let status = STATUSES.iter().find(|(class, _)| *class == error.class()).map(|(_, status)| *status);
        let mut this = Self::new(status.unwrap_or(StatusCode::INTERNAL_SERVER_ERROR), error.code(), error.to_string());
        this.0.message_id = error.message_id().map(str::to_owned);
        match error {
            Error::Invalid { field, .. } => this.0.field = Some(field),
            Error::PollOptionNotFound { valid, .. } => this.0.valid_options = Some(valid),
            Error::SendRefused { failure, .. } => {
                (this.0.reason, this.0.restricted_until) = (Some(failure.code), failure.expires_at)
            }
            _ => {}
        }
        this
    }
}

impl From<ErrorBody> for Error {
    fn from(ErrorBody { status_code, code, message, field, .. }: ErrorBody) -> Self {
        if let Some((field, problem)) =
            field.and_then(|field| Some((field.clone(), message.strip_prefix(&(field + ": "))?)))
        {
            return Self::invalid(field, problem);
        }
        let class = STATUSES.iter().find(|(_, status)| *status == status_code);
        Self::Relayed { class: class.map_or(ErrorClass::Unavailable, |(class, _)| *class), code, message }
    }
}

impl IntoResponse for ApiError {
    /// The body is written on the way out, where the request's id is known.
    fn into_response(self) -> Response {
        (StatusCode::from_u16(self.0.status_code).unwrap_or_default(), Extension(self)).into_response()
    }
}

/// Gives every response a request id, and every failure, the router's own included, the same JSON body.
pub(crate) fn explain_failures(router: Router) -> Router {
    let not_found = async |request: Request| {
        let message = format!("There is no route {} {}. See /api/docs.", request.method(), request.uri().path());
        ApiError::new(StatusCode::NOT_FOUND, "ROUTE_NOT_FOUND", message)
    };
    let wrong_method = async |request: Request| {
        let message = format!("{} does not take {}. See /api/docs.", request.uri().path(), request.method());
        ApiError::new(StatusCode::METHOD_NOT_ALLOWED, "METHOD_NOT_ALLOWED", message)
    };
    router.method_not_allowed_fallback(wrong_method).fallback(not_found).layer(middleware::from_fn(identify))
}

async fn identify(request: Request, next: Next) -> Response {
    let given = request.headers().get("x-request-id").and_then(|id| id.to_str().ok());
    let is_plain = |id: &&str| (1..=128).contains(&id.len()) && id.bytes().all(|byte| byte.is_ascii_graphic());
    let id = given.filter(is_plain).map_or_else(|| uuid::Uuid::new_v4().to_string(), str::to_owned);

    let mut response = next.run(request).await;
    if let Ok(value) = HeaderValue::from_str(&id) {
        response.headers_mut().insert("x-request-id", value);
    }
    let Some(ApiError(mut body)) = response.extensions_mut().remove() else { return response };
    if response.status().is_server_error() {
        tracing::warn!(request = id, code = body.code, "{}", body.message);
    }
    body.request_id = id;
    let (mut parts, _) = response.into_parts();
    parts.headers.remove(axum::http::header::CONTENT_LENGTH);
    (parts, Json(body)).into_response()
}
