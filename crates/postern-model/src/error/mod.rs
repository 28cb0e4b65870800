//! Every reason why a request is not carried out, with the text that the user reads.

mod codes;
mod missing;
mod relay;

use std::net::IpAddr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

pub use self::codes::ErrorClass;
pub use self::missing::Missing;
use crate::access::Permission;
use crate::message::SendFailure;
use crate::session::{EngineKind, SessionStatus};

/// Text from the source code. It cannot be read from JSON, so an error that has any is written as [`Error::Relayed`].
type Literal = &'static str;

/// Why a request was not carried out. The text tells the user what to do; [`Error::code`] is for programs.
#[derive(Debug, Clone, thiserror::Error, Serialize, Deserialize)]
#[serde(remote = "Self", rename_all = "camelCase", rename_all_fields = "camelCase")]
pub enum Error {
    #[error("{field}: {problem}")]
    Invalid { field: String, problem: String },
    #[error("{0}")]
    #[serde(skip)]
    Unauthorized(Literal),
    #[error("This needs the permission {0}, which comes with the role {role}. Ask an admin for it.", role = .0.least_role())]
    Forbidden(Permission),
    #[error("This key or user is limited to some sessions, and the request reaches beyond them.")]
    OutsideSessions,
    #[error("This key or user is limited to some chats, and the request reaches beyond them.")]
    OutsideChats,
    #[error("This key may not be used from {0}. Add that to its allowedIps or, behind a proxy, set TRUSTED_PROXIES.")]
    AddressNotAllowed(IpAddr),
    #[error(
        "This may have come from another site. With a login cookie, send the csrfToken of GET /api/auth/me as X-CSRF-Token."
    )]
    CrossSite,
    #[error("Too many requests. Try again in {} seconds.", whole_seconds(*retry_after))]
    RateLimited { retry_after: Duration },
    #[error("Too many failed sign-ins have come from this address. Try again in {} seconds.", whole_seconds(*retry_after))]
    LockedOut { retry_after: Duration },
    #[error(
        "The master key comes from the settings. To replace it, change API_MASTER_KEY or remove .api-key, and restart."
    )]
    MasterKeyFixed,
    #[error("This gateway has users already. Sign in, or on its machine run: postern user add NAME --role admin")]
    AlreadySetUp,
    #[error("There is no session with the id or name \"{0}\". List them with GET /api/sessions.")]
    SessionNotFound(String),
    #[error("A session named \"{0}\" exists already. Choose another name, or use that session.")]
    SessionNameTaken(String),
    #[error("This gateway holds its limit of {0} sessions. Delete one, or raise MAX_SESSIONS.")]
    SessionLimit(usize),
    #[error("The session is running already. Stop it before starting it again.")]
    AlreadyStarted,
    #[error("The session is not running. Start it with POST /api/sessions/{{id}}/start.")]
    NotStarted,
    #[error("The session is {0}, not ready. Wait until its status is ready, then try again.")]
    NotReady(SessionStatus),
    #[error("The session is linked to a phone already. Log it out to link another.")]
    AlreadyLinked,
    #[error("The session is not linked to a phone. Scan its QR code first.")]
    NotLinked,
    #[error("The session is {0} and has no QR code. Wait until its status is qr_ready.")]
    NoQrCode(SessionStatus),
    #[error("This session uses the real WhatsApp. Create one with \"engine\": \"sandbox\" to link a simulated phone.")]
    NotSandbox,
    #[error("This is for sessions with \"engine\": \"cloud\", and this one is a linked device.")]
    NotCloud,
    #[error("A session on the Cloud API cannot {0}. Use a session with the native engine.")]
    #[serde(skip)]
    NotOnCloud(Literal),
    #[error(
        "There is no default {0} session that this key may use. Name one in \"session\", choose the other \"engine\", \
         or check DEFAULT_{setting}_SESSION.", setting = .0.name().to_uppercase()
    )]
    NoDefaultSession(EngineKind),
    #[error("Meta's requests cannot be verified. Set the appSecret with PUT /api/sessions/{{id}}/cloud.")]
    AppSecretMissing,
    #[error("hub.verify_token is not the verifyToken of any cloud session. See GET /api/sessions/{{id}}/cloud.")]
    VerifyTokenWrong,
    #[error("Meta refused ({code}): {text}")]
    MetaRefused { code: u32, text: String },
    #[error("Nothing was imported: {0}.")]
    ImportRefused(String),
    #[error("WhatsApp did not link the device: {0}")]
    LinkRefused(String),
    #[error(
        "The session was stopped, but WhatsApp did not confirm the logout ({0}). Start it and log out again, or \
         remove the device on the phone."
    )]
    LogoutIncomplete(String),
    #[error("{0} is not on WhatsApp. Check the number, and that it begins with its country code.")]
    NotOnWhatsApp(String),
    #[error("{}", failure.message)]
    SendRefused { message_id: String, failure: SendFailure },
    #[error(
        "WhatsApp has not confirmed the message yet. It is stored, and goes out when the session is connected. \
         Watch its status, or repeat the request with the same Idempotency-Key."
    )]
    SendUnconfirmed { message_id: String },
    #[error("{0} messages of this session are waiting for WhatsApp. Wait for some to finish, then try again.")]
    SendQueueFull(usize),
    #[error(
        "The session has started {most} new chats in 24 hours, which is its maxNewChatsPerDay. Try again in {} seconds, \
         or send in a batch, which waits by itself.",
        whole_seconds(*.retry_after)
    )]
    NewChatLimit { most: u32, retry_after: Duration },
    #[error("WhatsApp has had too many requests from this account. Try again in {} seconds.", whole_seconds(*.retry_after))]
    WhatsAppThrottled { retry_after: Duration },
    #[error("Idempotency-Key: must be 1 to 255 visible ASCII characters.")]
    IdempotencyKeyInvalid,
    #[error("This Idempotency-Key was used for a different request. Use a new key for each message.")]
    IdempotencyKeyReused,
    #[error("The message with this Idempotency-Key is stored, and goes out when the session is ready. Ask again then.")]
    IdempotencyKeyInProgress { message_id: String },
    #[error("There is no {kind} \"{name}\" here. {}", kind.advice())]
    NotFound { kind: Missing, name: String },
    #[error("A {0} named \"{1}\" exists already. Choose another name.")]
    NameTaken(Missing, String),
    #[error("options: the poll has no option \"{option}\". Choose from validOptions.")]
    PollOptionNotFound { option: String, valid: Vec<String> },
    #[error("WhatsApp refused ({code} {text}). Check that the account is allowed to do this.")]
    WhatsAppRefused { code: u16, text: String },
    #[error("WhatsApp has not asked this session for a passkey.")]
    NoPasskeyRequest,
    #[error("The file is larger than {most_bytes} bytes, which is the limit that {setting} sets.")]
    #[serde(skip)]
    MediaTooLarge { most_bytes: u64, setting: Literal },
    /// It would take more memory than one request may.
    #[error("{0}")]
    TooLarge(String),
    #[error("The gateway is reading too many large requests. Try again in a few seconds.")]
    Overloaded,
    #[error(
        "The disk is down to the reserve that DISK_RESERVE_MB keeps for the database, so downloads are put off. Free \
         some space, or set MEDIA_RETENTION_DAYS."
    )]
    DiskReserveReached,
    #[error("The model's endpoint {0}.")]
    ModelUnavailable(String),
    #[error("The model's endpoint {0}.")]
    ModelRefused(String),
    #[error("The file cannot be used: {0}.")]
    MediaInvalid(String),
    #[error("url: the file could not be fetched ({0}). Check that the gateway can reach it.")]
    FetchFailed(String),
    #[error(
        "WhatsApp no longer has this file, and the phone did not upload it again. Try again when the phone is online."
    )]
    MediaExpired,
    #[error("The file cannot be stored or read ({0}). Check the disk, or the STORAGE_S3 settings.")]
    BlobsUnavailable(String),
    #[error("This link is wrong or has expired. Ask for the message again to get a new one.")]
    LinkInvalid,
    #[error("{0} takes ffmpeg, which is not on the gateway's PATH. Install it, or convert the file yourself.")]
    #[serde(skip)]
    FfmpegMissing(Literal),
    #[error("There is no webhook \"{0}\" here. List them with GET /api/webhooks.")]
    WebhookNotFound(String),
    #[error("At most {0} webhooks can share a session. Delete one, or subscribe one to more events.")]
    WebhookLimit(usize),
    #[error("url: {0}")]
    AddressRefused(#[from] crate::guard::Refused),
    #[error("The sandbox has no phone {0}. Make it with POST /api/sandbox/phones.")]
    PhoneNotFound(String),
    #[error("The sandbox is not available: {0}")]
    SandboxUnavailable(String),
    #[error("WhatsApp did not answer ({0}). Try again.")]
    WhatsAppUnavailable(String),
    #[error("The plugin {plugin} is refused. {path}: {reason}")]
    PluginInvalid { plugin: String, path: String, reason: String },
    #[error("The plugin {plugin} failed: {cause}")]
    PluginFailed { plugin: String, cause: String },
    #[error("The plugin {0} is not running. Start it with POST /api/plugins/{0}/enable.")]
    PluginUnavailable(String),
    /// A plugin reached beyond what it was granted.
    #[error("{0}")]
    PluginDenied(String),
    #[error("{0}")]
    PluginLimit(String),
    #[error("The request failed ({0}).")]
    RequestFailed(String),
    #[error("This needs the permission {0}. Ask an admin for it.")]
    LacksPluginPermission(String),
    #[error("Message sending blocked by plugin {0}.")]
    SendBlocked(String),
    #[error("Memory is off. {0}")]
    #[serde(skip)]
    MemoryOff(Literal),
    #[error("The notes cannot be stored or read ({0}). Check the disk, and the owner of the workspaces folder.")]
    MemoryUnavailable(String),
    #[error("{0}")]
    MemoryLimit(String),
    #[error("{0} has changed since it was read, and nothing was written. Read it again.")]
    NoteChanged(String),
    #[error("The gateway is shutting down. Try again when it is back.")]
    ShuttingDown,
    #[error("The database is not available ({0}). Check its disk and its connection, then try again.")]
    Store(#[source] StoreError),
    #[error("This node is not in the cluster just now, as it is starting or cannot reach the database. Try another.")]
    OutOfCluster,
    /// Nothing has been done, so the request can be taken to another node.
    #[error("No node of the cluster can be reached for this just now. Nothing was done; try again in a few seconds.")]
    Elsewhere,
    #[error(
        "The node that had this request has lost the session or cannot be reached, and may have done part of it. A send \
         with an Idempotency-Key can be repeated safely."
    )]
    Moved,
    /// An error that a standalone sandbox or another node reported, passed on as it came.
    #[error("{message}")]
    Relayed { class: ErrorClass, code: String, message: String },
}

