//! How a phone reads a message. It shares no code with the engine's reading, so that it can check the engine's writing.

use postern_model::address::Address;
use postern_model::message::MessageKind;
use postern_model::sandbox::ReceivedMessage;
use wa::message::protocol_message::Type as Protocol;
use wacore::download::MediaType;
use wacore::proto_helpers::MessageExt;
use waproto::whatsapp as wa;

pub(crate) struct File<'a> {
    pub kind: MessageKind,
    pub path: &'a str,
    /// A channel's media has none.
    pub key: Option<&'a [u8]>,
    pub sha256: &'a [u8],
}

pub(crate) fn media_type(kind: MessageKind) -> MediaType {
    match kind {
        MessageKind::Image | MessageKind::Sticker => MediaType::Image,
        MessageKind::Video => MediaType::Video,
        MessageKind::Audio | MessageKind::Voice => MediaType::Audio,
        _ => MediaType::Document,
    }
}

pub(crate) fn file(whole: &wa::Message) -> Option<File<'_>> {
    let message = whole.get_base_message();
    macro_rules! first_of {
        ($($field:ident => $kind:expr),+) => {
            None$(.or_else(|| {
                let it = message.$field.as_option()?;
                Some(File { kind: $kind, path: it.direct_path.as_deref()?, key: it.file_enc_sha256.as_ref().and(it.media_key.as_deref()), sha256: it.file_sha256.as_deref()? })
            }))+
        };
    }
    use MessageKind::*;
    let sound = if message.audio_message.ptt == Some(true) { Voice } else { Audio };
    first_of!(image_message => Image, video_message => Video, ptv_message => Video, audio_message => sound, document_message => Document, sticker_message => Sticker)
}

pub(crate) fn poll(whole: &wa::Message) -> Option<&wa::message::PollCreationMessage> {
    let message = whole.get_base_message();
    [&message.poll_creation_message, &message.poll_creation_message_v2, &message.poll_creation_message_v3]
        .into_iter()
        .find_map(|it| it.as_option())
}

pub(crate) fn secret(whole: &wa::Message) -> Option<&[u8]> {
    whole.message_context_info.message_secret.as_deref().or(whole
        .get_base_message()
        .message_context_info
        .message_secret
        .as_deref())
}

fn shown(message: &wa::Message) -> (MessageKind, Option<&str>, Option<&wa::ContextInfo>) {
    macro_rules! first_of {
        ($($field:ident => $kind:expr, $($text:ident).+;)+) => {
            $(if let Some(it) = message.$field.as_option() {
                return ($kind, it.$($text).+.as_deref(), it.context_info.as_option());
            })+
        };
    }
    use MessageKind::*;
    first_of! {
        extended_text_message => Text, text;
        image_message => Image, caption;
        video_message => Video, caption;
        document_message => Document, caption;
        location_message => Location, name;
        contact_message => Contact, display_name;
        contacts_array_message => Contact, display_name;
        event_message => Event, name;
        product_message => Product, product.title;
        interactive_message => Text, body.text;
        interactive_response_message => Text, body.text;
        list_response_message => Text, title;
        buttons_response_message => Text, selected_button_id;
        template_button_reply_message => Text, selected_display_text;
    }
    match (poll(message), file(message)) {
        (Some(poll), _) => (Poll, poll.name.as_deref(), poll.context_info.as_option()),
        (_, Some(file)) => (file.kind, None, None),
        _ => (if message.conversation.is_some() { Text } else { Unknown }, message.conversation.as_deref(), None),
    }
}

/// The kind of change, its target's id, and what it says if that needs no secret.
fn change(message: &wa::Message) -> Option<(&'static str, &Option<String>, Option<String>)> {
    let protocol = &message.protocol_message;
    Some(if let Some(it) = message.reaction_message.as_option() {
        ("reaction", &it.key.id, it.text.clone())
    } else if let Some(it) = message.enc_reaction_message.as_option() {
        ("reaction", &it.target_message_key.id, None)
    } else if let Some(it) = message.pin_in_chat_message.as_option() {
        (
            if it.r#type == Some(wa::message::pin_in_chat_message::Type::PIN_FOR_ALL) { "pin" } else { "unpin" },
            &it.key.id,
            None,
        )
    } else if let Some(it) = message.poll_update_message.as_option() {
        ("vote", &it.poll_creation_message_key.id, None)
    } else if let Some(it) = message.enc_event_response_message.as_option() {
        ("response", &it.event_creation_message_key.id, None)
    } else {
        match protocol.r#type? {
            Protocol::REVOKE => ("revoke", &protocol.key.id, None),
            Protocol::MESSAGE_EDIT => {
                ("edit", &protocol.key.id, shown(protocol.edited_message.get_base_message()).1.map(str::to_owned))
            }
            Protocol::EPHEMERAL_SETTING => {
                ("timer", &None, protocol.ephemeral_expiration.map(|seconds| seconds.to_string()))
            }
            Protocol::GROUP_MEMBER_LABEL_CHANGE => ("member_label", &None, protocol.member_label.label.clone()),
            _ => return None,
        }
    })
}

/// Fills in what follows from the protobuf.
pub(crate) fn describe(whole: &wa::Message, entry: &mut ReceivedMessage) {
    let message = whole.get_base_message();
    let (kind, text, context) = shown(message);
    (entry.kind, entry.text) = (kind, text.map(str::to_owned));
    if let Some(context) = context {
        entry.target.clone_from(&context.stanza_id);
        entry.mentions = context.mentioned_jid.iter().map(|jid| Address::from_trusted(jid).to_string()).collect();
    }
    if let Some((change, target, text)) = change(message) {
        (entry.change, entry.target, entry.text) = (Some(change.to_owned()), target.clone(), text);
    }
}
