//! `postern mcp`: the tools over stdio, on a gateway that runs elsewhere.

use std::sync::Arc;

use anyhow::{Context, Result};
use async_trait::async_trait;
use postern_mcp::{ApiCall, GatewayApi};
use reqwest::Method;
use serde_json::{Value, json};

use super::api::{Api, Refusal};
use crate::settings::Settings;

pub(super) async fn run(settings: &Settings, mut api: Api) -> Result<()> {
    if let Some(key) = &settings.mcp.key {
        api.use_key(key.clone());
    }
    api.insist_on_key()?;
    postern_mcp::serve_stdio(settings.mcp.options, Arc::new(api))
        .await
        .context("no MCP client is on the standard input")
}

#[async_trait]
impl GatewayApi for Api {
    async fn call(&self, ApiCall { target, body, idempotency_key }: ApiCall) -> Result<Value, Value> {
        let mut request = match body {
            Some(body) => self.request_to(Method::POST, &target).json(&body),
            None => self.request_to(Method::GET, &target),
        };
        if let Some(key) = idempotency_key {
            request = request.header("Idempotency-Key", key);
        }
        self.json(request).await.map_err(|error| match error.downcast() {
            Ok(Refusal(body)) => body,
            Err(error) => json!({ "code": "GATEWAY_UNREACHABLE", "message": format!("{error:#}") }),
        })
    }
}
