//! Where imported messages go among the others, and the events that tell how far an import is.

use postern_model::Timestamp;
use postern_model::event::Event;
use postern_model::history::{HistoryChunk, HistoryEvent};
use postern_model::job::JobKind;
use postern_model::session::SessionId;

use super::events::{self, Place};
use super::{arrivals, jobs};
use crate::sql::{Result, Sql};
use crate::writer::Transaction;

/// In `seen`, while the last chunk of a series is stored and earlier ones are not.
const END_IS_STORED: &str = "end of history";

/// The next free id among those of the second in which a message was written.
pub(super) fn next_row(sql: &mut dyn Sql, sent_at: Timestamp) -> Result<i64> {
    const IDS_PER_SECOND: i64 = 1 << 20;
    const END_OF_TIME: i64 = 1 << 33;
    let first = (sent_at.seconds().clamp(0, END_OF_TIME - 2) - END_OF_TIME) * IDS_PER_SECOND;
    let last = "SELECT max(id) FROM (
        SELECT max(id) AS id FROM messages WHERE id >= ?1 AND id < ?2
        UNION ALL SELECT max(message_id) FROM deleted_messages WHERE message_id >= ?1 AND message_id < ?2) used";
    Ok(sql.first::<Option<i64>>(last, &[&first, &(first + IDS_PER_SECOND)])?.flatten().map_or(first, |last| last + 1))
}

/// Its job ends in the commit of its events, so that they fire once.
pub(super) fn finish_chunk(tx: &mut Transaction<'_>, session: &SessionId, chunk: &HistoryChunk) -> Result<()> {
    if !jobs::remove(tx.sql, session, JobKind::History, &chunk.id)? {
        return Ok(());
    }
    let left = "SELECT count(*) FROM jobs WHERE session_id = ?1  AND kind = 'history'";
    let (&HistoryChunk { series, progress, messages, .. }, place) = (chunk, Place::of_session(session));
    let chunks_left = tx.sql.first(left, &[session])?.unwrap_or(0);
    let event = HistoryEvent { session_id: session.clone(), series, progress, messages, chunks_left };
    events::append(tx, session, place, &Event::HistoryProgress(event.clone()))?;

    if chunk.ends_series() {
        arrivals::is_new(tx.sql, session, END_IS_STORED)?;
    }
    let take_end = "DELETE FROM seen WHERE session_id = ?1 AND name = ?2";
    if chunks_left == 0 && tx.sql.execute(take_end, &[session, &END_IS_STORED])? > 0 {
        events::append(tx, session, place, &Event::HistoryCompleted(HistoryEvent { progress: Some(100), ..event }))?;
    }
    Ok(())
}
