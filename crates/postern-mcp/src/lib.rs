//! Postern's tools for the Model Context Protocol.
//!
//! Each tool is a request to the gateway's own API under the client's key, so it is checked, counted, audited and
//! taken to the right node like any other. That is also why the same tools can run in another process, over stdio.

mod arguments;
mod calls;
mod server;
mod tools;

use std::sync::Arc;

use async_trait::async_trait;
use axum::body::Body;
use axum::extract::Request;
use axum::response::Response;
use rmcp::ServiceExt;
use rmcp::transport::streamable_http_server::session::never::NeverSessionManager;
use rmcp::transport::{StreamableHttpServerConfig, StreamableHttpService};
use serde_json::Value;

use self::server::Server;

#[derive(Debug, Clone, Copy)]
pub struct McpOptions {
    /// Leaves out the tools that send or write.
    pub is_read_only: bool,
    pub version: &'static str,
}

/// A GET, or with a body a POST.
pub struct ApiCall {
    /// What follows `/api/`, encoded and with its query.
    pub target: String,
    pub body: Option<Value>,
    pub idempotency_key: Option<String>,
}

/// The gateway's API, under one client's key.
#[async_trait]
pub trait GatewayApi: Send + Sync {
    /// An error has the API's `code` and `message`.
    async fn call(&self, call: ApiCall) -> Result<Value, Value>;
}

/// Answers one request of Streamable HTTP. Nothing is kept between requests, so any node can take the next.
pub async fn answer(options: McpOptions, api: Arc<dyn GatewayApi>, request: Request) -> Response {
    // The check of `Host` is against pages that rebind their name, and those have no key to send.
    let mut config = StreamableHttpServerConfig::default().disable_allowed_hosts();
    (config.legacy_session_mode, config.json_response) = (false, true);
    let server = move || Ok(Server { options, api: api.clone() });
    StreamableHttpService::new(server, Arc::new(NeverSessionManager::default()), config)
        .handle(request)
        .await
        .map(Body::new)
}

/// Until the client closes the standard input.
pub async fn serve_stdio(options: McpOptions, api: Arc<dyn GatewayApi>) -> std::io::Result<()> {
    let running = Server { options, api }.serve(rmcp::transport::stdio()).await.map_err(std::io::Error::other)?;
    running.waiting().await.map(drop).map_err(std::io::Error::other)
}
