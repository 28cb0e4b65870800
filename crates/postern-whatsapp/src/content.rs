//! Between WhatsApp's protobuf and Postern's messages.

use buffa::MessageField;
use postern_core::Timestamp;
use postern_core::address::{Address, Peer, PhoneNumber};
use postern_core::message::{Content, Context, Message, MessageKind, Quote};
use wacore::proto_helpers::MessageExt;
use wacore::types::events::InboundMessage;
use wacore::types::message::MessageCategory;
use wacore_binary::{Jid, Server};
use waproto::whatsapp as wa;

pub(crate) fn jid(address: &Address) -> Jid {
    match address {
        Address::Phone(phone) => Jid::pn(phone.digits()),
        other => other.to_string().parse().unwrap_or_default(),
    }
}

pub(crate) fn address(jid: &Jid) -> Address {
    let user = jid.user_base();
    match jid.server {
        Server::Pn | Server::Hosted | Server::Legacy => Address::from_trusted(&format!("{user}@c.us")),
        Server::Lid | Server::HostedLid => Address::Lid(user.to_owned()),
        _ => Address::from_trusted(&jid.to_non_ad_string()),
    }
}

/// `other` is the same person's other name, when WhatsApp gave it.
pub(crate) fn peer(jid: &Jid, other: Option<&Jid>) -> Peer {
    match (address(jid), other.map(address)) {
        (Address::Phone(phone), Some(Address::Lid(lid))) | (Address::Lid(lid), Some(Address::Phone(phone))) => {
            Peer::person(phone, Some(lid))
        }
        (address, _) => address.into(),
    }
}

/// `None` for the housekeeping that devices exchange, which no person wrote.
pub(crate) fn read(inbound: &InboundMessage, account: &PhoneNumber) -> Option<Message> {
    let (info, source) = (&inbound.info, &inbound.info.source);
    let mut content = read_content(&inbound.message).filter(|_| info.category != MessageCategory::Peer)?;
    content.context.ephemeral_seconds =
        content.context.ephemeral_seconds.or(info.ephemeral_expiration).filter(|it| *it > 0);
    let sender = peer(&source.sender, source.sender_alt.as_ref());
    let (chat, author) = if source.is_group {
        (peer(&source.chat, None), Some(sender))
    } else if source.is_from_me {
        (peer(&source.chat, info.peer_recipient_pn.as_ref().or(source.recipient_alt.as_ref())), None)
    } else {
        (sender, None)
    };
    Some(Message {
        id: info.id.clone(),
        account: account.clone(),
        chat,
        author,
        from_me: source.is_from_me,
        push_name: Some(info.push_name.clone()).filter(|name| !name.is_empty()),
        content,
        sent_at: Timestamp::from_millis(info.timestamp.timestamp_millis()),
    })
}

fn unwrap(mut message: &wa::Message) -> &wa::Message {
    loop {
        let inner = message.get_base_message();
        if std::ptr::eq(inner, message) {
            return message;
        }
        message = inner;
    }
}

