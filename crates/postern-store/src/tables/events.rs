//! The event log.

use std::sync::Arc;

use postern_core::ports::store::{Appended, Committed, EventStore, Pending};
use postern_model::Timestamp;
use postern_model::event::{Event, EventKind, LoggedEvent};
use postern_model::session::SessionId;
use postern_model::webhook::subscribers;
use serde_json::value::{RawValue, to_raw_value};
use tokio::sync::broadcast;

use crate::SqlStore;
use crate::seal::Sealer;
use crate::sql::{Conditions, Result, Row, corrupt};
use crate::writer::Transaction;

const COLUMNS: &str = "id, kind, session_id, created_at, data, subject";

impl EventStore for SqlStore {
    fn commits(&self) -> broadcast::Receiver<Arc<Committed>> {
        self.writer.commits()
    }

    fn events_after(&self, cursor: i64, sessions: Vec<SessionId>, limit: u32) -> Pending<Vec<LoggedEvent>> {
        self.read(move |db| {
            let mut conditions = Conditions::default();
            conditions.compare("id >", Some(cursor));
            conditions.in_sessions("session_id", &sessions);
            let limit = conditions.bind(limit);
            let sql = format!("SELECT {COLUMNS} FROM events WHERE {} ORDER BY id LIMIT {limit}", conditions.sql());
            db.sql.all(&sql, &conditions.params(), |row| read(row, db.sealer))
        })
    }

    fn event(&self, cursor: i64) -> Pending<Option<LoggedEvent>> {
        let select = format!("SELECT {COLUMNS} FROM events WHERE id = ?1");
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

/// A QR code holds one of the device's secrets, so it always is.
fn is_sealed(kind: EventKind, sealer: &Sealer) -> bool {
    kind == EventKind::SessionQr || sealer.seals_messages
}

fn read(row: &dyn Row, sealer: &Sealer) -> Result<LoggedEvent> {
    let (event, session_id): (_, SessionId) = (row.named(1, EventKind::from_name)?, row.get(2)?);
    let data = sealer.open_json(&["event", session_id.as_str()], row.get(4)?)?;
    let data = RawValue::from_string(data).map_err(corrupt)?;
    Ok(LoggedEvent { cursor: row.get(0)?, event, session_id, timestamp: row.get(3)?, data, subject: row.get(5)? })
}

/// Chats have the positive lanes. Two sessions that share a negative one merely take turns.
pub(super) fn session_lane(session: &SessionId) -> i64 {
    let hash = session.as_str().bytes().fold(0_u32, |hash, byte| hash.wrapping_mul(31).wrapping_add(byte.into()));
    -i64::from(hash)
}

/// Logs the event and, in the same transaction, queues it for every webhook that wants it.
pub(super) fn append(tx: &mut Transaction<'_>, session: &SessionId, lane: i64, event: &Event) -> Result<()> {
    append_about(tx, session, lane, event, event.subject())
}

pub(super) fn append_about(
    tx: &mut Transaction<'_>,
    session: &SessionId,
    lane: i64,
    event: &Event,
    subject: String,
) -> Result<()> {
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
        journal.append(logged(0, data, subject), stored, lane, webhooks);
        return Ok(());
    }
    let cursor = tx.sql.insert(
        "INSERT INTO events (session_id, kind, subject, data, created_at) VALUES (?1, ?2, ?3, ?4, ?5)",
        &[session, &event.kind().name(), &subject, &stored.as_ref(), &timestamp],
    )?;
    for webhook in &webhooks {
        let insert = "INSERT INTO deliveries (webhook_id, event_id, lane) VALUES (?1, ?2, ?3)";
        tx.sql.execute(insert, &[webhook, &cursor, &lane])?;
    }
    tx.news.events.push(Appended { event: Arc::new(logged(cursor, data, subject)), lane, webhooks });
    Ok(())
}
