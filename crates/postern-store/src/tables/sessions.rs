//! Sessions, and the removal of a deleted one's data.

use postern_core::ports::store::{KeyWrite, Pending, SessionStore};
use postern_model::Timestamp;
use postern_model::address::Peer;
use postern_model::cluster::Topic;
use postern_model::event::Event;
use postern_model::message::SendFailure;
use postern_model::session::{EngineKind, Proxy, Session, SessionId};

use super::events::{self, Place};
use super::purge::IS_OWED;
use super::{batches, deletions, jobs, keys, messages};
use crate::seal::Sealer;
use crate::sql::{Conditions, Result, Row, Sql, corrupt, json};
use crate::writer::Transaction;
use crate::{SqlStore, cluster};

impl SessionStore for SqlStore {
    fn sessions_named(&self, only: Option<Vec<SessionId>>) -> Pending<Vec<Session>> {
        self.read(move |db| {
            let mut conditions = Conditions::default();
            conditions.among("id", only.as_deref());
            let select = format!(
                "SELECT id, name, engine, config, state, sealed_proxy, created_at, updated_at
                 FROM sessions WHERE {} ORDER BY created_at, name",
                conditions.sql()
            );
            db.sql.all(&select, &conditions.params(), |row| read(row, db.sealer))
        })
    }

    fn create_session(&self, session: Session, keys: Vec<KeyWrite>, people: Vec<Peer>) -> Pending<()> {
        let (id, membership) = (session.id.clone(), self.membership.clone());
        let created = self.write(None, move |tx| {
            save(tx, &session, &[])?;
            keys::apply_all(tx, &session.id, &keys)?;
            people.iter().try_for_each(|person| super::chats::resolve(tx, &session.id, person).map(drop))?;
            cluster::lease_new_session(tx, &session.id)
        });
        Box::pin(async move {
            if let Some(((node, token), membership)) = created.await?.zip(membership) {
                membership.fences.hold(&node, [(id, token)]);
            }
            Ok(())
        })
    }

    fn save_session(&self, session: Session, events: Vec<Event>) -> Pending<()> {
        self.write_for(&session.id.clone(), move |tx| save(tx, &session, &events))
    }

    fn unlink_session(&self, session: Session, events: Vec<Event>, failure: SendFailure) -> Pending<()> {
        self.write_for(&session.id.clone(), move |tx| {
            keys::clear(tx, &session.id)?;
            jobs::end_all(tx.sql, &session.id, &failure.message)?;
            messages::fail_pending(tx, &session.id, &failure)?;
            // Or they would go out from whichever phone is linked next.
            batches::fail_unfinished(tx, &session.id, Timestamp::from_millis(i64::MAX))?;
            save(tx, &session, &events)
        })
    }

    fn delete_session(&self, id: &SessionId) -> Pending<()> {
        let (store, id) = (self.clone(), id.clone());
        // The session's own row goes last, so that a deletion cut short can be asked for again.
        Box::pin(async move {
            loop {
                let id = id.clone();
                if store.remove(Some(&id.clone()), move |tx| delete_some(tx, &id)).await? {
                    return Ok(());
                }
            }
        })
    }
}

fn read(row: &dyn Row, sealer: &Sealer) -> Result<Session> {
    let id: SessionId = row.get(0)?;
    let proxy = row.get::<Option<Vec<u8>>>(5)?.map(|sealed| {
        let url = String::from_utf8(sealer.open(&["proxy", id.as_str()], &sealed)?).map_err(corrupt)?;
        Proxy::parse(&url).map_err(corrupt)
    });
    Ok(Session {
        name: row.get(1)?,
        engine: row.named(2, EngineKind::from_name)?,
        config: row.json(3)?,
        state: row.json(4)?,
        proxy: proxy.transpose()?,
        created_at: row.get(6)?,
        updated_at: row.get(7)?,
        id,
    })
}

