//! Stores the history that a phone shares, and tells how far its import is.

use postern_model::Timestamp;
use postern_model::content::{Content, Context};
use postern_model::event::Event;
use postern_model::history::{HistoryChunk, HistoryEvent, PastChat, PastMessage};
use postern_model::job::JobKind;
use postern_model::message::{DeliveryStatus, MessageKind, SendFailure};
use postern_model::session::SessionId;

use super::events::{self, Place};
use super::{arrivals, changes, chats, jobs, message_queries, messages};
use crate::sql::{Result, Sql, json};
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

/// It fires no event. What is known of the message from live traffic is newer, and stays.
pub(super) fn import_message(tx: &mut Transaction<'_>, session: &SessionId, past: &PastMessage) -> Result<()> {
    let PastMessage { message, status, reactions } = past;
    messages::arrive(tx, session, message, true)?;
    let Content { body, context, .. } = &message.content;
    if status.is_none() && reactions.is_empty() && !context.edited {
        return Ok(());
    }
    let Some(chat) = chats::find(tx.sql, session, &message.chat.address)? else { return Ok(()) };
    let writer = message.sender().map(|writer| chats::resolve(tx, session, writer)).transpose()?.map(|it| it.peer);
    let namesakes = message_queries::in_chat(tx.sql, chat.id, &message.id)?;
    let Some(stored) = namesakes.into_iter().find(|it| it.message.sender() == writer.as_ref()) else { return Ok(()) };

    let old = &stored.message.content;
    if context.edited && !old.context.edited && old.kind != MessageKind::Revoked {
        let context = Context { edited: true, mentions: context.mentions.clone(), ..old.context.clone() };
        changes::rewrite(tx.sql, &stored, &Content { body: body.clone(), context, ..old.clone() })?;
    }
    if let Some(status) = status.filter(|status| stored.row < 0 && stored.status.may_become(*status)) {
        let failure =
            (status == DeliveryStatus::Failed).then(|| SendFailure::new("refused", "The phone could not send it."));
        let update = "UPDATE messages SET status = ?2, failure = ?3 WHERE id = ?1";
        tx.sql.execute(update, &[&stored.row, &status.name(), &failure.as_ref().map(json).transpose()?])?;
    }
    for (sender, emoji, at) in reactions {
        let sender = sender.as_ref().map(|sender| chats::resolve(tx, session, sender)).transpose()?;
        let insert = "INSERT INTO reactions VALUES (?1, ?2, ?3, ?4) ON CONFLICT DO NOTHING";
        tx.sql.execute(insert, &[&stored.row, &sender.map_or(0, |sender| sender.id), emoji, at])?;
    }
    Ok(())
}

/// Only the first chunk that has the chat counts. From then on the synced state says how it is.
pub(super) fn import_chat(tx: &mut Transaction<'_>, session: &SessionId, past: &PastChat) -> Result<()> {
    let PastChat { chat, unread, archived, pinned, muted_until } = past;
    let chat = chats::resolve(tx, session, chat)?;
    if arrivals::is_new(tx.sql, session, &format!("history of {}", chat.id))? {
        tx.sql.execute(
            "UPDATE chats SET unread = unread + ?2, archived = archived | ?3, pinned = pinned | ?4,
                              muted_until = coalesce(muted_until, ?5) WHERE id = ?1",
            &[&chat.id, unread, archived, pinned, muted_until],
        )?;
    }
    Ok(())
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
