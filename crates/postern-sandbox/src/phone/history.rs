//! What a phone has received and sent.

use std::collections::BTreeMap;

use anyhow::Result;
use base64::prelude::*;
use postern_model::message::{DeliveryStatus, MessageKind};
use postern_model::sandbox::{ReceivedMessage, SentMessage};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use waproto::whatsapp as wa;

use super::content;
use crate::journal::Journal;
use crate::network::DeviceId;

/// In each direction. The oldest go first.
const KEPT: usize = 100_000;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) enum Chat {
    Person(u64),
    /// A group, a channel or status, by its JID.
    Shared(String),
}

impl std::fmt::Display for Chat {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Person(phone) => write!(f, "{phone}@c.us"),
            Self::Shared(jid) => f.write_str(jid),
        }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Sent {
    pub id: String,
    pub to: Chat,
    pub proto: Vec<u8>,
    pub retries: u32,
    status: DeliveryStatus,
}

impl Sent {
    pub(crate) fn new(id: String, to: Chat, proto: Vec<u8>) -> Self {
        Self { id, to, proto, retries: 0, status: DeliveryStatus::Sent }
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct Received {
    from: DeviceId,
    chat: Chat,
    message: ReceivedMessage,
}

pub(super) struct Log<T> {
    kind: &'static str,
    phone: u64,
    entries: BTreeMap<u64, T>,
}

impl<T: Serialize + DeserializeOwned> Log<T> {
    pub(super) fn restore(&mut self, position: u64, entry: &[u8]) -> Result<()> {
        self.entries.insert(position, serde_json::from_slice(entry)?);
        Ok(())
    }

    fn end(&self) -> u64 {
        self.entries.last_key_value().map_or(0, |(position, _)| position + 1)
    }

    fn push(&mut self, journal: &mut Journal, entry: T) {
        let position = self.end();
        journal.put_json(self.kind, format_args!("{}/{position}", self.phone), &entry);
        self.entries.insert(position, entry);
        if self.entries.len() > KEPT
            && let Some((oldest, _)) = self.entries.pop_first()
        {
            journal.delete(self.kind, format_args!("{}/{oldest}", self.phone));
        }
    }

    fn change_latest(
        &mut self,
        journal: &mut Journal,
        fits: impl Fn(&T) -> bool,
        change: impl FnOnce(&mut T),
    ) -> Option<&T> {
        let (position, entry) = self.entries.iter_mut().rev().find(|(_, entry)| fits(entry))?;
        change(entry);
        journal.put_json(self.kind, format_args!("{}/{position}", self.phone), entry);
        Some(entry)
    }
}

pub(crate) struct History {
    pub(super) received: Log<Received>,
    pub(super) sent: Log<Sent>,
    first_unread: u64,
}

impl History {
    pub(super) fn new(phone: u64) -> Self {
        Self {
            received: Log { kind: "received", phone, entries: BTreeMap::new() },
            sent: Log { kind: "sent", phone, entries: BTreeMap::new() },
            first_unread: 0,
        }
    }

    /// The entry for a message, which has yet to be noted.
    pub(crate) fn entry(&self, id: &str, from: DeviceId, chat: &Chat, proto: &[u8]) -> ReceivedMessage {
        let mut entry = ReceivedMessage {
            id: id.to_owned(),
            from: format!("{}@c.us", from.phone),
            chat_id: chat.to_string(),
            from_me: from.phone == self.received.phone,
            kind: MessageKind::Unknown,
            text: None,
            proto: BASE64_STANDARD.encode(proto),
            media: None,
            change: None,
            target: None,
            mentions: Vec::new(),
        };
        content::describe(&waproto::codec::message_decode(proto).unwrap_or_default(), &mut entry);
        entry
    }

    pub(crate) fn note_received(
        &mut self,
        journal: &mut Journal,
        from: DeviceId,
        chat: Chat,
        message: ReceivedMessage,
    ) {
        self.received.push(journal, Received { from, chat, message });
    }

    /// Who wrote the message, and its protobuf.
    pub(crate) fn find(&self, id: &str) -> Option<(u64, wa::Message)> {
        let received = || {
            let it = self.received.entries.values().rfind(|it| it.message.id == id)?;
            Some((it.from.phone, BASE64_STANDARD.decode(&it.message.proto).ok()?))
        };
        let sent = self.sent.entries.values().rfind(|it| it.id == id).map(|it| (self.sent.phone, it.proto.clone()));
        let (writer, proto) = sent.or_else(received)?;
        Some((writer, waproto::codec::message_decode(&proto).ok()?))
    }

    pub(crate) fn last_from(&self, account: u64) -> Option<(DeviceId, Chat, String)> {
        let last = self.received.entries.values().rfind(|received| received.from.phone == account)?;
        Some((last.from, last.chat.clone(), last.message.id.clone()))
    }

    /// Senders, chats and ids.
    pub(crate) fn take_unread(&mut self) -> Vec<(u64, Chat, String)> {
        let unread = self.received.entries.range(std::mem::replace(&mut self.first_unread, self.received.end())..);
        unread
            .filter(|(_, it)| !it.message.from_me)
            .map(|(_, it)| (it.from.phone, it.chat.clone(), it.message.id.clone()))
            .collect()
    }

    pub(crate) fn note_sent(&mut self, journal: &mut Journal, sent: Sent) {
        self.sent.push(journal, sent);
    }

    pub(crate) fn note_receipt(&mut self, journal: &mut Journal, chat: &Chat, id: &str, status: DeliveryStatus) {
        let advance = |sent: &mut Sent| sent.status = if sent.status.may_become(status) { status } else { sent.status };
        self.sent.change_latest(journal, |sent| sent.to == *chat && sent.id == id, advance);
    }

    pub(crate) fn note_retry(&mut self, journal: &mut Journal, chat: Option<&Chat>, id: &str) -> Option<Sent> {
        let fits = |sent: &Sent| chat.is_none_or(|chat| sent.to == *chat) && sent.id == id;
        self.sent.change_latest(journal, fits, |sent| sent.retries += 1).cloned()
    }

    pub(crate) fn inbox(&self) -> Vec<ReceivedMessage> {
        self.received.entries.values().map(|received| received.message.clone()).collect()
    }

    pub(crate) fn outbox(&self) -> Vec<SentMessage> {
        let view = |sent: &Sent| SentMessage {
            id: sent.id.clone(),
            chat_id: sent.to.to_string(),
            status: sent.status,
            retries: sent.retries,
        };
        self.sent.entries.values().map(view).collect()
    }
}
