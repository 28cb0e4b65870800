//! The sealed keys of each session's engine.

use std::collections::BTreeMap;

use bytes::Bytes;
use postern_core::ports::lease::Lease;
use postern_core::ports::store::{KeyStore, KeyWrite, Pending, Urgency};
use postern_model::session::SessionId;

use crate::SqlStore;
use crate::sql::{List, Param, Result};
use crate::writer::Transaction;

impl KeyStore for SqlStore {
    fn keys(&self, session: &SessionId, space: &'static str, names: Vec<String>) -> Pending<Vec<Option<Bytes>>> {
        let session = session.clone();
        self.read(move |db| {
            let sql = "SELECT sealed_value FROM device_keys WHERE session_id = ?1 AND space = ?2 AND name = ?3";
            let values = names.iter().map(|name| {
                let sealed = db.sql.first::<Vec<u8>>(sql, &[&session, &space, name])?;
                sealed
                    .map(|sealed| db.sealer.open(&[session.as_str(), space, name], &sealed).map(Bytes::from))
                    .transpose()
            });
            values.collect()
        })
    }

    fn keys_with_prefix(
        &self,
        session: &SessionId,
        space: &'static str,
        prefix: &str,
    ) -> Pending<Vec<(String, Bytes)>> {
        let (session, prefix) = (session.clone(), prefix.to_owned());
        self.read(move |db| {
            let rows = db.sql.all(
                "SELECT name, sealed_value FROM device_keys
                 WHERE session_id = ?1 AND space = ?2 AND name BETWEEN ?3 AND ?4 ORDER BY name",
                &[&session, &space, &prefix, &last_with_prefix(&prefix)],
                |row| Ok((row.get(0)?, row.get(1)?)),
            )?;
            let open = |(name, sealed): (String, Vec<u8>)| {
                let value = db.sealer.open(&[session.as_str(), space, &name], &sealed)?;
                Ok((name, value.into()))
            };
            rows.into_iter().map(open).collect()
        })
    }

    fn write_keys(&self, lease: &Lease, writes: Vec<KeyWrite>, urgency: Urgency) -> Pending<()> {
        let session = lease.session().clone();
        self.write_with(urgency, Some(lease), move |tx| apply_all(tx, &session, &writes))
    }

    fn clear_keys(&self, lease: &Lease) -> Pending<()> {
        let session = lease.session().clone();
        self.write(Some(lease), move |tx| clear(tx, &session))
    }
}

pub(super) fn last_with_prefix(prefix: &str) -> String {
    format!("{prefix}{}", char::MAX)
}

/// On PostgreSQL each statement is a round trip, and linking a device stores some 800 keys.
pub(super) fn apply_all(tx: &mut Transaction<'_>, session: &SessionId, writes: &[KeyWrite]) -> Result<()> {
    let is_put = |write: &KeyWrite| matches!(write, KeyWrite::Put { .. });
    writes.chunk_by(|a, b| is_put(a) && is_put(b)).try_for_each(|run| match run.len() > 1 && tx.sql.is_postgres() {
        true => put_all(tx, session, run),
        false => run.iter().try_for_each(|write| apply(tx, session, write)),
    })
}

fn put_all(tx: &mut Transaction<'_>, session: &SessionId, puts: &[KeyWrite]) -> Result<()> {
    // One statement cannot change a row twice, so the last write of each stands.
    let mut rows = BTreeMap::new();
    for write in puts {
        if let KeyWrite::Put { space, name, value, expires_at } = write {
            rows.insert((*space, name), (tx.sealer.seal(&[session.as_str(), space, name], value)?, expires_at));
        }
    }
    let params: [&dyn Param; 5] = [
        session,
        &List::of(rows.keys().map(|(space, _)| space)),
        &List::of(rows.keys().map(|(_, name)| name)),
        &List::of(rows.values().map(|(sealed, _)| sealed)),
        &List::of(rows.values().map(|(_, expires_at)| expires_at)),
    ];
    let upsert = "INSERT INTO device_keys (session_id, space, name, sealed_value, expires_at)
                  SELECT ?1::TEXT, k.* FROM unnest(?2::TEXT[], ?3::TEXT[], ?4::BYTEA[], ?5::BIGINT[]) k
                  ON CONFLICT (session_id, space, name)
                  DO UPDATE SET sealed_value = excluded.sealed_value, expires_at = excluded.expires_at";
    tx.sql.execute(upsert, &params).map(drop)
}

pub(super) fn apply(tx: &mut Transaction<'_>, session: &SessionId, write: &KeyWrite) -> Result<()> {
    match write {
        KeyWrite::Put { space, name, value, expires_at } => tx.sql.execute(
            "INSERT INTO device_keys (session_id, space, name, sealed_value, expires_at) VALUES (?1, ?2, ?3, ?4, ?5)
             ON CONFLICT (session_id, space, name) DO UPDATE SET sealed_value = ?4, expires_at = ?5",
            &[session, space, name, &tx.sealer.seal(&[session.as_str(), space, name], value)?, expires_at],
        ),
        KeyWrite::Delete { space, name } => tx.sql.execute(
            "DELETE FROM device_keys WHERE session_id = ?1 AND space = ?2 AND name = ?3",
            &[session, space, name],
        ),
        KeyWrite::DeletePrefix { space, prefix } => tx.sql.execute(
            "DELETE FROM device_keys WHERE session_id = ?1 AND space = ?2 AND name BETWEEN ?3 AND ?4",
            &[session, space, prefix, &last_with_prefix(prefix)],
        ),
    }
    .map(drop)
}

/// The names of uploads are among them, so those files go too.
pub(super) fn clear(tx: &mut Transaction<'_>, session: &SessionId) -> Result<()> {
    super::blobs::doubt_uploads(tx, session)?;
    tx.sql.execute("DELETE FROM device_keys WHERE session_id = ?1", &[session]).map(drop)
}
