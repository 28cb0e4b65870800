//! What follows each way that a connection can end.

use std::time::Duration;

use postern_model::Timestamp;
use postern_model::engine::Ending;
use postern_model::session::{Disconnect, DisconnectCode, Restriction, RestrictionKind, SessionConfig, SessionStatus};

use crate::task::backoff;

const LONGEST_RECONNECT_DELAY: Duration = Duration::from_secs(30);
const RATE_LIMIT_DELAY: Duration = Duration::from_secs(80);
const LONGEST_RATE_LIMIT_DELAY: Duration = Duration::from_secs(15 * 60);

#[derive(Debug)]
pub(super) struct Verdict {
    /// Its `retry_at` says whether the session goes on.
    pub disconnect: Disconnect,
    pub status: SessionStatus,
    pub restriction: Option<Restriction>,
}

/// `failures` counts this one. `None` for a stop that was asked for.
pub(super) fn judge(ending: Ending, config: &SessionConfig, failures: u32, linked: bool) -> Option<Verdict> {
    use DisconnectCode as Code;
    use SessionStatus::{Disconnected, Failed};

    let at = Timestamp::now();
    let halt = |status, code, message: &str| Verdict {
        disconnect: Disconnect { code, message: message.to_owned(), at, retry_at: None },
        status,
        restriction: None,
    };
    let retry = |code, what: &str| {
        if config.max_reconnect_attempts.is_some_and(|limit| failures > limit) {
            let advice = "The session has used up its maxReconnectAttempts. Start it to try again.";
            return halt(Failed, Code::RetriesExhausted, &format!("{what} {advice}"));
        }
        let delay = backoff(config.base_delay(), LONGEST_RECONNECT_DELAY.max(config.base_delay()), failures);
        let mut verdict = halt(Disconnected, code, &format!("{what} The session reconnects by itself."));
        verdict.disconnect.retry_at = Some(at + delay);
        verdict
    };
    let blocked = |code, expires_at| Some(Restriction { kind: RestrictionKind::TosBlock, code, expires_at });

    Some(match ending {
        Ending::Stopped => return None,
        Ending::Unreachable(cause) => {
            retry(Code::Unreachable, &format!("WhatsApp could not be reached ({cause}). Check the network or proxy."))
        }
        Ending::Lost(cause) => retry(Code::ConnectionLost, &format!("The connection was lost ({cause}).")),
        Ending::Unresponsive => retry(Code::Unresponsive, "WhatsApp stopped answering."),
        Ending::RateLimited => {
            let mut verdict = retry(Code::RateLimited, "WhatsApp has had too many requests from this session (429).");
            let calm_at = at + backoff(RATE_LIMIT_DELAY, LONGEST_RATE_LIMIT_DELAY, failures);
            verdict.disconnect.retry_at = verdict.disconnect.retry_at.map(|retry_at| retry_at.max(calm_at));
            verdict
        }
        Ending::StorageFailed => retry(
            Code::StorageFailed,
            "The database failed, so new messages are left with WhatsApp. Check its disk and its connection.",
        ),
        Ending::UntrustedServer => {
            let what = "The server's certificate is not signed by WhatsApp, so the connection was refused. Check \
                        WHATSAPP_WS_URL and the proxy.";
            // A linked session has trusted this address before, so the fault may pass.
            if linked { retry(Code::UntrustedServer, what) } else { halt(Failed, Code::UntrustedServer, what) }
        }
        Ending::QrExpired => halt(
            Disconnected,
            Code::QrExpired,
            "The QR code expired before a phone scanned it. Start the session for a new one.",
        ),
        Ending::Replaced => halt(
            Disconnected,
            Code::Replaced,
            "The connection was replaced: another program connected with this session's keys. The keys are kept. \
             Stop the other program, then start the session.",
        ),
        Ending::LoggedOut => halt(
            Disconnected,
            Code::LoggedOut,
            "The device was logged out, on the phone or by WhatsApp. Start the session and scan a new QR code.",
        ),
        Ending::Locked { code } => {
            let message = format!(
                "WhatsApp has locked or banned this account ({code}). Its keys and messages are kept. Open \
                 WhatsApp on the phone to ask for a review, then start the session. To link another number, \
                 log out with {{\"force\": true}}."
            );
            Verdict { restriction: blocked(code, None), ..halt(Failed, Code::Locked, &message) }
        }
        Ending::TemporaryBan { code, lasts } => {
            let until = at + lasts.max(config.base_delay());
            let message = format!("WhatsApp has put a temporary ban on this account. It reconnects at {until}.");
            let mut verdict = halt(Disconnected, Code::TemporaryBan, &message);
            verdict.disconnect.retry_at = Some(until);
            Verdict { restriction: blocked(code, Some(until)), ..verdict }
        }
        Ending::Outdated => halt(
            Failed,
            Code::Outdated,
            "WhatsApp says that this client is outdated (405). The keys are kept. Upgrade Postern, or correct or \
             remove WHATSAPP_VERSION, then start the session.",
        ),
        Ending::Rejected(cause) => halt(Failed, Code::Rejected, &format!("The connection was refused: {cause}")),
    })
}
