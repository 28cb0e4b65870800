//! Plugins' records, and what their hooks have made of events.

use std::sync::atomic::Ordering;

use bytes::Bytes;
use postern_core::ports::store::{PLUGIN_STATES, Pending, PluginStore, RecordKey, RecordWrite};
use postern_model::Timestamp;
use postern_model::cluster::Topic;
use postern_model::event::LoggedEvent;
use postern_model::session::SessionId;

use super::keys::last_with_prefix;
use crate::SqlStore;
use crate::seal::Sealer;
use crate::sql::{List, Result, Sql};
use crate::writer::Transaction;

const LIVE_IN_SPACE: &str =
    "FROM plugin_records WHERE owner = ?1 AND space = ?2 AND (expires_at IS NULL OR expires_at > ?3)";

impl PluginStore for SqlStore {
    fn record(&self, key: RecordKey) -> Pending<Option<Bytes>> {
        self.read(move |db| Ok(find(db.sql, db.sealer, &key)?.map(|(value, _)| value.into())))
    }

    fn record_names(&self, prefix: RecordKey, limit: u32) -> Pending<Vec<String>> {
        self.read(move |db| names(db.sql, &prefix, limit))
    }

    fn size_beside(&self, RecordKey { owner, space, name }: RecordKey) -> Pending<u64> {
        let in_space = "FROM plugin_records WHERE owner = ?1 AND space = ?2";
        let size = "CAST(coalesce(sum(octet_length(name) + length(sealed_value)), 0) AS BIGINT)";
        self.write(None, move |tx| {
            tx.sql.execute(&format!("DELETE {in_space} AND expires_at <= ?3"), &[&owner, &space, &Timestamp::now()])?;
            Ok(tx
                .sql
                .first(&format!("SELECT {size} {in_space} AND name <> ?3"), &[&owner, &space, &name])?
                .unwrap_or(0))
        })
    }

    fn write_records(&self, writes: Vec<RecordWrite>, unless: Option<RecordKey>) -> Pending<bool> {
        self.write_as_member(move |tx| match &unless {
            Some(key) if find_in_turn(tx, key)?.is_some() => Ok(false),
            _ => writes.iter().try_for_each(|write| apply(tx, write)).map(|()| true),
        })
    }

    fn add_to_record(&self, key: RecordKey, amount: f64, expires_at: Option<Timestamp>) -> Pending<Option<f64>> {
        self.write(None, move |tx| {
            let (before, expires_at) = find_in_turn(tx, &key)?.unwrap_or((b"0".to_vec(), expires_at));
            let sum = serde_json::from_slice::<f64>(&before).ok().map(|before| before + amount);
            let Some(sum) = sum.filter(|sum| sum.is_finite()) else { return Ok(None) };
            apply(tx, &RecordWrite::Put { key: key.clone(), value: sum.to_string().into(), expires_at })?;
            Ok(Some(sum))
        })
    }

    fn amend_event(&self, event: &LoggedEvent, json: String) -> Pending<()> {
        let (cursor, session) = (event.cursor, event.session_id.clone());
        self.write(None, move |tx| {
            let stored = tx.sealer.seal_json(&["amendment", session.as_str()], &json, tx.sealer.seals_messages)?;
            tx.sql.execute("UPDATE events SET amendment = ?2 WHERE id = ?1", &[&cursor, &stored.as_ref()]).map(drop)
        })
    }

    fn expect_hooks(&self) {
        self.membership.iter().for_each(|it| it.expects_hooks.store(true, Ordering::Relaxed));
    }

    fn note_hooks_due(&self, cursors: Vec<i64>, after: i64) -> Pending<()> {
        let insert = "INSERT INTO due_hooks SELECT id, session_id FROM events WHERE id = ANY(?1) OR id > ?2 ON CONFLICT DO NOTHING";
        self.write(None, move |tx| tx.sql.execute(insert, &[&List::of(&cursors), &after]).map(drop))
    }

    fn all_due_hooks(&self) -> Pending<Vec<i64>> {
        self.read(|db| db.sql.all("SELECT event_id FROM due_hooks", &[], |row| row.get(0)))
    }

    fn due_hooks(&self, sessions: Vec<SessionId>) -> Pending<Vec<(SessionId, i64)>> {
        let select = "SELECT session_id, event_id FROM due_hooks WHERE session_id = ANY(?1) ORDER BY event_id";
        self.read(move |db| db.sql.all(select, &[&List::of(&sessions)], |row| Ok((row.get(0)?, row.get(1)?))))
    }

