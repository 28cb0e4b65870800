//! What it takes to get a message a second time, in either direction.
//!
//! The library wants each decrypted message buffered on disk before it calls the hook. Usually the hook queues
//! the message's own write at once, ahead of any ratchet step, so the copy is only written when a ratchet step
//! would otherwise come first. That happens while a backlog drains.

use std::collections::HashSet;
use std::time::Duration;

use bytes::Bytes;
use postern_core::ports::store::{KeyWrite, Urgency};
use postern_model::Timestamp;
use postern_model::message::{Message, MessageKind, MessageQuery, Page};
use wacore::runtime::Runtime;
use wacore::store::error::{Result, StoreError};
use wacore::types::events::InboundMessage;
use wacore_binary::Jid;
use wacore_binary::builder::NodeBuilder;
use waproto::codec::message_to_vec;
use waproto::whatsapp as wa;
use waproto::whatsapp::message::protocol_message::Type as Protocol;
use whatsapp_rust::Client;

use super::{Vault, delete};
use crate::names::address;
use crate::naming::Naming;
use crate::{content, protobuf};

const INBOUND: &str = "inbound";
const SENT: &str = "sent";
/// As long as WhatsApp keeps what it could not deliver.
const KEPT_FOR: Duration = Duration::from_secs(30 * 24 * 3600);

#[derive(Default)]
pub(super) struct Decrypted {
    /// Neither on disk nor queued for it.
    unsaved: Vec<Copy>,
    saved: HashSet<String>,
}

struct Copy {
    name: String,
    id: String,
    plaintext: Bytes,
}

fn inbound_name(chat: &str, sender: &str, id: &str) -> String {
    [chat, sender, id].join("|")
}

fn keep(space: &'static str, name: String, value: Bytes) -> KeyWrite {
    KeyWrite::Put { space, name, value, expires_at: Some(Timestamp::now() + KEPT_FOR) }
}

impl Decrypted {
    pub(super) fn take_unsaved(&mut self) -> Vec<KeyWrite> {
        self.saved.extend(self.unsaved.iter().map(|copy| copy.name.clone()));
        std::mem::take(&mut self.unsaved).into_iter().map(|copy| keep(INBOUND, copy.name, copy.plaintext)).collect()
    }
}

impl Vault {
    pub(super) fn note_decrypted(&self, chat: &str, sender: &str, id: &str, plaintext: &[u8]) {
        let (name, plaintext) = (inbound_name(chat, sender, id), Bytes::copy_from_slice(plaintext));
        self.decrypted.lock().unsaved.push(Copy { name, id: id.to_owned(), plaintext });
    }

    /// The messages' own write is queued, which makes their copies needless. Returns whether no ratchet has been saved
    /// since they were decrypted.
    pub(crate) fn note_handed_over(&self, batch: &[InboundMessage]) -> bool {
        let unsaved = &mut self.decrypted.lock().unsaved;
        unsaved.extract_if(.., |copy| batch.iter().any(|inbound| inbound.info.id == copy.id)).count() > 0
    }

    pub(super) async fn forget_decrypted(&self, chat: &str, sender: &str, id: &str) -> Result<()> {
        let saved = {
            let mut decrypted = self.decrypted.lock();
            if decrypted.unsaved.is_empty() && decrypted.saved.is_empty() {
                return Ok(());
            }
            let name = inbound_name(chat, sender, id);
            decrypted.unsaved.retain(|copy| copy.name != name);
            decrypted.saved.take(&name)
        };
        self.write_with(Urgency::Soon, saved.map(|name| delete(INBOUND, name)).into_iter().collect()).await
    }

