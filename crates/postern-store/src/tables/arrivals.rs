//! Stores each kind of arrival, with its event.

use std::time::Duration;

use postern_model::Timestamp;
use postern_model::address::{Address, Peer};
use postern_model::arrival::{Arrival, Call, GroupNotice, GroupNoticeKind};
use postern_model::event::{CallEvent, Event, EventKind, ParticipantPresence, PresenceEvent, ReceiptEvent};
use postern_model::message::DeliveryStatus;
use postern_model::session::SessionId;

use super::events::{self, Place};
use super::{changes, chats, history, jobs, message_queries, messages, state};
use crate::sql::{Result, Sql};
use crate::writer::Transaction;

/// As long as WhatsApp keeps what was not acknowledged.
pub(super) const SEEN_FOR: Duration = Duration::from_secs(30 * 24 * 3600);

pub(super) fn record(tx: &mut Transaction<'_>, session: &SessionId, arrival: &Arrival) -> Result<()> {
    match arrival {
        Arrival::Message(message) | Arrival::Undecryptable(message) => messages::arrive(tx, session, message, false),
        Arrival::HistoryChunk(chunk) => history::finish_chunk(tx, session, chunk),
        Arrival::Job(job) => jobs::note(tx, session, job),
        Arrival::History(message) => messages::arrive(tx, session, message, true),
        Arrival::PastMessage(past) => history::import_message(tx, session, past),
        Arrival::PastChat(past) => history::import_chat(tx, session, past),
        Arrival::PastName { person, name } => match chats::resolve(tx, session, person)? {
            person if person.name.is_none() => chats::set_name(tx.sql, &person, name),
            _ => Ok(()),
        },
        Arrival::ReadElsewhere(ids) => ids.iter().try_for_each(|id| chats::read_through(tx.sql, session, id)),
        Arrival::Change(change) => changes::apply(tx, session, change),
        Arrival::Understanding(row, understanding) => changes::understand(tx, session, *row, understanding),
        Arrival::Receipt { ids, status, member, at } => {
            ids.iter().try_for_each(|id| receipt(tx, session, id, *status, member.as_ref(), *at))
        }
        Arrival::Failure { id, failure } => message_queries::own_by_id(tx.sql, session, id)?
            .into_iter()
            .try_for_each(|located| messages::advance(tx, session, located, DeliveryStatus::Failed, Some(failure))),
        Arrival::Respelling { typed, actual } => {
            chats::respell(tx, session, &Address::Phone(typed.clone()), &Address::Phone(actual.clone()))
        }
        Arrival::State(change) => state::apply(tx, session, change),
        Arrival::Group(notice) => group_notice(tx, session, notice.clone()),
        Arrival::Call(ring) => call(tx, session, ring),
        Arrival::Presence { chat, person, state, last_seen } => {
            let (chat, id) = (chats::resolve(tx, session, chat)?, canonical(tx, session, person)?.address);
            let participants =
                vec![ParticipantPresence { id, state: *state, last_seen: last_seen.map(Timestamp::seconds) }];
            let event = PresenceEvent { session_id: session.clone(), chat_id: chat.peer.address, participants };
            events::append(tx, session, Place::in_chat(chat.id), &Event::Presence(event))
        }
        Arrival::ChatFacts { chat, name, ephemeral_seconds } => {
            note_facts(tx, session, chat, name.as_ref(), *ephemeral_seconds).map(drop)
        }
    }
}

/// False for a repeat.
pub(super) fn is_new(sql: &mut dyn Sql, session: &SessionId, name: &str) -> Result<bool> {
    let insert = "INSERT INTO seen VALUES (?1, ?2, ?3) ON CONFLICT DO NOTHING";
    Ok(sql.execute(insert, &[session, &name, &(Timestamp::now() + SEEN_FOR)])? > 0)
}

/// The person, under all their known names.
fn canonical(tx: &mut Transaction<'_>, session: &SessionId, peer: &Peer) -> Result<Peer> {
    Ok(chats::resolve(tx, session, peer)?.peer)
}

/// Returns the chat's id.
fn note_facts(
    tx: &mut Transaction<'_>,
    session: &SessionId,
    chat: &Peer,
    name: Option<&String>,
    timer: Option<u32>,
) -> Result<i64> {
    let chat = chats::resolve(tx, session, chat)?;
    if let Some(name) = name.filter(|name| chat.name.as_ref() != Some(name)) {
        chats::set_name(tx.sql, &chat, name)?;
    }
    if let Some(timer) =
        timer.map(|seconds| Some(seconds).filter(|seconds| *seconds > 0)).filter(|timer| *timer != chat.timer)
    {
        chats::set(tx.sql, &chat, "timer", &timer)?;
    }
    Ok(chat.id)
}

fn receipt(
    tx: &mut Transaction<'_>,
    session: &SessionId,
    id: &str,
    status: DeliveryStatus,
    member: Option<&Peer>,
    at: Timestamp,
) -> Result<()> {
    for (stored, lane) in message_queries::own_by_id(tx.sql, session, id)? {
        let (chat_id, place) = (stored.message.chat.address.clone(), Place::of_message(lane, stored.row));
        messages::advance(tx, session, (stored, lane), status, None)?;
        // A large group sends thousands for each message, so they are logged only for a webhook that asks.
        if let Some(member) = member.filter(|_| matches!(chat_id, Address::Group(_) | Address::Broadcast(_)))
            && tx
                .webhooks
                .of_session(tx.sql, tx.sealer, session)?
                .iter()
                .any(|it| it.listens_to(EventKind::MessageReceipt))
        {
            let member = chats::resolve(tx, session, member)?;
            if is_new(tx.sql, session, &format!("receipt {id} {} {status}", member.id))? {
                let (id, message_id, participant) = (id.to_owned(), id.to_owned(), member.peer.address);
                let event = ReceiptEvent { id, message_id, chat_id, participant, status, timestamp: at.seconds() };
                events::append(tx, session, place, &Event::MessageReceipt(event))?;
            }
        }
    }
    Ok(())
}

fn group_notice(tx: &mut Transaction<'_>, session: &SessionId, mut notice: GroupNotice) -> Result<()> {
    if !is_new(tx.sql, session, &format!("group {} {}", notice.group, notice.id))? {
        return Ok(());
    }
    for person in notice.people.iter_mut().chain(&mut notice.actor) {
        *person = canonical(tx, session, person)?;
    }
    let (name, timer) = match &notice.kind {
        GroupNoticeKind::Update(changes) => (changes.subject.as_ref(), changes.ephemeral_seconds),
        _ => (None, None),
    };
    let lane = note_facts(tx, session, &notice.group.clone().into(), name, timer)?;
    events::append(tx, session, Place::in_chat(lane), &Event::Group(notice.into()))
}

fn call(tx: &mut Transaction<'_>, session: &SessionId, call: &Call) -> Result<()> {
    let stage = if call.outcome.is_some() { "ended" } else { "rang" };
    if !is_new(tx.sql, session, &format!("call {} {stage}", call.id))? {
        return Ok(());
    }
    let caller = chats::resolve(tx, session, &call.caller)?;
    let event = CallEvent::new(session.clone(), Call { caller: caller.peer, ..call.clone() });
    events::append(tx, session, Place::in_chat(caller.id), &Event::Call(event))
}
