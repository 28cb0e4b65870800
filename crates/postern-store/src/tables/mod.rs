//! The queries, a file for each group of tables.

mod access;
mod arrivals;
mod batches;
mod blobs;
mod changes;
mod chat_queries;
mod chats;
mod days;
mod deletions;
mod events;
mod history;
mod jobs;
mod keys;
mod message_queries;
mod messages;
mod people;
mod placeholders;
mod plugins;
mod purge;
mod retention;
mod search;
mod sessions;
mod state;
mod webhooks;
mod written;

use bytes::Bytes;
use postern_core::ports::store::{KeyWrite, ROLLED_BACK};
use postern_model::Timestamp;
use postern_model::stats::Backlog;

pub(crate) use self::access::AuditCells;
pub(crate) use self::batches::DRAFT;
pub(crate) use self::events::Place;
pub(crate) use self::jobs::count as count_jobs;
pub(crate) use self::plugins::all_records;
pub(crate) use self::purge::{link_old_events, purge_events};
pub(crate) use self::retention::remove_aged;
pub(crate) use self::search::{forget_index, purge_index};
pub(crate) use self::webhooks::WebhookCache;
pub(crate) use self::written::Written;
use crate::sql::{Result, Sql};
use crate::writer::Transaction;

/// Returns whether more may be left.
pub(crate) fn remove_expired(tx: &mut Transaction<'_>, now: Timestamp) -> Result<bool> {
    let (mut removed, most, sql) = (sessions::remove_leftovers(tx)?, tx.sql.rows_per_deletion(), &mut *tx.sql);
    jobs::remove_given_up(sql, now)?;
    let purged = "SELECT message_id FROM deleted_messages WHERE expires_at <= ?1 AND is_purged = 1 LIMIT ?2";
    removed += sql.execute(&format!("DELETE FROM deleted_messages WHERE message_id IN ({purged})"), &[&now, &most])?;
    for (table, key) in [
        ("device_keys", "session_id, space, name"),
        ("idempotency_keys", "session_id, name"),
        ("seen", "session_id, name"),
        ("plugin_records", "owner, space, name"),
    ] {
        let expired = format!("SELECT {key} FROM {table} WHERE expires_at <= ?1 LIMIT ?2");
        // The time is asked twice, as another node may renew a row in between.
        removed += sql.execute(
            &format!("DELETE FROM {table} WHERE ({key}) IN ({expired}) AND expires_at <= ?1"),
            &[&now, &most],
        )?;
    }
    Ok(removed >= most as u64)
}

/// Keeps a restored gateway from repeating what the original did after the backup. Returns how many batches it stopped.
pub(crate) fn mark_rolled_back(tx: &mut Transaction<'_>) -> Result<u64> {
    tx.sql.execute("DELETE FROM credentials WHERE kind = 'login'", &[])?;
    let ((space, name), mut stopped) = (ROLLED_BACK, 0);
    let mark = KeyWrite::Put { space, name: name.to_owned(), value: Bytes::new(), expires_at: None };
    for session in tx.sql.all("SELECT id FROM sessions", &[], |row| row.get(0))? {
        keys::apply(tx, &session, &mark)?;
        tx.sql.execute("DELETE FROM jobs WHERE session_id = ?1 AND kind IN ('auto_reply', 'change')", &[&session])?;
        stopped += batches::fail_unfinished(tx, &session, Timestamp::now())?;
    }
    Ok(stopped)
}

pub(crate) fn backlog(sql: &mut dyn Sql) -> Result<Backlog> {
    let select = "SELECT (SELECT count(*) FROM deliveries),
                         (SELECT created_at FROM events WHERE id = (SELECT min(event_id) FROM deliveries)),
                         (SELECT count(*) FROM delivery_failures), (SELECT count(*) FROM outbox)";
    let backlog = sql.one(select, &[], |row| {
        let (deliveries, oldest_delivery) = (row.get(0)?, row.get(1)?);
        Ok(Backlog { deliveries, oldest_delivery, parked_deliveries: row.get(2)?, unsent_messages: row.get(3)? })
    });
    Ok(backlog?.unwrap_or_default())
}
