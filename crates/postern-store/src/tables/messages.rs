//! Storing messages and moving their status, each together with its events.

use std::borrow::Cow;
use std::time::Duration;

use postern_core::ports::lease::Lease;
use postern_core::ports::store::{KeyedMessage, MessageStore, Pending, Queued};
use postern_model::Timestamp;
use postern_model::address::{Address, Peer};
use postern_model::arrival::Arrival;
use postern_model::content::Content;
use postern_model::event::{Event, EventKind};
use postern_model::message::{
    DeliveryStatus, IdempotencyKey, Message, MessagePage, MessageQuery, Reaction, SendFailure, StoredMessage,
};
use postern_model::search::{SearchHit, SearchQuery};
use postern_model::session::SessionId;
use postern_model::stats::{Activity, ChatDay};

use super::chats::{self, ChatRow};
use super::deletions::Namesake;
use super::events::{self, Place};
use super::message_queries::{self as queries, Located};
use super::placeholders::Placeholder;
use super::{Written, arrivals, changes, days, history, search};
use crate::SqlStore;
use crate::sql::{Param, Result, Sql, json};
use crate::writer::Transaction;

const IDEMPOTENCY_KEYS_LAST: Duration = Duration::from_secs(24 * 3600);
/// A batch goes on after an outage of any length, and must still know which item was on its way.
const BATCH_ITEM_KEYS_LAST: Duration = Duration::from_secs(90 * 24 * 3600);

impl MessageStore for SqlStore {
    fn record_arrivals(&self, lease: &Lease, arrivals: Vec<Arrival>) -> Pending<()> {
        let session = lease.session().clone();
        self.write(Some(lease), move |tx| {
            arrivals.iter().try_for_each(|arrival| arrivals::record(tx, &session, arrival))
        })
    }

    fn record_identities(&self, lease: &Lease, people: Vec<Peer>) -> Pending<()> {
        let session = lease.session().clone();
        self.write(Some(lease), move |tx| {
            people.iter().try_for_each(|person| chats::resolve(tx, &session, person).map(drop))
        })
    }

    fn queue_message(&self, session: &SessionId, message: Message, key: Option<IdempotencyKey>) -> Pending<Queued> {
        let session = session.clone();
        self.write_for(&session.clone(), move |tx| queue(tx, &session, &message, key.as_ref()))
    }

    fn finish_message(&self, session: &SessionId, row: i64, failure: Option<SendFailure>) -> Pending<()> {
        let session = session.clone();
        let status = if failure.is_some() { DeliveryStatus::Failed } else { DeliveryStatus::Sent };
        self.write_for(&session.clone(), move |tx| match queries::by_row(tx.sql, &session, row)? {
            Some(located) => advance(tx, &session, located, status, failure.as_ref()),
            None => Ok(()),
        })
    }

    fn message_by_row(&self, session: &SessionId, row: i64) -> Pending<Option<StoredMessage>> {
        let session = session.clone();
        self.read(move |db| Ok(queries::by_row(db.sql, &session, row)?.map(|(stored, _)| stored)))
    }

    fn message_by_key(&self, session: &SessionId, key: &str) -> Pending<Option<KeyedMessage>> {
        let (session, key) = (session.clone(), key.to_owned());
        self.read(move |db| queries::by_key(db.sql, &session, &key))
    }

    fn pending_messages(&self, session: &SessionId) -> Pending<Vec<StoredMessage>> {
        let session = session.clone();
        self.read(move |db| Ok(queries::pending(db.sql, &session)?.into_iter().map(|(stored, _)| stored).collect()))
    }

    fn messages(&self, session: &SessionId, query: MessageQuery) -> Pending<MessagePage> {
        let session = session.clone();
        self.read(move |db| queries::page(db.sql, &session, &query))
    }

    fn reactions(&self, rows: Vec<i64>) -> Pending<Vec<Vec<Reaction>>> {
        self.read(move |db| changes::reactions(db.sql, &rows))
    }

    fn search(&self, query: SearchQuery) -> Pending<(Vec<SearchHit>, u64)> {
        let store = self.clone();
        Box::pin(async move {
            while store.writer.run_alone(|tx| search::index_more(tx.sql)).await? {}
            store.read(move |db| search::find(db.sql, &query)).await
        })
    }

