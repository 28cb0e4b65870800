//! A session: one linked device of one WhatsApp account.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use url::Url;
use utoipa::ToSchema;

use crate::access::{Caller, Need, Permission, Reach};
use crate::address::{Address, ChatKind, PhoneNumber};
use crate::error::within;
use crate::names::{named_enum, uuid_id};
use crate::{Error, Secret, Timestamp};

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
        if self == Self::Cloud { Self::Native } else { self }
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
    pub(crate) fn is_passing(&self) -> bool {
        self.retry_at.is_some() && self.code != DisconnectCode::TemporaryBan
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

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct SessionConfig {
    pub auto_reject_calls: bool,
    /// Null means no limit.
    pub max_reconnect_attempts: Option<u32>,
    /// Milliseconds before the first reconnect. It doubles with each failure.
    pub reconnect_base_delay: u32,
    /// Whether the account shows as online, which silences notifications on its phone.
    pub online: bool,
    /// Sent to a caller whose call was rejected by `autoRejectCalls`.
    pub reject_call_text: Option<String>,
    /// Sends a read receipt for each message as it arrives.
    pub read_on_receipt: bool,
    /// Marks each status post as seen.
    pub read_status: bool,
    pub ignore_groups: bool,
    pub ignore_status: bool,
    pub ignore_channels: bool,
    /// Those written on the phone or on another linked device.
    pub ignore_own_messages: bool,
    /// How many days of the history that the phone shares are stored.
    pub history_days: u32,
    /// Whether sound is transcribed and pictures are described, if the gateway has models for that.
    pub understand_media: bool,
    /// The agent whose memory indexes this session's chats. Null is none.
    pub memory_agent: Option<String>,
}

impl Default for SessionConfig {
    fn default() -> Self {
        Self {
            auto_reject_calls: false,
            max_reconnect_attempts: None,
            reconnect_base_delay: 1000,
            online: false,
            reject_call_text: None,
            read_on_receipt: false,
            read_status: false,
            ignore_groups: false,
            ignore_status: false,
            ignore_channels: false,
            ignore_own_messages: false,
            history_days: 30,
            understand_media: true,
            memory_agent: None,
        }
    }
}

/// A field left out stays as it is, and null restores its default.
#[derive(Debug, Clone, Default, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct SessionConfigChange {
    #[serde(default, deserialize_with = "nullable")]
    pub auto_reject_calls: Option<Option<bool>>,
    #[serde(default, deserialize_with = "nullable")]
    pub max_reconnect_attempts: Option<Option<u32>>,
    #[serde(default, deserialize_with = "nullable")]
    pub reconnect_base_delay: Option<Option<u32>>,
    #[serde(default, deserialize_with = "nullable")]
    pub online: Option<Option<bool>>,
    #[serde(default, deserialize_with = "nullable")]
    pub reject_call_text: Option<Option<String>>,
    #[serde(default, deserialize_with = "nullable")]
    pub read_on_receipt: Option<Option<bool>>,
    #[serde(default, deserialize_with = "nullable")]
    pub read_status: Option<Option<bool>>,
    #[serde(default, deserialize_with = "nullable")]
    pub ignore_groups: Option<Option<bool>>,
    #[serde(default, deserialize_with = "nullable")]
    pub ignore_status: Option<Option<bool>>,
    #[serde(default, deserialize_with = "nullable")]
    pub ignore_channels: Option<Option<bool>>,
    #[serde(default, deserialize_with = "nullable")]
    pub ignore_own_messages: Option<Option<bool>>,
    #[serde(default, deserialize_with = "nullable")]
    pub history_days: Option<Option<u32>>,
    #[serde(default, deserialize_with = "nullable")]
    pub understand_media: Option<Option<bool>>,
    #[serde(default, deserialize_with = "nullable")]
    pub memory_agent: Option<Option<String>>,
}

impl SessionConfigChange {
    /// An agent's memory is all sessions' to share, so only one who may write to it has chats put there.
    pub fn check_allowed(&self, caller: &Caller, current: &SessionConfig) -> Result<(), Error> {
        match &self.memory_agent {
            Some(agent @ Some(name)) if !name.is_empty() && *agent != current.memory_agent => {
                caller.check(Need { permission: Some(Permission::MemoryWrite), reach: Reach::Gateway })
            }
            _ => Ok(()),
        }
    }
}

/// Tells a field that is null from one that was left out.
pub fn nullable<'de, D, T>(deserializer: D) -> Result<Option<Option<T>>, D::Error>
where
    D: serde::Deserializer<'de>,
    T: Deserialize<'de>,
{
    Option::deserialize(deserializer).map(Some)
}

