//! The port through which plugins make HTTP requests.

use async_trait::async_trait;
use bytes::Bytes;
use postern_model::Error;

/// One exchange through the address guard. It follows no redirect, which could leave the hosts that a plugin may reach.
#[async_trait]
pub trait Network: Send + Sync {
    async fn exchange(&self, request: http::Request<Bytes>, most_bytes: usize) -> Result<http::Response<Bytes>, Error>;
}
