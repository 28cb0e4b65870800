//! A provider's address, and what its failures mean.

use std::error::Error;
use std::time::{Duration, SystemTime};

use postern_core::ports::models::ModelError;
use postern_model::Secret;
use reqwest::header::{HeaderMap, RETRY_AFTER};
use reqwest::{Method, RequestBuilder, Response};
use serde::de::DeserializeOwned;
use serde_json::Value;
use url::Url;

const MOST_ANSWER_BYTES: usize = 32 << 20;
const MOST_REFUSAL_BYTES: usize = 64 << 10;
const LONGEST_REASON: usize = 300;

#[derive(Clone)]
pub struct EndpointSettings {
    /// Up to and with the API's version.
    pub url: Url,
    pub key: Option<Secret>,
    pub headers: HeaderMap,
    pub timeout: Duration,
}

pub struct Endpoint {
    client: reqwest::Client,
    settings: EndpointSettings,
}

impl Endpoint {
    /// It follows no redirect, which would take the key elsewhere.
    pub fn new(settings: EndpointSettings, tls: rustls::ClientConfig) -> Result<Self, reqwest::Error> {
        let client = reqwest::Client::builder().tls_backend_preconfigured(tls).no_proxy();
        let client = client.redirect(reqwest::redirect::Policy::none()).pool_idle_timeout(Duration::from_secs(4));
        let client = client.user_agent(concat!("Postern/", env!("CARGO_PKG_VERSION"))).read_timeout(settings.timeout);
        Ok(Self { client: client.build()?, settings })
    }

    /// Without what may be a secret.
    pub(crate) fn address(&self) -> String {
        let url = &self.settings.url;
        format!("{}{}", url.origin().ascii_serialization(), url.path().trim_end_matches('/'))
    }

    pub(crate) fn key(&self) -> Option<&str> {
        self.settings.key.as_ref().map(Secret::expose)
    }

    pub(crate) fn without_key(&self, method: Method, path: &[&str]) -> RequestBuilder {
        let mut url = self.settings.url.clone();
        if let Ok(mut segments) = url.path_segments_mut() {
            segments.pop_if_empty().extend(path);
        }
        self.client.request(method, url).timeout(self.settings.timeout)
    }

    pub(crate) fn request(&self, method: Method, path: &[&str]) -> RequestBuilder {
        let request = self.without_key(method, path);
        match self.key() {
            Some(key) => request.bearer_auth(key),
            None => request,
        }
    }

    pub(crate) async fn send(&self, request: RequestBuilder) -> Result<Response, ModelError> {
        let response = request.headers(self.settings.headers.clone()).send().await.map_err(unreached)?;
        let (status, retry_after) = (response.status(), retry_after(response.headers()));
        if status.is_success() {
            return Ok(response);
        }
        let body = read(response, MOST_REFUSAL_BYTES).await.unwrap_or_default();
        let cause = format!("answered {}{}", status.as_u16(), self.reason_in(&body));
        Err(match status.as_u16() {
            429 => ModelError::Passing { cause, retry_after: Some(retry_after.unwrap_or_default()) },
            404 => ModelError::Absent(cause),
            408 | 409 | 500 | 502.. => ModelError::Passing { cause, retry_after },
            400 | 413 | 415 | 422 => ModelError::Refused(cause),
            _ => ModelError::Unusable(cause),
        })
    }

    pub(crate) async fn json<T: DeserializeOwned>(&self, request: RequestBuilder) -> Result<T, ModelError> {
        let body = read(self.send(request).await?, MOST_ANSWER_BYTES).await?;
        // The parser's own words could repeat what the body holds.
        serde_json::from_slice(&body).map_err(|_| misshapen())
    }

    /// Some providers repeat the key that they refuse.
    fn reason_in(&self, body: &[u8]) -> String {
        let body: Value = serde_json::from_slice(body).unwrap_or_default();
        let places = [&body["error"]["message"], &body["error"], &body["message"], &body["detail"]];
        let Some(reason) = places.into_iter().find_map(Value::as_str) else { return String::new() };
        let headers = self.settings.headers.values().filter_map(|value| value.to_str().ok());
        let secrets = self.key().into_iter().chain(headers).filter(|secret| secret.len() >= 6);
        let masked = secrets.fold(reason.to_owned(), |reason, secret| reason.replace(secret, "***"));
        let line: String =
            masked.chars().map(|it| if it.is_control() { ' ' } else { it }).take(LONGEST_REASON).collect();
        format!(" ({})", line.trim().trim_end_matches('.'))
    }
}

pub(crate) fn misshapen() -> ModelError {
    ModelError::Unusable("gave an answer that is not of its API's form".to_owned())
}

pub(crate) fn unreached(error: reqwest::Error) -> ModelError {
    let innermost = std::iter::successors(error.source(), |cause| (*cause).source()).last().map(ToString::to_string);
    let cause = match error.is_timeout() {
        true => "gave no answer in time".to_owned(),
        false => format!("cannot be reached ({})", innermost.unwrap_or_else(|| error.without_url().to_string())),
    };
    ModelError::Passing { cause, retry_after: None }
}

async fn read(mut response: Response, most_bytes: usize) -> Result<Vec<u8>, ModelError> {
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(unreached)? {
        if body.len() + chunk.len() > most_bytes {
            return Err(ModelError::Unusable(format!("gave an answer of over {} MB", most_bytes >> 20)));
        }
        body.extend_from_slice(&chunk);
    }
    Ok(body)
}

fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let value = headers.get(RETRY_AFTER)?.to_str().ok()?.trim();
    let date = || httpdate::parse_http_date(value).ok()?.duration_since(SystemTime::now()).ok();
    value.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok()).or_else(date)
}