    fn chat_days(&self, session: &SessionId, chat: Option<Address>, rows: Option<(i64, i64)>) -> Pending<Vec<ChatDay>> {
        let session = session.clone();
        self.read(move |db| days::list(db.sql, &session, chat.as_ref(), rows))
    }

    fn messages_of_day(&self, session: &SessionId, day: ChatDay, limit: u32) -> Pending<Vec<StoredMessage>> {
        let session = session.clone();
        self.read(move |db| days::messages(db.sql, &session, &day, limit))
    }

    fn activity(&self, session: Option<SessionId>, since: Timestamp) -> Pending<Activity> {
        self.read(move |db| search::activity(db.sql, session.as_ref(), since))
    }
}

pub(super) fn arrive(tx: &mut Transaction<'_>, session: &SessionId, message: &Message, is_history: bool) -> Result<()> {
    let namesakes = Namesake::all(tx.sql, session, &message.id)?;
    if namesakes.iter().any(|namesake| namesake.is_forgotten(message.from_me)) {
        return Ok(());
    }
    let mut chat = chats::resolve(tx, session, &message.chat)?;
    let author = message.author.as_ref().map(|author| chats::resolve(tx, session, author)).transpose()?;
    let (is_placeholder, author_id) = (message.content.context.undecryptable, author.as_ref().map_or(0, |it| it.id));
    let (same, others): (Vec<_>, Vec<_>) = namesakes.iter().partition(|it| it.is(&chat, message.from_me, author_id));
    let mut replaced = None;
    for namesake in same {
        replaced = if is_placeholder { None } else { Placeholder::remove(tx, session, namesake)? };
        if replaced.is_none() {
            return Ok(());
        }
    }
    let message = &*replaced.as_ref().map_or(Cow::Borrowed(message), |it| Cow::Owned(it.changes_applied_to(message)));
    match (&author, &message.push_name) {
        (None, Some(name)) if !message.from_me && (!is_history || chat.name.is_none()) => {
            chat.name = Some(name.clone())
        }
        (Some(author), Some(name))
            if !message.from_me && (!is_history || author.name.is_none()) && author.name.as_ref() != Some(name) =>
        {
            chats::set_name(tx.sql, author, name)?
        }
        _ => {}
    }
    let status = if message.from_me { DeliveryStatus::Sent } else { DeliveryStatus::Delivered };
    if is_history {
        tx.take_turn(&["history"])?;
        let row = history::next_row(tx.sql, message.sent_at)?;
        insert(tx.sql, session, Some(row), message, &chat, author, status)?;
        replaced.map_or(Ok(()), |it| it.hand_over(tx.sql, row))?;
        return search::index_again(tx.sql, row, &message.content.body);
    }
    // A group's timer is set by its notices alone, as any member can write any into a message.
    if chat.peer.address.is_person() {
        chat.timer = message.content.context.ephemeral_seconds.or(chat.timer);
    }
    let stored = insert(tx.sql, session, None, message, &chat, author, status)?;
    replaced.map_or(Ok(()), |it| it.hand_over(tx.sql, stored.row))?;
    let place = Place::of_message(chat.id, stored.row);
    if is_placeholder {
        let event = Event::Notable { event: EventKind::MessageUndecryptable, message: Box::new((&stored).into()) };
        return events::append(tx, session, place, &event);
    }
    // Senders choose their ids, and receivers discard an event whose idempotency key they have seen.
    let subject = if others.is_empty() { message.id.clone() } else { format!("{}-{}", message.id, stored.row) };
    events::append_about(tx, session, place, &Event::for_arrival(&stored), subject)?;
    Event::notable_in(&stored).try_for_each(|event| events::append(tx, session, place, &event))
}

