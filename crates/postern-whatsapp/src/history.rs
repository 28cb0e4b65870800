//! Stores the history that a phone shares with a new device.
//!
//! The whole process unpacks one chunk at a time, a conversation at a time, and writes it in small pieces, so that
//! linking many accounts at once takes little memory and holds up no live message.

use std::sync::Arc;

use postern_model::Timestamp;
use postern_model::address::Peer;
use postern_model::arrival::Arrival;
use postern_model::session::SessionConfig;
use tokio::sync::{Semaphore, mpsc};
use wacore::runtime::Runtime;
use wacore::types::events::{Event, LazyHistorySync};
use wacore_binary::Jid;
use waproto::whatsapp as wa;

use crate::connection::Shared;
use crate::content::Envelope;
use crate::names::{Own, peer};

const MESSAGES_PER_WRITE: usize = 200;

static TURN: Semaphore = Semaphore::const_new(1);

enum Piece {
    Arrivals(Vec<Arrival>),
    Identities(Vec<Peer>),
}

pub(crate) fn import(shared: &Arc<Shared>, event: Arc<Event>, own: Own) {
    let (shared, spawner) = (shared.clone(), &shared.spawner);
    shared.network.waiting_history.send_modify(|chunks| *chunks += 1);
    spawner.spawn_detached(Box::pin(async move {
        let _turn = TURN.acquire().await;
        let (config, (sender, mut pieces)) = (shared.config.borrow().clone(), mpsc::channel(1));
        tokio::task::spawn_blocking(move || {
            if let Event::HistorySync(chunk) = &*event
                && let Err(error) = unpack(chunk, &config, &own, &sender)
                && !sender.is_closed()
            {
                tracing::warn!("part of the history cannot be read: {error}");
            }
        });
        let vault = &shared.vault;
        while let Some(piece) = pieces.recv().await {
            let write = match piece {
                Piece::Arrivals(arrivals) => vault.record(arrivals),
                Piece::Identities(people) => vault.store.record_identities(&vault.lease, people),
            };
            vault.or_crash(write).await;
        }
        shared.network.waiting_history.send_modify(|chunks| *chunks -= 1);
    }));
}

fn unpack(
    chunk: &LazyHistorySync,
    config: &SessionConfig,
    own: &Own,
    pieces: &mpsc::Sender<Piece>,
) -> anyhow::Result<()> {
    let pass_on = |piece| pieces.blocking_send(piece).map_err(|_| anyhow::anyhow!("the connection closed"));
    let oldest = Timestamp::now().seconds() - i64::from(config.history_days) * 24 * 3600;
    let (mut stream, mut arrivals) = (chunk.stream(), Vec::new());
    while let Some(conversation) = stream.next_conversation()? {
        let Some(chat) = chat_of(&conversation).filter(|chat| !config.ignores(&chat.address)) else { continue };
        let name = conversation.name.clone().filter(|name| !name.is_empty());
        arrivals.push(Arrival::ChatFacts {
            chat: chat.clone(),
            name,
            ephemeral_seconds: conversation.ephemeral_expiration,
        });
        // A phone lists the newest first.
        for entry in conversation.messages.iter().rev().map(|entry| &*entry.message) {
            let envelope =
                envelope(entry, &chat).filter(|it| config.history_days > 0 && it.sent_at.seconds() >= oldest);
            let message =
                envelope.zip(entry.message.as_option()).and_then(|(envelope, proto)| envelope.open_message(proto, own));
            arrivals.extend(message.map(Arrival::History));
            if arrivals.len() >= MESSAGES_PER_WRITE {
                pass_on(Piece::Arrivals(std::mem::take(&mut arrivals)))?;
            }
        }
    }
    pass_on(Piece::Arrivals(arrivals))?;
    let mappings = stream.remainder()?.phone_number_to_lid_mappings;
    let people: Vec<Peer> =
        mappings.iter().filter_map(|it| Some(peer(&parse(&it.pn_jid)?, parse(&it.lid_jid).as_ref()))).collect();
    people.chunks(MESSAGES_PER_WRITE).try_for_each(|some| pass_on(Piece::Identities(some.to_vec())))
}

fn parse(jid: &Option<String>) -> Option<Jid> {
    jid.as_ref()?.parse().ok()
}

fn chat_of(conversation: &wa::Conversation) -> Option<Peer> {
    let id: Jid = conversation.id.parse().ok()?;
    Some(peer(&id, parse(if id.is_lid() { &conversation.pn_jid } else { &conversation.lid_jid }).as_ref()))
}

fn envelope(entry: &wa::WebMessageInfo, chat: &Peer) -> Option<Envelope> {
    let author =
        parse(&entry.key.participant).or_else(|| parse(&entry.participant)).filter(|_| !chat.address.is_person());
    Some(Envelope {
        id: entry.key.id.clone()?,
        chat: chat.clone(),
        author: author.map(|author| peer(&author, None)),
        from_me: entry.key.from_me == Some(true),
        push_name: entry.push_name.clone(),
        sent_at: Timestamp::from_seconds(entry.message_timestamp?.try_into().ok()?),
    })
}
