//! From a protobuf to what it says.

use postern_model::address::{Address, Peer};
use postern_model::arrival::ChangeKind;
use postern_model::content::{
    CalendarEvent, ContactCard, Content, Context, LinkPreview, Location, Order, Payload, Poll, Quote, SharedProduct,
};
use postern_model::message::MessageKind;
use postern_model::text::Binary;
use waproto::whatsapp as wa;

use super::{changes, media, prompts};
use crate::names::Own;

pub(super) enum Reading {
    Content(Box<Content>),
    Change { target: String, targets_own: bool, kind: ChangeKind },
}

/// A message with its wrappers taken off, and what they said.
pub(super) struct Unwrapped<'a> {
    pub message: &'a wa::Message,
    view_once: bool,
    secret: Option<&'a Vec<u8>>,
    album_id: Option<&'a String>,
}

/// What one kind of message holds.
#[derive(Default)]
pub(super) struct Part<'a> {
    pub kind: MessageKind,
    pub body: String,
    pub payload: Payload,
    pub info: Option<&'a wa::ContextInfo>,
}

impl<'a> Part<'a> {
    pub(super) fn new(
        kind: MessageKind,
        body: &Option<String>,
        payload: Payload,
        info: Option<&'a wa::ContextInfo>,
    ) -> Self {
        Self { kind, body: text(body), payload, info }
    }
}

pub(super) fn text(text: &Option<String>) -> String {
    text.clone().unwrap_or_default()
}

pub(super) fn filled(text: &Option<String>) -> Option<String> {
    text.clone().filter(|text| !text.is_empty())
}

pub(super) fn unwrap(message: &wa::Message) -> Unwrapped<'_> {
    let mut found = Unwrapped { message, view_once: false, secret: None, album_id: None };
    loop {
        let outer = found.message;
        macro_rules! inside {
            ($($wrapper:ident),+) => { None$(.or_else(|| outer.$wrapper.as_option()?.message.as_option()))+ };
        }
        if let Some(info) = outer.message_context_info.as_option() {
            let album = Some(wa::message_association::AssociationType::MEDIA_ALBUM);
            let parent = info.message_association.as_option().filter(|link| link.association_type == album);
            found.album_id = found.album_id.or(parent.and_then(|link| link.parent_message_key.id.as_ref()));
            found.secret = found.secret.or(info.message_secret.as_ref());
        }
        let once = inside!(view_once_message, view_once_message_v2, view_once_message_v2_extension);
        let inner = once.or(inside!(
            device_sent_message,
            ephemeral_message,
            document_with_caption_message,
            edited_message,
            associated_child_message,
            group_mentioned_message,
            bot_invoke_message,
            bot_forwarded_message,
            lottie_sticker_message,
            poll_creation_message_v4,
            group_status_message,
            group_status_message_v2,
            question_message,
            question_reply_message,
            spoiler_message,
            comment_message
        ));
        let Some(inner) = inner else { return found };
        found.view_once |= once.is_some();
        found.message = inner;
    }
}

/// `sender` is `None` for the account itself.
pub(super) fn read(whole: &wa::Message, sender: Option<&Peer>, own: &Own) -> Option<Reading> {
    let unwrapped = unwrap(whole);
    let message = unwrapped.message;
    if let Some(change) = changes::read_change(message, sender, own) {
        return Some(change);
    }
    let Part { kind, body, mut payload, info } = describe(message);
    let is_housekeeping = message.protocol_message.is_set() || message.sticker_sync_rmr_message.is_set();
    if is_housekeeping && kind == MessageKind::Unknown {
        return None;
    }
    if let Payload::Poll { secret, .. } | Payload::Event { secret, .. } = &mut payload {
        *secret = Binary(unwrapped.secret.cloned().unwrap_or_default());
    }
    let mut context = info.map(|info| context(info, own)).unwrap_or_default();
    // Buttons come in this wrapper too, only because old clients would not show them otherwise.
    context.view_once = payload.media().is_some() && (unwrapped.view_once || media::is_view_once(message));
    context.album_id = unwrapped.album_id.cloned();
    if let Some(styled) = message.extended_text_message.as_option().filter(|text| text.background_argb.is_some()) {
        (context.background, context.font) = (styled.background_argb, styled.font.map(|font| font as u8));
    } else if let Some(voice) = message.audio_message.as_option() {
        context.background = voice.background_argb;
    }
    let is_plain = kind == MessageKind::Text && payload == Payload::None;
    let raw = (!is_plain).then(|| waproto::codec::message_to_vec(whole));
    Some(Reading::Content(Box::new(Content { kind, body, payload, context, raw })))
}

pub(super) fn mentions(info: &wa::ContextInfo) -> Vec<String> {
    info.mentioned_jid.iter().map(|jid| Address::from_trusted(jid).to_string()).collect()
}

fn context(info: &wa::ContextInfo, own: &Own) -> Context {
    let mentions_all = info.non_jid_mentions.is_some_and(|flags| flags & super::write::EVERYONE != 0);
    Context {
        quote: filled(&info.stanza_id).map(|id| Quote {
            id,
            body: info
                .quoted_message
                .as_option()
                .map(|quoted| describe(unwrap(quoted).message).body)
                .unwrap_or_default(),
            author: info.participant.as_deref().map(|jid| Address::from_trusted(jid).to_string()),
        }),
        mentions: mentions(info),
        mentions_all,
        mentions_me: mentions_all || info.mentioned_jid.iter().any(|jid| own.is(&Address::from_trusted(jid))),
        ephemeral_seconds: info.expiration.filter(|seconds| *seconds > 0),
        forwarded: info.is_forwarded == Some(true),
        ..Context::default()
    }
}