fn queue(
    tx: &mut Transaction<'_>,
    session: &SessionId,
    message: &Message,
    key: Option<&IdempotencyKey>,
) -> Result<Queued> {
    if let Some(earlier) = key.map(|key| queries::by_key(tx.sql, session, &key.key)).transpose()?.flatten() {
        return Ok(Queued::Earlier(earlier));
    }
    let chat = chats::resolve(tx, session, &message.chat)?;
    let sql = &mut *tx.sql;
    let mut message = message.clone();
    message.content.context.ephemeral_seconds =
        chat.timer.filter(|_| !matches!(chat.peer.address, Address::Broadcast(_)));
    let stored = insert(sql, session, None, &message, &chat, None, DeliveryStatus::Pending)?;
    sql.execute("INSERT INTO outbox (message_id, session_id) VALUES (?1, ?2)", &[&stored.row, session])?;
    if let Some(whole @ IdempotencyKey { key, fingerprint }) = key {
        let lasts = if whole.is_of_batch_item() { BATCH_ITEM_KEYS_LAST } else { IDEMPOTENCY_KEYS_LAST };
        sql.execute(
            "INSERT INTO idempotency_keys (session_id, name, fingerprint, message_id, expires_at)
             VALUES (?1, ?2, ?3, ?4, ?5)
             ON CONFLICT (session_id, name) DO UPDATE SET fingerprint = ?3, message_id = ?4, expires_at = ?5",
            &[session, key, fingerprint, &stored.row, &(stored.created_at + lasts)],
        )?;
    }
    Ok(Queued::New(stored))
}

pub(super) fn blob_key(content: &Content) -> Option<&str> {
    content.payload.media().map(|media| media.blob.as_str())
}

fn insert(
    sql: &mut dyn Sql,
    session: &SessionId,
    row: Option<i64>,
    message: &Message,
    chat: &ChatRow,
    author: Option<ChatRow>,
    status: DeliveryStatus,
) -> Result<StoredMessage> {
    macro_rules! insert {
        ($column:literal, $value:literal) => {
            concat!(
                "INSERT INTO messages (session_id, chat_id, author_id, wa_id, account, from_me, push_name, kind, body,
                                       context, payload, raw, sealed_content, blob_key, status, sent_at, created_at",
                $column,
                ") VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, ?13, ?14, ?15, ?16, ?17",
                $value,
                ")"
            )
        };
    }
    let (content, created_at) = (&message.content, Timestamp::now());
    let written = Written::new(content)?.for_storing(&message.id, &sql.sealer())?;
    let [body, context, payload, raw, sealed] = written.params();
    let values: [&dyn Param; 18] = [
        session,
        &chat.id,
        &author.as_ref().map(|author| author.id),
        &message.id,
        &message.account.digits(),
        &message.from_me,
        &message.push_name,
        &content.kind.name(),
        body,
        context,
        payload,
        raw,
        sealed,
        &blob_key(content),
        &status.name(),
        &message.sent_at,
        &created_at,
        &row,
    ];
    let row = match row {
        Some(_) => sql.insert(insert!(", id", ", ?18"), &values)?,
        None => sql.insert(insert!("", ""), &values[..17])?,
    };
    chats::count_message(sql, chat, row, message.from_me)?;
    let message = Message { chat: chat.peer.clone(), author: author.map(|author| author.peer), ..message.clone() };
    Ok(StoredMessage { row, message, chat_name: chat.name.clone(), status, failure: None, created_at })
}

pub(super) fn advance(
    tx: &mut Transaction<'_>,
    session: &SessionId,
    (mut stored, chat_id): Located,
    status: DeliveryStatus,
    failure: Option<&SendFailure>,
) -> Result<()> {
    let before = stored.status;
    if !before.may_become(status) {
        return Ok(());
    }
    (stored.status, stored.failure) = (status, failure.cloned());
    let update = "UPDATE messages SET status = ?2, failure = ?3 WHERE id = ?1";
    tx.sql.execute(update, &[&stored.row, &status.name(), &failure.map(json).transpose()?])?;
    if before == DeliveryStatus::Pending {
        tx.sql.execute("DELETE FROM outbox WHERE message_id = ?1", &[&stored.row])?;
    }
    if failure.is_some_and(|failure| failure.code != SendFailure::UNCONFIRMED) {
        let free_key = "DELETE FROM idempotency_keys WHERE expires_at = ?1 AND message_id = ?2";
        for lasts in [IDEMPOTENCY_KEYS_LAST, BATCH_ITEM_KEYS_LAST] {
            tx.sql.execute(free_key, &[&(stored.created_at + lasts), &stored.row])?;
        }
    }
    let place = Place::of_message(chat_id, stored.row);
    Event::for_status_change(&stored, before).iter().try_for_each(|event| events::append(tx, session, place, event))
}

pub(super) fn fail_pending(tx: &mut Transaction<'_>, session: &SessionId, failure: &SendFailure) -> Result<()> {
    let mut pending = queries::pending(tx.sql, session)?.into_iter();
    pending.try_for_each(|located| advance(tx, session, located, DeliveryStatus::Failed, Some(failure)))
}
