//! Keeps files in an S3 bucket.

use std::ops::Range;
use std::path::Path;
use std::time::Duration;

use async_trait::async_trait;
use futures_util::TryStreamExt;
use postern_core::ports::media::{Blobs, ByteStream};
use postern_model::{Error, Secret};
use reqwest::header::{CONTENT_LENGTH, RANGE};
use reqwest::{Body, RequestBuilder, Response, StatusCode};
use rusty_s3::{Bucket, Credentials, S3Action, UrlStyle};
use tokio_util::io::ReaderStream;
use url::Url;

const SIGNED_FOR: Duration = Duration::from_secs(3600);

#[derive(Debug, Clone)]
pub struct S3Settings {
    /// `None` for Amazon's.
    pub endpoint: Option<Url>,
    pub region: String,
    pub bucket: String,
    pub access_key: String,
    pub secret_key: Secret,
}

pub struct S3Blobs {
    client: reqwest::Client,
    bucket: Bucket,
    credentials: Credentials,
}

fn unavailable(cause: impl ToString) -> Error {
    Error::BlobsUnavailable(format!("S3: {}", cause.to_string()))
}

impl S3Blobs {
    pub fn new(settings: S3Settings, tls: rustls::ClientConfig) -> Result<Self, Error> {
        let (endpoint, style) = match settings.endpoint {
            Some(endpoint) => (endpoint, UrlStyle::Path),
            None => (
                format!("https://s3.{}.amazonaws.com", settings.region).parse().map_err(unavailable)?,
                UrlStyle::VirtualHost,
            ),
        };
        let client = reqwest::Client::builder()
            .tls_backend_preconfigured(tls)
            .no_proxy()
            .connect_timeout(Duration::from_secs(10));
        Ok(Self {
            client: client.timeout(Duration::from_secs(900)).build().map_err(unavailable)?,
            bucket: Bucket::new(endpoint, style, settings.bucket, settings.region).map_err(unavailable)?,
            credentials: Credentials::new(settings.access_key, settings.secret_key.expose()),
        })
    }
}

/// No error repeats the URL, which is signed.
async fn send(request: RequestBuilder, may_be_missing: bool) -> Result<Response, Error> {
    let response = request.send().await.map_err(|error| unavailable(error.without_url()))?;
    match response.status() {
        status if status.is_success() || (may_be_missing && status == StatusCode::NOT_FOUND) => Ok(response),
        status => Err(unavailable(status)),
    }
}

#[async_trait]
impl Blobs for S3Blobs {
    async fn put(&self, key: &str, file: &Path) -> Result<(), Error> {
        let file = tokio::fs::File::open(file).await?;
        let request = self.client.put(self.bucket.put_object(Some(&self.credentials), key).sign(SIGNED_FOR));
        let request = request.header(CONTENT_LENGTH, file.metadata().await?.len());
        send(request.body(Body::wrap_stream(ReaderStream::with_capacity(file, super::CHUNK_BYTES))), false)
            .await
            .map(drop)
    }

    async fn size(&self, key: &str) -> Result<Option<u64>, Error> {
        let response =
            send(self.client.head(self.bucket.head_object(Some(&self.credentials), key).sign(SIGNED_FOR)), true)
                .await?;
        let length = response.headers().get(CONTENT_LENGTH).and_then(|length| length.to_str().ok()?.parse().ok());
        Ok(length.filter(|_| response.status().is_success()))
    }

    async fn read(&self, key: &str, range: Range<u64>) -> Result<ByteStream, Error> {
        if range.is_empty() {
            return Ok(Box::pin(futures_util::stream::empty()));
        }
        let request = self.client.get(self.bucket.get_object(Some(&self.credentials), key).sign(SIGNED_FOR));
        let response = send(request.header(RANGE, format!("bytes={}-{}", range.start, range.end - 1)), false).await?;
        Ok(Box::pin(response.bytes_stream().map_err(|error| std::io::Error::other(error.without_url()))))
    }

    async fn remove(&self, key: &str) -> Result<(), Error> {
        send(self.client.delete(self.bucket.delete_object(Some(&self.credentials), key).sign(SIGNED_FOR)), true)
            .await
            .map(drop)
    }
}
