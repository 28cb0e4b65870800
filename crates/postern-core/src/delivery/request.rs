//! The body and the headers of one delivery.

use base64::prelude::*;
use bytes::Bytes;
use http::header::{CONTENT_TYPE, USER_AGENT};
use http::{HeaderMap, HeaderName, HeaderValue};
use postern_model::event::{EventKind, LoggedEvent};
use postern_model::webhook::{Webhook, WebhookFormat};
use postern_model::{Error, Secret, Timestamp};
use serde::Serialize;
use serde_json::value::RawValue;
use sha2::{Digest, Sha256};

use super::signatures::{JWT_KEY, proofs, sign, standard_key};

/// Fixed, so that nodes which start together make one webhook for the broker between them.
pub(crate) const BROKER_ID: &str = "00000000-0000-4000-8000-000000005672";

/// Every field follows from the event and the webhook, so a retry is the same to the byte, across restarts.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Envelope<'a> {
    event: &'static str,
    timestamp: Timestamp,
    session_id: &'a str,
    pub idempotency_key: String,
    pub delivery_id: String,
    data: &'a RawValue,
}

impl<'a> Envelope<'a> {
    pub(crate) fn new(webhook: &Webhook, event: &'a LoggedEvent) -> Self {
        let LoggedEvent { cursor, session_id, subject, .. } = event;
        let stem = match event.event {
            EventKind::MessageReceived | EventKind::MessageSent => format!("msg_{session_id}_{subject}"),
            EventKind::MessageAck => format!("ack_{session_id}_{subject}"),
            EventKind::MessageFailed => format!("fail_{session_id}_{subject}"),
            EventKind::SessionStatus => format!("sess_{session_id}_{subject}_{cursor}"),
            EventKind::SessionQr => format!("qr_{session_id}_{cursor}"),
            EventKind::SessionAuthenticated => format!("auth_{session_id}_{cursor}"),
            EventKind::SessionDisconnected => format!("disc_{session_id}_{cursor}"),
            _ => format!("evt_{session_id}_{cursor}"),
        };
        let digest = Sha256::new().chain_update(webhook.id.as_str()).chain_update(cursor.to_be_bytes()).finalize();
        let uuid = uuid::Builder::from_random_bytes(std::array::from_fn(|index| digest[index])).into_uuid();
        Self {
            event: event.event.name(),
            timestamp: event.timestamp,
            session_id: session_id.as_str(),
            // The sender chooses a message's id, and this goes into a header.
            idempotency_key: format!("{stem}_{}", webhook.id).replace(|it: char| !it.is_ascii_graphic(), "-"),
            delivery_id: format!("dlv_{uuid}"),
            data: &event.data,
        }
    }

    pub(crate) fn test(webhook: &'a Webhook, data: &'a RawValue) -> Self {
        let uuid = uuid::Uuid::new_v4();
        Self {
            event: "test",
            timestamp: Timestamp::now(),
            session_id: webhook.session.as_ref().map_or("*", |session| session.as_str()),
            idempotency_key: format!("test_{uuid}_{}", webhook.id),
            delivery_id: format!("dlv_{uuid}"),
            data,
        }
    }

    pub(crate) fn body(&self) -> Bytes {
        serde_json::to_vec(self).unwrap_or_default().into()
    }

    pub(crate) fn headers(&self, webhook: &Webhook, body: &[u8], retries: u32, now: Timestamp) -> HeaderMap {
        let mut headers = HeaderMap::with_capacity(12 + webhook.headers.len());
        headers.extend(webhook.headers.iter().filter_map(|(name, value)| custom_header(name, value).ok()));
        if webhook.options.format == WebhookFormat::Evolution {
            headers.remove(JWT_KEY);
        }
        headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
        headers.insert(USER_AGENT, HeaderValue::from_static("OpenWA-Webhook/1.0.0"));
        let mut set = |name: &'static str, value: &str| {
            if let Ok(value) = HeaderValue::from_str(value) {
                headers.insert(HeaderName::from_static(name), value);
            }
        };
        let seconds = now.seconds().to_string();
        set("x-openwa-event", self.event);
        set("x-openwa-idempotency-key", &self.idempotency_key);
        set("x-openwa-delivery-id", &self.delivery_id);
        set("x-openwa-retry-count", &retries.to_string());
        if webhook.id.as_str() == BROKER_ID {
            set("x-postern-session", self.session_id);
        }
        set("webhook-id", &self.delivery_id);
        set("webhook-timestamp", &seconds);
        // OpenWA's header holds one signature, so it keeps to the old secret for as long as that is in use.
        let retiring = webhook.retiring_secret.iter().filter(|(_, until)| now < *until).map(|(secret, _)| secret);
        let signed: [&[u8]; 5] = [self.delivery_id.as_bytes(), b".", seconds.as_bytes(), b".", body];
        let (mut standard, first) = (Vec::new(), retiring.clone().chain(&webhook.secret).next());
        for (secret, header) in retiring.chain(&webhook.secret).zip(["x-openwa-signature", "x-openwa-signature-next"]) {
            set(header, &format!("sha256={}", hex::encode(sign(secret.expose().as_bytes(), &[body]))));
            let signature = sign(&standard_key(secret.expose()).unwrap_or_default(), &signed);
            standard.push(format!("v1,{}", BASE64_STANDARD.encode(signature)));
        }
        if !standard.is_empty() {
            set("webhook-signature", &standard.join(" "));
        }
        for (name, proof) in proofs(webhook, first, body, now) {
            if let Ok(mut proof) = HeaderValue::from_str(&proof) {
                proof.set_sensitive(name == "authorization");
                headers.insert(name, proof);
            }
        }
        headers
    }
}

pub(super) fn custom_header(name: &str, value: &Secret) -> Result<(HeaderName, HeaderValue), Error> {
    const FRAMING: [&str; 8] =
        ["host", "content-length", "transfer-encoding", "connection", "upgrade", "te", "trailer", "expect"];
    let invalid = |problem: &str| Error::invalid(format!("headers.{name}"), problem);
    let name = HeaderName::try_from(name).map_err(|_| invalid("is not a valid header name"))?;
    if FRAMING.contains(&name.as_str()) {
        return Err(invalid("belongs to HTTP itself and cannot be set"));
    }
    let value = HeaderValue::from_str(value.expose()).ok().filter(|value| value.len() <= 8192);
    let mut value = value.ok_or_else(|| invalid("must be one line of at most 8192 bytes"))?;
    value.set_sensitive(true);
    Ok((name, value))
}

pub(crate) fn failure_id(delivery_id: &str) -> &str {
    delivery_id.trim_start_matches("dlv_")
}