fn read_content(whole: &wa::Message) -> Option<Content> {
    use wa::message::protocol_message::Type;
    let message = unwrap(whole);
    let protocol = message.protocol_message.as_option().map(|protocol| protocol.r#type);
    if protocol.is_some_and(|kind| !matches!(kind, Some(Type::REVOKE | Type::MESSAGE_EDIT))) {
        return None;
    }
    let (kind, context) = classify(message);
    let context = context.map(|info| Context {
        quote: info.stanza_id.clone().map(|id| Quote {
            id,
            body: info.quoted_message.as_option().map(|quoted| body(unwrap(quoted))).unwrap_or_default(),
            author: info.participant.as_deref().map(as_chat_id),
        }),
        mentions: info.mentioned_jid.iter().map(|jid| as_chat_id(jid)).collect(),
        ephemeral_seconds: info.expiration,
    });
    let raw = (kind != MessageKind::Text).then(|| waproto::codec::message_to_vec(whole));
    Some(Content { kind, body: body(message), context: context.unwrap_or_default(), raw })
}

fn body(message: &wa::Message) -> String {
    message.text_content().or_else(|| message.get_caption()).unwrap_or_default().to_owned()
}

fn as_chat_id(jid: &str) -> String {
    Address::from_trusted(jid).to_string()
}

fn classify(message: &wa::Message) -> (MessageKind, Option<&wa::ContextInfo>) {
    macro_rules! first_of {
        ($($field:ident => $kind:expr,)+) => {
            $(if let Some(part) = message.$field.as_option() {
                return ($kind, part.context_info.as_option());
            })+
        };
    }
    use MessageKind::*;
    first_of! {
        extended_text_message => Text,
        image_message => Image,
        video_message => Video,
        ptv_message => Video,
        audio_message => if message.audio_message.ptt == Some(true) { Voice } else { Audio },
        document_message => Document,
        sticker_message => Sticker,
        location_message => Location,
        live_location_message => Location,
        contact_message => Contact,
        contacts_array_message => Contact,
        poll_creation_message => Poll,
        poll_creation_message_v2 => Poll,
        poll_creation_message_v3 => Poll,
        order_message => Order,
        product_message => Product,
    }
    (if message.conversation.is_some() { Text } else { Unknown }, None)
}

pub(crate) fn write(message: &Message) -> wa::Message {
    let Content { body, context, .. } = &message.content;
    let text = |text: &str| wa::Message { conversation: Some(text.to_owned()), ..Default::default() };
    if *context == Context::default() {
        return text(body);
    }
    let as_jid = |id: &String| jid(&Address::from_trusted(id)).to_string();
    let quote = context.quote.as_ref();
    let context_info = wa::ContextInfo {
        stanza_id: quote.map(|quote| quote.id.clone()),
        participant: quote.and_then(|quote| quote.author.as_ref()).map(as_jid),
        quoted_message: quote.map(|quote| text(&quote.body)).into(),
        mentioned_jid: context.mentions.iter().map(as_jid).collect(),
        expiration: context.ephemeral_seconds,
        ..Default::default()
    };
    let extended = wa::message::ExtendedTextMessage {
        text: Some(body.clone()),
        context_info: MessageField::some(context_info),
        ..Default::default()
    };
    wa::Message { extended_text_message: MessageField::some(extended), ..Default::default() }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reply() -> Message {
        let quote = Quote { id: "M1".into(), body: "when?".into(), author: Some("15550100002@c.us".into()) };
        let context = Context {
            quote: Some(quote),
            mentions: vec!["100000000000002@lid".into()],
            ephemeral_seconds: Some(86_400),
        };
        Message {
            id: "M2".into(),
            account: "15550100001".parse().unwrap(),
            chat: Address::from_trusted("15550100002@c.us").into(),
            author: None,
            from_me: true,
            push_name: None,
            content: Content { body: "at 3".into(), context, ..Content::default() },
            sent_at: Timestamp::default(),
        }
    }

    #[test]
    fn a_text_reads_back_through_any_wrappers() {
        let mut proto = write(&reply());
        for depth in 0..6 {
            assert_eq!(read_content(&proto), Some(reply().content));
            let wrapper = MessageField::some(wa::message::FutureProofMessage { message: MessageField::some(proto) });
            proto = match depth % 2 {
                0 => wa::Message { ephemeral_message: wrapper, ..Default::default() },
                _ => wa::Message { view_once_message_v2: wrapper, ..Default::default() },
            };
        }
    }

    #[test]
    fn whatever_decodes_is_text_or_kept_raw() {
        let original = waproto::codec::message_to_vec(&write(&reply()));
        let mut rng = fastrand::Rng::with_seed(4);
        let mut unknown = 0;
        for _ in 0..5000 {
            let mut bytes = original.clone();
            for _ in 0..rng.usize(1..4) {
                bytes[rng.usize(..original.len())] = rng.u8(..);
            }
            if let Some(content) = waproto::codec::message_decode(&bytes).ok().and_then(|proto| read_content(&proto)) {
                assert_eq!(content.raw.is_none(), content.kind == MessageKind::Text);
                unknown += usize::from(content.kind == MessageKind::Unknown);
            }
        }
        assert!(unknown > 0);
    }
}
