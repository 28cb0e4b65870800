//! Postern's rules: the ports that adapters implement, and a folder for each service. The data is in `postern-model`.
//!
//! Nothing here knows an HTTP framework, a database or a WhatsApp library. A folder imports only those before it:
//! `ports`, `access`, `cluster`, `media`, `delivery`, `sessions`, `account`, `sending`, `receiving`, `membership`,
//! `gateway`.

// First, as other modules use its macro.
#[macro_use]
mod released;

pub mod access;
mod account;
pub mod cluster;
mod delivery;
mod gateway;
pub mod media;
mod membership;
pub mod ports;
mod receiving;
mod sending;
mod sessions;
mod task;

pub use self::delivery::{Attempt, Backlog, Redrive, RedriveOutcome, WebhookChange, Webhooks};
pub use self::gateway::{Gateway, GatewayConfig, PersonRecord};
pub use self::receiving::{EventLog, EventTail};
pub use self::sessions::{DefaultSessions, Engines, Import, NewSession, QrCode, SessionApi, Sessions};

#[doc(hidden)]
pub use self::released::*;
