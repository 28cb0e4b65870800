//! `/mcp`. The gate only finds out that there is a caller: each tool's own request passes it again, as any other would.

use std::sync::{Arc, OnceLock};

use async_trait::async_trait;
use axum::Router;
use axum::body::{Body, to_bytes};
use axum::extract::Request;
use axum::http::header::{AUTHORIZATION, USER_AGENT};
use axum::http::{HeaderMap, HeaderName, Method, StatusCode};
use axum::response::Response;
use axum::routing::post;
use postern_api::Api;
use postern_api::credentials::Credential;
use postern_api::edge::{PeerAddress, RequestInfo};
use postern_api::error::{ApiError, ApiResult};
use postern_api::gate::guard_handler;
use postern_api::routes::ANY_CALLER;
use postern_mcp::{ApiCall, GatewayApi, McpOptions};
use postern_model::Error;
use serde_json::{Value, json};
use tower::ServiceExt;

const PASSED_ON: [HeaderName; 3] = [HeaderName::from_static("x-api-key"), AUTHORIZATION, USER_AGENT];

/// All of the gateway's routes, these among them. It is set once they are put together.
pub(crate) type RootRouter = Arc<OnceLock<Router>>;

pub(crate) fn router(api: &Api, options: Option<McpOptions>, root: RootRouter) -> Router {
    let Some(options) = options else {
        let message = "MCP is off. Set MCP_ENABLED=true, or run `postern mcp`.";
        let off = async move || ApiError::new(StatusCode::NOT_FOUND, "ROUTE_NOT_FOUND", message.to_owned());
        return Router::new().route("/mcp", axum::routing::any(off));
    };
    let answer = async move |info: RequestInfo, request: Request| -> ApiResult<Response> {
        if !matches!(Credential::in_headers(request.headers()), Some(Credential::Key(_))) {
            return Err(Error::Unauthorized("MCP takes an API key, and no login.").into());
        }
        let passed_on = |name: HeaderName| Some((name.clone(), request.headers().get(name)?.clone()));
        let headers = PASSED_ON.into_iter().filter_map(passed_on).collect();
        let root = root.get().ok_or(Error::ShuttingDown)?.clone();
        let request = postern_api::input::within_limits(request).await?;
        Ok(Box::pin(postern_mcp::answer(options, Arc::new(InProcess { root, info, headers }), request)).await)
    };
    Router::new().route("/mcp", guard_handler(api, "mcp", ANY_CALLER.unlimited(), post(answer))).with_state(api.clone())
}

struct InProcess {
    root: Router,
    info: RequestInfo,
    headers: HeaderMap,
}

#[async_trait]
impl GatewayApi for InProcess {
    async fn call(&self, ApiCall { target, body, idempotency_key }: ApiCall) -> Result<Value, Value> {
        let refusal = |error: Error| json!({ "code": error.code(), "message": error.to_string() });
        let mut request = Request::builder()
            .method(if body.is_some() { Method::POST } else { Method::GET })
            .uri(format!("/api/{target}"))
            .extension(PeerAddress(self.info.address))
            .header("x-request-id", &self.info.id)
            .header("x-response-envelope", "false");
        request.headers_mut().into_iter().for_each(|headers| headers.extend(self.headers.clone()));
        if let Some(key) = idempotency_key {
            request = request.header("idempotency-key", key);
        }
        let request = request.body(body.map_or_else(Body::empty, |body| body.to_string().into()));
        let request = request.map_err(|error| refusal(Error::invalid("arguments", error.to_string())))?;
        let Ok(response) = self.root.clone().oneshot(request).await;
        let is_success = response.status().is_success();
        let body = to_bytes(response.into_body(), usize::MAX).await.map_err(|_| refusal(Error::Moved))?;
        let answer = serde_json::from_slice(&body).map_err(|_| refusal(Error::Moved))?;
        if is_success { Ok(answer) } else { Err(answer) }
    }
}
