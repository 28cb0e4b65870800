//! The media server. It keeps files on disk, and cannot read those that are encrypted.

use std::collections::HashMap;
use std::path::{Path as FilePath, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU16, AtomicU32, Ordering};
use std::time::Duration;

use anyhow::{Context, Result};
use axum::Json;
use axum::body::Body;
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::http::header::CONTENT_LENGTH;
use axum::response::{IntoResponse, Response};
use base64::prelude::*;
use futures_util::TryStreamExt;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use tokio::io::AsyncWriteExt;
use tokio_util::io::ReaderStream;
use wacore_binary::Node;

use crate::Server;
use crate::stanza::{new_id, node};

const LARGEST_FILE: u64 = 2 << 30;
const KEPT_FOR: Duration = Duration::from_secs(14 * 24 * 3600);
const AUTH: &str = "sandbox";

pub(crate) struct Cdn {
    folder: PathBuf,
    host: String,
    /// A path names the generation that it was given out in, and those of earlier ones have expired.
    generation: AtomicU32,
    expired_status: AtomicU16,
    is_down: AtomicBool,
    _temporary: Option<tempfile::TempDir>,
}

impl Cdn {
    /// The files go beside the state file, or else in a folder that ends with the sandbox.
    pub(crate) fn open(state_file: Option<&FilePath>, host: String) -> Result<Self> {
        let (folder, temporary) = match state_file {
            Some(file) => (file.with_extension("media"), None),
            None => tempfile::tempdir().map(|folder| (folder.path().to_owned(), Some(folder)))?,
        };
        std::fs::create_dir_all(&folder)?;
        for file in std::fs::read_dir(&folder)?.flatten() {
            if file.metadata()?.modified()?.elapsed().is_ok_and(|age| age > KEPT_FOR) {
                std::fs::remove_file(file.path())?;
            }
        }
        Ok(Self {
            folder,
            host,
            generation: 0.into(),
            expired_status: 0.into(),
            is_down: false.into(),
            _temporary: temporary,
        })
    }

    pub(crate) fn connection_details(&self) -> Node {
        let host = node("host").attr("hostname", &self.host).attr("type", "primary").build();
        node("media_conn").attr("auth", AUTH).attr("ttl", 300).attr("auth_ttl", 21_600).children([host]).build()
    }

    fn file(&self, path: &str) -> Result<PathBuf> {
        let id = path
            .trim_start_matches("/v/")
            .split('?')
            .next()
            .filter(|id| id.bytes().all(|byte| byte.is_ascii_hexdigit()));
        Ok(self.folder.join(id.context("no such file")?))
    }

    /// A path to the same file that has not expired.
    pub(crate) fn renew(&self, path: &str) -> String {
        format!("{}?oe={}", path.split('?').next().unwrap_or_default(), self.generation.load(Ordering::Relaxed))
    }

    fn new_path(&self) -> String {
        self.renew(&format!("/v/{}", new_id()))
    }

    pub(crate) fn url(&self, path: &str) -> String {
        format!("http://{}{path}", self.host)
    }

    /// Returns its path.
    pub(crate) fn put(&self, bytes: &[u8]) -> Result<String> {
        let path = self.new_path();
        std::fs::write(self.file(&path)?, bytes)?;
        Ok(path)
    }

    pub(crate) fn get(&self, path: &str) -> Result<Vec<u8>> {
        Ok(std::fs::read(self.file(path)?)?)
    }

    pub(crate) fn set_down(&self, is_down: bool) {
        self.is_down.store(is_down, Ordering::Relaxed);
    }

    pub(crate) fn expire_all(&self, status: u16) {
        self.expired_status.store(status, Ordering::Relaxed);
        self.generation.fetch_add(1, Ordering::Relaxed);
    }
}

type Parameters = Query<HashMap<String, String>>;

/// The token is the digest of the body.
pub(crate) async fn upload(
    State(Server { cdn, .. }): State<Server>,
    Query(given): Parameters,
    body: Body,
) -> Result<Json<Value>, StatusCode> {
    if given.get("auth").is_none_or(|auth| auth != AUTH) {
        return Err(StatusCode::UNAUTHORIZED);
    }
    let path = cdn.new_path();
    let receive = async {
        let (mut file, mut digest, mut size) = (tokio::fs::File::create(cdn.file(&path)?).await?, Sha256::new(), 0);
        let mut chunks = body.into_data_stream();
        while let Some(chunk) = chunks.try_next().await? {
            size += chunk.len() as u64;
            anyhow::ensure!(size <= LARGEST_FILE);
            digest.update(&chunk);
            file.write_all(&chunk).await?;
        }
        file.flush().await?;
        Ok(BASE64_URL_SAFE_NO_PAD.encode(digest.finalize()))
    };
    if receive.await.ok().as_deref() != Some(given.get("token").map_or("", |token| token.trim_end_matches('='))) {
        return Err(StatusCode::BAD_REQUEST);
    }
    Ok(Json(json!({ "url": cdn.url(&path), "direct_path": path, "handle": new_id() })))
}

pub(crate) async fn download(
    State(Server { cdn, .. }): State<Server>,
    Path(id): Path<String>,
    Query(given): Parameters,
) -> Result<Response, StatusCode> {
    if cdn.is_down.load(Ordering::Relaxed) {
        return Err(StatusCode::SERVICE_UNAVAILABLE);
    }
    let generation = given.get("oe").and_then(|generation| generation.parse().ok()).unwrap_or(0);
    if generation < cdn.generation.load(Ordering::Relaxed) {
        return Err(StatusCode::from_u16(cdn.expired_status.load(Ordering::Relaxed)).unwrap_or(StatusCode::GONE));
    }
    let open = async {
        let file = tokio::fs::File::open(cdn.file(&id)?).await?;
        let length = [(CONTENT_LENGTH, file.metadata().await?.len())];
        anyhow::Ok((length, Body::from_stream(ReaderStream::with_capacity(file, 64 * 1024))).into_response())
    };
    open.await.map_err(|_| StatusCode::NOT_FOUND)
}
