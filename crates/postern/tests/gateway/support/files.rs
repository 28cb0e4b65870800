//! Sample files, and a server for them.

use std::collections::HashMap;
use std::io::Cursor;
use std::sync::Arc;

use axum::Router;
use axum::http::{HeaderName, HeaderValue, StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use base64::prelude::*;
use image::{ImageFormat, Rgb, RgbImage};
use parking_lot::Mutex;

use super::{Value, text};

pub(crate) fn base64(bytes: &[u8]) -> String {
    BASE64_STANDARD.encode(bytes)
}

pub(crate) fn decoded(value: &Value) -> Vec<u8> {
    BASE64_STANDARD.decode(text(value)).unwrap()
}

/// Red on the left and blue on the right.
pub(crate) fn picture(width: u32, height: u32, format: ImageFormat) -> Vec<u8> {
    let mut bytes = Cursor::new(Vec::new());
    let image = RgbImage::from_fn(width, height, |x, _| Rgb(if x < width / 2 { [255, 0, 0] } else { [0, 0, 255] }));
    image.write_to(&mut bytes, format).unwrap();
    bytes.into_inner()
}

/// Makes a sample from one of ffmpeg's generators.
pub(crate) fn ffmpeg(source: &str, options: &str) -> Vec<u8> {
    let file = tempfile::NamedTempFile::new().unwrap();
    let mut command = std::process::Command::new("ffmpeg");
    command
        .args(["-nostdin", "-y", "-v", "error", "-f", "lavfi", "-i", source])
        .args(options.split(' '))
        .arg(file.path());
    assert!(command.status().expect("these tests need ffmpeg").success());
    std::fs::read(file).unwrap()
}

type Page = (u16, (&'static str, String), Vec<u8>);

/// A web server that never answers for a path that it was not given.
pub(crate) struct Site {
    origin: String,
    pages: Arc<Mutex<HashMap<String, Page>>>,
    pub requests: Arc<Mutex<Vec<String>>>,
}

impl Site {
    pub(crate) async fn start(host: &str) -> Self {
        let listener = tokio::net::TcpListener::bind((host, 0)).await.unwrap();
        let site = Self {
            origin: format!("http://{}", listener.local_addr().unwrap()),
            pages: Arc::default(),
            requests: Arc::default(),
        };
        let (pages, requests) = (site.pages.clone(), site.requests.clone());
        let answer = async move |uri: Uri| -> Response {
            requests.lock().push(uri.path().to_owned());
            let page = pages.lock().get(uri.path()).cloned();
            let Some((status, (name, value), body)) = page else { return std::future::pending().await };
            (
                StatusCode::from_u16(status).unwrap(),
                [(HeaderName::from_static(name), HeaderValue::try_from(value).unwrap())],
                body,
            )
                .into_response()
        };
        tokio::spawn(axum::serve(listener, Router::new().fallback(answer)).into_future());
        site
    }

    pub(crate) fn url(&self, path: &str) -> String {
        format!("{}{path}", self.origin)
    }

    pub(crate) fn serve(&self, path: &str, mimetype: &str, body: impl Into<Vec<u8>>) -> String {
        self.pages.lock().insert(path.to_owned(), (200, ("content-type", mimetype.to_owned()), body.into()));
        self.url(path)
    }

    pub(crate) fn redirect(&self, path: &str, to: &str) -> String {
        self.pages.lock().insert(path.to_owned(), (302, ("location", to.to_owned()), Vec::new()));
        self.url(path)
    }
}
