//! Moves files to and from WhatsApp's media servers, a piece at a time and off the client's tasks.

use std::fs::File;
use std::io::{self, BufWriter, Seek, Write};
use std::path::{Path, PathBuf};

use base64::prelude::*;
use futures_util::StreamExt;
use postern_core::ports::media::Limit;
use postern_model::Error;
use postern_model::address::Address;
use postern_model::media::{Media, Remote};
use postern_model::message::{Message, MessageKind};
use postern_model::text::Binary;
use reqwest::{Body, Method, Response, StatusCode, header};
use serde::Deserialize;
use sha2::{Digest, Sha256};
use tokio_util::io::{ReaderStream, StreamReader, SyncIoBridge};
use url::Url;
use wacore::download::{DownloadUtils, MediaType};
use whatsapp_rust::features::MediaReuploadError;
use whatsapp_rust::mediaconn::MediaConn;
use whatsapp_rust::{MediaRetryResult, MediaReuploadRequest};

use super::{Commands, unavailable};
use crate::naming::Naming;
use crate::network::root_cause;

const CHUNK_BYTES: usize = 64 * 1024;
/// Padding and a MAC.
const ENCRYPTION_OVERHEAD: u64 = 26;

#[derive(Deserialize)]
struct Uploaded {
    url: String,
    direct_path: String,
    handle: Option<String>,
}

fn media_type(kind: MessageKind) -> MediaType {
    match kind {
        MessageKind::Image => MediaType::Image,
        MessageKind::Video => MediaType::Video,
        MessageKind::Audio | MessageKind::Voice => MediaType::Audio,
        MessageKind::Sticker => MediaType::Sticker,
        _ => MediaType::Document,
    }
}

async fn blocking<T: Send + 'static>(work: impl FnOnce() -> anyhow::Result<T> + Send + 'static) -> anyhow::Result<T> {
    tokio::task::spawn_blocking(work).await?
}

/// The file as it is to be uploaded, and its keys and digests.
fn seal(path: &Path, kind: MediaType, for_channel: bool) -> anyhow::Result<(File, Remote)> {
    let mut plain = File::open(path)?;
    if for_channel {
        let (mut digest, mut chunk) = (Sha256::new(), vec![0; CHUNK_BYTES]);
        while let length @ 1.. = io::Read::read(&mut plain, &mut chunk)? {
            digest.update(&chunk[..length]);
        }
        return Ok((plain, Remote { sha256: Binary(digest.finalize().to_vec()), ..Remote::default() }));
    }
    let mut sealed = BufWriter::with_capacity(CHUNK_BYTES, tempfile::tempfile_in(path.parent().unwrap_or(path))?);
    let info = wacore::upload::encrypt_media_streaming(plain, &mut sealed, kind)?;
    let [key, sha256, encrypted_sha256] =
        [info.media_key, info.file_sha256, info.file_enc_sha256].map(|bytes| Binary(bytes.to_vec()));
    Ok((sealed.into_inner()?, Remote { key, sha256, encrypted_sha256, ..Remote::default() }))
}

impl Commands {
    async fn media_servers(&self, afresh: bool) -> Result<MediaConn, Error> {
        self.query(|client| async move { Ok(client.refresh_media_conn(afresh).await?) }).await
    }

    pub(super) async fn upload_file(&self, path: &Path, kind: MessageKind, for_channel: bool) -> Result<Remote, Error> {
        let (path, kind) = (path.to_owned(), media_type(kind));
        let sealed = blocking(move || seal(&path, kind, for_channel)).await;
        let (file, remote) = sealed.map_err(|error| Error::BlobsUnavailable(error.to_string()))?;
        let (folder, digest) = match for_channel {
            true => (format!("/newsletter/newsletter-{}", kind.mms_type()), &remote.sha256),
            false => (kind.upload_path().to_owned(), &remote.encrypted_sha256),
        };
        let token = BASE64_URL_SAFE_NO_PAD.encode(&digest.0);
        let mut failure = unavailable("it names no media server");
        // The second round is with new credentials.
        for afresh in [false, true] {
            let servers = self.media_servers(afresh).await?;
            for host in &servers.hosts {
                let url = format!("https://{}{folder}/{token}?auth={}&token={token}", host.hostname, servers.auth);
                match self.post_file(&url, &file).await {
                    Ok(Uploaded { url, direct_path, handle }) => {
                        return Ok(Remote { url, direct_path, handle, ..remote });
                    }
                    Err(error) => failure = unavailable(format!("the upload failed: {}", root_cause(&*error))),
                }
            }
        }
        Err(failure)
    }