impl Error {
    pub fn invalid(field: impl Into<String>, problem: impl Into<String>) -> Self {
        Self::Invalid { field: field.into(), problem: problem.into() }
    }

    /// Names the part of a request in which a faulty field lies.
    pub fn within(self, parent: &str) -> Self {
        match self {
            Self::Invalid { field, problem } => Self::invalid(format!("{parent}.{field}"), problem),
            other => other,
        }
    }

    /// In whole seconds.
    pub fn retry_after(&self) -> Option<u64> {
        match self {
            Self::RateLimited { retry_after }
            | Self::LockedOut { retry_after }
            | Self::NewChatLimit { retry_after, .. }
            | Self::WhatsAppThrottled { retry_after } => Some(whole_seconds(*retry_after)),
            _ => None,
        }
    }

    /// The stored message that the error is about.
    pub fn message_id(&self) -> Option<&str> {
        match self {
            Self::SendRefused { message_id, .. }
            | Self::SendUnconfirmed { message_id }
            | Self::IdempotencyKeyInProgress { message_id } => Some(message_id),
            _ => None,
        }
    }
}

fn whole_seconds(wait: Duration) -> u64 {
    (wait.as_secs_f64().ceil() as u64).max(1)
}

impl From<StoreError> for Error {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::PageTooLarge { .. } => Self::TooLarge(error.to_string()),
            _ => Self::Store(error),
        }
    }
}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        Self::BlobsUnavailable(error.to_string())
    }
}

#[derive(Debug, Clone, thiserror::Error, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum StoreError {
    #[error("{0}")]
    Database(String),
    #[error("a stored value cannot be read: {0}")]
    Corrupt(String),
    #[error("an earlier write of this connection failed")]
    Fenced,
    #[error("this node has lost its lease")]
    NotHolder,
    #[error("limit: these messages hold more than {most_mb} MB. Ask for fewer at a time.")]
    PageTooLarge { most_mb: usize },
    #[error("the store is closed")]
    Closed,
}
