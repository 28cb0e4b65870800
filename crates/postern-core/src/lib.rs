//! Postern's domain: the types, the ports that adapters implement, and the services that hold the rules.
//!
//! Nothing here knows an HTTP framework, a database or a WhatsApp library.

pub mod address;
pub mod engine;
mod error;
pub mod event;
mod event_log;
mod gateway;
pub mod guard;
pub mod message;
mod messages;
mod names;
mod outbox;
mod qr;
mod recipients;
pub mod sandbox;
mod secret;
pub mod session;
mod sessions;
pub mod store;
mod task;
mod time;
pub mod webhook;
mod webhooks;

pub use error::{Error, ErrorClass};
pub use event_log::{EventLog, EventTail};
pub use gateway::{Gateway, GatewayOptions};
pub use messages::{Messages, SendText, Sent};
pub use qr::QrCode;
pub use secret::Secret;
pub use sessions::{NewSession, SessionView, Sessions};
pub use time::Timestamp;
pub use webhooks::{Redrive, RedriveOutcome, Webhooks};
