use std::net::IpAddr;
use std::time::Duration;

use crate::access::Permission;
use crate::message::SendFailure;
use crate::names::named_enum;
use crate::session::{EngineKind, SessionStatus};
use crate::store::StoreError;

/// Why a request was not carried out. The text tells the user what to do; [`Error::code`] is for programs.
#[derive(Debug, Clone, thiserror::Error)]
pub enum Error {
    #[error("{field}: {problem}")]
    Invalid { field: String, problem: String },
    #[error("{0}")]
    Unauthorized(&'static str),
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
    NotOnCloud(&'static str),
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
    MediaTooLarge { most_bytes: u64, setting: &'static str },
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
    FfmpegMissing(&'static str),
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
    MemoryOff(&'static str),
    #[error("The notes cannot be stored or read ({0}). Check the disk, and the owner of the workspaces folder.")]
    MemoryUnavailable(String),
    #[error("{0}")]
    MemoryLimit(String),
    #[error("{0} has changed since it was read, and nothing was written. Read it again.")]
    NoteChanged(String),
    #[error("The gateway is shutting down. Try again when it is back.")]
    ShuttingDown,
    #[error("The database is not available ({0}). Check its disk and its connection, then try again.")]
    Store(#[from] StoreError),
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

named_enum! {
    /// What a request named and the session does not have.
    pub enum Missing {
        Message = "message",
        Media = "media for the message",
        Upload = "media id",
        Group = "group",
        Invite = "invite code",
        Channel = "channel",
        Contact = "contact",
        Label = "label",
        Call = "ringing call",
        Product = "product",
        Template = "template",
        Rule = "automation rule",
        Batch = "batch",
        Attempt = "delivery attempt",
        Key = "API key",
        AllowedAddress = "allow-list entry",
        User = "user",
        Plugin = "plugin",
        PluginInstance = "plugin instance",
        PluginRoute = "plugin route or page",
        Agent = "agent",
        Note = "note",
    }
}

impl Missing {
    pub fn named(self, name: impl ToString) -> Error {
        Error::NotFound { kind: self, name: name.to_string() }
    }

    fn code(self) -> &'static str {
        match self {
            Self::Message => "MESSAGE_NOT_FOUND",
            Self::Media | Self::Upload => "MEDIA_NOT_FOUND",
            Self::Group => "GROUP_NOT_FOUND",
            Self::Invite => "INVITE_NOT_FOUND",
            Self::Channel => "CHANNEL_NOT_FOUND",
            Self::Contact => "CONTACT_NOT_FOUND",
            Self::Label => "LABEL_NOT_FOUND",
            Self::Call => "CALL_NOT_FOUND",
            Self::Product => "PRODUCT_NOT_FOUND",
            Self::Template => "TEMPLATE_NOT_FOUND",
            Self::Rule => "RULE_NOT_FOUND",
            Self::Batch => "BATCH_NOT_FOUND",
            Self::Attempt => "ATTEMPT_NOT_FOUND",
            Self::Key => "API_KEY_NOT_FOUND",
            Self::AllowedAddress => "WHITELIST_ENTRY_NOT_FOUND",
            Self::User => "USER_NOT_FOUND",
            Self::Plugin => "PLUGIN_NOT_FOUND",
            Self::PluginInstance => "PLUGIN_INSTANCE_NOT_FOUND",
            Self::PluginRoute => "PLUGIN_ROUTE_NOT_FOUND",
            Self::Agent => "AGENT_NOT_FOUND",
            Self::Note => "NOTE_NOT_FOUND",
        }
    }

    fn advice(self) -> &'static str {
        match self {
            Self::Message => "Give its chat, and the id of its event or its waMessageId.",
            Self::Media => "Only images, video, audio, documents and stickers have any.",
            Self::Upload => "An upload lasts for 30 days, and belongs to one session.",
            Self::Invite => "It may have been revoked.",
            Self::Attempt => "Only the latest are kept, and none across a restart.",
            Self::Call => "It may have ended.",
            Self::Key | Self::AllowedAddress | Self::User | Self::Plugin | Self::PluginInstance => {
                "Look for it in the list."
            }
            Self::PluginRoute => "Look in the plugin's manifest and documentation.",
            Self::Agent => "Its workspace is made when its first note is written.",
            Self::Note => "A search gives the paths of those that there are.",
            _ => "Check the id, and that it belongs to this session.",
        }
    }
}

/// The broad kind of an [`Error`], from which each dialect chooses its status.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ErrorClass {
    BadRequest,
    Unauthenticated,
    Refused,
    NotFound,
    Conflict,
    Gone,
    TooLarge,
    Unprocessable,
    Busy,
    Unsupported,
    Incomplete,
    Unavailable,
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

    pub fn code(&self) -> &str {
        self.identity().1
    }

    pub fn class(&self) -> ErrorClass {
        self.identity().0
    }

    /// In whole seconds.
    pub fn retry_after(&self) -> Option<u64> {
        match self {
            Self::RateLimited { retry_after } | Self::LockedOut { retry_after } => Some(whole_seconds(*retry_after)),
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

    fn identity(&self) -> (ErrorClass, &str) {
        use ErrorClass::*;
        match self {
            Self::Invalid { .. } => (BadRequest, "VALIDATION_FAILED"),
            Self::Unauthorized(_) => (Unauthenticated, "UNAUTHORIZED"),
            Self::Forbidden(_) | Self::LacksPluginPermission(_) => (Refused, "FORBIDDEN"),
            Self::OutsideSessions => (Refused, "FORBIDDEN_SESSION"),
            Self::OutsideChats => (Refused, "FORBIDDEN_CHAT"),
            Self::AddressNotAllowed(_) => (Refused, "IP_NOT_WHITELISTED"),
            Self::CrossSite => (Refused, "CSRF_CHECK_FAILED"),
            Self::RateLimited { .. } => (Busy, "RATE_LIMITED"),
            Self::LockedOut { .. } => (Busy, "TOO_MANY_FAILURES"),
            Self::MasterKeyFixed => (Conflict, "MASTER_KEY_FIXED"),
            Self::AlreadySetUp => (Conflict, "ALREADY_SET_UP"),
            Self::SessionNotFound(_) => (NotFound, "SESSION_NOT_FOUND"),
            Self::SessionNameTaken(_) => (Conflict, "SESSION_NAME_TAKEN"),
            Self::SessionLimit(_) => (BadRequest, "SESSION_LIMIT_REACHED"),
            Self::AlreadyStarted => (BadRequest, "SESSION_ALREADY_STARTED"),
            Self::NotStarted => (BadRequest, "SESSION_NOT_STARTED"),
            Self::NotReady(_) => (Conflict, "SESSION_NOT_READY"),
            Self::AlreadyLinked => (BadRequest, "SESSION_ALREADY_LINKED"),
            Self::NotLinked => (Conflict, "SESSION_NOT_LINKED"),
            Self::NoQrCode(_) => (BadRequest, "QR_NOT_AVAILABLE"),
            Self::NotSandbox => (BadRequest, "SESSION_NOT_SANDBOX"),
            Self::NotCloud | Self::NotOnCloud(_) => (Unsupported, "NOT_SUPPORTED"),
            Self::NoDefaultSession(_) => (Conflict, "NO_DEFAULT_SESSION"),
            Self::AppSecretMissing => (Unavailable, "APP_SECRET_MISSING"),
            Self::VerifyTokenWrong => (Refused, "VERIFY_TOKEN_WRONG"),
            Self::ImportRefused(_) => (BadRequest, "IMPORT_REFUSED"),
            Self::LinkRefused(_) => (Refused, "LINK_REFUSED"),
            Self::LogoutIncomplete(_) => (Incomplete, "SESSION_LOGOUT_INCOMPLETE"),
            Self::NotOnWhatsApp(_) => (BadRequest, "RECIPIENT_NOT_ON_WHATSAPP"),
            Self::SendRefused { failure, .. } if failure.code == SendFailure::WINDOW_CLOSED => {
                (Refused, "SERVICE_WINDOW_CLOSED")
            }
            Self::SendRefused { .. } => (Refused, "SEND_REFUSED"),
            Self::SendUnconfirmed { .. } => (Unavailable, "SEND_UNCONFIRMED"),
            Self::SendQueueFull(_) => (Busy, "SEND_QUEUE_FULL"),
            Self::IdempotencyKeyInvalid => (BadRequest, "IDEMPOTENCY_KEY_INVALID"),
            Self::IdempotencyKeyReused => (Unprocessable, "IDEMPOTENCY_KEY_REUSED"),
            Self::IdempotencyKeyInProgress { .. } => (Conflict, "IDEMPOTENCY_KEY_IN_PROGRESS"),
            Self::NotFound { kind, .. } => (NotFound, kind.code()),
            Self::NameTaken(..) => (Conflict, "NAME_TAKEN"),
            Self::PollOptionNotFound { .. } => (BadRequest, "POLL_OPTION_NOT_FOUND"),
            Self::WhatsAppRefused { .. } | Self::MetaRefused { .. } => (Refused, "WHATSAPP_REFUSED"),
            Self::NoPasskeyRequest => (BadRequest, "PASSKEY_NOT_REQUESTED"),
            Self::MediaTooLarge { .. } => (TooLarge, "MEDIA_TOO_LARGE"),
            Self::MediaInvalid(_) => (BadRequest, "MEDIA_INVALID"),
            Self::FetchFailed(_) => (BadRequest, "MEDIA_FETCH_FAILED"),
            Self::MediaExpired => (Gone, "MEDIA_EXPIRED"),
            Self::BlobsUnavailable(_) => (Unavailable, "STORAGE_UNAVAILABLE"),
            Self::LinkInvalid => (Refused, "MEDIA_LINK_INVALID"),
            Self::FfmpegMissing(_) => (Unprocessable, "FFMPEG_MISSING"),
            Self::WebhookNotFound(_) => (NotFound, "WEBHOOK_NOT_FOUND"),
            Self::WebhookLimit(_) => (BadRequest, "WEBHOOK_LIMIT_REACHED"),
            Self::AddressRefused(_) => (BadRequest, "ADDRESS_REFUSED"),
            Self::PhoneNotFound(_) => (NotFound, "PHONE_NOT_FOUND"),
            Self::SandboxUnavailable(_) => (Unavailable, "SANDBOX_UNAVAILABLE"),
            Self::WhatsAppUnavailable(_) => (Unavailable, "WHATSAPP_UNAVAILABLE"),
            Self::PluginInvalid { .. } => (BadRequest, "PLUGIN_INVALID"),
            Self::PluginFailed { .. } => (Incomplete, "PLUGIN_FAILED"),
            Self::PluginUnavailable(_) => (Unavailable, "PLUGIN_NOT_RUNNING"),
            Self::PluginDenied(_) => (Refused, "PLUGIN_DENIED"),
            Self::PluginLimit(_) => (Busy, "PLUGIN_LIMIT"),
            Self::RequestFailed(_) => (Incomplete, "REQUEST_FAILED"),
            Self::SendBlocked(_) => (BadRequest, "SEND_BLOCKED"),
            Self::MemoryOff(_) => (Unsupported, "MEMORY_DISABLED"),
            Self::MemoryUnavailable(_) => (Unavailable, "STORAGE_UNAVAILABLE"),
            Self::MemoryLimit(_) => (TooLarge, "MEMORY_LIMIT_REACHED"),
            Self::NoteChanged(_) => (Conflict, "NOTE_CHANGED"),
            Self::ShuttingDown => (Unavailable, "SHUTTING_DOWN"),
            Self::OutOfCluster => (Unavailable, "DATABASE_UNAVAILABLE"),
            Self::Elsewhere => (Unavailable, "NODE_UNAVAILABLE"),
            Self::Moved | Self::Store(StoreError::NotHolder) => (Unavailable, "SESSION_MOVED"),
            Self::Store(_) => (Unavailable, "DATABASE_UNAVAILABLE"),
            Self::Relayed { class, code, .. } => (*class, code),
        }
    }
}

fn whole_seconds(wait: Duration) -> u64 {
    (wait.as_secs_f64().ceil() as u64).max(1)
}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        Self::BlobsUnavailable(error.to_string())
    }
}

/// Checks that a number a user gave lies in `range`.
pub(crate) fn within<T>(field: &str, value: T, range: std::ops::RangeInclusive<T>) -> Result<T, Error>
where
    T: PartialOrd + std::fmt::Display,
{
    if range.contains(&value) {
        return Ok(value);
    }
    Err(Error::invalid(field, format!("must be between {} and {}, not {value}", range.start(), range.end())))
}