    fn finish_hooks(&self, cursors: Vec<i64>) -> Pending<()> {
        let delete = "DELETE FROM due_hooks WHERE event_id = ANY(?1)";
        self.write(None, move |tx| tx.sql.execute(delete, &[&List::of(&cursors)]).map(drop))
    }

    fn amendment(&self, cursor: i64) -> Pending<Option<String>> {
        self.read(move |db| {
            let select = "SELECT session_id, amendment FROM events WHERE id = ?1 AND amendment IS NOT NULL";
            db.sql
                .one(select, &[&cursor], |row| db.sealer.open_json(&["amendment", &row.get::<String>(0)?], row.get(1)?))
        })
    }
}

fn place(key: &RecordKey) -> [&str; 4] {
    ["plugin", &key.owner, key.space, &key.name]
}

fn find(sql: &mut dyn Sql, sealer: &Sealer, key: &RecordKey) -> Result<Option<(Vec<u8>, Option<Timestamp>)>> {
    let select = format!("SELECT sealed_value, expires_at {LIVE_IN_SPACE} AND name = ?4");
    sql.one(&select, &[&key.owner, &key.space, &Timestamp::now(), &key.name], |row| {
        Ok((sealer.open(&place(key), &row.get::<Vec<u8>>(0)?)?, row.get(1)?))
    })
}

fn find_in_turn(tx: &mut Transaction<'_>, key: &RecordKey) -> Result<Option<(Vec<u8>, Option<Timestamp>)>> {
    // One turn for all of a plugin's records, as a batch that took several could deadlock with another node's.
    tx.take_turn(&["plugin", &key.owner])?;
    if tx.journal.is_some() {
        // A plain write takes no turn.
        let lock = "SELECT 1 FROM plugin_records WHERE owner = ?1 AND space = ?2 AND name = ?3 FOR UPDATE";
        tx.sql.execute(lock, &[&key.owner, &key.space, &key.name])?;
    }
    find(tx.sql, tx.sealer, key)
}

fn names(sql: &mut dyn Sql, RecordKey { owner, space, name }: &RecordKey, limit: u32) -> Result<Vec<String>> {
    let select = format!("SELECT name {LIVE_IN_SPACE} AND name BETWEEN ?4 AND ?5 ORDER BY name LIMIT ?6");
    sql.all(&select, &[owner, space, &Timestamp::now(), name, &last_with_prefix(name), &limit], |row| row.get(0))
}

/// Each name that begins with the key's, and its value.
pub(crate) fn all_records(sql: &mut dyn Sql, sealer: &Sealer, prefix: &RecordKey) -> Result<Vec<(String, Vec<u8>)>> {
    let mut records = Vec::new();
    for name in names(sql, prefix, u32::MAX)? {
        let key = RecordKey { name, ..prefix.clone() };
        records.extend(find(sql, sealer, &key)?.map(|(value, _)| (key.name, value)));
    }
    Ok(records)
}

fn apply(tx: &mut Transaction<'_>, write: &RecordWrite) -> Result<()> {
    if let RecordWrite::Put { key, .. } | RecordWrite::Delete(key) = write
        && key.owner.is_empty()
        && key.space == PLUGIN_STATES
    {
        tx.notice(Topic::Plugin, &key.name);
    }
    match write {
        RecordWrite::Put { key, value, expires_at } => tx.sql.execute(
            "INSERT INTO plugin_records (owner, space, name, expires_at, sealed_value) VALUES (?1, ?2, ?3, ?4, ?5)
             ON CONFLICT (owner, space, name) DO UPDATE SET expires_at = ?4, sealed_value = ?5",
            &[&key.owner, &key.space, &key.name, expires_at, &tx.sealer.seal(&place(key), value)?],
        ),
        RecordWrite::Delete(RecordKey { owner, space, name }) => tx
            .sql
            .execute("DELETE FROM plugin_records WHERE owner = ?1 AND space = ?2 AND name = ?3", &[owner, space, name]),
        RecordWrite::DeletePrefix(RecordKey { owner, space, name }) => tx.sql.execute(
            "DELETE FROM plugin_records WHERE owner = ?1 AND space = ?2 AND name BETWEEN ?3 AND ?4",
            &[owner, space, name, &last_with_prefix(name)],
        ),
        RecordWrite::DeleteOwner(owner) => tx.sql.execute("DELETE FROM plugin_records WHERE owner = ?1", &[owner]),
    }
    .map(drop)
}
