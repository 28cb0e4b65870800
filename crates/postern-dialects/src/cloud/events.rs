//! Events as Meta's webhook tells them.

use std::fmt::Write;

use postern_core::ports::webhook::Rendered;
use postern_model::Error;
use postern_model::address::{Address, ChatKind, Peer, PhoneNumber};
use postern_model::content::{Choice, Payload, PromptFormat};
use postern_model::event::{AckEvent, EventKind, MessageEvent};
use postern_model::media::MediaId;
use postern_model::message::{Contact, MessageKind, StoredMessage};
use postern_model::meta_contact::MetaContact;
use postern_model::text::without_nulls;
use serde_json::{Value, json};

use super::errors;
use super::people::user_id;
use crate::event_context::EventContext;

const UNSUPPORTED: u32 = 131_051;

/// What one POST says.
struct Update {
    account: Option<PhoneNumber>,
    field: &'static str,
    list: &'static str,
    item: Value,
    person: Contact,
}

/// Who a message is between.
struct Parties<'a> {
    chat: &'a str,
    writer: &'a str,
    account: &'a str,
    from_me: bool,
}

pub(crate) async fn render(context: &EventContext<'_>) -> Result<Option<Rendered>, Error> {
    let update = match context.event.event {
        EventKind::MessageReceived | EventKind::MessageSent => message(context).await?,
        EventKind::MessageAck => status(context).await?,
        _ => change(context).await?,
    };
    let Some(Update { account, field, list, item, person }) = update else { return Ok(None) };
    let number = account.as_ref().or(context.phone()).map(PhoneNumber::digits).unwrap_or_default();
    let (wa_id, user_id) = (person.peer.address.phone(), user_id(&person.peer));
    let name = person.push_name.or(person.saved_name).or(wa_id.map(PhoneNumber::to_string)).or(user_id.clone());
    // A group has no id of either kind, and pywa reads no status without a contact that has one.
    let contact = json!({ "wa_id": wa_id, "user_id": user_id.unwrap_or_else(|| person.peer.address.to_string()), "profile": { "name": name.unwrap_or_default() } });
    let value = json!({
        "messaging_product": "whatsapp",
        "metadata": { "display_phone_number": number, "phone_number_id": number },
        "contacts": [contact],
        list: [item],
    });
    let body = json!({ "object": "whatsapp_business_account", "entry": [{ "id": number, "changes": [{ "field": field, "value": value }] }] });
    Ok(Some(Rendered { body: in_ascii(&without_nulls(body).to_string()), ..Rendered::default() }))
}

/// As Meta writes it. Some clients check the signature against that spelling, whatever was sent.
fn in_ascii(json: &str) -> String {
    json.encode_utf16().fold(String::with_capacity(json.len()), |mut ascii, unit| {
        match u8::try_from(unit).ok().filter(|byte| *byte <= b'~') {
            Some(byte) => ascii.push(byte.into()),
            None => drop(write!(ascii, "\\u{unit:04x}")),
        }
        ascii
    })
}

fn is_told(chat: &str) -> bool {
    matches!(Address::from_trusted(chat).kind(), ChatKind::Individual | ChatKind::Group)
}

/// Adds who it is from and to.
async fn addressed(
    context: &EventContext<'_>,
    Parties { chat, writer, account, from_me }: Parties<'_>,
    mut item: Value,
) -> Result<Update, Error> {
    let (person, account) =
        (context.person(if from_me { chat } else { writer }).await?, Address::from_trusted(account).phone().cloned());
    let (side, field, list) =
        if from_me { ("to", "smb_message_echoes", "message_echoes") } else { ("from", "messages", "messages") };
    item["from"] = json!(account);
    item[side] = json!(person.peer.address.phone());
    item[format!("{side}_user_id")] = json!(user_id(&person.peer));
    if Address::from_trusted(chat).kind() == ChatKind::Group {
        item["group_id"] = chat.into();
    }
    Ok(Update { account, field, list, item, person })
}

async fn message(context: &EventContext<'_>) -> Result<Option<Update>, Error> {
    let event = context.data::<MessageEvent>().filter(|it| is_told(&it.chat_id) && (!it.from_me || it.from_phone));
    let Some(event) = event else { return Ok(None) };
    let stored = if event.details.media.is_some() { context.stored().await? } else { None };
    let quoted = match &event.details.quoted_message {
        Some(quote) => context.message(&event.chat_id, &quote.id).await?,
        None => None,
    };
    let (kind, content) = content(context, &event, stored.as_ref(), quoted.as_ref());
    let mut item = json!({ "id": event.id, "timestamp": event.timestamp.to_string(), "type": kind, kind: content });
    if kind == "unsupported" {
        item["errors"] =
            errors::in_webhook(UNSUPPORTED, &format!("The Cloud API has no message of type {}.", event.message_kind));
    }
    let account = if event.from_me { &event.from } else { &event.to };
    if let Some(quote) = &event.details.quoted_message {
        let author = quoted.map_or_else(|| Address::from_trusted(account), |quoted| quoted.message.writer());
        item["context"] = json!({ "id": quote.id, "from": super::people::plain(&author) });
    } else if event.details.is_forwarded {
        item["context"] = json!({ "forwarded": true });
    }
    let parties = Parties {
        chat: &event.chat_id,
        writer: event.author.as_ref().unwrap_or(&event.from),
        account,
        from_me: event.from_me,
    };
    let mut update = addressed(context, parties, item).await?;
    if let Some(contact) = event.contact.filter(|_| !event.from_me) {
        update.person.push_name = Some(contact.push_name);
    }
    Ok(Some(update))
}

