//! Signs a delivery in the way that its format asks for.

use std::borrow::Cow;

use base64::prelude::*;
use hmac::{Hmac, KeyInit, Mac};
use postern_model::webhook::{Webhook, WebhookFormat};
use postern_model::{Secret, Timestamp};
use sha2::Sha256;

/// A header of this name is not sent. Its value signs a Bearer token.
pub(super) const JWT_KEY: &str = "jwt_key";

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

/// The key of the Standard Webhooks signature.
pub(super) fn standard_key(secret: &str) -> Option<Cow<'_, [u8]>> {
    match secret.strip_prefix("whsec_") {
        Some(encoded) => BASE64_STANDARD_NO_PAD.decode(encoded.trim_end_matches('=')).ok().map(Cow::Owned),
        None => Some(secret.as_bytes().into()),
    }
}

pub(super) fn sign(key: &[u8], parts: &[&[u8]]) -> [u8; 32] {
    let mut mac = Hmac::<Sha256>::new_from_slice(key).expect("HMAC takes a key of any length");
    parts.iter().for_each(|part| mac.update(part));
    mac.finalize().into_bytes().into()
}