    async fn post_file(&self, url: &str, file: &File) -> anyhow::Result<Uploaded> {
        let mut file = file.try_clone()?;
        let (length, file) = blocking(move || Ok((file.rewind().and_then(|()| file.metadata())?.len(), file))).await?;
        let body = Body::wrap_stream(ReaderStream::with_capacity(tokio::fs::File::from_std(file), CHUNK_BYTES));
        let request = self.0.network.media_request(Method::POST, url)?.header(header::CONTENT_LENGTH, length);
        let response = request.header(header::CONTENT_TYPE, "application/octet-stream").body(body).send().await;
        // The URL holds the credentials.
        let response = response.and_then(Response::error_for_status).map_err(reqwest::Error::without_url)?;
        Ok(response.json().await.map_err(reqwest::Error::without_url)?)
    }

    pub(super) async fn download_file(
        &self,
        message: &Message,
        media: &Media,
        file: &Path,
        limit: Limit,
    ) -> Result<(), Error> {
        let mut remote = media.remote.clone().ok_or(Error::MediaExpired)?;
        // A channel's file is not encrypted, also when its message has a key.
        if matches!(message.chat.address, Address::Channel(_)) && remote.encrypted_sha256.0.is_empty() {
            remote.key.0.clear();
        }
        // The sender chose these, so only a path is taken from them, never a host.
        let in_url = || Url::parse(&remote.url).ok().map(|url| url[url::Position::BeforePath..].to_owned());
        let path = Some(remote.direct_path.clone()).filter(|path| !path.is_empty()).or_else(in_url).unwrap_or_default();
        let response = match self.get_file(&path).await? {
            Some(response) => response,
            None => self.get_file(&self.ask_for_upload(message, &remote).await?).await?.ok_or(Error::MediaExpired)?,
        };
        save(response, remote, media_type(message.content.kind), file.to_owned(), limit).await
    }

    /// `None` when the servers no longer have it.
    pub(crate) async fn get_file(&self, path: &str) -> Result<Option<Response>, Error> {
        if !path.starts_with('/') {
            return Ok(None);
        }
        let mut failure = unavailable("it names no media server");
        for host in self.media_servers(false).await?.hosts {
            let request = self.0.network.media_request(Method::GET, &format!("https://{}{path}", host.hostname));
            match request.map_err(unavailable)?.send().await {
                Ok(response) if response.status().is_success() => return Ok(Some(response)),
                Ok(response)
                    if matches!(
                        response.status(),
                        StatusCode::FORBIDDEN | StatusCode::NOT_FOUND | StatusCode::GONE
                    ) =>
                {
                    return Ok(None);
                }
                Ok(response) => failure = unavailable(format!("the download failed with {}", response.status())),
                Err(error) => failure = unavailable(root_cause(&error.without_url())),
            }
        }
        Err(failure)
    }

    /// Asks the account's phone to upload the file again. Returns its new path.
    async fn ask_for_upload(&self, message: &Message, remote: &Remote) -> Result<String, Error> {
        let (message, key) = (message.clone(), remote.key.0.clone());
        let answer = self.ask(self.0.response_timeout * 2, |client| async move {
            let (chat, author) = Naming::in_chat(&client, &message.chat).await.place_of(&message);
            let request = MediaReuploadRequest {
                msg_id: &message.id,
                chat_jid: &chat,
                media_key: &key,
                is_from_me: message.from_me,
                participant: author.as_ref(),
            };
            client.media_reupload().request(&request).await
        });
        match answer.await {
            Ok(Ok(MediaRetryResult::Success { direct_path })) => Ok(direct_path),
            Ok(Ok(_) | Err(MediaReuploadError::InvalidRequest(_))) => Err(Error::MediaExpired),
            _ => Err(unavailable("only the phone has the file, and it did not answer")),
        }
    }
}

async fn save(response: Response, remote: Remote, kind: MediaType, path: PathBuf, limit: Limit) -> Result<(), Error> {
    let check = move |bytes: u64| limit.check(bytes.saturating_sub(ENCRYPTION_OVERHEAD));
    check(response.content_length().unwrap_or(0))?;
    let mut received = 0;
    let chunks = response.bytes_stream().map(move |chunk| {
        let chunk = chunk.map_err(|error| io::Error::other(unavailable(root_cause(&error.without_url()))))?;
        received += chunk.len() as u64;
        check(received).map(|()| chunk).map_err(io::Error::other)
    });
    let source = SyncIoBridge::new(StreamReader::new(Box::pin(chunks)));
    let saved = blocking(move || {
        let mut file = BufWriter::with_capacity(CHUNK_BYTES, File::create(path)?);
        match remote.key.0.as_slice() {
            [] => DownloadUtils::copy_and_validate_plaintext_to_writer(source, &remote.sha256.0, &mut file)?,
            key => DownloadUtils::decrypt_stream_to_writer(source, key, kind, &mut file)?,
        };
        Ok(file.flush()?)
    });
    saved.await.map_err(|error| match error.downcast::<io::Error>().map(io::Error::downcast::<Error>) {
        Ok(Ok(ours)) => ours,
        Ok(Err(disk)) => disk.into(),
        Err(_) => Error::MediaInvalid("what WhatsApp holds does not match the message's key".to_owned()),
    })
}