pub(super) fn describe(message: &wa::Message) -> Part<'_> {
    let readers = [
        written,
        media::read_media,
        place,
        contacts,
        poll,
        event,
        prompts::read_prompt,
        prompts::read_choice,
        commerce,
        notice,
    ];
    readers.iter().find_map(|reader| reader(message)).unwrap_or(Part { kind: MessageKind::Unknown, ..Part::default() })
}

fn written(message: &wa::Message) -> Option<Part<'_>> {
    let Some(it) = message.extended_text_message.as_option().filter(|it| filled(&it.text).is_some()) else {
        // Some clients send an empty one beside the real content.
        return Some(Part { body: filled(&message.conversation)?, ..Part::default() });
    };
    let preview = filled(&it.matched_text).zip(filled(&it.title));
    let preview =
        preview.map(|(url, title)| LinkPreview { url, title, description: filled(&it.description), thumbnail: None });
    Some(Part::new(
        MessageKind::Text,
        &it.text,
        preview.map_or(Payload::None, Payload::Link),
        it.context_info.as_option(),
    ))
}

fn place(message: &wa::Message) -> Option<Part<'_>> {
    // JSON has no way to hold what is not a number.
    let degrees = |degrees: Option<f64>| degrees.filter(|degrees| degrees.is_finite()).unwrap_or_default();
    let (latitude, longitude, place, info) = match message.location_message.as_option() {
        Some(it) => {
            let (description, address, url) = (filled(&it.name), filled(&it.address), filled(&it.url));
            let place = Location { description, address, url, live: it.is_live == Some(true), ..Location::default() };
            (it.degrees_latitude, it.degrees_longitude, place, &it.context_info)
        }
        None => {
            let it = message.live_location_message.as_option()?;
            let place = Location { description: filled(&it.caption), live: true, ..Location::default() };
            (it.degrees_latitude, it.degrees_longitude, place, &it.context_info)
        }
    };
    let place = Location { latitude: degrees(latitude), longitude: degrees(longitude), ..place };
    Some(Part::new(MessageKind::Location, &place.description.clone(), Payload::Location(place), info.as_option()))
}

fn contacts(message: &wa::Message) -> Option<Part<'_>> {
    let (name, cards, info) = match message.contact_message.as_option() {
        Some(it) => (&it.display_name, std::slice::from_ref(it), &it.context_info),
        None => message
            .contacts_array_message
            .as_option()
            .map(|it| (&it.display_name, &it.contacts[..], &it.context_info))?,
    };
    let cards = cards.iter().map(|card| ContactCard { name: text(&card.display_name), vcard: text(&card.vcard) });
    Some(Part::new(MessageKind::Contact, name, Payload::Contacts(cards.collect()), info.as_option()))
}

fn poll(message: &wa::Message) -> Option<Part<'_>> {
    let versions = [
        &message.poll_creation_message,
        &message.poll_creation_message_v2,
        &message.poll_creation_message_v3,
        &message.poll_creation_message_v5,
        &message.poll_creation_message_v6,
    ];
    let it = versions.into_iter().find_map(|version| version.as_option())?;
    let options = it.options.iter().map(|option| text(&option.option_name)).collect();
    let poll = Poll { name: text(&it.name), options, allow_multiple_answers: it.selectable_options_count != Some(1) };
    Some(Part::new(
        MessageKind::Poll,
        &it.name,
        Payload::Poll { poll, secret: Binary::default() },
        it.context_info.as_option(),
    ))
}

fn event(message: &wa::Message) -> Option<Part<'_>> {
    let it = message.event_message.as_option()?;
    let event = CalendarEvent {
        name: text(&it.name),
        description: filled(&it.description),
        start_time: it.start_time.unwrap_or_default(),
        end_time: it.end_time.filter(|end| *end > 0),
        location: filled(&it.location.name),
        join_link: filled(&it.join_link),
        cancelled: it.is_canceled == Some(true),
    };
    Some(Part::new(
        MessageKind::Event,
        &it.name,
        Payload::Event { event, secret: Binary::default() },
        it.context_info.as_option(),
    ))
}

fn commerce(message: &wa::Message) -> Option<Part<'_>> {
    if let Some(it) = message.order_message.as_option() {
        let order = Order { order_id: text(&it.order_id), token: filled(&it.token), item_count: it.item_count };
        return Some(Part::new(MessageKind::Order, &it.message, Payload::Order(order), it.context_info.as_option()));
    }
    let it = message.product_message.as_option()?;
    let product = SharedProduct {
        product_id: text(&it.product.product_id),
        title: filled(&it.product.title),
        description: filled(&it.product.description),
        business_owner_jid: it.business_owner_jid.as_deref().map(|jid| Address::from_trusted(jid).to_string()),
        price: it.product.price_amount1000.map(|thousandths| thousandths as f64 / 1000.0),
        currency: filled(&it.product.currency_code),
    };
    Some(Part::new(MessageKind::Product, &it.body, Payload::Product(product), it.context_info.as_option()))
}

fn notice(message: &wa::Message) -> Option<Part<'_>> {
    if let Some(it) = message.group_invite_message.as_option() {
        return Some(Part::new(MessageKind::Unknown, &it.caption, Payload::None, it.context_info.as_option()));
    }
    let is_call = message.call_log_messsage.is_set() || message.scheduled_call_creation_message.is_set();
    let kind =
        is_call.then_some(MessageKind::Call).or(message.placeholder_message.is_set().then_some(MessageKind::Masked))?;
    Some(Part { kind, ..Part::default() })
}
