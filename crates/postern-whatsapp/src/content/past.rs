//! From the history that a phone shares to messages and chats.

use postern_model::Timestamp;
use postern_model::address::Peer;
use postern_model::content::{Content, Context, Payload};
use postern_model::history::{PastChat, PastMessage};
use postern_model::message::{DeliveryStatus, Message, MessageKind};
use wa::message::protocol_message::Type as Protocol;
use wa::web_message_info::{Status, StubType};
use wacore::poll::compute_option_hash;
use waproto::whatsapp as wa;

use super::{Envelope, push_name, read};
use crate::names::{Own, parse, peer};
use crate::notices::END_OF_YEAR_9999;

pub(crate) fn chat(conversation: &wa::Conversation, chat: Peer) -> PastChat {
    // Phones have written seconds and milliseconds, and -1 for no end.
    let muted_until = conversation.mute_end_time.map(u64::cast_signed).and_then(|end| match end {
        0 => None,
        1..100_000_000_000 => Some(Timestamp::from_seconds(end)),
        ..0 => Some(END_OF_YEAR_9999),
        _ => Some(Timestamp::from_millis(end).min(END_OF_YEAR_9999)),
    });
    // That is also how some phones mark a chat as unread.
    let unread = conversation.unread_count.map_or(0, |count| if count.cast_signed() < 0 { 1 } else { count });
    PastChat {
        chat,
        unread: unread.max((conversation.marked_as_unread == Some(true)).into()),
        archived: conversation.archived == Some(true),
        pinned: conversation.pinned.is_some_and(|since| since > 0),
        muted_until,
    }
}

/// `None` for a notice that no person wrote.
pub(crate) fn message(entry: &wa::WebMessageInfo, chat: &Peer, own: &Own) -> Option<PastMessage> {
    let author =
        parse(&entry.participant).or_else(|| parse(&entry.key.participant)).filter(|_| !chat.address.is_person());
    let envelope = Envelope {
        id: entry.key.id.clone()?,
        chat: chat.clone(),
        author: author.map(|author| peer(&author, None)),
        from_me: entry.key.from_me == Some(true),
        push_name: [&entry.push_name, &entry.verified_biz_name].into_iter().flatten().find_map(|name| push_name(name)),
        sent_at: Timestamp::from_seconds(entry.message_timestamp?.try_into().ok()?).min(Timestamp::now()),
    };
    let mut message = content_of(entry, envelope, own)?;
    let Content { context, payload, .. } = &mut message.content;
    context.starred = entry.starred == Some(true);
    context.ephemeral_seconds = context.ephemeral_seconds.or(entry.ephemeral_duration.filter(|seconds| *seconds > 0));
    if let (Payload::Poll { secret, .. } | Payload::Event { secret, .. }, Some(kept)) =
        (&mut *payload, &entry.message_secret)
    {
        secret.0.clone_from(kept);
    }
    if let Payload::Poll { poll, .. } = payload {
        for update in &entry.poll_updates {
            let is_chosen = |option: &&String| {
                update.vote.selected_options.iter().any(|hash| hash[..] == compute_option_hash(option))
            };
            let voter = sender(&update.poll_update_message_key, chat).map(|voter| voter.stable_address().to_string());
            let at = Timestamp::from_millis(update.sender_timestamp_ms.unwrap_or_default());
            context
                .votes
                .insert(voter.unwrap_or_default(), (at, poll.options.iter().filter(is_chosen).cloned().collect()));
        }
    }
    let status = entry.status.filter(|_| message.from_me).and_then(|status| match status {
        Status::ERROR => Some(DeliveryStatus::Failed),
        Status::DELIVERY_ACK => Some(DeliveryStatus::Delivered),
        Status::READ | Status::PLAYED => Some(DeliveryStatus::Read),
        Status::PENDING | Status::SERVER_ACK => None,
    });
    let reactions = entry.reactions.iter().filter_map(|it| {
        let at = it.sender_timestamp_ms.map_or(message.sent_at, Timestamp::from_millis);
        Some((sender(&it.key, chat), read::filled(&it.text)?, at))
    });
    Some(PastMessage { reactions: reactions.collect(), status, message })
}

fn content_of(entry: &wa::WebMessageInfo, envelope: Envelope, own: &Own) -> Option<Message> {
    let Some(proto) = entry.message.as_option() else {
        let (kind, undecryptable) = match entry.message_stub_type? {
            StubType::REVOKE | StubType::ADMIN_REVOKE => (MessageKind::Revoked, false),
            StubType::CIPHERTEXT => (MessageKind::Unknown, true),
            _ => return None,
        };
        let context = Context { undecryptable, ..Context::default() };
        return Some(envelope.holding(Content { kind, context, ..Content::default() }, own));
    };
    // A message that was edited is there as its last edit.
    let edit = read::unwrap(proto).message.protocol_message.as_option();
    let Some(edit) = edit.filter(|it| it.r#type == Some(Protocol::MESSAGE_EDIT)) else {
        return envelope.open_message(proto, own);
    };
    let id = read::filled(&edit.key.id).unwrap_or(envelope.id);
    let mut message = Envelope { id, ..envelope }.open_message(&edit.edited_message, own)?;
    message.content.context.edited = true;
    Some(message)
}

/// Of a reaction or a vote. `None` for the account itself.
fn sender(key: &wa::MessageKey, chat: &Peer) -> Option<Peer> {
    let member = parse(&key.participant).filter(|_| !chat.address.is_person());
    (key.from_me != Some(true)).then(|| member.map_or_else(|| chat.clone(), |member| peer(&member, None)))
}
