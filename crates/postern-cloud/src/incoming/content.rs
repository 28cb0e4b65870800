//! What one of Meta's messages says.

use postern_model::arrival::ChangeKind;
use postern_model::content::{Choice, ContactCard, Content, Context, Location, Order, Payload, PromptFormat};
use postern_model::media::{Media, Remote, new_blob_key};
use postern_model::message::MessageKind;
use postern_model::meta_contact::MetaContact;
use postern_model::text::{Binary, base_name};
use serde::Deserialize;
use serde_json::Value;

use super::{id, items, text};

/// For a message that changes another: the wamid of that one, and the change.
pub(super) fn change(message: &Value) -> Option<(String, ChangeKind)> {
    let kind = message["type"].as_str()?;
    let it = &message[kind];
    match kind {
        "reaction" => Some((id(&it["message_id"])?, ChangeKind::React(text(&it["emoji"]).unwrap_or_default()))),
        "revoke" => Some((id(&it["original_message_id"])?, ChangeKind::Revoke)),
        "edit" => {
            let body = Some(read(&it["message"]).body);
            Some((id(&it["original_message_id"])?, ChangeKind::Edit { body, mentions: Vec::new() }))
        }
        _ => None,
    }
}

pub(super) fn read(message: &Value) -> Content {
    let name = message["type"].as_str().unwrap_or_default();
    let (kind, body, payload) = understand(name, &message[name])
        .unwrap_or_else(|| (MessageKind::Unknown, text(&message[name]["body"]), Payload::None));
    let forwarded = ["forwarded", "frequently_forwarded"].iter().any(|flag| message["context"][flag] == true);
    let raw = (name != "text" || kind == MessageKind::Unknown).then(|| message.to_string().into_bytes());
    Content { kind, body: body.unwrap_or_default(), payload, context: Context { forwarded, ..Context::default() }, raw }
}

fn understand(name: &str, it: &Value) -> Option<(MessageKind, Option<String>, Payload)> {
    let file = |kind| Some((kind, text(&it["caption"]), Payload::Media(Box::new(media(it)?))));
    let choice = |id: Option<String>, label: &Value, format| {
        let choice = Choice { text: text(label).or(id.clone())?, id: id.or(text(label))?, format };
        Some((MessageKind::Text, Some(choice.text.clone()), Payload::Choice(choice)))
    };
    match name {
        "text" => Some((MessageKind::Text, Some(it["body"].as_str()?.to_owned()), Payload::None)),
        "image" => file(MessageKind::Image),
        "video" => file(MessageKind::Video),
        "audio" if it["voice"] == true => file(MessageKind::Voice),
        "audio" => file(MessageKind::Audio),
        "document" => file(MessageKind::Document),
        "sticker" => file(MessageKind::Sticker),
        "location" => {
            let degrees = |name: &str| text(&it[name])?.parse().ok().filter(|degrees: &f64| degrees.is_finite());
            let [description, address, url] = ["name", "address", "url"].map(|name| text(&it[name]));
            let place = Location {
                latitude: degrees("latitude")?,
                longitude: degrees("longitude")?,
                description,
                address,
                url,
                live: false,
            };
            Some((MessageKind::Location, place.description.clone(), Payload::Location(place)))
        }
        "contacts" => {
            let card = |json| MetaContact::deserialize(json).ok().map(ContactCard::from);
            let cards = items(it).iter().map(card).collect::<Option<Vec<_>>>()?;
            Some((MessageKind::Contact, Some(cards.first()?.name.clone()), Payload::Contacts(cards)))
        }
        "button" => choice(text(&it["payload"]), &it["text"], PromptFormat::Template),
        "interactive" => {
            let kind = it["type"].as_str()?;
            match kind {
                "button_reply" => choice(text(&it[kind]["id"]), &it[kind]["title"], PromptFormat::Buttons),
                "list_reply" => choice(text(&it[kind]["id"]), &it[kind]["title"], PromptFormat::List),
                // A form's answer has no id, so its fields stand in for one.
                "nfm_reply" => choice(text(&it[kind]["response_json"]), &it[kind]["body"], PromptFormat::NativeFlow),
                _ => None,
            }
        }
        "order" => {
            let item_count = items(&it["product_items"]).len().try_into().ok();
            let order = Order { order_id: text(&it["catalog_id"])?, token: None, item_count };
            Some((MessageKind::Order, text(&it["text"]), Payload::Order(order)))
        }
        _ => None,
    }
}

fn media(it: &Value) -> Option<Media> {
    let sha256 = it["sha256"]
        .as_str()
        .and_then(|text| hex::decode(text).ok().map(Binary).or_else(|| Some(Binary::parse(text)?.0)));
    Some(Media {
        mimetype: text(&it["mime_type"]).unwrap_or_else(|| "application/octet-stream".to_owned()),
        filename: it["filename"].as_str().and_then(base_name),
        animated: it["animated"] == true,
        blob: new_blob_key(),
        remote: Some(Remote { handle: Some(id(&it["id"])?), sha256: sha256.unwrap_or_default(), ..Remote::default() }),
        ..Media::default()
    })
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn junk(random: &mut fastrand::Rng, depth: u8) -> Value {
        let names = ["id", "body", "type", "latitude", "longitude", "name", "button_reply", "title", "text", "payload"];
        match random.u8(..if depth == 0 { 3 } else { 7 }) {
            0 => Value::Null,
            1 => random.i8(..).into(),
            2 => random.choice(["", "NaN", "button_reply", "é"]).unwrap().into(),
            3 => (0..random.u8(..3)).map(|_| junk(random, depth - 1)).collect(),
            _ => (0..random.u8(..9)).map(|_| (random.choice(names).unwrap(), junk(random, depth - 1))).collect(),
        }
    }

    #[test]
    fn what_is_not_understood_is_kept_whole() {
        let (mut random, mut understood) = (fastrand::Rng::with_seed(14), 0);
        for _ in 0..20_000 {
            let kinds = ["text", "image", "location", "contacts", "button", "interactive", "order", "new"];
            let kind = random.choice(kinds).unwrap();
            let message = json!({ "type": kind, kind: junk(&mut random, 3) });
            let content = read(&message);
            assert_eq!(serde_json::from_value::<Payload>(json!(content.payload)).unwrap(), content.payload);
            match content.kind {
                MessageKind::Unknown => {
                    assert_eq!(serde_json::from_slice::<Value>(&content.raw.unwrap()).unwrap(), message)
                }
                _ => understood += 1,
            }
        }
        assert!(understood > 100, "{understood}");
    }
}
