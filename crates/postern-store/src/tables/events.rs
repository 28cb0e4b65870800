//! The event log.

use std::sync::Arc;

use postern_core::ports::store::{Appended, Committed, EventPage, EventQuery, EventStore, Pending};
use postern_model::Timestamp;
use postern_model::event::{Event, EventKind, LoggedEvent};
use postern_model::session::SessionId;
use postern_model::webhook::subscribers;
use serde_json::value::{RawValue, to_raw_value};
use tokio::sync::broadcast;

use super::deletions::EventFate;
use super::jobs;
use crate::SqlStore;
use crate::seal::Sealer;
use crate::sql::{Conditions, Result, Row, Sql, corrupt};
use crate::writer::Transaction;

pub(super) const COLUMNS: &str = "e.id, e.kind, e.session_id, e.created_at, e.data, e.subject";
/// The [`EventFate`] of the event `e`. A deleted session's events are kept only for the webhooks that are owed them.
const FATE: &str = "CASE
    WHEN e.message_id IS NULL THEN 0
    WHEN EXISTS (SELECT 1 FROM deleted_sessions s WHERE s.id = e.session_id) THEN 2
    ELSE coalesce((SELECT event_fate FROM deleted_messages d WHERE d.message_id = e.message_id), 0) END";

impl EventStore for SqlStore {
    fn commits(&self) -> broadcast::Receiver<Arc<Committed>> {
        self.writer.commits()
    }

    fn event_page(&self, query: EventQuery) -> Pending<EventPage> {
        self.read(move |db| page(db.sql, db.sealer, &query))
    }

    fn events_after(&self, after: i64, sessions: Vec<SessionId>, limit: u32) -> Pending<Vec<LoggedEvent>> {
        let query = EventQuery { after, sessions, limit, most_bytes: u64::MAX, with_deleted: true };
        self.read(move |db| Ok(page(db.sql, db.sealer, &query)?.events))
    }

    fn deleted_events(&self, cursors: Vec<i64>) -> Pending<Vec<i64>> {
        self.read(move |db| {
            let mut conditions = Conditions::default();
            conditions.among("id", Some(&cursors));
            let select = format!("SELECT id FROM events e WHERE {} AND {FATE} = 0", conditions.sql());
            let kept: Vec<i64> = db.sql.all(&select, &conditions.params(), |row| row.get(0))?;
            Ok(cursors.iter().copied().filter(|cursor| !kept.contains(cursor)).collect())
        })
    }

    fn event(&self, cursor: i64) -> Pending<Option<LoggedEvent>> {
        let select = format!("SELECT {COLUMNS} FROM events e WHERE id = ?1");
        self.read(move |db| db.sql.one(&select, &[&cursor], |row| read(row, db.sealer)))
    }

    fn expired_through(&self) -> Pending<i64> {
        self.read(|db| Ok(db.sql.first("SELECT last_id FROM expired_events", &[])?.unwrap_or(0)))
    }

    fn cursor_before_last(&self, sessions: Vec<SessionId>, count: u32) -> Pending<i64> {
        self.read(move |db| {
            let mut conditions = Conditions::default();
            conditions.in_sessions("session_id", &sessions);
            let count = conditions.bind(count);
            let select =
                format!("SELECT id FROM events WHERE {} ORDER BY id DESC LIMIT 1 OFFSET {count}", conditions.sql());
            Ok(db.sql.first(&select, &conditions.params())?.unwrap_or(0))
        })
    }

    fn last_cursor(&self) -> Pending<i64> {
        self.read(|db| {
            let select = "SELECT max(id) FROM (SELECT max(id) AS id FROM events UNION ALL SELECT last_id FROM expired_events) ends";
            Ok(db.sql.first(select, &[])?.flatten().unwrap_or(0))
        })
    }
}

/// The sizes are read first, so that no more than the page is ever in memory.
fn page(sql: &mut dyn Sql, sealer: &Sealer, query: &EventQuery) -> Result<EventPage> {
    let mut conditions = Conditions::default();
    conditions.compare("id >", Some(query.after));
    conditions.in_sessions("session_id", &query.sessions);
    let (matching, bound) = (conditions.sql(), format!("?{}", conditions.params().len() + 1));

    let sizes =
        format!("SELECT id, CAST(octet_length(data) AS BIGINT) FROM events WHERE {matching} ORDER BY id LIMIT {bound}");
    let sizes: Vec<(i64, u64)> =
        sql.all(&sizes, &[&conditions.params()[..], &[&query.limit]].concat(), |row| Ok((row.get(0)?, row.get(1)?)))?;
    let mut bytes = 0;
    let last = sizes.iter().find(|(_, size)| {
        bytes += size;
        bytes >= query.most_bytes
    });
    let has_more = last.is_some() || sizes.len() == query.limit as usize;
    let Some(&(through, _)) = last.or(sizes.last()) else { return Ok(EventPage::default()) };

    let fate = if query.with_deleted { "0" } else { FATE };
    let select = format!(
        "SELECT {COLUMNS}, CAST({fate} AS BIGINT) FROM events e WHERE {matching} AND id <= {bound} ORDER BY id"
    );
    let events = sql.all(&select, &[&conditions.params()[..], &[&through]].concat(), |row| {
        Ok(match EventFate::from_number(row.get(6)?) {
            EventFate::Stay => Some(read(row, sealer)?),
            EventFate::LoseContent => Some(read(row, sealer)?.without_content()),
            EventFate::Go => None,
        })
    })?;
    Ok(EventPage { events: events.into_iter().flatten().collect(), through: Some(through), has_more })
}

