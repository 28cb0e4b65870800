//! From a stored message to the Cloud API's JSON.

use postern_model::Draft;
use postern_model::address::Address;
use postern_model::content::{Button, ButtonKind, Content, Payload, Prompt};
use postern_model::media::{Media, Purpose};
use postern_model::message::MessageKind;
use postern_model::meta_contact::MetaContact;
use serde_json::{Value, json};

const MOST_BUTTONS: usize = 3;

/// The error says what the Cloud API cannot do.
pub(crate) fn check(to: &Address, draft: &Draft) -> Result<(), &'static str> {
    match &draft.payload {
        _ if !to.is_person() => Err("post a status, or write to a group or a channel"),
        _ if draft.context.view_once => Err("send a file that can be viewed once"),
        _ if draft.attachment.as_ref().is_some_and(|it| it.purpose == Purpose::VideoNote) => Err("send a video note"),
        Payload::Poll { .. } | Payload::Event { .. } => Err("send a poll or an event"),
        Payload::Choice(_) => Err("press another account's buttons"),
        Payload::Order(_) | Payload::Product(_) => Err("share a product from a linked device's catalog"),
        Payload::Prompt(prompt) if action(prompt).is_none() => {
            Err("send other buttons than up to three that reply, one link or one request for a location")
        }
        _ => Ok(()),
    }
}

/// The `type`, and what goes under that name.
pub(crate) fn content(content: &Content) -> (&'static str, Value) {
    let (kind, json) = match &content.payload {
        Payload::Media(media) => file(content, media),
        Payload::Location(it) => (
            "location",
            json!({ "latitude": it.latitude, "longitude": it.longitude, "name": it.description, "address": it.address }),
        ),
        Payload::Contacts(cards) => ("contacts", json!(Vec::from_iter(cards.iter().map(MetaContact::from)))),
        Payload::Prompt(prompt) => ("interactive", interactive(&content.body, prompt)),
        Payload::Verbatim(interactive) => return ("interactive", interactive.clone()),
        Payload::Template(call) => {
            let components = Some(&call.components).filter(|components| !components.is_empty());
            ("template", json!({ "name": call.name, "language": { "code": call.language }, "components": components }))
        }
        other => ("text", json!({ "body": content.body, "preview_url": matches!(other, Payload::Link(_)) })),
    };
    (kind, postern_model::text::without_nulls(json))
}

fn file(content: &Content, media: &Media) -> (&'static str, Value) {
    let id = media.remote.as_ref().and_then(|remote| remote.handle.as_ref());
    let caption = Some(&content.body).filter(|caption| !caption.is_empty());
    match content.kind {
        MessageKind::Image => ("image", json!({ "id": id, "caption": caption })),
        MessageKind::Video => ("video", json!({ "id": id, "caption": caption })),
        MessageKind::Audio => ("audio", json!({ "id": id })),
        MessageKind::Voice => ("audio", json!({ "id": id, "voice": true })),
        MessageKind::Sticker => ("sticker", json!({ "id": id })),
        _ => ("document", json!({ "id": id, "caption": caption, "filename": media.filename })),
    }
}

fn interactive(body: &str, prompt: &Prompt) -> Value {
    let (kind, action) = action(prompt).unzip();
    json!({
        "type": kind,
        "header": prompt.title.as_ref().map(|text| json!({ "type": "text", "text": text })),
        "body": { "text": body },
        "footer": prompt.footer.as_ref().map(|text| json!({ "text": text })),
        "action": action,
    })
}

fn action(prompt: &Prompt) -> Option<(&'static str, Value)> {
    let row = |it: &Button| json!({ "id": it.id.as_ref().unwrap_or(&it.text), "title": it.text, "description": it.description });
    if let Some(label) = &prompt.list_label {
        let sections = prompt.buttons.chunk_by(|a, b| a.section == b.section);
        let section =
            |rows: &[Button]| json!({ "title": rows[0].section, "rows": Vec::from_iter(rows.iter().map(row)) });
        return Some(("list", json!({ "button": label, "sections": Vec::from_iter(sections.map(section)) })));
    }
    match prompt.buttons.as_slice() {
        [Button { kind: ButtonKind::Url, text, value, .. }] => {
            Some(("cta_url", json!({ "name": "cta_url", "parameters": { "display_text": text, "url": value } })))
        }
        [Button { kind: ButtonKind::Location, .. }] => {
            Some(("location_request_message", json!({ "name": "send_location" })))
        }
        buttons if buttons.len() <= MOST_BUTTONS && buttons.iter().all(|it| it.kind == ButtonKind::Reply) => {
            let reply =
                |it: &Button| json!({ "type": "reply", "reply": row(&Button { description: None, ..it.clone() }) });
            Some(("button", json!({ "buttons": Vec::from_iter(buttons.iter().map(reply)) })))
        }
        _ => None,
    }
}
