//! The HTTP client with which commands call a running gateway.

use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use postern_model::Secret;
use reqwest::{Method, RequestBuilder, Response};
use serde_json::Value;
use url::Url;

use super::plain;
use crate::keys::{self, KeyFile};
use crate::settings::Settings;
use crate::tls;

/// Longer than the gateway takes to convert a file and send it, and than the pause between a stream's keep-alives.
const PATIENCE: Duration = Duration::from_secs(300);

/// The gateway's own error body.
#[derive(Debug, thiserror::Error)]
#[error("{}", plain(&.0["message"]))]
pub(crate) struct Refusal(pub Value);

pub(crate) struct Api {
    client: reqwest::Client,
    base: Url,
    /// Or why there is none, which does not matter to the routes that are public.
    key: Result<Secret, String>,
}

impl Api {
    pub(crate) fn new(settings: &Settings) -> Result<Self> {
        let http = &settings.http;
        // Where the data is, the gateway is too, and a proxy before it may be down or not know this address.
        let is_here = http.port != 0 && settings.data_dir.exists();
        let url = if is_here { http.local_url(http.port) } else { http.url(http.port) };
        let tls =
            http.certificate.as_ref().filter(|_| is_here).map_or_else(tls::client, |files| files.pinned_client())?;
        ensure!(!url.ends_with(":0"), "with PORT=0, set BASE_URL to the gateway's address");
        let key = keys::master_key(settings).and_then(|key| {
            key.with_context(|| {
                format!(
                    "there is no API key in {}. Run this in the folder where `postern serve` runs, or set DATA_DIR or \
                     API_MASTER_KEY",
                    KeyFile::admin(&settings.data_dir).path.display()
                )
            })
        });
        let client = reqwest::Client::builder().tls_backend_preconfigured(tls).no_proxy();
        let client = client.redirect(reqwest::redirect::Policy::none()).read_timeout(PATIENCE).build()?;
        Ok(Self {
            client,
            base: url.parse().context("HOST is not a host")?,
            key: key.map_err(|error| format!("{error:#}")),
        })
    }

    pub(crate) fn url(&self) -> &Url {
        &self.base
    }

    pub(crate) fn insist_on_key(&self) -> Result<()> {
        self.key.as_ref().map(drop).map_err(|cause| anyhow!("{cause}"))
    }

    pub(crate) fn request(&self, method: Method, path: &[&str]) -> RequestBuilder {
        let mut url = self.base.clone();
        if let Ok(mut segments) = url.path_segments_mut() {
            segments.pop_if_empty().push("api").extend(path);
        }
        self.with_key(self.client.request(method, url))
    }

    /// For what follows `/api/`, encoded already and with its query.
    pub(crate) fn request_to(&self, method: Method, target: &str) -> RequestBuilder {
        self.with_key(self.client.request(method, format!("{}/api/{target}", self.base.as_str().trim_end_matches('/'))))
    }

    fn with_key(&self, request: RequestBuilder) -> RequestBuilder {
        request.header("X-API-Key", self.key.as_ref().map_or("", Secret::expose)).header("X-Response-Envelope", "false")
    }

    pub(crate) fn use_key(&mut self, key: Secret) {
        self.key = Ok(key);
    }

    pub(crate) fn get(&self, path: &[&str]) -> RequestBuilder {
        self.request(Method::GET, path)
    }

    pub(crate) fn post(&self, path: &[&str]) -> RequestBuilder {
        self.request(Method::POST, path)
    }

    /// Whatever its status.
    pub(crate) async fn reach(&self, request: RequestBuilder) -> Result<Response> {
        request.send().await.map_err(|error| {
            let cause = anyhow!(error).root_cause().to_string();
            anyhow!(
                "no gateway answers at {} ({cause}). Start it with `postern serve`, or check HOST and PORT",
                self.base
            )
        })
    }

    pub(crate) async fn send(&self, request: RequestBuilder) -> Result<Response> {
        let response = self.reach(request).await?;
        let status = response.status();
        if status.is_success() {
            return Ok(response);
        }
        match response.json::<Value>().await {
            Ok(body) if body["code"].is_string() => Err(Refusal(body).into()),
            _ => Err(anyhow!("{} answered {status}, and does not seem to be Postern", self.base)),
        }
    }

    pub(crate) async fn json(&self, request: RequestBuilder) -> Result<Value> {
        Ok(self.send(request).await?.json().await?)
    }
}