fn content(
    context: &EventContext<'_>,
    event: &MessageEvent,
    stored: Option<&StoredMessage>,
    quoted: Option<&StoredMessage>,
) -> (&'static str, Value) {
    use MessageKind::*;
    let (details, caption) = (&event.details, Some(&event.body).filter(|body| !body.is_empty()));
    if let Some(media) = &details.media {
        let remote = stored.and_then(|stored| stored.message.content.payload.media()?.remote.clone());
        let file = json!({
            "id": MediaId::new(&context.event.session_id, event.record_id.parse().unwrap_or_default()).to_string(),
            "mime_type": media.mimetype,
            "sha256": remote.unwrap_or_default().sha256,
            "url": media.url,
            "caption": caption,
            "filename": media.filename,
            "voice": matches!(event.message_kind, Audio | Voice).then_some(event.message_kind == Voice),
            "animated": (event.message_kind == Sticker).then_some(media.animated),
        });
        return (if event.message_kind == Voice { Audio } else { event.message_kind }.name(), file);
    }
    match (event.message_kind, &details.button, &details.location) {
        (_, Some(choice), _) => answer(choice, quoted),
        (_, _, Some(it)) => (
            "location",
            json!({ "latitude": it.latitude, "longitude": it.longitude, "name": it.description, "address": it.address, "url": it.url }),
        ),
        (Text, ..) => ("text", json!({ "body": event.body })),
        (Contact, ..) => ("contacts", json!(Vec::from_iter(details.contacts.iter().map(MetaContact::from)))),
        (other, ..) => ("unsupported", json!({ "type": other })),
    }
}

/// A phone answers every prompt of a linked device in one way, so the prompt says which of Meta's three it is.
fn answer(choice: &Choice, quoted: Option<&StoredMessage>) -> (&'static str, Value) {
    let prompt = quoted.and_then(|quoted| {
        if let Payload::Prompt(prompt) = &quoted.message.content.payload { Some(prompt) } else { None }
    });
    let is = |format| choice.format == format || prompt.is_some_and(|prompt| prompt.format == format);
    if is(PromptFormat::Template) {
        return ("button", json!({ "payload": choice.id, "text": choice.text }));
    }
    let chosen =
        prompt.and_then(|prompt| prompt.buttons.iter().find(|it| *it.id.as_ref().unwrap_or(&it.text) == choice.id));
    if chosen.is_none() && choice.format == PromptFormat::NativeFlow && choice.id.starts_with('{') {
        return (
            "interactive",
            json!({ "type": "nfm_reply", "nfm_reply": { "name": "flow", "body": choice.text, "response_json": choice.id } }),
        );
    }
    let kind = if is(PromptFormat::List) || prompt.is_some_and(|it| it.list_label.is_some()) {
        "list_reply"
    } else {
        "button_reply"
    };
    let description = chosen.and_then(|row| row.description.as_ref());
    (
        "interactive",
        json!({ "type": kind, kind: { "id": choice.id, "title": choice.text, "description": description } }),
    )
}

async fn change(context: &EventContext<'_>) -> Result<Option<Update>, Error> {
    let Some(it) = context.change().filter(|it| is_told(&it.chat_id) && (!it.from_me || it.from_phone)) else {
        return Ok(None);
    };
    let (kind, content) = match context.event.event {
        EventKind::MessageReaction => (
            "reaction",
            json!({ "message_id": it.message_id, "emoji": Some(&it.reaction).filter(|emoji| !emoji.is_empty()) }),
        ),
        EventKind::MessageEdited => (
            "edit",
            json!({ "original_message_id": it.message_id, "message": { "type": "text", "text": { "body": it.body } } }),
        ),
        _ => ("revoke", json!({ "original_message_id": it.message_id })),
    };
    let item = json!({ "id": it.id, "timestamp": it.timestamp.to_string(), "type": kind, kind: content });
    let account = if it.from_me { &it.from } else { &it.to };
    addressed(context, Parties { chat: &it.chat_id, writer: &it.sender_id, account, from_me: it.from_me }, item)
        .await
        .map(Some)
}

async fn status(context: &EventContext<'_>) -> Result<Option<Update>, Error> {
    let Some(ack) = context.data::<AckEvent>().filter(|ack| is_told(&ack.chat_id)) else { return Ok(None) };
    let (person, stored) = (context.person(&ack.chat_id).await?, context.message(&ack.chat_id, &ack.id).await?);
    let Peer { address, .. } = &person.peer;
    let is_group = address.kind() == ChatKind::Group;
    let item = json!({
        "id": ack.id,
        "status": ack.status,
        "timestamp": context.event.timestamp.seconds().to_string(),
        "recipient_id": if is_group { json!(address) } else { json!(address.phone()) },
        "recipient_type": is_group.then_some("group"),
        "recipient_user_id": user_id(&person.peer),
        // The status is of the group as a whole. Meta names a member here, and pywa looks for them in `contacts`.
        "recipient_participant_user_id": is_group.then_some(address),
        "biz_opaque_callback_data": stored.as_ref().and_then(|it| it.message.content.context.callback_data.as_ref()),
        "errors": ack.error.as_ref().filter(|_| ack.ack < 0).map(errors::of_failure),
    });
    Ok(Some(Update { account: stored.map(|it| it.message.account), field: "messages", list: "statuses", item, person }))
}

#[cfg(test)]
mod tests {
    #[test]
    fn json_in_ascii_means_the_same() {
        let mut random = fastrand::Rng::with_seed(17);
        for _ in 0..2000 {
            let text: String =
                (0..8).map(|_| if random.bool() { random.char(..) } else { random.char(..'\u{100}') }).collect();
            let ascii = super::in_ascii(&serde_json::to_string(&text).unwrap());
            assert!(ascii.bytes().all(|byte| (b' '..=b'~').contains(&byte)));
            assert_eq!(serde_json::from_str::<String>(&ascii).unwrap(), text);
        }
    }
}
