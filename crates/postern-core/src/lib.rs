//! Postern's domain: the types, the ports that adapters implement, and the services that hold the rules.
//!
//! Nothing here knows an HTTP framework, a database or a WhatsApp library.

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
pub mod encoding;
pub mod engine;
mod error;
pub mod event;
mod event_log;
mod fields;
mod gateway;
pub mod group;
pub mod guard;
pub mod hooks;
pub mod import;
pub mod insight;
pub mod media;
pub mod message;
pub mod message_template;
pub mod meta_contact;
pub mod models;
mod names;
mod outbox;
pub mod profile;
mod qr;
mod reactor;
mod recipients;
pub mod retention;
pub mod sandbox;
mod scheduler;
mod scope;
mod secret;
pub mod session;
mod sessions;
mod shared_cache;
pub mod sheet;
pub mod store;
mod task;
pub mod text;
mod time;
pub mod vcard;
pub mod views;
pub mod webhook;
mod webhooks;
mod window;

pub use draft::Draft;
pub use error::{Error, ErrorClass, Missing};
pub use event_log::{EventLog, EventTail};
pub use gateway::{Gateway, GatewayOptions};
pub use qr::QrCode;
pub use scope::{
    ChatPresence, MemberOutcome, MessageRef, NewBatch, Rule, RuleChange, Scope, Sent, Template, TemplateChange,
};
pub use secret::Secret;
pub use sessions::{DefaultSessions, NewSession, SessionView, Sessions};
pub use shared_cache::SharedCache;
pub use time::Timestamp;
pub use webhooks::{Attempt, AttemptCause, Backlog, Redrive, RedriveOutcome, Webhooks};
