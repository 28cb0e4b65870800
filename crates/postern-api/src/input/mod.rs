//! Extractors whose every refusal names the field and the cause.

mod budget;
mod files;
mod json_files;
mod lenient;
mod package;
mod values;

use std::collections::BTreeMap;

use axum::body::Bytes;
use axum::extract::{FromRequest, FromRequestParts, RawPathParams, Request};
use axum::http::StatusCode;
use axum::http::header::CONTENT_ENCODING;
use axum::http::request::Parts;
use futures_util::TryStreamExt;
use postern_core::SessionApi;
use postern_core::access::Caller;
use postern_model::Error;
use postern_model::json::Shape;
use postern_model::message::Page;
use serde::de::DeserializeOwned;
use serde_json::Value;

use self::budget::Share;
pub use self::files::{FileInput, LinkOrFile, UploadRef, Uploads, WithFiles};
pub use self::lenient::read as read_as;
pub(crate) use self::package::{PackageInput, PackageUrl};
pub(crate) use self::values::Variables;
pub use self::values::{Colour, Moment, status_font};
use crate::Api;
use crate::error::{ApiError, ApiResult};
use crate::gate::{Addressed, Who};

const MOST_SMALL_BODY_KB: usize = 16;
const MOST_BODY_KB: usize = 2 << 10;
/// For what a simulated phone sends, which may hold a file, and for the keys of a session that is imported.
const MOST_LARGE_BODY_KB: usize = 200 << 10;
/// Baileys keeps about ten objects for each device that an account has written to.
const KEYS_SHAPE: Shape = Shape { containers: 300_000, values: 1_500_000 };

/// A JSON body, whatever its `Content-Type` says. No body counts as `{}`.
pub struct Body<T>(pub T);

pub struct Query<T>(pub T);

/// The route's parameters, by name.
pub struct Path<T>(pub T);

pub(crate) struct LargeBody<T>(pub T);

/// For a route that anyone may call.
pub(crate) struct SmallBody<T>(pub T);

/// The session that the route names.
pub struct In(pub SessionApi);

#[derive(utoipa::IntoParams)]
#[into_params(parameter_in = Header)]
pub struct IdempotencyKey {
    /// A repeat within 24 hours sends nothing and gets the first answer.
    #[param(rename = "Idempotency-Key")]
    pub value: Option<String>,
}

impl FromRequestParts<Api> for In {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, api: &Api) -> ApiResult<Self> {
        let Who(caller) = Who::from_request_parts(parts, api).await?;
        let Addressed(session) = parts.extensions.get().ok_or_else(bad_path)?;
        Ok(Self(api.gateway.session_api(&caller, session.as_str())?))
    }
}

impl<S: Sync> FromRequestParts<S> for IdempotencyKey {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> ApiResult<Self> {
        Ok(Self {
            value: parts.headers.get("idempotency-key").map(|key| String::from_utf8_lossy(key.as_bytes()).into_owned()),
        })
    }
}

impl<T: DeserializeOwned, S: Send + Sync> FromRequest<S> for Body<T> {
    type Rejection = ApiError;

    async fn from_request(request: Request, _: &S) -> ApiResult<Self> {
        Ok(Self(read_json(request, MOST_BODY_KB, Shape::ORDINARY).await?))
    }
}

impl<T: DeserializeOwned, S: Send + Sync> FromRequest<S> for LargeBody<T> {
    type Rejection = ApiError;

    async fn from_request(request: Request, _: &S) -> ApiResult<Self> {
        Ok(Self(read_json(request, MOST_LARGE_BODY_KB, KEYS_SHAPE).await?))
    }
}

impl<T: DeserializeOwned, S: Send + Sync> FromRequest<S> for SmallBody<T> {
    type Rejection = ApiError;

    async fn from_request(request: Request, _: &S) -> ApiResult<Self> {
        Ok(Self(read_json(request, MOST_SMALL_BODY_KB, Shape::ORDINARY).await?))
    }
}

