//! Imports one chunk of the history that a phone shares with a new device. Importing it again stores nothing twice.
//!
//! The whole process unpacks one chunk at a time, a conversation at a time, and writes it in small pieces, so that
//! linking many accounts at once takes little memory and holds up no live message.

use std::time::Duration;

use postern_model::address::{Address, Peer};
use postern_model::arrival::{Arrival, ContactName, StateChange};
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
use crate::content::{past, push_name};
use crate::names::{Own, parse, peer};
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
    let (config, series, (sender, mut pieces)) = (shared.config.borrow().clone(), series_of(&notice), mpsc::channel(1));
    let unpacking = tokio::task::spawn_blocking(move || unpack(&packed, series, &config, &own, &sender));
    while let Some(piece) = pieces.recv().await {
        match piece {
            Piece::Arrivals(arrivals) => vault.record(arrivals).await?,
            Piece::Identities(people) => vault.store.record_identities(&vault.lease, people).await?,
            Piece::Keys(keys) => keys.save(commands).await?,
        }
    }
    let (messages, progress) = unpacking.await.map_err(unreadable)?.map_err(unreadable)?;
    let chunk = HistoryChunk { id, series, progress: notice.progress.or(progress), messages };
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
    series: HistorySeries,
    config: &SessionConfig,
    own: &Own,
    pieces: &mpsc::Sender<Piece>,
) -> anyhow::Result<(u64, Option<u32>)> {
    let pass_on = |piece| pieces.blocking_send(piece).map_err(|_| anyhow::anyhow!("the connection closed"));
    let (is_asked_for, now) = (series == HistorySeries::OnDemand, Timestamp::now());
    let kept_for = Duration::from_secs(u64::from(config.history_days) * 24 * 3600);
    let wanted = |entry: &wa::WebMessageInfo, chat: &Peer| {
        let message =
            past::message(entry, chat, own).filter(|it| is_asked_for || now.since(it.message.sent_at) < kept_for);
        message.map(|message| Arrival::PastMessage(Box::new(message)))
    };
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
        arrivals.extend((!is_asked_for).then(|| Arrival::PastChat(past::chat(&conversation, chat.clone()))));
        // A phone lists the newest first.
        for message in conversation.messages.iter().rev().filter_map(|entry| wanted(&entry.message, &chat)) {
            messages += 1;
            arrivals.push(message);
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
    let status = Peer::from(Address::status());
    let posts =
        rest.status_v3_messages.iter().filter(|_| !config.ignore_status).filter_map(|post| wanted(post, &status));
    let others = Vec::from_iter(people_in(&rest, own).into_iter().chain(posts));
    others.chunks(MESSAGES_PER_WRITE).try_for_each(|some| pass_on(Piece::Arrivals(some.to_vec())))?;
    anyhow::ensure!(broken == 0, "{broken} of its chats are broken; the others are stored");
    Ok((messages, rest.progress))
}

fn chat_of(conversation: &wa::Conversation) -> Option<Peer> {
    let id: Jid = conversation.id.parse().ok()?;
    Some(peer(&id, parse(if id.is_lid() { &conversation.pn_jid } else { &conversation.lid_jid }).as_ref()))
}

/// The names and the address book that a chunk has beside its conversations.
fn people_in(rest: &wa::HistorySync, own: &Own) -> Vec<Arrival> {
    let names =
        rest.pushnames.iter().filter_map(|it| Some((peer(&parse(&it.id)?, None), push_name(it.pushname.as_ref()?)?)));
    let names = names.filter(|(person, _)| person.address.is_person() && !own.is(&person.address));
    let contacts = rest.inline_contacts.iter().filter_map(|it| {
        let person = peer(&parse(&it.pn_jid).or(parse(&it.lid_jid))?, parse(&it.lid_jid).as_ref());
        let full = it.full_name.clone().filter(|name| !name.is_empty())?;
        let name = Some(ContactName { first: it.first_name.clone().unwrap_or_default(), full });
        Some(Arrival::State(StateChange::Contact { person, name }))
    });
    names.map(|(person, name)| Arrival::PastName { person, name }).chain(contacts).collect()
}
