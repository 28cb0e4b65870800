//! The groups of routes that share a rate limit.

use crate::names::named_enum;

named_enum! {
    /// Routes that can be given a limit of their own.
    pub enum RateClass {
        SessionCreate = "session_create",
        SessionRead = "session_read",
        MessageSend = "message_send",
        MessageRead = "message_read",
        Webhooks = "webhooks",
        Health = "health",
    }
}

impl RateClass {
    /// In the `strict` preset.
    pub const fn strict_limit(self) -> u32 {
        match self {
            Self::SessionCreate => 5,
            Self::Webhooks => 10,
            Self::MessageSend => 30,
            Self::SessionRead | Self::MessageRead => 60,
            Self::Health => 120,
        }
    }
}