fn refuse_compressed(request: &Request) -> ApiResult<()> {
    if request.headers().get(CONTENT_ENCODING).is_some_and(|encoding| encoding != "identity") {
        let message = "A compressed body is not accepted. Send it without Content-Encoding.";
        return Err(ApiError::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, "UNSUPPORTED_ENCODING", message));
    }
    Ok(())
}

fn check_size(bytes: usize, most_kb: usize) -> ApiResult<()> {
    if bytes > most_kb << 10 {
        return Err(ApiError::new(
            StatusCode::PAYLOAD_TOO_LARGE,
            "BODY_TOO_LARGE",
            match most_kb >> 10 {
                0 => format!("The body is larger than {most_kb} kB."),
                most_mb => format!("The body is larger than {most_mb} MB."),
            },
        ));
    }
    Ok(())
}

fn broke_off<E>(_: E) -> Error {
    Error::invalid("body", "did not arrive whole, or came too slowly")
}

fn bad_path() -> Error {
    Error::invalid("path", "is not UTF-8 once decoded")
}

async fn read_json<T: DeserializeOwned>(request: Request, most_kb: usize, most: Shape) -> ApiResult<T> {
    let (json, _share) = read_bytes(request, most_kb).await?;
    Ok(budget::parse(json, most).await?)
}

/// For a handler that parses its JSON itself: gives the request back once its body is known to be within the limits.
pub async fn within_limits(request: Request) -> ApiResult<Request> {
    let (parts, body) = request.into_parts();
    let (json, _share) = read_bytes(Request::from_parts(parts.clone(), body), 2 * MOST_BODY_KB).await?;
    Shape::ORDINARY.check("body", &json)?;
    Ok(Request::from_parts(parts, json.into()))
}

/// For a request that is passed on as it came.
pub(crate) async fn read_raw(request: Request) -> ApiResult<(Parts, BTreeMap<String, String>, Bytes)> {
    let (parts, body) = request.into_parts();
    let query = form_urlencoded::parse(parts.uri.query().unwrap_or_default().as_bytes()).into_owned().collect();
    let (body, _share) = read_bytes(Request::from_parts(parts.clone(), body), MOST_BODY_KB).await?;
    Ok((parts, query, body.into()))
}

pub(crate) async fn read_bytes(request: Request, most_kb: usize) -> ApiResult<(Vec<u8>, Share)> {
    refuse_compressed(&request)?;
    let caller = request.extensions().get::<Caller>().cloned();
    let mut share = Share::new(caller.is_some());
    let (mut chunks, mut bytes) = (request.into_body().into_data_stream(), Vec::new());
    while let Some(chunk) = chunks.try_next().await.map_err(broke_off)? {
        check_size(bytes.len() + chunk.len(), most_kb)?;
        share.grow_to(bytes.len() + chunk.len())?;
        bytes.extend_from_slice(&chunk);
    }
    check_still_allowed(caller)?;
    Ok((bytes, share))
}

/// A body can be held back until after its key has been revoked.
fn check_still_allowed(caller: Option<Caller>) -> Result<(), Error> {
    caller.map_or(Ok(()), |caller| caller.check_current())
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
        let params = params.map_err(|_| bad_path())?;
        let given = params.iter().map(|(name, value)| (name.to_owned(), value.into()));
        Ok(Self(lenient::read(Value::Object(given.collect()), "path")?))
    }
}

/// A limit above `most` is lowered to it.
pub fn page(limit: Option<u32>, offset: Option<u32>, default: u32, most: u32) -> Result<Page, Error> {
    match limit.unwrap_or(default) {
        0 => Err(Error::invalid("limit", "must be 1 or more")),
        limit => Ok(Page { limit: limit.min(most), offset: offset.unwrap_or(0) }),
    }
}

pub fn page_of<T>(items: Vec<T>, page: Page) -> impl Iterator<Item = T> {
    items.into_iter().skip(page.offset as usize).take(page.limit as usize)
}
