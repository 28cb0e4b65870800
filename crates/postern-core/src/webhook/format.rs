//! The shapes that a delivery can have. Those of other gateways are rendered by their dialects.

use async_trait::async_trait;
use base64::prelude::*;
use serde::{Deserialize, Serialize};

use super::Webhook;
use super::request::sign;
use crate::event::{EventKind, LoggedEvent};
use crate::names::named_enum;
use crate::{Error, Secret, Timestamp};

/// A header of this name is not sent. Its value signs a Bearer token.
pub(super) const JWT_KEY: &str = "jwt_key";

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

#[async_trait]
pub trait Formats: Send + Sync {
    /// `None` when the webhook's format leaves the event out. After an error the delivery stays queued.
    async fn render(&self, webhook: &Webhook, event: &LoggedEvent) -> Result<Option<Rendered>, Error>;
}

#[derive(Debug, Default)]
pub struct Rendered {
    pub body: String,
    /// A segment to add to the webhook's URL.
    pub path: Option<String>,
    pub headers: Vec<(&'static str, String)>,
    /// A token in the body, which the log of attempts must not show.
    pub token: Option<Secret>,
}

/// The format's own proof of who sent a body.
pub(super) fn proofs(
    webhook: &Webhook,
    secret: Option<&Secret>,
    body: &[u8],
    now: Timestamp,
) -> Vec<(&'static str, String)> {
    let signed =
        |parts: &[&[u8]]| secret.map(|it| format!("sha256={}", hex::encode(sign(it.expose().as_bytes(), parts))));
    let seconds = now.seconds().to_string();
    let proofs = match webhook.options.format {
        WebhookFormat::OpenWa => vec![],
        WebhookFormat::Cloud => vec![("x-hub-signature-256", signed(&[body]))],
        WebhookFormat::Sage => {
            vec![("x-sage-signature", signed(&[seconds.as_bytes(), b".", body])), ("x-sage-timestamp", Some(seconds))]
        }
        WebhookFormat::Evolution => vec![("authorization", webhook.headers.get(JWT_KEY).map(|key| bearer(key, now)))],
    };
    proofs.into_iter().filter_map(|(name, value)| Some((name, value?))).collect()
}

fn bearer(key: &Secret, now: Timestamp) -> String {
    const LASTS_SECONDS: i64 = 600;
    let (issued, expires) = (now.seconds(), now.seconds() + LASTS_SECONDS);
    let claims = serde_json::json!({ "iat": issued, "exp": expires, "app": "evolution", "action": "webhook" });
    let parts = [r#"{"alg":"HS256","typ":"JWT"}"#, &claims.to_string()].map(|part| BASE64_URL_SAFE_NO_PAD.encode(part));
    let signed = parts.join(".");
    format!("Bearer {signed}.{}", BASE64_URL_SAFE_NO_PAD.encode(sign(key.expose().as_bytes(), &[signed.as_bytes()])))
}
