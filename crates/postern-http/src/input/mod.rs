//! Extractors whose every refusal names the field and the cause.

mod lenient;

use axum::body::Bytes;
use axum::extract::{FromRequest, FromRequestParts, RawPathParams, Request};
use axum::http::StatusCode;
use axum::http::header::CONTENT_ENCODING;
use axum::http::request::Parts;
use postern_core::Error;
use postern_core::message::Page;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use crate::error::{ApiError, ApiResult};

/// A JSON body, whatever its `Content-Type` says. No body counts as `{}`.
pub(crate) struct Body<T>(pub T);
pub(crate) struct Query<T>(pub T);
/// The route's parameters, by name.
pub(crate) struct Path<T>(pub T);

impl<T: DeserializeOwned, S: Send + Sync> FromRequest<S> for Body<T> {
    type Rejection = ApiError;

    async fn from_request(request: Request, state: &S) -> ApiResult<Self> {
        if request.headers().get(CONTENT_ENCODING).is_some_and(|encoding| encoding != "identity") {
            let message = "A compressed body is not accepted. Send it without Content-Encoding.";
            return Err(ApiError::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, "UNSUPPORTED_ENCODING", message));
        }
        let bytes = Bytes::from_request(request, state).await.map_err(|rejection| match rejection.status() {
            status @ StatusCode::PAYLOAD_TOO_LARGE => {
                ApiError::new(status, "BODY_TOO_LARGE", "The body is larger than 2 MB.")
            }
            _ => Error::invalid("body", "did not arrive whole").into(),
        })?;
        Ok(Self(lenient::read(parse_json(&bytes)?, "body")?))
    }
}

fn parse_json(bytes: &[u8]) -> Result<Value, Error> {
    let text = std::str::from_utf8(bytes).ok().filter(|text| !text.starts_with("{\0"));
    let text = text.ok_or_else(|| Error::invalid("body", "is not UTF-8; send JSON in that encoding"))?;
    match text.trim_start_matches('\u{feff}').trim() {
        "" => Ok(Value::Object(Map::new())),
        json => {
            serde_json::from_str(json).map_err(|error| Error::invalid("body", format!("is not valid JSON: {error}")))
        }
    }
}

impl<T: DeserializeOwned, S: Sync> FromRequestParts<S> for Query<T> {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> ApiResult<Self> {
        let pairs = form_urlencoded::parse(parts.uri.query().unwrap_or_default().as_bytes());
        let given = pairs.filter(|(_, value)| !value.is_empty()).map(|(name, value)| (name.into_owned(), value.into()));
        Ok(Self(lenient::read(Value::Object(given.collect()), "query")?))
    }
}

impl<T: DeserializeOwned, S: Send + Sync> FromRequestParts<S> for Path<T> {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> ApiResult<Self> {
        let params = RawPathParams::from_request_parts(parts, state).await;
        let params = params.map_err(|_| Error::invalid("path", "is not UTF-8 once decoded"))?;
        let given = params.iter().map(|(name, value)| (name.to_owned(), value.into()));
        Ok(Self(lenient::read(Value::Object(given.collect()), "path")?))
    }
}

/// A limit above `most` is lowered to it.
pub(crate) fn page(limit: Option<u32>, offset: Option<u32>, default: u32, most: u32) -> Result<Page, Error> {
    match limit.unwrap_or(default) {
        0 => Err(Error::invalid("limit", "must be 1 or more")),
        limit => Ok(Page { limit: limit.min(most), offset: offset.unwrap_or(0) }),
    }
}

pub(crate) fn page_of<T>(items: Vec<T>, page: Page) -> impl Iterator<Item = T> {
    items.into_iter().skip(page.offset as usize).take(page.limit as usize)
}
