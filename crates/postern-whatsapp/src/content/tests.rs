//! Seeded properties of reading and writing.

use fastrand::Rng;
use postern_model::content::*;
use postern_model::media::{Media, Remote};
use postern_model::proto;
use postern_model::text::Binary;
use waproto::codec::{message_decode, message_to_vec};

use super::*;
use crate::naming::Naming;

const ROUNDS: u64 = 1500;

fn own() -> Own {
    Own { phone: "15550100001".parse().unwrap(), lid: Some("100000000000001".to_owned()) }
}

fn words(random: &mut Rng) -> String {
    (0..random.usize(1..6)).map(|_| ["a", "é", "🙂", "\"", "\\", "@", "\n", "{{x}}", "東"][random.usize(..9)]).collect()
}

fn maybe(random: &mut Rng) -> Option<String> {
    random.bool().then(|| words(random))
}

fn bytes(random: &mut Rng) -> Binary {
    Binary((0..32).map(|_| random.u8(..)).collect())
}

fn file(kind: MessageKind, random: &mut Rng) -> Payload {
    use MessageKind::*;
    let remote = Remote {
        url: words(random),
        direct_path: words(random),
        key: bytes(random),
        sha256: bytes(random),
        encrypted_sha256: bytes(random),
        handle: None,
    };
    let [width, height] = [(); 2].map(|()| matches!(kind, Image | Video | Sticker).then(|| random.u32(..)));
    Payload::Media(Box::new(Media {
        mimetype: words(random),
        size: random.u64(..),
        filename: (kind == Document).then(|| words(random).replace(['\\', '\n'], "-")),
        seconds: matches!(kind, Video | Audio | Voice).then(|| random.u32(..)),
        animated: matches!(kind, Video | Sticker) && random.bool(),
        video_note: kind == Video && random.bool(),
        thumbnail: matches!(kind, Image | Video).then(|| bytes(random)),
        waveform: (kind == Voice).then(|| bytes(random)),
        remote: Some(remote),
        width,
        height,
        blob: String::new(),
    }))
}

fn prompt(random: &mut Rng) -> Payload {
    let list_label = maybe(random);
    let buttons = (0..random.usize(1..5)).map(|_| match (&list_label, ButtonKind::ALL[random.usize(..4)]) {
        (Some(_), _) => Button {
            text: words(random),
            id: Some(words(random)),
            description: maybe(random),
            section: maybe(random),
            ..Button::default()
        },
        (None, ButtonKind::Reply) => Button { text: words(random), id: Some(words(random)), ..Button::default() },
        (None, kind) => Button { kind, text: words(random), value: Some(words(random)), ..Button::default() },
    });
    Payload::Prompt(Prompt {
        buttons: buttons.collect(),
        title: maybe(random),
        footer: maybe(random),
        list_label,
        ..Prompt::default()
    })
}

fn content(random: &mut Rng) -> Content {
    use MessageKind::*;
    let (mut body, choice) = (words(random), random.usize(..15));
    let kind = [
        Text, Text, Text, Text, Location, Contact, Poll, Event, Product, Image, Video, Document, Audio, Voice, Sticker,
    ][choice];
    let payload = match choice {
        0 => Payload::None,
        1 => Payload::Link(LinkPreview {
            url: words(random),
            title: words(random),
            description: maybe(random),
            thumbnail: None,
        }),
        2 => prompt(random),
        3 => Payload::Choice(Choice {
            id: words(random),
            text: body.clone(),
            format: PromptFormat::ALL[random.usize(..4)],
        }),
        4 => Payload::Location(postern_model::content::Location {
            latitude: random.f64(),
            description: Some(body.clone()),
            address: maybe(random),
            ..Default::default()
        }),
        5 => Payload::Contacts(
            (0..random.usize(1..3)).map(|_| ContactCard { name: body.clone(), vcard: words(random) }).collect(),
        ),
        6 => {
            let poll = postern_model::content::Poll {
                name: body.clone(),
                options: vec![words(random), words(random)],
                allow_multiple_answers: random.bool(),
            };
            Payload::Poll { poll, secret: bytes(random) }
        }
        7 => Payload::Event {
            event: CalendarEvent {
                name: body.clone(),
                start_time: random.i64(..),
                location: maybe(random),
                ..Default::default()
            },
            secret: bytes(random),
        },
        8 => Payload::Product(SharedProduct {
            product_id: words(random),
            title: maybe(random),
            price: Some(f64::from(random.u16(..)) / 4.0),
            ..Default::default()
        }),
        _ => file(kind, random),
    };
    if matches!(kind, Audio | Voice | Sticker) {
        body.clear();
    }
    let mentions_me = random.bool();
    let context = Context {
        quote: random.bool().then(|| Quote {
            id: words(random),
            body: words(random),
            author: Some("15550100002@c.us".to_owned()),
        }),
        mentions: [mentions_me.then_some("100000000000001@lid"), random.bool().then_some("15550100003@c.us")]
            .into_iter()
            .flatten()
            .map(String::from)
            .collect(),
        mentions_me,
        ephemeral_seconds: random.bool().then(|| random.u32(1..)),
        forwarded: random.bool(),
        view_once: matches!(kind, Image | Video | Voice) && random.bool(),
        ..Context::default()
    };
    Content { kind, body, payload, context, raw: None }
}

