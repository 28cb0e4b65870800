//! The HTTP requests that the gateway makes: webhooks, files, plugins' requests, OpenID Connect and a remote sandbox.
//!
//! An address that a user or a plugin gave is dialled only if the guard admits it.

mod fetcher;
mod guarded;
mod oidc;
mod plugin_requests;
mod remote_error;
mod remote_sandbox;

use std::error::Error as _;

pub use self::guarded::GuardedTransport;
pub use self::oidc::{IdentityProvider, OidcSettings, SignInAttempt, SignInError};
pub use self::remote_error::RemoteError;
pub use self::remote_sandbox::RemoteSandbox;

/// It ignores the environment's proxy and follows no redirect: either would dial an address that nobody checked.
pub fn direct_client(tls: rustls::ClientConfig) -> reqwest::ClientBuilder {
    reqwest::Client::builder().tls_backend_preconfigured(tls).no_proxy().redirect(reqwest::redirect::Policy::none())
}

/// The innermost cause, which says what happened and does not repeat the URL.
fn cause(error: &reqwest::Error) -> String {
    let innermost = std::iter::successors(error.source(), |cause| (*cause).source()).last();
    innermost.map_or_else(|| error.to_string(), ToString::to_string)
}
