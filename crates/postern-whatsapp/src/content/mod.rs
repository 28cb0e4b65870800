//! Between WhatsApp's protobuf and Postern's messages.

mod changes;
mod media;
pub(crate) mod past;
mod prompts;
mod read;
#[cfg(test)]
mod tests;
mod write;

use postern_model::Timestamp;
use postern_model::address::{Address, ChatKind, Peer};
use postern_model::arrival::{Arrival, Change, ChangeKind};
use postern_model::content::{Content, Context};
use postern_model::job::{JobKind, NewJob};
use postern_model::message::{Message, MessageKind};
use wacore::types::message::{EditAttribute, MessageCategory, MessageInfo};
use waproto::whatsapp as wa;

pub(crate) use self::changes::write_change;
use self::read::Reading;
pub(crate) use self::write::write;
use crate::names::{Own, peer};
use crate::{plaintexts, protobuf};

/// What is known of a message apart from its content.
pub(crate) struct Envelope {
    pub id: String,
    pub chat: Peer,
    /// In a chat of more than two.
    pub author: Option<Peer>,
    pub from_me: bool,
    pub push_name: Option<String>,
    pub sent_at: Timestamp,
}

/// WhatsApp writes a dash in place of a name that it leaves out.
pub(crate) fn push_name(name: &str) -> Option<String> {
    (!name.is_empty() && name != "-").then(|| name.to_owned())
}

impl From<&MessageInfo> for Envelope {
    fn from(info: &MessageInfo) -> Self {
        let source = &info.source;
        let (chat, sender) = (peer(&source.chat, None), peer(&source.sender, source.sender_alt.as_ref()));
        let (chat, author) = match (source.is_group, source.is_from_me) {
            // Whoever is on a broadcast list gets its messages in their chat with the sender.
            (true, false) if chat.address.kind() == ChatKind::Broadcast => (sender, None),
            (true, _) => (chat, Some(sender)),
            (false, true) => {
                (peer(&source.chat, info.peer_recipient_pn.as_ref().or(source.recipient_alt.as_ref())), None)
            }
            (false, false) => (sender, None),
        };
        Self {
            id: info.id.clone(),
            chat,
            author,
            from_me: source.is_from_me,
            push_name: push_name(&info.push_name),
            sent_at: Timestamp::from_millis(info.timestamp.timestamp_millis()),
        }
    }
}

impl Envelope {
    fn sender(&self) -> Option<&Peer> {
        (!self.from_me).then(|| self.author.as_ref().unwrap_or(&self.chat))
    }

    fn holding(self, content: Content, own: &Own) -> Message {
        let Self { id, chat, author, from_me, push_name, sent_at } = self;
        Message { id, account: own.phone.clone(), chat, author, from_me, push_name, content, sent_at }
    }

    fn changing(self, target: String, targets_own: bool, kind: ChangeKind, own: &Own) -> Arrival {
        let (sender, Self { id, chat, sent_at: at, .. }) = (self.sender().cloned(), self);
        Arrival::Change(Change {
            id,
            account: own.phone.clone(),
            chat,
            sender,
            by_gateway: false,
            target,
            targets_own,
            at,
            kind,
        })
    }

    /// For what is only worth keeping as a message, such as history.
    pub(crate) fn open_message(self, proto: &wa::Message, own: &Own) -> Option<Message> {
        match self.open(proto, own)? {
            Arrival::Message(message) => Some(message),
            _ => None,
        }
    }

    /// `None` for the housekeeping that devices exchange, which no person wrote.
    fn open(self, proto: &wa::Message, own: &Own) -> Option<Arrival> {
        Some(match read::read(proto, self.sender(), own)? {
            Reading::Content(content) => Arrival::Message(self.holding(*content, own)),
            Reading::Change { target, targets_own, kind } => self.changing(target, targets_own, kind, own),
        })
    }
}

pub(crate) fn read(proto: &wa::Message, info: &MessageInfo, own: &Own) -> Option<Arrival> {
    let original = plaintexts::original_of(proto);
    // Only the account's own phone may have history imported.
    if info.source.is_from_me
        && proto.protocol_message.is_set()
        && let Some(job) = original.as_deref().and_then(|it| history_job(&info.id, it))
    {
        return Some(Arrival::Job(job));
    }
    if info.category == MessageCategory::Peer {
        return None;
    }
    let envelope = Envelope::from(info);
    // A channel's post is changed by sending it again under its id.
    let kind = match (&envelope.chat.address, &info.edit) {
        (Address::Channel(_), EditAttribute::AdminRevoke) => ChangeKind::Revoke,
        (Address::Channel(_), EditAttribute::AdminEdit) => changes::edit(proto),
        _ => {
            let mut arrival = envelope.open(proto, own)?;
            if let (Arrival::Message(Message { content: Content { raw: Some(raw), .. }, .. }), Some(original)) =
                (&mut arrival, original)
            {
                *raw = original;
            }
            // The server checks that the sender is an admin only when the stanza says what it holds.
            if let Arrival::Change(Change { kind: ChangeKind::Revoke, targets_own, .. }) = &mut arrival {
                *targets_own |= info.edit != EditAttribute::AdminRevoke;
            }
            return Some(arrival);
        }
    };
    let id = format!("{}-{}-{}", info.id, info.edit.to_string_val(), envelope.sent_at.seconds());
    Some(Envelope { id, ..envelope }.changing(info.id.clone(), true, kind, own))
}

/// WhatsApp tells a linked device only that such a message exists.
pub(crate) fn view_once_stub(info: &MessageInfo, own: &Own) -> Arrival {
    let context = Context { view_once: true, ..Context::default() };
    Arrival::Message(
        Envelope::from(info).holding(Content { kind: MessageKind::Masked, context, ..Content::default() }, own),
    )
}

/// Its payload is the notice as it came.
fn history_job(id: &str, original: &[u8]) -> Option<NewJob> {
    plaintexts::take_history_notice(&mut protobuf::decode_message(original)?)?;
    Some(NewJob { payload: original.to_vec(), ..NewJob::new(JobKind::History, id) })
}

/// For a message that could not be decrypted. `None` for the housekeeping that devices exchange.
pub(crate) fn placeholder(info: &MessageInfo, own: &Own) -> Option<Arrival> {
    let context = Context { undecryptable: true, ..Context::default() };
    let message =
        Envelope::from(info).holding(Content { kind: MessageKind::Unknown, context, ..Content::default() }, own);
    (info.category != MessageCategory::Peer).then_some(Arrival::Undecryptable(message))
}
