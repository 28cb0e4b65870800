//! The requests that the gateway makes.

mod fetcher;
mod guarded;
mod oidc;
mod plugin_requests;
mod remote_sandbox;

use std::error::Error;

pub use self::guarded::GuardedTransport;
pub(crate) use self::oidc::Attempt;
pub use self::oidc::{IdentityProvider, OidcSettings};
pub use self::remote_sandbox::RemoteSandbox;

/// It ignores the environment's proxy and follows no redirect: either would dial an address that nobody checked.
pub(crate) fn direct_client(tls: rustls::ClientConfig) -> reqwest::ClientBuilder {
    reqwest::Client::builder().tls_backend_preconfigured(tls).no_proxy().redirect(reqwest::redirect::Policy::none())
}

/// The innermost cause, which says what happened and does not repeat the URL.
fn cause(error: &reqwest::Error) -> String {
    let innermost = std::iter::successors(error.source(), |cause| (*cause).source()).last();
    innermost.map_or_else(|| error.to_string(), ToString::to_string)
}