impl SessionConfig {
    pub(crate) fn changed(&self, change: &SessionConfigChange) -> Result<Self, Error> {
        fn pick<T>(change: Option<Option<T>>, current: T, default: T) -> T {
            change.map_or(current, |value| value.unwrap_or(default))
        }
        let default = Self::default();
        let delay = pick(change.reconnect_base_delay, self.reconnect_base_delay, default.reconnect_base_delay);
        let reject_call_text = change.reject_call_text.clone().unwrap_or_else(|| self.reject_call_text.clone());
        let reject_call_text = reject_call_text.filter(|text| !text.trim().is_empty());
        crate::text::at_most("rejectCallText", reject_call_text.as_deref().unwrap_or_default(), 4096)?;
        let memory_agent = change.memory_agent.clone().unwrap_or_else(|| self.memory_agent.clone());
        let memory_agent = memory_agent.filter(|agent| !agent.is_empty());
        memory_agent.iter().try_for_each(|agent| check_agent("memoryAgent", agent))?;
        Ok(Self {
            understand_media: pick(change.understand_media, self.understand_media, default.understand_media),
            memory_agent,
            auto_reject_calls: pick(change.auto_reject_calls, self.auto_reject_calls, default.auto_reject_calls),
            max_reconnect_attempts: change.max_reconnect_attempts.unwrap_or(self.max_reconnect_attempts),
            reconnect_base_delay: within("reconnectBaseDelay", delay, 100..=300_000)?,
            online: pick(change.online, self.online, default.online),
            reject_call_text,
            read_on_receipt: pick(change.read_on_receipt, self.read_on_receipt, default.read_on_receipt),
            read_status: pick(change.read_status, self.read_status, default.read_status),
            ignore_groups: pick(change.ignore_groups, self.ignore_groups, default.ignore_groups),
            ignore_status: pick(change.ignore_status, self.ignore_status, default.ignore_status),
            ignore_channels: pick(change.ignore_channels, self.ignore_channels, default.ignore_channels),
            ignore_own_messages: pick(
                change.ignore_own_messages,
                self.ignore_own_messages,
                default.ignore_own_messages,
            ),
            history_days: within(
                "historyDays",
                pick(change.history_days, self.history_days, default.history_days),
                0..=36_500,
            )?,
        })
    }

    pub fn ignores(&self, chat: &Address) -> bool {
        match chat.kind() {
            ChatKind::Group => self.ignore_groups,
            ChatKind::Status => self.ignore_status,
            ChatKind::Channel => self.ignore_channels,
            _ => false,
        }
    }

    pub(crate) fn base_delay(&self) -> Duration {
        Duration::from_millis(self.reconnect_base_delay.into())
    }
}

/// What WhatsApp wants before it links an account that has a passkey.
#[derive(Debug, Clone, Serialize, ToSchema)]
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

#[derive(Debug, Clone)]
pub enum PasskeyAnswer {
    Assertion { credential_id: Vec<u8>, json: Vec<u8> },
    Confirmation,
}

/// The proxy that carries all of a session's traffic.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Proxy {
    url: Secret,
    scheme: &'static str,
    host: String,
    has_credentials: bool,
    is_loopback: bool,
}

impl Proxy {
    /// No error repeats the URL, which may hold a password.
    pub fn parse(text: &str) -> Result<Self, Error> {
        let invalid = |problem: &str| {
            Error::invalid("proxyUrl", format!("{problem}; write it like socks5://user:password@host:1080"))
        };
        let url = Url::parse(text.trim()).map_err(|error| invalid(&format!("is not a URL ({error})")))?;
        let (scheme, default_port) = match url.scheme() {
            "http" => ("http", 80),
            "https" => ("https", 443),
            "socks4" | "socks4a" => ("socks4", 1080),
            "socks5" | "socks5h" => ("socks5", 1080),
            _ => return Err(invalid("must begin with http, https, socks4 or socks5")),
        };
        let host = url.host_str().filter(|host| !host.is_empty()).ok_or_else(|| invalid("has no host"))?;
        if !matches!(url.path(), "" | "/") || url.query().is_some() || url.fragment().is_some() {
            return Err(invalid("has text after the port (percent-encode /, ? and # in a password)"));
        }
        Ok(Self {
            scheme,
            host: format!("{host}:{}", url.port().unwrap_or(default_port)),
            has_credentials: !url.username().is_empty() || url.password().is_some(),
            is_loopback: crate::guard::is_loopback(&url),
            url: Secret::new(url),
        })
    }

    pub fn url(&self) -> &Secret {
        &self.url
    }

    pub fn scheme(&self) -> &'static str {
        self.scheme
    }

    /// With the port.
    pub fn host(&self) -> &str {
        &self.host
    }

    pub fn has_credentials(&self) -> bool {
        self.has_credentials
    }

    pub fn is_loopback(&self) -> bool {
        self.is_loopback
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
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
    pub(crate) fn new(name: String, engine: EngineKind, config: SessionConfig, proxy: Option<Proxy>) -> Self {
        let (id, state, now) = (SessionId::random(), SessionState::default(), Timestamp::now());
        Self { id, name, engine, config, proxy, state, created_at: now, updated_at: now }
    }
}

/// For names that come from gateways which allow nearly any. It must still fit in one segment of a path.
pub(crate) fn check_free_name(name: &str) -> Result<(), Error> {
    let is_odd = name != name.trim() || name.trim_matches('.').is_empty() || name == "*";
    if is_odd || name.chars().count() > 100 || name.contains(|it: char| it.is_control() || it == '/' || it == '\\') {
        return Err(Error::invalid("name", "must be 1 to 100 characters, with no slashes and no spaces at its ends"));
    }
    Ok(())
}

pub(crate) fn check_name(name: &str) -> Result<(), Error> {
    let allowed = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'-';
    if !(3..=50).contains(&name.len()) || !name.bytes().all(allowed) {
        return Err(Error::invalid("name", "must be 3 to 50 letters, digits or dashes"));
    }
    Ok(())
}

/// An agent's name is that of a folder, on file systems that ignore case too.
pub fn check_agent(field: &str, name: &str) -> Result<(), Error> {
    let allowed = |byte: u8| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-' | b'_');
    if !(1..=50).contains(&name.len()) || !name.bytes().all(allowed) {
        return Err(Error::invalid(field, "must be 1 to 50 lower-case letters, digits, dashes or underscores"));
    }
    Ok(())
}
