//! The class and the stable code of each error.

use serde::{Deserialize, Serialize};

use super::{Error, StoreError};
use crate::message::SendFailure;

/// The broad kind of an [`Error`], from which each dialect chooses its status.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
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
    pub fn code(&self) -> &str {
        self.identity().1
    }

    pub fn class(&self) -> ErrorClass {
        self.identity().0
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
            Self::TooLarge(_) => (TooLarge, "TOO_LARGE"),
            Self::Overloaded => (Unavailable, "OVERLOADED"),
            Self::DiskReserveReached => (Unavailable, "DISK_RESERVE_REACHED"),
            Self::ModelUnavailable(_) => (Unavailable, "MODEL_UNAVAILABLE"),
            Self::ModelRefused(_) => (Incomplete, "MODEL_REFUSED"),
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
            Self::NewChatLimit { .. } => (Busy, "NEW_CHAT_LIMIT_REACHED"),
            Self::WhatsAppUnavailable(_) | Self::WhatsAppThrottled { .. } => (Unavailable, "WHATSAPP_UNAVAILABLE"),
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
