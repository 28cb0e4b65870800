//! Removes old rows. Ids rise with time, so each table is walked from its start, and needs no index of times.

use postern_model::Timestamp;
use postern_model::retention::{Aged, dropped_undelivered};

use super::{ROWS_PER_DELETION, access, blobs, chats, messages};
use crate::sql::{Param, Result, Sql};

/// History is in the order of when it was written, and counts its age from then.
const MESSAGE_TIME: &str = "CASE WHEN id < 0 THEN sent_at ELSE created_at END";

/// Takes one step from the id `after`. Returns how much went, and where to go on from if there may be more.
pub(crate) fn remove_aged(sql: &mut dyn Sql, kind: Aged, before: Timestamp, after: i64) -> Result<(u64, Option<i64>)> {
    let (table, time) = match kind {
        Aged::Messages | Aged::Media => ("messages", MESSAGE_TIME),
        Aged::Events => ("events", "created_at"),
        Aged::Audit => ("audit", "created_at"),
        Aged::Batches => return remove_batch(sql, before, after),
        Aged::ParkedDeliveries => return Ok((remove_parked(sql, before)?, None)),
    };
    let step = format!(
        "SELECT max(id), min(time) FROM (SELECT id, {time} AS time FROM {table} WHERE id > ?1 ORDER BY id LIMIT ?2) step"
    );
    let found = sql.one(&step, &[&after, &ROWS_PER_DELETION], |row| Ok((row.get(0)?, row.get(1)?)))?;
    let Some((Some::<i64>(last), Some::<Timestamp>(oldest))) = found else { return Ok((0, None)) };
    if oldest >= before {
        return Ok((0, (last < 0).then_some(0)));
    }
    let (old, params): (_, &[&dyn Param]) =
        (format!("id > ?1 AND id <= ?2 AND {time} < ?3"), &[&after, &last, &before]);
    let settled = format!("FROM messages WHERE {old} AND status <> 'pending'");
    let removed = match kind {
        Aged::Messages => remove_messages(sql, &settled, params)?,
        Aged::Media => {
            let selection = format!("SELECT id {settled} AND blob_key IS NOT NULL");
            blobs::doubt_those_of(sql, &selection, params)?;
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

fn remove_messages(sql: &mut dyn Sql, from: &str, params: &[&dyn Param]) -> Result<u64> {
    let by_chat = format!("SELECT chat_id, count(*) {from} GROUP BY chat_id");
    let counts: Vec<(i64, i64)> = sql.all(&by_chat, params, |row| Ok((row.get(0)?, row.get(1)?)))?;
    let removed = messages::delete(sql, &format!("SELECT id {from}"), params)?;
    counts.into_iter().try_for_each(|(chat, count)| chats::count_removal(sql, chat, count))?;
    Ok(removed)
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
