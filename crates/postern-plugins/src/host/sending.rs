//! A plugin's messages.

use postern_model::address::Address;
use postern_model::audit::{AuditEntry, Severity};
use postern_model::content::{Location, Payload};
use postern_model::media::{Attachment, Claims, Purpose, Source};
use postern_model::text::first_link;
use postern_model::{Draft, Error};
use ring::digest::{SHA256, digest};
use serde::Deserialize;
use serde_json::{Value, json};

use super::Host;

#[derive(Clone, Copy, Default, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Kind {
    #[default]
    Text,
    Image,
    Video,
    Audio,
    Voice,
    #[serde(alias = "file")]
    Document,
    Sticker,
    Location,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Outgoing {
    pub session_id: Option<String>,
    pub chat_id: Option<Address>,
    pub instance_id: Option<String>,
    pub source: Option<Conversation>,
    r#type: Option<Kind>,
    text: Option<String>,
    media_url: Option<String>,
    filename: Option<String>,
    reply_to: Option<String>,
    latitude: Option<f64>,
    longitude: Option<f64>,
    link_preview: Option<bool>,
    /// The event that is being handled, and which of its sends this is.
    cause: Option<String>,
    /// The plugin's own name for the message, which outranks the cause.
    idempotency_key: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Conversation {
    pub external_conversation_id: String,
}

fn required<T>(field: &str, value: Option<T>) -> Result<T, Error> {
    value.ok_or_else(|| Error::invalid(field, "is required"))
}

impl Host {
    /// The gateway fetches files and previews, so their addresses too must be the plugin's to call.
    fn draft(&self, message: &Outgoing) -> Result<Draft, Error> {
        let text = message.text.clone().unwrap_or_default();
        let purpose = match message.r#type.unwrap_or_default() {
            Kind::Location => {
                let (latitude, longitude) =
                    (required("latitude", message.latitude)?, required("longitude", message.longitude)?);
                let description = message.text.clone();
                let place = Location { latitude, longitude, description, address: None, url: None, live: false };
                return Ok(Draft::of(Payload::Location(place), String::new()));
            }
            Kind::Text => None,
            Kind::Image => Some(Purpose::Image),
            Kind::Video => Some(Purpose::Video),
            Kind::Audio => Some(Purpose::Audio),
            Kind::Voice => Some(Purpose::Voice),
            Kind::Document => Some(Purpose::Document),
            Kind::Sticker => Some(Purpose::Sticker),
        };
        let Some((purpose, url)) = purpose.zip(message.media_url.as_ref()) else {
            let link_preview = message.link_preview == Some(true)
                && first_link(&text).is_some_and(|it| self.admit("text", it).is_ok());
            return Ok(Draft { link_preview, ..Draft::text(text) });
        };
        let claims = Claims { mimetype: None, filename: message.filename.clone() };
        let attachment = Attachment { source: Source::Url(self.admit("mediaUrl", url)?.into()), purpose, claims };
        // Plugins written for OpenWA give these a caption, which WhatsApp does not show.
        let has_caption = !matches!(purpose, Purpose::Audio | Purpose::Voice | Purpose::Sticker);
        Ok(Draft::media(attachment, if has_caption { text } else { String::new() }))
    }

    pub(super) async fn send(&self, message: Outgoing) -> Result<Value, Error> {
        let (session, to) = (
            self.session_api(required("sessionId", message.session_id.as_ref())?)?,
            required("chatId", message.chat_id.as_ref())?,
        );
        let draft = Draft { quoted_id: message.reply_to.clone().filter(|id| !id.is_empty()), ..self.draft(&message)? };
        // An event that is handled again after a crash makes the same sends, and none of them goes out twice.
        let caused = || message.cause.map(|cause| json!([self.plugin.id, cause, to, draft]).to_string());
        let identity = message.idempotency_key.map(|key| json!([self.plugin.id, key]).to_string()).or_else(caused);
        let key = identity.map(|identity| format!("plugin-{}", hex::encode(digest(&SHA256, identity.as_bytes()))));
        let under_way = self.sends_under_way.begin();
        session.await_connection().await;
        let sent = session.send(to, draft, key).await;
        drop(under_way);

        let gateway = self.plugin.shared.gateway()?;
        let entry = AuditEntry {
            action: if sent.is_ok() { "message_sent" } else { "message_failed" }.to_owned(),
            severity: if sent.is_ok() { Severity::Info } else { Severity::Warn },
            actor: Some(self.caller.actor().clone()),
            session: gateway.sessions.id_and_name(session.id().as_str()),
            error: sent.as_ref().err().map(|error| error.code().to_owned()),
            metadata: sent.as_ref().ok().map(|sent| json!({ "chatId": sent.chat, "messageId": sent.id })),
            request: None,
        };
        match &sent {
            Ok(sent) if sent.replayed => {}
            Ok(_) => gateway.audit.record(entry).await,
            Err(_) => gateway.audit.record_refusal(entry).await,
        }
        sent.map(|sent| json!({ "messageId": sent.id, "timestamp": sent.at.seconds() }))
    }
}
