//! Postern's own HTTP API and its live streams, and what every dialect shares: the edge, the gate and reading input.
//!
//! Handlers only translate. Every rule is in `postern-core`. What is public here is for `postern-dialects` and
//! `postern-http`; other programs use `postern-http`.

pub mod credentials;
pub mod dialect;
pub mod edge;
pub mod error;
pub mod forwarding;
pub mod gate;
pub mod input;
mod metrics;
mod native;
pub mod placement;
mod plugin_pages;
mod router;
pub mod routes;
mod state;
mod streams;

pub use self::native::{openapi, setup_url};
pub use self::router::{native_router, sandbox_router};
pub use self::state::{Api, Services};
