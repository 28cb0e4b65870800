//! A body that brings a plugin: a multipart form, the zip file itself, or JSON with its URL.

use axum::body::Bytes;
use axum::extract::{DefaultBodyLimit, FromRequest, Multipart, Request};
use axum::http::header::CONTENT_TYPE;
use postern_model::Error;
use postern_model::json::Shape;
use postern_plugins::MOST_ZIP_BYTES;
use serde::Deserialize;
use utoipa::ToSchema;

use super::{budget, check_still_allowed, read_bytes};
use crate::Api;
use crate::error::{ApiError, ApiResult};

/// Room for a form's boundaries and headers.
const FORM_KB: usize = 16;
const UNNAMED: &str = "in this request";

pub(crate) struct PackageInput {
    pub zip: Bytes,
    /// What an error calls it, if its manifest gives no id.
    pub source: String,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct PackageUrl {
    /// Of a zip file. It ends in `#sha256=` and the file's digest.
    url: String,
}

async fn read_form(mut request: Request) -> Result<PackageInput, Error> {
    let malformed = |cause: String| Error::invalid("body", format!("is not a whole multipart form ({cause})"));
    DefaultBodyLimit::disable().apply(&mut request);
    let mut form = Multipart::from_request(request, &()).await.map_err(|error| malformed(error.body_text()))?;
    while let Some(field) = form.next_field().await.map_err(|error| malformed(error.body_text()))? {
        if field.name() == Some("file") {
            let source = field.file_name().unwrap_or(UNNAMED).to_owned();
            return Ok(PackageInput {
                zip: field.bytes().await.map_err(|error| malformed(error.body_text()))?,
                source,
            });
        }
    }
    Err(Error::invalid("file", "is required"))
}

impl FromRequest<Api> for PackageInput {
    type Rejection = ApiError;

    async fn from_request(request: Request, api: &Api) -> ApiResult<Self> {
        let (parts, body) = request.into_parts();
        let (bytes, _share) =
            read_bytes(Request::from_parts(parts.clone(), body), (MOST_ZIP_BYTES >> 10) + FORM_KB).await?;
        let kind = parts.headers.get(CONTENT_TYPE).map(|kind| kind.as_bytes().to_ascii_lowercase()).unwrap_or_default();
        if kind.starts_with(b"multipart/") {
            return Ok(read_form(Request::from_parts(parts, bytes.into())).await?);
        }
        if bytes.starts_with(b"PK") || kind.starts_with(b"application/zip") {
            return Ok(Self { zip: bytes.into(), source: UNNAMED.to_owned() });
        }
        let PackageUrl { url } = budget::parse(bytes, Shape::ORDINARY).await?;
        let zip = api.plugins.download(&url).await?;
        check_still_allowed(parts.extensions.get().cloned())?;
        Ok(Self { zip, source: "at that URL".to_owned() })
    }
}
