//! From a stored message to its protobuf. The same message always gives the same one, as a retry needs.

use postern_model::address::Address;
use postern_model::content::{CalendarEvent, ContactCard, Content, Context, LinkPreview, Payload, Poll, SharedProduct};
use postern_model::message::Message;
use postern_model::proto;
use postern_model::text::{Binary, mention_tokens};
use wa::message::extended_text_message::FontType;
use waproto::buffa::Enumeration;
use waproto::whatsapp as wa;

use super::{media, prompts};
use crate::names::jid;
use crate::naming::Naming;

/// The bit of `non_jid_mentions` that stands for `@all`.
pub(super) const EVERYONE: u32 = 1;
const WHITE: u32 = 0xffff_ffff;

pub(crate) fn write(message: &Message, naming: &Naming) -> wa::Message {
    write_content(&message.content, naming, message.sent_at.seconds())
}

pub(super) fn write_content(content: &Content, naming: &Naming, sent_at: i64) -> wa::Message {
    let content = &Content { body: renamed(&content.body, &content.context.mentions, naming), ..content.clone() };
    let (body, context_info) = (content.body.clone(), context_info(&content.context, naming));
    match &content.payload {
        Payload::Media(media) => media::write_media(content, media, context_info, sent_at),
        Payload::Location(place) => proto!(wa::Message {
            location_message: proto!(wa::message::LocationMessage {
                degrees_latitude: place.latitude,
                degrees_longitude: place.longitude,
                name: place.description.clone(),
                address: place.address.clone(),
                url: place.url.clone(),
                context_info,
            })
        }),
        Payload::Contacts(cards) => contacts(body, cards, context_info),
        Payload::Poll { poll: it, secret } => with_secret(poll(it, context_info), secret),
        Payload::Event { event: it, secret } => with_secret(event(it.clone(), context_info), secret),
        Payload::Prompt(prompt) => prompts::write_prompt(body, prompt, context_info),
        Payload::Choice(choice) => prompts::write_choice(choice, context_info),
        Payload::Product(it) => product(body, it.clone(), context_info),
        Payload::Link(preview) => text(body, Some(preview.clone()), &content.context, context_info),
        Payload::None | Payload::Order(_) | Payload::Template(_) | Payload::Verbatim(_) => {
            text(body, None, &content.context, context_info)
        }
    }
}

/// A phone highlights a mention only if its token in the text has the digits of its id in the list.
fn renamed(body: &str, mentions: &[String], naming: &Naming) -> String {
    let mut renamed = body.to_owned();
    if mentions.is_empty() {
        return renamed;
    }
    for (at, token) in Vec::from_iter(mention_tokens(body)).into_iter().rev() {
        if let Some(id) = mentions.iter().find(|id| id.split('@').next() == Some(token)) {
            renamed.replace_range(at..at + token.len(), &naming.jid(&Address::from_trusted(id)).user);
        }
    }
    renamed
}

fn context_info(context: &Context, naming: &Naming) -> Option<wa::ContextInfo> {
    let as_jid = |id: &String| naming.jid(&Address::from_trusted(id)).to_string();
    let mut mentioned_jid: Vec<String> = context.mentions.iter().map(as_jid).collect();
    // Clients that are older than `@all` are notified only by name.
    if context.mentions_all {
        let others: Vec<_> =
            naming.members().iter().map(ToString::to_string).filter(|jid| !mentioned_jid.contains(jid)).collect();
        mentioned_jid.extend(others);
    }
    let quote = context.quote.as_ref();
    let is_needed = quote.is_some()
        || !mentioned_jid.is_empty()
        || context.mentions_all
        || context.forwarded
        || context.ephemeral_seconds.is_some();
    is_needed.then(|| {
        proto!(wa::ContextInfo {
            stanza_id: quote.map(|quote| quote.id.clone()),
            participant: quote.and_then(|quote| quote.author.as_ref()).map(as_jid),
            quoted_message: quote.map(|quote| proto!(wa::Message { conversation: quote.body.clone() })),
            mentioned_jid,
            non_jid_mentions: context.mentions_all.then_some(EVERYONE),
            expiration: context.ephemeral_seconds,
            is_forwarded: context.forwarded.then_some(true),
            forwarding_score: context.forwarded.then_some(1_u32),
        })
    })
}

