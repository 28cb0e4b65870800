//! A session: one linked device of one WhatsApp account.

mod config;
mod names;
mod proxy;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub use self::config::{SessionConfig, SessionConfigChange, nullable};
pub use self::names::{check_agent, check_free_name, check_name};
pub use self::proxy::Proxy;
use crate::Timestamp;
use crate::address::PhoneNumber;
use crate::names::{named_enum, uuid_id};

uuid_id!(SessionId);

named_enum! {
    pub enum EngineKind {
        /// The real WhatsApp, as a linked device.
        Native = "native",
        /// The same engine, on a simulated network.
        Sandbox = "sandbox",
        /// Meta's Cloud API.
        Cloud = "cloud",
    }
}

impl EngineKind {
    /// The default for a session that has to be a linked device, where this is the gateway's.
    pub fn for_a_device(self) -> Self {
        // An offline import has no engine to ask.
        match self {
            Self::Native | Self::Sandbox => self,
            Self::Cloud => Self::Native,
        }
    }
}

named_enum! {
    pub enum SessionStatus {
        Created = "created",
        Initializing = "initializing",
        QrReady = "qr_ready",
        Authenticating = "authenticating",
        Ready = "ready",
        Disconnected = "disconnected",
        Failed = "failed",
    }
}

named_enum! {
    pub enum DisconnectCode {
        ConnectionLost = "connection_lost",
        Unreachable = "unreachable",
        Unresponsive = "unresponsive",
        StorageFailed = "storage_failed",
        QrExpired = "qr_expired",
        Replaced = "replaced",
        LoggedOut = "logged_out",
        Locked = "locked",
        TemporaryBan = "temporary_ban",
        Outdated = "outdated",
        UntrustedServer = "untrusted_server",
        Rejected = "rejected",
        RetriesExhausted = "retries_exhausted",
        RateLimited = "rate_limited",
    }
}

/// Why the last connection ended.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Disconnect {
    pub code: DisconnectCode,
    /// What happened and what to do, for people.
    pub message: String,
    pub at: Timestamp,
    /// When the session tries again by itself. Null when it will not.
    pub retry_at: Option<Timestamp>,
}

impl Disconnect {
    /// Whether it is a fault that the next attempt may find gone.
    pub fn is_passing(&self) -> bool {
        self.retry_at.is_some() && !matches!(self.code, DisconnectCode::TemporaryBan | DisconnectCode::RateLimited)
    }
}

named_enum! {
    pub enum RestrictionKind {
        /// The account is connected, but may not start new chats.
        ReachoutTimelock = "reachout_timelock",
        /// The account may not connect.
        TosBlock = "tos_block",
    }
}

/// A limit that WhatsApp has put on the account.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Restriction {
    pub kind: RestrictionKind,
    /// WhatsApp's own word or number for the cause.
    pub code: String,
    pub expires_at: Option<Timestamp>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Account {
    pub phone: PhoneNumber,
    pub push_name: Option<String>,
}

/// The part of a session that changes as it runs.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct SessionState {
    pub status: SessionStatus,
    /// Whether the session starts when the gateway does.
    pub autostart: bool,
    pub account: Option<Account>,
    pub connected_at: Option<Timestamp>,
    /// When it last stopped being ready.
    pub last_active: Option<Timestamp>,
    pub disconnect: Option<Disconnect>,
    pub restriction: Option<Restriction>,
}

impl Default for SessionState {
    fn default() -> Self {
        Self {
            status: SessionStatus::Created,
            autostart: false,
            account: None,
            connected_at: None,
            last_active: None,
            disconnect: None,
            restriction: None,
        }
    }
}

/// What WhatsApp wants before it links an account that has a passkey.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(tag = "step", rename_all = "snake_case")]
pub enum PasskeyStep {
    /// `options` is for `navigator.credentials.get`, on WhatsApp Web's origin.
    Assert {
        #[schema(value_type = Object)]
        options: serde_json::Value,
    },
    /// Confirm if the phone shows the same code.
    Confirm {
        code: String,
    },
    Failed {
        message: String,
    },
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", rename_all_fields = "camelCase")]
pub enum PasskeyAnswer {
    Assertion {
        #[serde(with = "crate::wire::bytes")]
        credential_id: Vec<u8>,
        #[serde(with = "crate::wire::bytes")]
        json: Vec<u8>,
    },
    Confirmation,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Session {
    pub id: SessionId,
    pub name: String,
    pub engine: EngineKind,
    pub config: SessionConfig,
    pub proxy: Option<Proxy>,
    pub state: SessionState,
    pub created_at: Timestamp,
    pub updated_at: Timestamp,
}

impl Session {
    pub fn new(name: String, engine: EngineKind, config: SessionConfig, proxy: Option<Proxy>) -> Self {
        let (id, state, now) = (SessionId::random(), SessionState::default(), Timestamp::now());
        Self { id, name, engine, config, proxy, state, created_at: now, updated_at: now }
    }
}

/// A session as the API shows it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct SessionView {
    pub session: Session,
    /// Whether it is connected or trying to be.
    pub running: bool,
}
