//! Every name that a release had here, and that has since moved to another crate.

pub use postern_api::edge::EdgeOptions;
pub use postern_api::forwarding::PeerClient;
pub use postern_api::{openapi, sandbox_router, setup_url};
pub use postern_dialects::DialectFormats;
pub use postern_net::{GuardedTransport, IdentityProvider, OidcSettings, RemoteSandbox};
