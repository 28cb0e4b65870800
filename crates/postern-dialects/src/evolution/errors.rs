//! The error bodies of Evolution and of its hosted variant.

use axum::http::StatusCode;
use postern_api::error::{ApiError, ErrorBody};
use serde_json::{Value, json};

pub(super) fn answer(error: &ErrorBody) -> (StatusCode, Value) {
    let text = &error.message;
    let (status, message) = match (error.code.as_str(), error.status_code, &error.recipient) {
        // To Evolution, another instance's token is no key at all.
        ("FORBIDDEN_SESSION", ..) | (_, 401, _) => (401, json!("Unauthorized")),
        (.., Some(number)) => {
            let number = number.trim_end_matches("@c.us");
            let jid = if number.contains('@') { number.to_owned() } else { format!("{number}@s.whatsapp.net") };
            (400, json!([{ "jid": jid, "exists": false, "number": number }]))
        }
        ("VALIDATION_FAILED", ..) if error.is_about_group => {
            (400, json!([{ "property": error.field, "message": text }]))
        }
        ("VALIDATION_FAILED", ..) => (400, json!([[text]])),
        ("SESSION_NAME_TAKEN", ..) => (403, json!([text])),
        ("ROUTE_NOT_FOUND" | "METHOD_NOT_ALLOWED", ..) => (404, json!([text])),
        ("SESSION_NOT_READY" | "SESSION_NOT_LINKED" | "SEND_REFUSED" | "WHATSAPP_REFUSED", ..) => (400, json!([text])),
        // Its clients read a 404 as a missing instance or route.
        ("MESSAGE_NOT_FOUND" | "MEDIA_NOT_FOUND", ..) => (400, json!([text])),
        (_, status, _) => (status, json!([text])),
    };
    let status = StatusCode::from_u16(status).unwrap_or_default();
    let body = json!({
        "status": status.as_u16(), "error": status.canonical_reason(), "response": { "message": message }, "code": error.code, "detail": text,
    });
    (status, body)
}

/// Evolution's group routes have their own shape for a wrong field.
pub(super) async fn of_group_route(mut response: axum::response::Response) -> axum::response::Response {
    response.extensions_mut().get_mut().into_iter().for_each(ApiError::mark_about_group);
    response
}

pub(super) fn hosted_answer(error: &ErrorBody) -> (StatusCode, Value) {
    let (status, name) = match (error.code.as_str(), error.status_code) {
        ("IP_NOT_WHITELISTED", _) | (_, 401) => (401, "unauthorized"),
        ("ADDRESS_REFUSED", _) => (400, "invalid_url"),
        (
            "SEND_REFUSED" | "SERVICE_WINDOW_CLOSED" | "WHATSAPP_REFUSED" | "SESSION_NOT_READY" | "SESSION_NOT_STARTED",
            _,
        )
        | (_, 500..) => (502, "sage_api_failed"),
        (_, 403) => (403, "forbidden"),
        (_, 404 | 405) => (404, "not_found"),
        (_, 429) => (429, "rate_limited"),
        _ => (400, "invalid_body"),
    };
    (
        StatusCode::from_u16(status).unwrap_or_default(),
        json!({ "error": name, "detail": error.message, "code": error.code }),
    )
}