fn save(tx: &mut Transaction<'_>, session: &Session, events: &[Event]) -> Result<()> {
    let Session { id, name, engine, config, state, proxy, created_at, updated_at } = session;
    let proxy = proxy.as_ref().map(|proxy| tx.sealer.seal(&["proxy", id.as_str()], proxy.url().expose().as_bytes()));
    tx.sql.execute(
        "INSERT INTO sessions (id, name, engine, config, state, sealed_proxy, created_at, updated_at)
         VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8)
         ON CONFLICT (id) DO UPDATE SET config = ?4, state = ?5, sealed_proxy = ?6, updated_at = ?8",
        &[id, name, &engine.name(), &json(config)?, &json(state)?, &proxy.transpose()?, created_at, updated_at],
    )?;
    tx.notice(Topic::Session, id.as_str());
    events.iter().try_for_each(|event| events::append(tx, id, Place::of_session(id), event))
}

/// Returns whether the session is gone.
fn delete_some(tx: &mut Transaction<'_>, id: &SessionId) -> Result<bool> {
    let own_webhooks = "webhook_id IN (SELECT id FROM webhooks WHERE session_id = ?1)";
    tx.sql.execute(&format!("DELETE FROM deliveries WHERE {own_webhooks}"), &[id])?;
    tx.sql.execute(&format!("DELETE FROM delivery_failures WHERE {own_webhooks}"), &[id])?;
    let some_messages = "SELECT id FROM messages WHERE session_id = ?1 ORDER BY id LIMIT ?2";
    let most = tx.sql.rows_per_deletion();
    tx.news.has_deleted = true;
    if delete_unwanted_events(tx.sql, id)? == most as u64
        || deletions::delete_rows(tx, some_messages, &[id, &most])? == most as u64
    {
        return Ok(false);
    }
    keys::clear(tx, id)?;
    tx.sql.execute("INSERT INTO deleted_sessions VALUES (?1) ON CONFLICT DO NOTHING", &[id])?;
    batches::doubt_blobs(tx.sql, "batch_id IN (SELECT id FROM batches WHERE session_id = ?1)", &[id])?;
    tx.sql
        .execute("DELETE FROM batch_items WHERE batch_id IN (SELECT id FROM batches WHERE session_id = ?1)", &[id])?;
    for table in
        ["idempotency_keys", "seen", "documents", "batches", "chat_labels", "chats", "jobs", "deleted_messages"]
    {
        tx.sql.execute(&format!("DELETE FROM {table} WHERE session_id = ?1"), &[id])?;
    }
    tx.sql.execute("DELETE FROM sessions WHERE id = ?1", &[id])?;
    tx.webhooks.clear();
    tx.notice(Topic::Session, id.as_str());
    tx.notice(Topic::Lease, id.as_str());
    Ok(true)
}

/// Spares those that a webhook for all sessions may yet take.
fn delete_unwanted_events(sql: &mut dyn Sql, id: &SessionId) -> Result<u64> {
    let unwanted = format!("SELECT id FROM events e WHERE session_id = ?1 AND NOT {IS_OWED} LIMIT ?2");
    sql.execute(&format!("DELETE FROM events WHERE id IN ({unwanted})"), &[id, &sql.rows_per_deletion()])
}

/// Removes the events that were spared when their session was deleted, once nothing wants them.
pub(super) fn remove_leftovers(tx: &mut Transaction<'_>) -> Result<u64> {
    let mut removed = 0;
    for id in tx.sql.all("SELECT id FROM deleted_sessions", &[], |row| row.get::<SessionId>(0))? {
        removed += delete_unwanted_events(tx.sql, &id)?;
    }
    tx.news.has_deleted |= removed > 0;
    let forget = "DELETE FROM deleted_sessions
                  WHERE NOT EXISTS (SELECT 1 FROM events WHERE session_id = deleted_sessions.id) RETURNING id";
    let forgotten = tx.sql.all(forget, &[], |row| row.get(0))?;
    cluster::forget_deleted(tx, &forgotten)?;
    Ok(removed)
}