fn wrap(message: wa::Message, random: &mut Rng) -> wa::Message {
    let inside = |message: wa::Message| proto!(wa::message::FutureProofMessage { message });
    match random.usize(..5) {
        0 => proto!(wa::Message { ephemeral_message: inside(message) }),
        1 => proto!(wa::Message { document_with_caption_message: inside(message) }),
        2 => proto!(wa::Message { group_mentioned_message: inside(message) }),
        3 => proto!(wa::Message { associated_child_message: inside(message) }),
        _ => proto!(wa::Message { device_sent_message: proto!(wa::message::DeviceSentMessage { message }) }),
    }
}

fn read_content(proto: &wa::Message) -> Option<Content> {
    match read::read(proto, None, &own())? {
        Reading::Content(content) => Some(*content),
        Reading::Change { .. } => None,
    }
}

#[test]
fn what_is_written_reads_back_the_same_inside_any_wrappers() {
    for seed in 0..ROUNDS {
        let random = &mut Rng::with_seed(seed);
        let written = content(random);
        let proto = (0..random.usize(..8))
            .fold(write::write_content(&written, &Naming::default(), 0), |proto, _| wrap(proto, random));
        let mut read =
            Content { raw: None, ..read_content(&message_decode(&message_to_vec(&proto)).unwrap()).unwrap() };
        if let Payload::Media(media) = &mut read.payload {
            media.blob.clear();
        }
        assert_eq!(read, written, "seed {seed}");
    }
}

#[test]
fn whatever_decodes_can_be_stored_and_is_never_empty_without_its_bytes() {
    let mut readable = 0;
    for seed in 0..ROUNDS * 4 {
        let random = &mut Rng::with_seed(seed);
        let mut bytes = message_to_vec(&write::write_content(&content(random), &Naming::default(), 0));
        let position = random.usize(..bytes.len().min(if seed % 2 == 0 { 4 } else { usize::MAX }));
        bytes[position] = random.u8(..);
        let Some(content) = message_decode(&bytes).ok().and_then(|proto| read_content(&proto)) else { continue };
        readable += 1;
        assert!(content.kind == MessageKind::Text || content.raw.is_some(), "seed {seed}");
        let stored = serde_json::to_string(&(&content.payload, &content.context)).unwrap();
        assert!(serde_json::from_str::<(Payload, Context)>(&stored).is_ok(), "seed {seed}: {stored}");
    }
    assert!(readable > ROUNDS / 2);
}

#[test]
fn a_location_that_is_not_a_number_can_still_be_stored() {
    let location_message =
        proto!(wa::message::LocationMessage { degrees_latitude: f64::NAN, degrees_longitude: f64::INFINITY });
    assert_eq!(
        read_content(&proto!(wa::Message { location_message })).unwrap().payload,
        Payload::Location(Location::default())
    );
}

#[test]
fn only_a_stanza_that_the_server_checked_deletes_anothers_message() {
    use wacore::types::message::{EditAttribute, MessageInfo};
    let key = proto!(wa::MessageKey { id: "THEIRS".to_owned(), from_me: false });
    let r#type = wa::message::protocol_message::Type::REVOKE;
    let revoke = proto!(wa::Message { protocol_message: proto!(wa::message::ProtocolMessage { key, r#type }) });
    let own = crate::names::Own { phone: "15550100001".parse().unwrap(), lid: None };
    for (edit, is_own_only) in [(EditAttribute::Empty, true), (EditAttribute::AdminRevoke, false)] {
        let arrival = super::read(&revoke, &MessageInfo { edit, ..MessageInfo::default() }, &own);
        assert!(matches!(arrival, Some(super::Arrival::Change(change)) if change.targets_own == is_own_only));
    }
}
