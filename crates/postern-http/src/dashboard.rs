//! Serves the dashboard's files. Its pages are told apart by the URL's fragment, so it needs no path but `/`.

use axum::Router;
use axum::extract::Path;
use axum::extract::rejection::PathRejection;
use axum::http::header::{
    ACCEPT_ENCODING, CACHE_CONTROL, CONTENT_ENCODING, CONTENT_SECURITY_POLICY, CONTENT_TYPE, VARY,
};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::get;
use postern_api::error::ApiError;

/// The components set styles inline. Frames are plugins' pages, which come with a sandbox of their own.
const POLICY: &str = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; \
    media-src 'self' blob:; object-src 'none'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'";

/// A file of the built dashboard.
pub struct Asset {
    /// `index.html`, or a path under `assets/` that changes with the content.
    pub path: &'static str,
    pub bytes: &'static [u8],
    pub gzipped: Option<&'static [u8]>,
}

pub(crate) fn router(assets: &'static [Asset]) -> Router {
    let find = |path: &str| assets.iter().find(|asset| asset.path == path);
    let page = async move |headers: HeaderMap| match find("index.html") {
        Some(page) => serve(page, "no-cache", &headers),
        None => Redirect::temporary("/api/docs/").into_response(),
    };
    let file = async move |path: Result<Path<String>, PathRejection>, headers: HeaderMap| match path
        .ok()
        .and_then(|Path(name)| find(&format!("assets/{name}")))
    {
        Some(file) => serve(file, "public, max-age=31536000, immutable", &headers),
        None => {
            let message = "The dashboard has no such file. Reload the page.";
            ApiError::new(StatusCode::NOT_FOUND, "ROUTE_NOT_FOUND", message).into_response()
        }
    };
    Router::new().route("/", get(page)).route("/assets/{name}", get(file))
}

fn serve(asset: &Asset, caching: &'static str, request: &HeaderMap) -> Response {
    let kind = match asset.path.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("js") => "text/javascript; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        Some("woff2") => "font/woff2",
        _ => "application/octet-stream",
    };
    let headers =
        [(CONTENT_TYPE, kind), (CACHE_CONTROL, caching), (CONTENT_SECURITY_POLICY, POLICY), (VARY, "accept-encoding")];
    let codings = request.get(ACCEPT_ENCODING).and_then(|value| value.to_str().ok()).unwrap_or_default();
    match asset.gzipped.filter(|_| codings.split(',').any(|coding| coding.trim() == "gzip")) {
        Some(gzipped) => (headers, [(CONTENT_ENCODING, "gzip")], gzipped).into_response(),
        None => (headers, asset.bytes).into_response(),
    }
}
