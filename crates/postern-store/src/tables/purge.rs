//! Removes what deleted messages have left in the event log. Each function takes one step.

use postern_model::session::SessionId;
use serde::Deserialize;

use super::deletions::EventFate;
use super::events;
use crate::sql::{Param, Result};
use crate::writer::Transaction;

/// Each takes a statement of its own.
const EVENTS_AT_ONCE: i64 = 100;

/// Whether a webhook has yet to take the event `e`, or has it among its parked ones.
pub(super) const IS_OWED: &str = "(
    EXISTS (SELECT 1 FROM webhooks w JOIN deliveries d ON d.webhook_id = w.id AND d.event_id = e.id
            WHERE w.session_id = e.session_id OR w.session_id IS NULL)
    OR EXISTS (SELECT 1 FROM delivery_failures f JOIN webhooks w ON w.id = f.webhook_id WHERE f.event_id = e.id))";

/// Finds the messages of the events that an earlier version wrote, newest first. Returns whether more are left.
pub(crate) fn link_old_events(tx: &mut Transaction<'_>) -> Result<bool> {
    #[derive(Default, Deserialize)]
    #[serde(rename_all = "camelCase")]
    struct About {
        record_id: Option<String>,
        message_id: Option<String>,
    }

    let Some(last) = tx.sql.first::<i64>("SELECT last_id FROM unlinked_events", &[])? else { return Ok(false) };
    let select = format!("SELECT {} FROM events e WHERE id <= ?1 ORDER BY id DESC LIMIT ?2", events::COLUMNS);
    let found: Vec<(i64, SessionId, About)> = tx.sql.all(&select, &[&last, &EVENTS_AT_ONCE], |row| {
        let event = events::read(row, tx.sealer)?;
        Ok((event.cursor, event.session_id, serde_json::from_str(event.data.get()).unwrap_or_default()))
    })?;
    let update = "UPDATE events SET message_id = coalesce(
        ?2,
        (SELECT min(id) FROM messages WHERE wa_id = ?3 AND session_id || '' = ?4),
        (SELECT min(message_id) FROM deleted_messages WHERE wa_id = ?3 AND session_id = ?4)) WHERE id = ?1";
    for (cursor, session, About { record_id, message_id }) in &found {
        let row: Option<i64> = record_id.as_ref().and_then(|row| row.parse().ok());
        if row.is_some() || message_id.is_some() {
            tx.sql.execute(update, &[cursor, &row, message_id, session])?;
        }
    }
    match found.last() {
        Some((cursor, ..)) => tx.sql.execute("UPDATE unlinked_events SET last_id = ?1", &[&(cursor - 1)]),
        None => tx.sql.execute("DELETE FROM unlinked_events", &[]),
    }?;
    Ok(!found.is_empty())
}

/// For the deleted messages after the id `after`. Returns where to go on from, if there may be more.
pub(crate) fn purge_events(tx: &mut Transaction<'_>, after: i64, through: i64) -> Result<Option<i64>> {
    let step = "SELECT max(message_id) FROM (
        SELECT message_id FROM deleted_messages WHERE is_purged = 0 AND message_id > ?1 ORDER BY message_id LIMIT ?2) step";
    let most = tx.sql.rows_per_deletion().min(EVENTS_AT_ONCE * 2);
    let Some(last) = tx.sql.first::<Option<i64>>(step, &[&after, &most])?.flatten() else { return Ok(None) };

    let has_hooks_due =
        if tx.journal.is_some() { "OR EXISTS (SELECT 1 FROM due_hooks h WHERE h.event_id = e.id)" } else { "" };
    let is_wanted = format!("(e.id > ?3 OR {IS_OWED} {has_hooks_due})");
    let (unpurged, params): (_, &[&dyn Param]) =
        ("is_purged = 0 AND message_id > ?1 AND message_id <= ?2", &[&after, &last, &through]);
    let unwanted = |fate: EventFate| {
        let messages =
            format!("SELECT message_id FROM deleted_messages WHERE {unpurged} AND event_fate = {}", fate as i64);
        format!("FROM events e WHERE e.message_id IN ({messages}) AND NOT {is_wanted}")
    };

    tx.sql.execute(&format!("DELETE FROM events WHERE id IN (SELECT id {})", unwanted(EventFate::Go)), params)?;
    let select = format!("SELECT {} {}", events::COLUMNS, unwanted(EventFate::LoseContent));
    for event in tx.sql.all(&select, params, |row| Ok(events::read(row, tx.sealer)?.without_content()))? {
        events::rewrite(tx, &event)?;
    }
    let settle = format!(
        "UPDATE deleted_messages SET is_purged = 1 WHERE {unpurged}
         AND NOT EXISTS (SELECT 1 FROM events e WHERE e.message_id = deleted_messages.message_id AND {is_wanted})"
    );
    tx.has_purged |= tx.sql.execute(&settle, params)? > 0;
    Ok(Some(last))
}
