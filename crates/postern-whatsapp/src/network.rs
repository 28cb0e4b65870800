//! A session's only way out.
//!
//! The socket, the version look-up and media all leave through one HTTP client, so that a proxy covers them all, and
//! nothing goes direct when the proxy is down.

use std::error::Error;
use std::time::Duration;

use anyhow::{Context, ensure};
use async_trait::async_trait;
use postern_model::engine::Ending;
use postern_model::guard::is_loopback;
use postern_model::session::Proxy;
use reqwest::{Method, RequestBuilder, StatusCode, Upgraded, header};
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::handshake::client::generate_key;
use tokio_tungstenite::tungstenite::handshake::derive_accept_key;
use tokio_tungstenite::tungstenite::protocol::{Role, WebSocketConfig};
use url::Url;
use wacore::net::{HttpClient, HttpRequest, HttpResponse, WHATSAPP_WEB_ORIGIN};

const MAX_DOWNLOAD_BYTES: usize = 128 << 20;

const TRANSFER_DEADLINE: Duration = Duration::from_secs(900);

#[derive(Clone)]
pub(crate) struct Network {
    client: reqwest::Client,
    /// The socket's address, with an HTTP scheme.
    pub server: Url,
    pub response_timeout: Duration,
}

impl Network {
    pub(crate) fn new(
        socket_url: &Url,
        proxy: Option<&Proxy>,
        tls: &rustls::ClientConfig,
        response_timeout: Duration,
    ) -> Result<Self, Ending> {
        let mut server = socket_url.clone();
        let _ = server.set_scheme(if socket_url.scheme() == "ws" { "http" } else { "https" });
        let build = || {
            let mut builder = reqwest::Client::builder()
                .tls_backend_preconfigured(tls.clone())
                .no_proxy()
                .redirect(reqwest::redirect::Policy::none())
                .connect_timeout(response_timeout)
                .pool_max_idle_per_host(0);
            if let Some(proxy) = proxy {
                // With the `h`, the proxy resolves names too, so that no DNS query gives the session away.
                builder =
                    builder.proxy(reqwest::Proxy::all(proxy.url().expose().replacen("socks5://", "socks5h://", 1))?);
            }
            builder.build()
        };
        // The cause is left out, as it may quote the proxy's password.
        let client = build().map_err(|_| Ending::Rejected("the session's proxy URL cannot be used.".to_owned()))?;
        Ok(Self { client, server, response_timeout })
    }

    pub(crate) fn media_request(&self, method: Method, url: &str) -> anyhow::Result<RequestBuilder> {
        Ok(self.request(method, url)?.header(header::ORIGIN, WHATSAPP_WEB_ORIGIN).timeout(TRANSFER_DEADLINE))
    }

    pub(crate) async fn fetch_small(&self, url: &str, most_bytes: usize) -> anyhow::Result<Vec<u8>> {
        let response = self.media_request(Method::GET, url)?.timeout(self.response_timeout).send().await?;
        ensure!(response.status().is_success(), "HTTP {}", response.status());
        body_of(response, most_bytes).await
    }

    fn request(&self, method: Method, url: &str) -> anyhow::Result<RequestBuilder> {
        let mut url = Url::parse(url)?;
        // A simulated network must stay on this machine, and has no certificate for its media server.
        if is_loopback(&self.server) {
            ensure!(is_loopback(&url), "a session on loopback reaches nothing else");
            let _ = url.set_scheme(self.server.scheme());
        }
        Ok(self.client.request(method, url))
    }

    pub(crate) async fn open_socket(&self) -> anyhow::Result<WebSocketStream<Upgraded>> {
        let key = generate_key();
        let request = self
            .client
            .get(self.server.clone())
            .header(header::CONNECTION, "Upgrade")
            .header(header::UPGRADE, "websocket")
            .header(header::SEC_WEBSOCKET_VERSION, "13")
            .header(header::SEC_WEBSOCKET_KEY, &key)
            .header(header::ORIGIN, WHATSAPP_WEB_ORIGIN);
        let response = tokio::time::timeout(self.response_timeout, request.send()).await.context("no answer")??;
        ensure!(response.status() == StatusCode::SWITCHING_PROTOCOLS, "HTTP {}", response.status());
        let accepted = response.headers().get(header::SEC_WEBSOCKET_ACCEPT);
        ensure!(accepted.is_some_and(|it| *it == derive_accept_key(key.as_bytes())), "not a WebSocket server");
        let config = WebSocketConfig::default().read_buffer_size(8192).write_buffer_size(0);
        Ok(WebSocketStream::from_raw_socket(response.upgrade().await?, Role::Client, Some(config)).await)
    }
}

#[async_trait]
impl HttpClient for Network {
    async fn execute(&self, request: HttpRequest) -> anyhow::Result<HttpResponse> {
        let mut builder = self.request(request.method.parse()?, &request.url)?.body(request.body.unwrap_or_default());
        for (name, value) in &request.headers {
            builder = builder.header(name, value);
        }
        let response = builder.timeout(self.response_timeout * 30).send().await?;
        Ok(HttpResponse { status_code: response.status().as_u16(), body: body_of(response, MAX_DOWNLOAD_BYTES).await? })
    }
}

pub(crate) async fn body_of(mut response: reqwest::Response, most_bytes: usize) -> anyhow::Result<Vec<u8>> {
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await? {
        ensure!(body.len() + chunk.len() <= most_bytes, "the response is too large");
        body.extend_from_slice(&chunk);
    }
    Ok(body)
}

/// The innermost cause, which is the one that says what happened.
pub(crate) fn root_cause(error: &(dyn Error + 'static)) -> String {
    std::iter::successors(Some(error), |error| (*error).source()).last().unwrap_or(error).to_string()
}
