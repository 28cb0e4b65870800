//! The queries, a file for each group of tables.

mod arrivals;
mod batches;
mod blobs;
mod changes;
mod chat_queries;
mod chats;
mod events;
mod keys;
mod message_queries;
mod messages;
mod search;
mod sessions;
mod state;
mod webhooks;

use postern_core::Timestamp;

pub(crate) use self::webhooks::WebhookCache;
use crate::sql::{Result, Sql};

/// Large deletions go in pieces of this many rows, so that they never hold up messages for long.
const ROWS_PER_DELETION: i64 = 2000;

/// Returns whether more may be left.
pub(crate) fn remove_expired(sql: &mut dyn Sql, now: Timestamp) -> Result<bool> {
    let mut removed = sessions::remove_leftovers(sql)?;
    for (table, key) in [
        ("device_keys", "session_id, space, name"),
        ("idempotency_keys", "session_id, name"),
        ("seen", "session_id, name"),
    ] {
        let expired = format!("SELECT {key} FROM {table} WHERE expires_at <= ?1 LIMIT ?2");
        removed +=
            sql.execute(&format!("DELETE FROM {table} WHERE ({key}) IN ({expired})"), &[&now, &ROWS_PER_DELETION])?;
    }
    Ok(removed >= ROWS_PER_DELETION as u64)
}
