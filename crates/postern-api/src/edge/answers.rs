//! The last touches to a response: its request id, the body of an error, and the optional envelope.

use axum::body::{Body, to_bytes};
use axum::extract::Request;
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_LENGTH, CONTENT_TYPE};
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::{Json, Router};
use postern_model::Timestamp;
use serde_json::json;

use crate::dialect::Dialect;
use crate::error::ApiError;

/// The router's own failures get the same body as every other.
pub(super) fn with_fallbacks(router: Router, manual: &'static str) -> Router {
    let not_found = async move |request: Request| {
        let (method, path) = (request.method(), request.uri().path());
        let message = format!("There is no route {method} {path}. See {manual}.");
        ApiError::new(StatusCode::NOT_FOUND, "ROUTE_NOT_FOUND", message)
    };
    let wrong_method = async move |request: Request| {
        let (method, path) = (request.method(), request.uri().path());
        let message = format!("{path} does not take {method}. See {manual}.");
        ApiError::new(StatusCode::METHOD_NOT_ALLOWED, "METHOD_NOT_ALLOWED", message)
    };
    router.method_not_allowed_fallback(wrong_method).fallback(not_found)
}

pub(super) async fn finish(response: Response, id: &str, dialect: &dyn Dialect, wraps: bool) -> Response {
    let (mut parts, body) = response.into_parts();
    if let Ok(value) = HeaderValue::from_str(id) {
        parts.headers.insert("x-request-id", value);
    }
    let meta = || json!({ "timestamp": Timestamp::now(), "requestId": id });
    if let Some(error) = parts.extensions.remove::<ApiError>() {
        parts.headers.remove(CONTENT_LENGTH);
        let body = error.into_body(id);
        if let Some((status, body)) = dialect.error(&body) {
            return (status, parts.headers, Json(body)).into_response();
        }
        return match wraps {
            true => (parts, Json(json!({ "success": false, "error": body, "meta": meta() }))).into_response(),
            false => (parts, Json(body)).into_response(),
        };
    }
    // A file that someone sent may be JSON too.
    let is_data = parts.headers.get(CONTENT_TYPE).is_some_and(|kind| kind == "application/json")
        && !parts.headers.contains_key(CONTENT_DISPOSITION);
    if !wraps || !is_data {
        return Response::from_parts(parts, body);
    }
    parts.headers.remove(CONTENT_LENGTH);
    let data = to_bytes(body, usize::MAX).await.unwrap_or_default();
    let (head, tail) =
        (format!(r#"{{"success":{},"data":"#, parts.status.is_success()), format!(r#","meta":{}}}"#, meta()));
    Response::from_parts(parts, Body::from([head.as_bytes(), &data, tail.as_bytes()].concat()))
}
