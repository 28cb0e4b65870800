use std::sync::Arc;

use postern_core::Timestamp;
use postern_core::event::{Event, EventKind, LoggedEvent};
use postern_core::session::SessionId;
use postern_core::store::{Appended, Committed, EventStore, Pending};
use postern_core::webhook::subscribers;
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

    fn events_after(&self, cursor: i64, session: Option<SessionId>, limit: u32) -> Pending<Vec<LoggedEvent>> {
        self.read(move |db| {
            let mut conditions = Conditions::default();
            conditions.compare("id >", Some(cursor));
            conditions.compare("session_id =", session.clone());
            let limit = conditions.bind(limit);
            let sql = format!("SELECT {COLUMNS} FROM events WHERE {} ORDER BY id LIMIT {limit}", conditions.sql());
            db.sql.all(&sql, &conditions.params(), |row| read(row, db.sealer))
        })
    }

    fn event(&self, cursor: i64) -> Pending<Option<LoggedEvent>> {
        let select = format!("SELECT {COLUMNS} FROM events WHERE id = ?1");
        self.read(move |db| db.sql.one(&select, &[&cursor], |row| read(row, db.sealer)))
    }

    fn last_cursor(&self) -> Pending<i64> {
        self.read(|db| Ok(db.sql.first("SELECT coalesce(max(id), 0) FROM events", &[])?.unwrap_or(0)))
    }
}

/// A QR code holds one of the device's secrets, so its data is stored sealed, in hex.
fn is_sealed(kind: EventKind) -> bool {
    kind == EventKind::SessionQr
}

fn read(row: &dyn Row, sealer: &Sealer) -> Result<LoggedEvent> {
    let (event, session_id): (_, SessionId) = (row.named(1, EventKind::from_name)?, row.get(2)?);
    let mut data: String = row.get(4)?;
    if is_sealed(event) {
        let opened = sealer.open(&["event", session_id.as_str()], &hex::decode(data).map_err(corrupt)?)?;
        data = String::from_utf8(opened).map_err(corrupt)?;
    }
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
    let seal = || tx.sealer.seal(&["event", session.as_str()], data.get().as_bytes()).map(hex::encode);
    let sealed = is_sealed(event.kind()).then(seal).transpose()?;
    let cursor = tx.sql.insert(
        "INSERT INTO events (session_id, kind, subject, data, created_at) VALUES (?1, ?2, ?3, ?4, ?5)",
        &[session, &event.kind().name(), &subject, &sealed.as_deref().unwrap_or(data.get()), &timestamp],
    )?;
    let webhooks = subscribers(tx.webhooks.of_session(tx.sql, tx.sealer, session)?, event);
    for webhook in &webhooks {
        let insert = "INSERT INTO deliveries (webhook_id, event_id, lane) VALUES (?1, ?2, ?3)";
        tx.sql.execute(insert, &[webhook, &cursor, &lane])?;
    }
    let event = LoggedEvent { cursor, event: event.kind(), session_id: session.clone(), timestamp, data, subject };
    tx.news.events.push(Appended { event: Arc::new(event), lane, webhooks });
    Ok(())
}
