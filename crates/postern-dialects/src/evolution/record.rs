//! A message as Evolution shows it, in answers, lists and webhooks.

use postern_core::SessionApi;
use postern_model::address::{Address, Peer};
use postern_model::content::{Button, ContactCard, PromptFormat};
use postern_model::event::{MediaView, MessageEvent};
use postern_model::media::{Media, MediaId};
use postern_model::message::{DeliveryStatus, MessageKind, StoredMessage};
use postern_model::session::SessionId;
use postern_model::text::{Binary, without_nulls};
use serde_json::{Value, json};

use super::names::jid;

pub(super) fn status_name(status: DeliveryStatus) -> &'static str {
    match status {
        DeliveryStatus::Failed => "ERROR",
        DeliveryStatus::Pending => "PENDING",
        DeliveryStatus::Sent => "SERVER_ACK",
        DeliveryStatus::Delivered => "DELIVERY_ACK",
        DeliveryStatus::Read => "READ",
    }
}

/// `writer` is for a chat of more than two.
pub(super) fn key(id: &str, chat: &Peer, from_me: bool, writer: Option<&Peer>) -> Value {
    let other_name = |peer: &Peer| peer.lid_id().filter(|_| peer.address.phone().is_some());
    let writer = writer.filter(|_| !from_me && !chat.address.is_person());
    let is_lid = matches!(writer.unwrap_or(chat).address, Address::Lid(_));
    without_nulls(json!({
        "remoteJid": jid(&chat.address),
        "remoteJidAlt": other_name(chat),
        "fromMe": from_me,
        "id": id,
        "participant": writer.map(|writer| jid(&writer.address)),
        "participantAlt": writer.and_then(other_name),
        "addressingMode": if is_lid { "lid" } else { "pn" },
    }))
}

pub(super) fn key_of(stored: &StoredMessage) -> Value {
    let message = &stored.message;
    key(&message.id, &message.chat, message.from_me, message.author.as_ref())
}

/// Each kind of client makes ids in its own way.
fn source(id: &str) -> &'static str {
    match (id.get(..2), id.len()) {
        (Some("3A"), 20) => "ios",
        (Some("3E"), 22) => "web",
        (_, 21 | 32) => "android",
        (Some("3F"), _) | (_, 18) => "desktop",
        _ => "unknown",
    }
}

pub(super) struct Record {
    pub key: Value,
    pub push_name: Option<String>,
    pub status: DeliveryStatus,
    pub kind: &'static str,
    pub content: Value,
    pub timestamp: i64,
}

impl Record {
    pub(super) fn show(self, session: &SessionId) -> Value {
        let Self { key, push_name, status, kind, content, timestamp } = self;
        json!({
            "source": source(key["id"].as_str().unwrap_or_default()),
            "key": key,
            "pushName": push_name.unwrap_or_default(),
            "status": status_name(status),
            "message": { kind: without_nulls(content) },
            "messageType": kind,
            "messageTimestamp": timestamp,
            "instanceId": session,
        })
    }
}

pub(super) fn of_stored(session: &SessionApi, stored: &StoredMessage, status: DeliveryStatus) -> Value {
    let mut event = MessageEvent::from(stored);
    event
        .details
        .media
        .iter_mut()
        .for_each(|media| media.url = Some(session.link_to(MediaId::new(session.id(), stored.row))));
    of_event(session.id(), &event, Some(stored), status)
}

pub(super) fn of_event(
    session: &SessionId,
    event: &MessageEvent,
    stored: Option<&StoredMessage>,
    status: DeliveryStatus,
) -> Value {
    let peer = |id: &String| Peer::from(Address::from_trusted(id));
    let key = stored.map_or_else(
        || key(&event.id, &peer(&event.chat_id), event.from_me, event.author.as_ref().map(peer).as_ref()),
        key_of,
    );
    let (kind, content) = content(event, stored.and_then(|stored| stored.message.content.payload.media()));
    let push_name = event.contact.as_ref().map(|contact| contact.push_name.clone());
    let mut record = Record { key, push_name, status, kind, content, timestamp: event.timestamp }.show(session);
    let (details, quote) = (&event.details, event.details.quoted_message.as_ref());
    let context = without_nulls(json!({
        "stanzaId": quote.map(|quote| &quote.id),
        "participant": stored.and_then(|stored| stored.message.content.context.quote.as_ref()?.author.as_ref()).map(jid),
        "quotedMessage": quote.map(|quote| json!({ "conversation": quote.body })),
        "mentionedJid": (!details.mentioned_ids.is_empty()).then(|| Vec::from_iter(details.mentioned_ids.iter().map(jid))),
        "isForwarded": details.is_forwarded.then_some(true),
        "expiration": details.ephemeral_duration,
    }));
    if context != json!({}) {
        record["contextInfo"] = context;
    }
    if let Some(url) = details.media.as_ref().and_then(|media| media.url.as_deref()) {
        record["message"]["mediaUrl"] = url.into();
    }
    record
}

pub(super) fn media_name(kind: MessageKind, is_video_note: bool) -> &'static str {
    match kind {
        MessageKind::Image => "imageMessage",
        MessageKind::Video if is_video_note => "ptvMessage",
        MessageKind::Video => "videoMessage",
        MessageKind::Audio | MessageKind::Voice => "audioMessage",
        MessageKind::Sticker => "stickerMessage",
        _ => "documentMessage",
    }
}

