//! `ctx.net.fetch`.

use std::time::Duration;

use bytes::Bytes;
use postern_model::Error;
use postern_model::text::Binary;
use serde::Deserialize;
use serde_json::{Value, json};
use url::Url;

use super::Host;
use crate::pages::header_texts;

const MOST_RESPONSE_BYTES: usize = 10 << 20;
const USUAL_TIMEOUT_MS: f64 = 15_000.0;
/// A language model on a small machine can take minutes.
const LONGEST_TIMEOUT_MS: f64 = 300_000.0;
/// With `Host`, a request to an allowed address could reach another site behind it.
const FRAMING: [&str; 7] = ["host", "content-length", "transfer-encoding", "connection", "upgrade", "te", "expect"];

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Fetch {
    url: String,
    method: Option<String>,
    headers: Vec<(String, String)>,
    text: Option<String>,
    bytes: Option<Binary>,
    timeout_ms: Option<f64>,
}

impl Host {
    pub(super) fn admit(&self, field: &str, url: &str) -> Result<Url, Error> {
        let url = Url::parse(url).map_err(|error| Error::invalid(field, format!("is not a URL ({error})")))?;
        if !self.package.manifest.net.admit(&url, self.plugin.setup().configs.all()) {
            let origin = format!("{}://{}", url.scheme(), &url[url::Position::BeforeHost..url::Position::AfterPort]);
            return Err(Error::PluginDenied(format!("{origin:.200} is not among the hosts in the manifest's net.")));
        }
        Ok(url)
    }

    pub(super) async fn fetch(
        &self,
        Fetch { url, method, headers, text, bytes, timeout_ms }: Fetch,
    ) -> Result<Value, Error> {
        let method = method.map_or_else(|| "GET".to_owned(), |method| method.to_ascii_uppercase());
        if matches!(&*method, "CONNECT" | "TRACE") {
            return Err(Error::invalid("method", "is not offered"));
        }
        let mut request = http::Request::builder().method(&*method).uri(self.admit("url", &url)?.as_str());
        for (name, value) in
            headers.into_iter().filter(|(name, _)| !FRAMING.contains(&&*name.to_ascii_lowercase())).take(100)
        {
            request = request.header(name, value);
        }
        let body = Bytes::from(bytes.map(|bytes| bytes.0).or(text.map(String::into_bytes)).unwrap_or_default());
        let request = request.body(body).map_err(|error| Error::invalid("request", error.to_string()))?;
        let limit = timeout_ms.unwrap_or(USUAL_TIMEOUT_MS).clamp(1.0, LONGEST_TIMEOUT_MS) as u64;
        let exchange = self.plugin.shared.options.network.exchange(request, MOST_RESPONSE_BYTES);
        let answered = tokio::time::timeout(Duration::from_millis(limit), exchange).await;
        let response =
            answered.map_err(|_| Error::RequestFailed(format!("timeout: no answer within {limit} ms")))??;
        Ok(json!({
            "ok": response.status().is_success(),
            "status": response.status().as_u16(),
            "statusText": response.status().canonical_reason().unwrap_or_default(),
            "headers": header_texts(response.headers(), |_| true),
            "body": String::from_utf8_lossy(response.body()),
        }))
    }
}
