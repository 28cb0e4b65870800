//! Postern's plain data, with its validation.
//!
//! Addresses, content, messages, events, sessions, webhooks, permissions and errors are here. There is no async and no
//! service. The types have serde, so that they can be stored or cross a pipe.

pub mod access;
pub mod address;
pub mod arrival;
pub mod audit;
pub mod batch;
pub mod channel;
pub mod cloud;
pub mod cluster;
pub mod content;
mod draft;
pub mod engine;
mod error;
pub mod event;
mod fields;
pub mod group;
pub mod guard;
pub mod history;
pub mod import;
pub mod job;
pub mod json;
pub mod media;
pub mod message;
pub mod message_template;
pub mod meta_contact;
mod names;
pub mod person;
pub mod profile;
pub mod retention;
pub mod rule;
pub mod sandbox;
pub mod search;
mod secret;
pub mod session;
pub mod standing;
pub mod stats;
pub mod template;
pub mod text;
mod time;
pub mod validate;
pub mod vcard;
pub mod views;
pub mod webhook;
mod wire;

pub use self::draft::Draft;
pub use self::error::{Error, ErrorClass, Missing, StoreError};
pub use self::secret::Secret;
pub use self::time::Timestamp;
