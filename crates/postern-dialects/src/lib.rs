//! The APIs and the webhook formats of other gateways.
//!
//! Each translates to the same services as the native API, and holds no rule of its own.

mod cloud;
mod event_context;
mod evolution;
mod formats;
mod router;
mod sending;
mod table;

pub use self::formats::DialectFormats;
pub use self::router::beside;
