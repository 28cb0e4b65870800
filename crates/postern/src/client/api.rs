use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use postern_core::Secret;
use reqwest::{Method, RequestBuilder, Response};
use serde_json::Value;
use url::Url;

use super::plain;
use crate::keys::KeyFile;
use crate::process;
use crate::settings::Settings;

/// Longer than the gateway takes to convert a file and send it, and than the pause between a stream's keep-alives.
const PATIENCE: Duration = Duration::from_secs(300);

/// The gateway's own error body.
#[derive(Debug, thiserror::Error)]
#[error("{}", plain(&.0["message"]))]
pub(super) struct Refusal(pub Value);

pub(super) struct Api {
    client: reqwest::Client,
    base: Url,
    key: Secret,
}

impl Api {
    pub(super) fn new(settings: &Settings) -> Result<Self> {
        ensure!(!settings.url(settings.port).ends_with(":0"), "with PORT=0, set BASE_URL to the gateway's address");
        let file = KeyFile::admin(&settings.data_dir);
        let key = settings.api_key.clone().map_or_else(|| file.read(), |key| Ok(Some(key)))?.with_context(|| {
            format!(
                "there is no API key in {}. Run this in the folder where `postern serve` runs, or set DATA_DIR or \
                 API_MASTER_KEY",
                file.path.display()
            )
        })?;
        let client = reqwest::Client::builder().tls_backend_preconfigured(process::tls()?).no_proxy();
        let client = client.redirect(reqwest::redirect::Policy::none()).read_timeout(PATIENCE).build()?;
        Ok(Self { client, base: settings.url(settings.port).parse().context("HOST is not a host")?, key })
    }

    fn request(&self, method: Method, path: &[&str]) -> RequestBuilder {
        let mut url = self.base.clone();
        if let Ok(mut segments) = url.path_segments_mut() {
            segments.pop_if_empty().push("api").extend(path);
        }
        self.client.request(method, url).header("X-API-Key", self.key.expose())
    }

    pub(super) fn get(&self, path: &[&str]) -> RequestBuilder {
        self.request(Method::GET, path)
    }

    pub(super) fn post(&self, path: &[&str]) -> RequestBuilder {
        self.request(Method::POST, path)
    }

    pub(super) async fn send(&self, request: RequestBuilder) -> Result<Response> {
        let response = request.send().await.map_err(|error| {
            let cause = anyhow!(error).root_cause().to_string();
            anyhow!(
                "no gateway answers at {} ({cause}). Start it with `postern serve`, or check HOST and PORT",
                self.base
            )
        })?;
        let status = response.status();
        if status.is_success() {
            return Ok(response);
        }
        match response.json::<Value>().await {
            Ok(body) if body["code"].is_string() => Err(Refusal(body).into()),
            _ => Err(anyhow!("{} answered {status}, and does not seem to be Postern", self.base)),
        }
    }

    pub(super) async fn json(&self, request: RequestBuilder) -> Result<Value> {
        Ok(self.send(request).await?.json().await?)
    }
}