    /// Called for a ciphertext that was decrypted before. `None` has it acknowledged as a plain duplicate.
    pub(super) async fn redelivered(&self, chat: &str, sender: &str, id: &str) -> Result<Option<Vec<u8>>> {
        let name = inbound_name(chat, sender, id);
        if let Some(copy) = self.decrypted.lock().unsaved.iter().find(|copy| copy.name == name) {
            return Ok(Some(copy.plaintext.to_vec()));
        }
        if let Some(plaintext) = self.get(INBOUND, &name).await {
            self.decrypted.lock().saved.insert(name);
            return Ok(Some(plaintext.into()));
        }
        let connection = self.connection.lock().upgrade();
        let connection = connection.and_then(|connection| Some((connection.spawner.clone(), connection.client()?)));
        let (Some((spawner, client)), Ok(chat), Ok(sender)) = (connection, chat.parse::<Jid>(), sender.parse::<Jid>())
        else {
            return Ok(None);
        };
        let is_own = client.pn().is_some_and(|own| sender.matches_user_or_lid(&own, client.lid().as_ref()));
        if is_own || self.stored_message(&chat, id, false).await.is_some_and(|it| !it.content.context.undecryptable) {
            return Ok(None);
        }
        // A crash came between the ratchet step and the message, so only its sender still has it. Asking takes the
        // permit that our caller holds. Should it fail, the message stays unacknowledged and comes here again.
        let id = id.to_owned();
        spawner.spawn_detached(Box::pin(async move { drop(ask_sender_again(&client, &chat, &sender, &id).await) }));
        Err(StoreError::Validation("the message was asked for again".to_owned()))
    }

    async fn stored_message(&self, chat: &Jid, id: &str, from_me: bool) -> Option<Message> {
        let query = MessageQuery {
            chat: Some(address(chat)),
            id: Some(id.to_owned()),
            from_me: Some(from_me),
            page: Page { limit: 1, offset: 0 },
            ..MessageQuery::default()
        };
        self.or_crash(self.store.messages(self.lease.session(), query))
            .await
            .messages
            .pop()
            .map(|stored| stored.message)
    }

    /// Keeps what the library sends by itself. The user's messages are in the store already.
    pub(super) async fn note_sent(&self, chat: &str, id: &str, plaintext: &[u8]) -> Result<()> {
        let connection = self.connection.lock().upgrade();
        if connection.is_some_and(|connection| connection.awaiting_ack.lock().get(id).is_some_and(|it| it.is_stored)) {
            return Ok(());
        }
        // An edit's text is in its message, and must go when that is deleted.
        let mut copy = protobuf::decode_message(plaintext).unwrap_or_default();
        let is_edit = copy.protocol_message.as_option_mut().is_some_and(|it| it.edited_message.take().is_some());
        let copy = if is_edit { message_to_vec(&copy) } else { plaintext.to_vec() };
        self.write(vec![keep(SENT, format!("{chat}|{id}"), copy.into())]).await
    }

    /// For a device that could not decrypt it.
    pub(crate) async fn sent_message(&self, chat: &str, id: &str) -> Option<Vec<u8>> {
        let Some(plaintext) = self.get(SENT, format!("{chat}|{id}")).await else {
            return self.written_anew(chat, id).await;
        };
        let mut copy = protobuf::decode_message(&plaintext).unwrap_or_default();
        let Some(edit) = copy.protocol_message.as_option_mut().filter(|it| it.r#type == Some(Protocol::MESSAGE_EDIT))
        else {
            return Some(plaintext.into());
        };
        let edited = self.stored_message(&chat.parse().ok()?, edit.key.id.as_ref()?, true).await?;
        edit.edited_message = Some(self.proto_of(&edited).await?).into();
        Some(message_to_vec(&copy))
    }

    async fn written_anew(&self, chat: &str, id: &str) -> Option<Vec<u8>> {
        let message = self.stored_message(&chat.parse().ok()?, id, true).await?;
        match &message.content.raw {
            Some(raw) => Some(raw.clone()),
            None => Some(message_to_vec(&self.proto_of(&message).await?)),
        }
    }

    /// `None` for one that was deleted.
    async fn proto_of(&self, message: &Message) -> Option<wa::Message> {
        let client = self.connection.lock().upgrade()?.client()?;
        let naming = Naming::for_message(self, &client, message).await;
        (message.content.kind != MessageKind::Revoked).then(|| content::write(message, &naming))
    }
}

async fn ask_sender_again(client: &std::sync::Arc<Client>, chat: &Jid, sender: &Jid, id: &str) -> anyhow::Result<()> {
    let stanza = NodeBuilder::new("message").attr("id", id).attr("t", Timestamp::now().seconds());
    let stanza = if chat.is_same_chat_as(sender) {
        stanza.attr("from", sender)
    } else {
        stanza.attr("from", chat).attr("participant", sender)
    };
    let stanza = stanza.build();
    client.request_message_retry(&stanza.as_node_ref(), Default::default()).await?;
    Ok(client.acknowledge_stanza(&stanza.as_node_ref()).await?)
}