fn content(event: &MessageEvent, file: Option<&Media>) -> (&'static str, Value) {
    let (it, body) = (&event.details, &event.body);
    let card = |card: &ContactCard| json!({ "displayName": card.name, "vcard": card.vcard });
    if let Some(view) = &it.media {
        (media_name(event.message_kind, view.video_note), media(event, view, file))
    } else if let Some(choice) = &it.button {
        match choice.format {
            PromptFormat::List => (
                "listResponseMessage",
                json!({ "title": choice.text, "singleSelectReply": { "selectedRowId": choice.id } }),
            ),
            PromptFormat::Template => {
                ("templateButtonReplyMessage", json!({ "selectedId": choice.id, "selectedDisplayText": choice.text }))
            }
            _ => {
                ("buttonsResponseMessage", json!({ "selectedButtonId": choice.id, "selectedDisplayText": choice.text }))
            }
        }
    } else if let Some(place) = &it.location {
        let content = json!({
            "degreesLatitude": place.latitude, "degreesLongitude": place.longitude, "name": place.description, "address": place.address, "url": place.url,
        });
        (if place.live { "liveLocationMessage" } else { "locationMessage" }, content)
    } else if let [only] = it.contacts.as_slice() {
        ("contactMessage", card(only))
    } else if !it.contacts.is_empty() {
        (
            "contactsArrayMessage",
            json!({ "displayName": body, "contacts": Vec::from_iter(it.contacts.iter().map(card)) }),
        )
    } else if let Some(poll) = &it.poll {
        let options = Vec::from_iter(poll.options.iter().map(|name| json!({ "optionName": name })));
        let content = json!({ "name": poll.name, "options": options, "selectableOptionsCount": u8::from(!poll.allow_multiple_answers) });
        (if poll.allow_multiple_answers { "pollCreationMessage" } else { "pollCreationMessageV3" }, content)
    } else if !it.buttons.is_empty() {
        prompt(body, it.footer.as_ref(), &it.buttons)
    } else {
        match event.message_kind {
            MessageKind::Text => ("conversation", json!(body)),
            MessageKind::Event => ("eventMessage", json!(it.event)),
            MessageKind::Order => ("orderMessage", json!(it.order)),
            MessageKind::Product => ("productMessage", json!({ "product": it.product, "body": body })),
            MessageKind::Revoked => ("protocolMessage", json!({ "type": "REVOKE" })),
            _ => ("unknown", json!({ "text": body, "raw": it.raw })),
        }
    }
}

fn prompt(body: &str, footer: Option<&String>, buttons: &[Button]) -> (&'static str, Value) {
    let id = |button: &Button| button.id.clone().or(button.value.clone()).unwrap_or_else(|| button.text.clone());
    if buttons.iter().all(|button| button.section.is_none() && button.description.is_none()) {
        let buttons = buttons.iter().map(|it| json!({ "buttonId": id(it), "buttonText": { "displayText": it.text } }));
        return (
            "buttonsMessage",
            json!({ "contentText": body, "footerText": footer, "buttons": Vec::from_iter(buttons) }),
        );
    }
    let row = |it: &Button| json!({ "rowId": id(it), "title": it.text, "description": it.description });
    let sections = buttons.chunk_by(|a, b| a.section == b.section);
    let sections =
        sections.map(|rows| json!({ "title": rows[0].section, "rows": Vec::from_iter(rows.iter().map(row)) }));
    ("listMessage", json!({ "description": body, "footerText": footer, "sections": Vec::from_iter(sections) }))
}

fn media(event: &MessageEvent, view: &MediaView, file: Option<&Media>) -> Value {
    // As JavaScript writes an array of bytes.
    let bytes = |bytes: &Binary| {
        (!bytes.0.is_empty())
            .then(|| Value::from_iter(bytes.0.iter().enumerate().map(|(at, byte)| (at.to_string(), *byte))))
    };
    let (remote, kind) = (file.and_then(|file| file.remote.clone()).unwrap_or_default(), event.message_kind);
    json!({
        "url": Some(&remote.url).filter(|url| !url.is_empty()).or(view.url.as_ref()),
        "directPath": Some(&remote.direct_path).filter(|path| !path.is_empty()),
        "mediaKey": bytes(&remote.key),
        "fileSha256": bytes(&remote.sha256),
        "fileEncSha256": bytes(&remote.encrypted_sha256),
        "mimetype": view.mimetype,
        "fileLength": view.size_bytes,
        "caption": Some(&event.body).filter(|caption| !caption.is_empty()),
        "fileName": view.filename,
        "width": view.width,
        "height": view.height,
        "seconds": view.seconds,
        "ptt": matches!(kind, MessageKind::Audio | MessageKind::Voice).then_some(kind == MessageKind::Voice),
        "gifPlayback": (kind == MessageKind::Video && view.animated).then_some(true),
        "isAnimated": (kind == MessageKind::Sticker).then_some(view.animated),
        "viewOnce": event.details.view_once.then_some(true),
    })
}
