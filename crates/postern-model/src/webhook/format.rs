//! The shapes that a delivery can have. Those of other gateways are rendered by their dialects.

use serde::{Deserialize, Serialize};

use crate::event::EventKind;
use crate::names::named_enum;

named_enum! {
    /// The shape of the body.
    #[derive(Default)]
    pub enum WebhookFormat {
        #[default]
        OpenWa = "openwa",
        Cloud = "cloud",
        Evolution = "evolution",
        Sage = "sage",
    }
}

impl WebhookFormat {
    /// Whether it has a way to tell of such an event.
    pub(super) fn tells(self, kind: EventKind) -> bool {
        use EventKind::*;
        match kind {
            MessageReceived | MessageSent | MessageAck | MessageReaction | MessageEdited | MessageRevoked => true,
            StatusReceived | PollVote | SessionStatus | SessionAuthenticated | SessionDisconnected | SessionQr
            | GroupJoin | GroupLeave | GroupUpdate | PresenceUpdate | CallReceived | CallAccepted | CallRejected
            | CallMissed => self != Self::Cloud,
            _ => self == Self::OpenWa,
        }
    }
}

/// What Evolution's clients can set.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct EvolutionOptions {
    /// In Evolution's names. Empty is all.
    pub events: Vec<String>,
    pub by_events: bool,
    pub base64: bool,
}

impl EvolutionOptions {
    pub const MOST_INLINE_BYTES: u64 = 16 << 20;

    /// The largest file that `base64` puts into the body, by the size that its message gives. One that says that it is
    /// small is held to that, as only the others take turns.
    pub fn inline_limit(claimed_bytes: u64) -> u64 {
        if (1..=1 << 20).contains(&claimed_bytes) { 2 << 20 } else { Self::MOST_INLINE_BYTES }
    }
}