fn text(
    body: String,
    preview: Option<LinkPreview>,
    context: &Context,
    context_info: Option<wa::ContextInfo>,
) -> wa::Message {
    if preview.is_none() && context_info.is_none() && context.background.is_none() && context.font.is_none() {
        return proto!(wa::Message { conversation: body });
    }
    let mut extended_text_message = proto!(wa::message::ExtendedTextMessage {
        text: body,
        background_argb: context.background,
        text_argb: context.background.map(|_| WHITE),
        font: context.font.and_then(|font| FontType::from_i32(font.into())),
        context_info,
    });
    if let Some(LinkPreview { url, title, description, thumbnail }) = preview {
        let it = &mut extended_text_message;
        (it.matched_text, it.title, it.description) = (Some(url), Some(title), description);
        (it.thumbnail_width, it.thumbnail_height) = thumbnail.as_ref().map(|image| (image.width, image.height)).unzip();
        it.jpeg_thumbnail = thumbnail.map(|image| image.jpeg.0);
    }
    proto!(wa::Message { extended_text_message })
}

fn contacts(display_name: String, cards: &[ContactCard], context_info: Option<wa::ContextInfo>) -> wa::Message {
    let card = |card: &ContactCard, context_info: Option<wa::ContextInfo>| {
        proto!(wa::message::ContactMessage { display_name: card.name.clone(), vcard: card.vcard.clone(), context_info })
    };
    if let [only] = cards {
        return proto!(wa::Message { contact_message: card(only, context_info) });
    }
    let contacts: Vec<_> = cards.iter().map(|it| card(it, None)).collect();
    proto!(wa::Message {
        contacts_array_message: proto!(wa::message::ContactsArrayMessage { display_name, contacts, context_info })
    })
}

fn poll(poll: &Poll, context_info: Option<wa::ContextInfo>) -> wa::Message {
    let option = |name: &String| proto!(wa::message::poll_creation_message::Option { option_name: name.clone() });
    let creation = proto!(wa::message::PollCreationMessage {
        name: poll.name.clone(),
        options: Vec::from_iter(poll.options.iter().map(option)),
        selectable_options_count: u32::from(!poll.allow_multiple_answers),
        context_info,
    });
    if poll.allow_multiple_answers {
        proto!(wa::Message { poll_creation_message: creation })
    } else {
        proto!(wa::Message { poll_creation_message_v3: creation })
    }
}

fn event(event: CalendarEvent, context_info: Option<wa::ContextInfo>) -> wa::Message {
    let CalendarEvent { name, description, start_time, end_time, location, join_link, cancelled: is_canceled } = event;
    let location = location.map(|name| proto!(wa::message::LocationMessage { name }));
    let event_message = proto!(wa::message::EventMessage {
        name,
        description,
        start_time,
        end_time,
        location,
        join_link,
        is_canceled,
        context_info
    });
    proto!(wa::Message { event_message })
}

fn with_secret(mut message: wa::Message, secret: &Binary) -> wa::Message {
    message.message_context_info = proto!(wa::MessageContextInfo { message_secret: secret.0.clone() }).into();
    message
}

fn product(body: String, shared: SharedProduct, context_info: Option<wa::ContextInfo>) -> wa::Message {
    let SharedProduct { product_id, title, description, business_owner_jid, price, currency: currency_code } = shared;
    let price_amount1000 = price.map(|price| (price * 1000.0).round() as i64);
    let product = proto!(wa::message::product_message::ProductSnapshot {
        product_id,
        title,
        description,
        currency_code,
        price_amount1000
    });
    let business_owner_jid = business_owner_jid.map(|owner| jid(&Address::from_trusted(&owner)).to_string());
    proto!(wa::Message {
        product_message: proto!(wa::message::ProductMessage { product, business_owner_jid, body, context_info })
    })
}
