use crate::message::SendFailure;
use crate::session::SessionStatus;
use crate::store::StoreError;

/// Why a request was not carried out. The text tells the user what to do; [`Error::code`] is for programs.
#[derive(Debug, Clone, thiserror::Error)]
pub enum Error {
    #[error("{field}: {problem}")]
    Invalid { field: String, problem: String },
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
    #[error("quotedMessageId: this chat has no message \"{0}\". Use the id of an event, or a waMessageId.")]
    QuotedMessageNotFound(String),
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
    #[error("The gateway is shutting down. Try again when it is back.")]
    ShuttingDown,
    #[error("The database is not available ({0}). Check its disk and its connection, then try again.")]
    Store(#[from] StoreError),
    /// An error that a standalone sandbox reported, passed on as it came.
    #[error("{message}")]
    Relayed { class: ErrorClass, code: String, message: String },
}

/// The broad kind of an [`Error`], from which each dialect chooses its status.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ErrorClass {
    BadRequest,
    Refused,
    NotFound,
    Conflict,
    Unprocessable,
    Busy,
    Incomplete,
    Unavailable,
}

impl Error {
    pub fn invalid(field: impl Into<String>, problem: impl Into<String>) -> Self {
        Self::Invalid { field: field.into(), problem: problem.into() }
    }

    pub fn code(&self) -> &str {
        self.identity().1
    }

    pub fn class(&self) -> ErrorClass {
        self.identity().0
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
            Self::LinkRefused(_) => (Refused, "LINK_REFUSED"),
            Self::LogoutIncomplete(_) => (Incomplete, "SESSION_LOGOUT_INCOMPLETE"),
            Self::NotOnWhatsApp(_) => (BadRequest, "RECIPIENT_NOT_ON_WHATSAPP"),
            Self::SendRefused { .. } => (Refused, "SEND_REFUSED"),
            Self::SendUnconfirmed { .. } => (Unavailable, "SEND_UNCONFIRMED"),
            Self::SendQueueFull(_) => (Busy, "SEND_QUEUE_FULL"),
            Self::IdempotencyKeyInvalid => (BadRequest, "IDEMPOTENCY_KEY_INVALID"),
            Self::IdempotencyKeyReused => (Unprocessable, "IDEMPOTENCY_KEY_REUSED"),
            Self::IdempotencyKeyInProgress { .. } => (Conflict, "IDEMPOTENCY_KEY_IN_PROGRESS"),
            Self::QuotedMessageNotFound(_) => (NotFound, "MESSAGE_NOT_FOUND"),
            Self::WebhookNotFound(_) => (NotFound, "WEBHOOK_NOT_FOUND"),
            Self::WebhookLimit(_) => (BadRequest, "WEBHOOK_LIMIT_REACHED"),
            Self::AddressRefused(_) => (BadRequest, "ADDRESS_REFUSED"),
            Self::PhoneNotFound(_) => (NotFound, "PHONE_NOT_FOUND"),
            Self::SandboxUnavailable(_) => (Unavailable, "SANDBOX_UNAVAILABLE"),
            Self::WhatsAppUnavailable(_) => (Unavailable, "WHATSAPP_UNAVAILABLE"),
            Self::ShuttingDown => (Unavailable, "SHUTTING_DOWN"),
            Self::Store(_) => (Unavailable, "DATABASE_UNAVAILABLE"),
            Self::Relayed { class, code, .. } => (*class, code),
        }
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
