//! Removes old rows. Ids rise with time, so each table is walked from its start, and needs no index of times.

use std::collections::HashMap;

use postern_model::Timestamp;
use postern_model::retention::{Aged, dropped_undelivered};
use postern_model::session::SessionId;

use super::deletions::{self, EventFate};
use super::{access, blobs, chats};
use crate::sql::{Param, Result, Sql};
use crate::writer::Transaction;

/// History is in the order of when it was written, and counts its age from then.
const MESSAGE_TIME: &str = "CASE WHEN id < 0 THEN sent_at ELSE created_at END";

/// Takes one step from the id `after`. Returns how much went, and where to go on from if there may be more.
pub(crate) fn remove_aged(
    tx: &mut Transaction<'_>,
    kind: Aged,
    before: Timestamp,
    after: i64,
) -> Result<(u64, Option<i64>)> {
    let (removed, next) = match kind {
        Aged::People => forget_people(tx, before, after)?,
        Aged::Batches => remove_batch(tx.sql, before, after)?,
        Aged::ParkedDeliveries => (remove_parked(tx.sql, before)?, None),
        Aged::Messages | Aged::Media | Aged::Events | Aged::Audit => remove_in_order(tx, kind, before, after)?,
    };
    tx.news.has_deleted |= removed > 0;
    Ok((removed, next))
}

fn remove_in_order(tx: &mut Transaction<'_>, kind: Aged, before: Timestamp, after: i64) -> Result<(u64, Option<i64>)> {
    let (most, sql) = (tx.sql.rows_per_deletion(), &mut *tx.sql);
    let (table, time) = match kind {
        Aged::Messages | Aged::Media => ("messages", MESSAGE_TIME),
        Aged::Events => ("events", "created_at"),
        _ => ("audit", "created_at"),
    };
    let step = format!(
        "SELECT max(id), min(time) FROM (SELECT id, {time} AS time FROM {table} WHERE id > ?1 ORDER BY id LIMIT ?2) step"
    );
    let found = sql.one(&step, &[&after, &most], |row| Ok((row.get(0)?, row.get(1)?)))?;
    let Some((Some::<i64>(last), Some::<Timestamp>(oldest))) = found else { return Ok((0, None)) };
    if oldest >= before {
        return Ok((0, (last < 0).then_some(0)));
    }
    let (old, params): (_, &[&dyn Param]) =
        (format!("id > ?1 AND id <= ?2 AND {time} < ?3"), &[&after, &last, &before]);
    let settled = format!("FROM messages WHERE {old} AND status <> 'pending'");
    let removed = match kind {
        Aged::Messages => deletions::delete(tx, &format!("SELECT id {settled}"), params, EventFate::Stay)?,
        Aged::Media => {
            let selection = format!("SELECT id {settled} AND blob_key IS NOT NULL");
            blobs::doubt_those_of(sql, &selection, params)?;
            let fetches =
                format!("DELETE FROM jobs WHERE kind IN ('download', 'understand') AND message_id IN ({selection})");
            sql.execute(&fetches, params)?;
            sql.execute(&format!("UPDATE messages SET blob_key = NULL WHERE id IN ({selection})"), params)?
        }
        Aged::Events => remove_events(sql, &old, params)?,
        _ => sql.execute(&format!("DELETE FROM {table} WHERE {old}"), params)?,
    };
    Ok((removed, Some(last)))
}

fn remove_events(sql: &mut dyn Sql, old: &str, params: &[&dyn Param]) -> Result<u64> {
    let from = format!(
        "FROM events WHERE {old}
         AND id NOT IN (SELECT event_id FROM deliveries
                        WHERE webhook_id IN (SELECT id FROM webhooks) AND event_id > ?1 AND event_id <= ?2)
         AND id NOT IN (SELECT event_id FROM delivery_failures WHERE event_id > ?1 AND event_id <= ?2)"
    );
    if let Some(last) = sql.first::<Option<i64>>(&format!("SELECT max(id) {from}"), params)?.flatten() {
        let last = last.max(sql.first("SELECT last_id FROM expired_events", &[])?.unwrap_or(0));
        sql.execute("DELETE FROM expired_events", &[])?;
        sql.execute("INSERT INTO expired_events VALUES (?1)", &[&last])?;
    }
    sql.execute(&format!("DELETE {from}"), params)
}

/// Those who left nothing but who they were. One whom the account itself has saved, labelled or set up loses only the
/// name that they gave themselves.
fn forget_people(tx: &mut Transaction<'_>, before: Timestamp, after: i64) -> Result<(u64, Option<i64>)> {
    let select = "
        SELECT id, session_id, CAST(CASE
            WHEN saved_name IS NULL AND timer IS NULL AND muted_until IS NULL AND pinned = 0 AND archived = 0
                 AND NOT EXISTS (SELECT 1 FROM chat_labels WHERE chat_id = c.id)
                 AND id NOT IN (SELECT DISTINCT sender_id FROM reactions) THEN 1 ELSE 0 END AS BIGINT)
        FROM chats c
        WHERE id > ?1 AND active_at < ?2 AND message_count = 0 AND (address LIKE '%@c.us' OR address LIKE '%@lid')
              AND NOT EXISTS (SELECT 1 FROM messages WHERE author_id = c.id)
        ORDER BY id LIMIT ?3";
    let most = tx.sql.rows_per_deletion() / 4;
    let found: Vec<(i64, SessionId, bool)> =
        tx.sql.all(select, &[&after, &before, &most], |row| Ok((row.get(0)?, row.get(1)?, row.get(2)?)))?;
    let (mut unwanted, mut removed) = (HashMap::<_, Vec<i64>>::new(), 0);
    for (id, session, is_unwanted) in &found {
        match is_unwanted {
            true => unwanted.entry(session).or_default().push(*id),
            false => {
                removed += tx.sql.execute("UPDATE chats SET name = NULL WHERE id = ?1 AND name IS NOT NULL", &[id])?
            }
        }
    }
    for (session, ids) in unwanted {
        removed += chats::forget(tx, session, &ids)?;
    }
    Ok((removed, found.last().map(|(id, ..)| *id)))
}

/// One at a time, as each may have thousands of items.
fn remove_batch(sql: &mut dyn Sql, before: Timestamp, after: i64) -> Result<(u64, Option<i64>)> {
    let oldest = "SELECT id FROM batches WHERE id > ?1 AND completed_at < ?2 ORDER BY id LIMIT 1";
    let Some(id) = sql.first::<i64>(oldest, &[&after, &before])? else { return Ok((0, None)) };
    sql.execute("DELETE FROM batch_items WHERE batch_id = ?1", &[&id])?;
    Ok((sql.execute("DELETE FROM batches WHERE id = ?1", &[&id])?, Some(id)))
}

fn remove_parked(sql: &mut dyn Sql, before: Timestamp) -> Result<u64> {
    let by_webhook = "SELECT webhook_id, count(*) FROM delivery_failures WHERE created_at < ?1 GROUP BY webhook_id";
    for (webhook, count) in sql.all(by_webhook, &[&before], |row| Ok((row.get::<String>(0)?, row.get(1)?)))? {
        access::append_audit(sql, dropped_undelivered(&webhook, count))?;
    }
    sql.execute("DELETE FROM delivery_failures WHERE created_at < ?1", &[&before])
}