/// A QR code holds one of the device's secrets, so it always is.
fn is_sealed(kind: EventKind, sealer: &Sealer) -> bool {
    kind == EventKind::SessionQr || sealer.seals_messages
}

pub(super) fn read(row: &dyn Row, sealer: &Sealer) -> Result<LoggedEvent> {
    let (event, session_id): (_, SessionId) = (row.named(1, EventKind::from_name)?, row.get(2)?);
    let data = sealer.open_json(&["event", session_id.as_str()], row.get(4)?)?;
    let data = RawValue::from_string(data).map_err(corrupt)?;
    Ok(LoggedEvent { cursor: row.get(0)?, event, session_id, timestamp: row.get(3)?, data, subject: row.get(5)? })
}

/// Gives a logged event other data. What hooks had made of it goes, unless that was to withhold it.
pub(super) fn rewrite(tx: &mut Transaction<'_>, event: &LoggedEvent) -> Result<()> {
    let (session, is_sealed) = (event.session_id.as_str(), is_sealed(event.event, tx.sealer));
    let stored = tx.sealer.seal_json(&["event", session], event.data.get(), is_sealed)?;
    let amendment = tx.sql.first::<Option<String>>("SELECT amendment FROM events WHERE id = ?1", &[&event.cursor])?;
    let withholds = |it: &String| tx.sealer.open_json(&["amendment", session], it.clone()).is_ok_and(|it| it == "{}");
    let update = "UPDATE events SET data = ?2, amendment = ?3 WHERE id = ?1";
    tx.sql.execute(update, &[&event.cursor, &stored.as_ref(), &amendment.flatten().filter(withholds)]).map(drop)
}

/// Where an event belongs.
#[derive(Clone, Copy)]
pub(crate) struct Place {
    /// Events of one lane are delivered in order.
    pub lane: i64,
    /// The row of the message that it is about.
    pub message: Option<i64>,
}

impl Place {
    /// Chats have the positive lanes. Two sessions that share a negative one merely take turns.
    pub(super) fn of_session(session: &SessionId) -> Self {
        let hash = session.as_str().bytes().fold(0_u32, |hash, byte| hash.wrapping_mul(31).wrapping_add(byte.into()));
        Self { lane: -i64::from(hash), message: None }
    }

    pub(super) fn in_chat(chat: i64) -> Self {
        Self { lane: chat, message: None }
    }

    pub(super) fn of_message(chat: i64, row: i64) -> Self {
        Self { lane: chat, message: Some(row) }
    }
}

/// Logs the event and, in the same transaction, queues it for every webhook that wants it and notes its jobs.
pub(super) fn append(tx: &mut Transaction<'_>, session: &SessionId, place: Place, event: &Event) -> Result<()> {
    append_about(tx, session, place, event, event.subject())
}

pub(super) fn append_about(
    tx: &mut Transaction<'_>,
    session: &SessionId,
    place: Place,
    event: &Event,
    subject: String,
) -> Result<()> {
    let Place { lane, message } = place;
    for job in tx.planner.map(|planner| planner(session, event)).unwrap_or_default() {
        jobs::insert(tx, session, &job, Some(lane), message)?;
    }
    let (data, timestamp) = (to_raw_value(event).map_err(corrupt)?, Timestamp::now());
    let stored = tx.sealer.seal_json(&["event", session.as_str()], data.get(), is_sealed(event.kind(), tx.sealer))?;
    let webhooks = subscribers(tx.webhooks.of_session(tx.sql, tx.sealer, session)?, event);
    let logged = |cursor, data, subject| LoggedEvent {
        cursor,
        event: event.kind(),
        session_id: session.clone(),
        timestamp,
        data,
        subject,
    };
    if let Some(journal) = &mut tx.journal {
        let stored = stored.into_owned();
        journal.append(logged(0, data, subject), stored, place, webhooks);
        return Ok(());
    }
    let cursor = tx.sql.insert(
        "INSERT INTO events (session_id, kind, subject, data, created_at, message_id) VALUES (?1, ?2, ?3, ?4, ?5, ?6)",
        &[session, &event.kind().name(), &subject, &stored.as_ref(), &timestamp, &message],
    )?;
    for webhook in &webhooks {
        let insert = "INSERT INTO deliveries (webhook_id, event_id, lane) VALUES (?1, ?2, ?3)";
        tx.sql.execute(insert, &[webhook, &cursor, &lane])?;
    }
    tx.news.events.push(Appended { event: Arc::new(logged(cursor, data, subject)), lane, webhooks });
    Ok(())
}
