//! Makes plugins' requests, to addresses that the guard admits.

use async_trait::async_trait;
use bytes::Bytes;
use http::header::USER_AGENT;
use http::{HeaderValue, Request, Response};
use postern_core::ports::network::Network;
use postern_model::Error;

use crate::fetcher;
use crate::guarded::GuardedTransport;

fn failed(error: reqwest::Error) -> Error {
    match fetcher::failed(error.without_url()) {
        Error::FetchFailed(cause) => Error::RequestFailed(cause),
        refused => refused,
    }
}

#[async_trait]
impl Network for GuardedTransport {
    async fn exchange(&self, request: Request<Bytes>, most_bytes: usize) -> Result<Response<Bytes>, Error> {
        let mut request = reqwest::Request::try_from(request).map_err(failed)?;
        self.guard.admit_literal(request.url())?;
        let agent = HeaderValue::from_static(concat!("Postern/", env!("CARGO_PKG_VERSION")));
        request.headers_mut().entry(USER_AGENT).or_insert(agent);
        let (mut answer, mut body) = (self.client.execute(request).await.map_err(failed)?, Vec::new());
        while let Some(chunk) = answer.chunk().await.map_err(failed)? {
            if body.len() + chunk.len() > most_bytes {
                return Err(Error::PluginLimit(format!("The answer is larger than {} MB.", most_bytes >> 20)));
            }
            body.extend_from_slice(&chunk);
        }
        let mut response = Response::new(body.into());
        (*response.status_mut(), *response.headers_mut()) = (answer.status(), std::mem::take(answer.headers_mut()));
        Ok(response)
    }
}
