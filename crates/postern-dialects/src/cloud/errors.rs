//! Meta's error bodies and codes.

use axum::http::StatusCode;
use postern_api::error::ErrorBody;
use postern_model::message::SendFailure;
use serde_json::{Value, json};

const NO_SUCH_OBJECT: u32 = 33;

fn title(code: u32) -> Option<&'static str> {
    Some(match code {
        10 => "Permission denied",
        190 => "Invalid OAuth access token",
        2500 => "Unknown path components",
        130_429 => "Rate limit hit",
        131_000 => "Something went wrong",
        131_009 => "Parameter value is not valid",
        131_016 => "Service unavailable",
        131_026 => "Message undeliverable",
        131_047 => "Re-engagement message",
        131_048 => "Spam rate limit hit",
        131_051 => "Unsupported message type",
        131_052 => "Media download error",
        131_053 => "Media upload error",
        132_000 => "Number of parameters does not match the expected number of params",
        132_001 => "Template name does not exist in the translation",
        133_010 => "Account not registered",
        _ => return None,
    })
}

fn code_of_reason(reason: &str) -> u32 {
    match reason {
        "reachout_restricted" => 131_048,
        "logged_out" => 133_010,
        _ => 131_026,
    }
}

fn identity(error: &ErrorBody) -> (u16, u32) {
    let is_about_parameters = error.field.as_ref().is_some_and(|field| field.starts_with("template.components"));
    match (error.code.as_str(), error.status_code) {
        (_, status) if let Some(code) = error.meta_code => (if status == 403 { 400 } else { status }, code),
        ("SEND_REFUSED", _) => (400, code_of_reason(error.reason.as_deref().unwrap_or_default())),
        ("RECIPIENT_NOT_ON_WHATSAPP" | "WHATSAPP_REFUSED" | "SEND_BLOCKED", _) => (400, 131_026),
        ("ROUTE_NOT_FOUND" | "METHOD_NOT_ALLOWED", _) => (400, 2500),
        ("SESSION_NOT_FOUND" | "MEDIA_NOT_FOUND", _) => (400, 100),
        ("SESSION_NOT_STARTED" | "SESSION_NOT_LINKED", _) => (400, 133_010),
        ("SESSION_NOT_READY", _) => (503, 131_016),
        ("TEMPLATE_NOT_FOUND", _) => (404, 132_001),
        ("MEDIA_EXPIRED", _) => (400, 131_052),
        ("MEDIA_INVALID" | "MEDIA_TOO_LARGE" | "MEDIA_FETCH_FAILED" | "FFMPEG_MISSING", _) => (400, 131_053),
        _ if is_about_parameters => (400, 132_000),
        (_, 401) => (401, 190),
        (_, 403) => (403, 10),
        (_, 404) => (400, 131_009),
        (_, 429) => (429, 130_429),
        (_, 501) => (501, 131_051),
        (_, 502 | 503) => (503, 131_016),
        (_, status @ 500..) => (status, 131_000),
        _ => (400, 100),
    }
}

pub(super) fn answer(error: &ErrorBody) -> (StatusCode, Value) {
    let (status, code) = identity(error);
    let is_missing = matches!(error.code.as_str(), "SESSION_NOT_FOUND" | "MEDIA_NOT_FOUND");
    let mut body = json!({
        "message": format!("(#{code}) {}", title(code).unwrap_or(&error.message)),
        "type": if is_missing { "GraphMethodException" } else { "OAuthException" },
        "code": code,
        "error_data": { "messaging_product": "whatsapp", "details": error.message },
        "fbtrace_id": error.request_id,
    });
    if is_missing {
        body["error_subcode"] = NO_SUCH_OBJECT.into();
    }
    (StatusCode::from_u16(status).unwrap_or_default(), json!({ "error": body }))
}

/// As a webhook's `errors` have it.
pub(super) fn in_webhook(code: u32, details: &str) -> Value {
    let title = title(code).unwrap_or(details);
    json!([{ "code": code, "title": title, "message": title, "error_data": { "details": details } }])
}

pub(super) fn of_failure(failure: &SendFailure) -> Value {
    in_webhook(failure.meta_code.unwrap_or_else(|| code_of_reason(&failure.code)), &failure.message)
}
