//! Imports one chunk of the history that a phone shares with a new device. Importing it again stores nothing twice.
//!
//! The whole process unpacks one chunk at a time, a conversation at a time, and writes it in small pieces, so that
//! linking many accounts at once takes little memory and holds up no live message.

use postern_model::address::Peer;
use postern_model::arrival::Arrival;
use postern_model::history::{HistoryChunk, HistorySeries};
use postern_model::job::{Job, JobKind};
use postern_model::session::SessionConfig;
use postern_model::{Error, Timestamp};
use tokio::sync::{Semaphore, mpsc};
use wacore::download::{DownloadUtils, MediaType};
use wacore::history_sync::{HistorySyncStream, MAX_DECOMPRESSED};
use wacore_binary::Jid;
use wacore_binary::builder::NodeBuilder;
use waproto::whatsapp as wa;
use waproto::whatsapp::message::{HistorySyncNotification, HistorySyncType};

use super::history_keys::HistoryKeys;
use crate::commands::{Commands, unavailable};
use crate::content::Envelope;
use crate::names::{Own, peer};
use crate::network::{body_of, root_cause};
use crate::{plaintexts, protobuf};

const MESSAGES_PER_WRITE: usize = 200;
/// The chunks that are in memory, packed. More than one, so that a slow download holds up no other session's.
static HELD: Semaphore = Semaphore::const_new(4);
static TURN: Semaphore = Semaphore::const_new(1);

enum Piece {
    Arrivals(Vec<Arrival>),
    Identities(Vec<Peer>),
    Keys(HistoryKeys),
}

fn unreadable(cause: impl ToString) -> Error {
    Error::MediaInvalid(format!("the chunk of history cannot be read ({})", cause.to_string()))
}

pub(super) async fn import(commands: &Commands, job: &Job) -> Result<(), Error> {
    let notice = protobuf::decode_message(&job.payload).and_then(|mut it| plaintexts::take_history_notice(&mut it));
    let (mut notice, shared) = (notice.ok_or_else(|| unreadable("its notice is broken"))?, &commands.0);
    let (vault, id) = (&shared.vault, job.name.clone());
    if let Some(expired) = notice.original_message_id.take().filter(|other| *other != id) {
        vault.store.cancel_job((job.session.clone(), JobKind::History), expired).await?;
    }
    let own =
        shared.client().and_then(|client| Own::of(&client)).ok_or_else(|| unavailable("the connection closed"))?;
    if job.attempts == 0 {
        let receipt = NodeBuilder::new("receipt").attr("id", &id).attr("type", "hist_sync");
        let receipt = receipt.attr("to", Jid::pn(own.phone.digits())).build();
        commands.query(|client| async move { Ok(client.send_node(receipt).await?) }).await?;
    }

    let _held = HELD.acquire().await;
    let packed = match notice.initial_hist_bootstrap_inline_payload.take() {
        Some(packed) => packed,
        None => download(commands, &id, &notice).await?,
    };
    let _turn = TURN.acquire().await;
    let (config, (sender, mut pieces)) = (shared.config.borrow().clone(), mpsc::channel(1));
    let unpacking = tokio::task::spawn_blocking(move || unpack(&packed, &config, &own, &sender));
    while let Some(piece) = pieces.recv().await {
        match piece {
            Piece::Arrivals(arrivals) => vault.record(arrivals).await?,
            Piece::Identities(people) => vault.store.record_identities(&vault.lease, people).await?,
            Piece::Keys(keys) => keys.save(commands).await?,
        }
    }
    let (messages, progress) = unpacking.await.map_err(unreadable)?.map_err(unreadable)?;
    let chunk = HistoryChunk { id, series: series_of(&notice), progress: notice.progress.or(progress), messages };
    Ok(vault.record(vec![Arrival::HistoryChunk(chunk)]).await?)
}

fn series_of(notice: &HistorySyncNotification) -> HistorySeries {
    match notice.sync_type {
        Some(HistorySyncType::INITIAL_BOOTSTRAP) => HistorySeries::Initial,
        Some(HistorySyncType::RECENT) => HistorySeries::Recent,
        Some(HistorySyncType::FULL) => HistorySeries::Full,
        Some(HistorySyncType::ON_DEMAND) => HistorySeries::OnDemand,
        _ => HistorySeries::Other,
    }
}

async fn download(commands: &Commands, id: &str, notice: &HistorySyncNotification) -> Result<Vec<u8>, Error> {
    let (id, key) = (id.to_owned(), notice.media_key.clone().unwrap_or_default());
    let Some(response) = commands.get_file(notice.direct_path.as_deref().unwrap_or_default()).await? else {
        // The phone answers with a new notice, which names this one.
        commands.query(|client| async move { client.send_history_sync_server_error_receipt(&id, &key).await }).await?;
        return Err(Error::MediaExpired);
    };
    let mut bytes =
        body_of(response, MAX_DECOMPRESSED as usize).await.map_err(|error| unavailable(root_cause(&*error)))?;
    let decrypt =
        move || DownloadUtils::verify_and_decrypt_in_place(&mut bytes, &key, MediaType::History).map(|()| bytes);
    tokio::task::spawn_blocking(decrypt).await.map_err(unreadable)?.map_err(unreadable)
}

/// Returns how many messages it has passed on, and the progress that the chunk itself names.
fn unpack(
    packed: &[u8],
    config: &SessionConfig,
    own: &Own,
    pieces: &mpsc::Sender<Piece>,
) -> anyhow::Result<(u64, Option<u32>)> {
    let pass_on = |piece| pieces.blocking_send(piece).map_err(|_| anyhow::anyhow!("the connection closed"));
    let oldest = Timestamp::now().seconds() - i64::from(config.history_days) * 24 * 3600;
    let (mut stream, mut arrivals, mut keys) =
        (HistorySyncStream::new(packed, MAX_DECOMPRESSED), Vec::new(), HistoryKeys::default());
    let (mut messages, mut broken) = (0, 0);
    while let Some(bytes) = stream.next_conversation_bytes()? {
        let Some(conversation) = protobuf::decode(bytes, |bytes| waproto::codec::conversation_decode(bytes).ok())
        else {
            broken += 1;
            continue;
        };
        keys.collect(&conversation, own);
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
            messages += u64::from(message.is_some());
            arrivals.extend(message.map(Arrival::History));
            if arrivals.len() >= MESSAGES_PER_WRITE {
                pass_on(Piece::Arrivals(std::mem::take(&mut arrivals)))?;
            }
        }
    }
    pass_on(Piece::Arrivals(arrivals))?;

    let rest = stream.remainder();
    rest.iter().for_each(|rest| keys.collect_rest(rest, own));
    pass_on(Piece::Keys(keys))?;
    let rest = rest?;
    let mappings = rest.phone_number_to_lid_mappings.iter();
    let people: Vec<Peer> =
        mappings.filter_map(|it| Some(peer(&parse(&it.pn_jid)?, parse(&it.lid_jid).as_ref()))).collect();
    people.chunks(MESSAGES_PER_WRITE).try_for_each(|some| pass_on(Piece::Identities(some.to_vec())))?;
    anyhow::ensure!(broken == 0, "{broken} of its chats are broken; the others are stored");
    Ok((messages, rest.progress))
}

pub(super) fn parse(jid: &Option<String>) -> Option<Jid> {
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
