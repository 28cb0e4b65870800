//! Batches and their items.

use postern_core::ports::store::{BatchRef, BatchStore, Pending};
use postern_model::Timestamp;
use postern_model::address::Address;
use postern_model::batch::{Batch, BatchItem, BatchProgress, BatchStatus, ItemError, ItemResult};
use postern_model::event::Event;
use postern_model::media::Source;
use postern_model::message::Page;
use postern_model::session::SessionId;

use super::events::{self, Place};
use crate::SqlStore;
use crate::sql::{Conditions, Param, Result, Row, Sql, corrupt, json};
use crate::writer::Transaction;

/// The items of the batch that the first two parameters name.
const OF_BATCH: &str = "batch_id = (SELECT id FROM batches WHERE session_id = ?1 AND name = ?2)";

const SELECT: &str = "SELECT session_id, name, fingerprint, pace, status, total, sent, failed, due_at, started_at,
                             completed_at FROM batches";

pub(crate) const DRAFT: &[&str] = &["draft"];

impl BatchStore for SqlStore {
    fn create_batch(&self, batch: Batch, items: Vec<BatchItem>) -> Pending<bool> {
        self.write_for(&batch.session.clone(), move |tx| {
            let Batch { session, id: name, fingerprint, pace, status, progress, due_at, .. } = &batch;
            if tx.sql.first::<i64>("SELECT id FROM batches WHERE session_id = ?1 AND name = ?2", &[session, name])?.is_some() {
                return Ok(false);
            }
            let id = tx.sql.insert(
                "INSERT INTO batches (session_id, name, fingerprint, pace, status, total, due_at)
                 VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7)",
                &[session, name, fingerprint, &json(pace)?, &status.name(), &progress.total, due_at],
            )?;
            for (position, BatchItem { to, draft }) in (0_u32..).zip(&items) {
                let source = draft.attachment.as_ref().map(|attachment| &attachment.source);
                let blob = if let Some(Source::Stored(media)) = source { Some(&media.blob) } else { None };
                tx.sql.execute(
                    "INSERT INTO batch_items (batch_id, position, recipient, draft, blob_key) VALUES (?1, ?2, ?3, ?4, ?5)",
                    &[&id, &position, &to.to_string(), &tx.sealer.seal_json(DRAFT, &json(draft)?, tx.sealer.seals_messages)?.as_ref(), &blob],
                )?;
            }
            Ok(true)
        })
    }

    fn batches(&self, session: &SessionId, only: Option<String>, page: Page) -> Pending<Vec<Batch>> {
        let session = session.clone();
        self.read(move |db| {
            let mut conditions = Conditions::default();
            conditions.compare("session_id =", Some(session.clone()));
            conditions.compare("name =", only.clone());
            let (limit, offset) = (conditions.bind(page.limit), conditions.bind(page.offset));
            let select = format!("{SELECT} WHERE {} ORDER BY id DESC LIMIT {limit} OFFSET {offset}", conditions.sql());
            db.sql.all(&select, &conditions.params(), read)
        })
    }

    fn batch_results(&self, (session, name): BatchRef) -> Pending<Vec<(Address, ItemResult)>> {
        let select = format!("SELECT recipient, result FROM batch_items WHERE {OF_BATCH} ORDER BY position");
        self.read(move |db| db.sql.all(&select, &[&session, &name], |row| Ok((recipient(row)?, row.json(1)?))))
    }

    fn due_batches(&self, now: Timestamp) -> Pending<(Vec<BatchRef>, Option<Timestamp>)> {
        self.read(move |db| {
            let due =
                "SELECT session_id, name FROM batches WHERE completed_at IS NULL AND due_at <= ?1 ORDER BY due_at, id";
            let next = "SELECT min(due_at) FROM batches WHERE completed_at IS NULL AND due_at > ?1";
            Ok((
                db.sql.all(due, &[&now], |row| Ok((row.get(0)?, row.get(1)?)))?,
                db.sql.first(next, &[&now])?.flatten(),
            ))
        })
    }

    fn next_batch_item(&self, (session, name): BatchRef) -> Pending<Option<(u32, BatchItem)>> {
        let select = format!(
            "SELECT recipient, draft, position FROM batch_items WHERE {OF_BATCH} AND draft IS NOT NULL ORDER BY position LIMIT 1"
        );
        self.read(move |db| {
            db.sql.one(&select, &[&session, &name], |row| {
                let draft = serde_json::from_str(&db.sealer.open_json(DRAFT, row.get(1)?)?).map_err(corrupt)?;
                Ok((row.get(2)?, BatchItem { to: recipient(row)?, draft }))
            })
        })
    }

    fn finish_batch_item(&self, (session, name): BatchRef, position: u32, result: ItemResult) -> Pending<()> {
        self.write_for(&session.clone(), move |tx| finish_item(tx, &session, &name, position, &result))
    }

    fn next_recipients(&self, (session, name): BatchRef, limit: u32) -> Pending<Vec<Address>> {
        let select = format!(
            "SELECT recipient FROM batch_items WHERE {OF_BATCH} AND draft IS NOT NULL ORDER BY position LIMIT ?3"
        );
        self.read(move |db| db.sql.all(&select, &[&session, &name, &limit], recipient))
    }

    fn postpone_batch(&self, (session, name): BatchRef, until: Timestamp) -> Pending<()> {
        let update = "UPDATE batches SET due_at = ?3 WHERE session_id = ?1 AND name = ?2";
        self.write_for(&session.clone(), move |tx| tx.sql.execute(update, &[&session, &name, &until]).map(drop))
    }

    fn stop_batch(&self, (session, name): BatchRef, failed: bool) -> Pending<()> {
        let status = if failed { BatchStatus::Failed } else { BatchStatus::Cancelled };
        self.write_for(&session.clone(), move |tx| stop(tx, &session, &name, status))
    }
}

fn finish_item(
    tx: &mut Transaction<'_>,
    session: &SessionId,
    name: &str,
    position: u32,
    result: &ItemResult,
) -> Result<()> {
    // It may have been cancelled while it was on its way, and then counts for what really happened.
    let item = format!("{OF_BATCH} AND position = ?3 AND (draft IS NOT NULL OR result LIKE '%\"cancelled\"%')");
    if settle(tx.sql, &item, &[session, &name, &position], result)? == 0 {
        return Ok(());
    }
    let (is_sent, was_open) = (matches!(result, ItemResult::Sent { .. }), finished(tx, session, name)?.is_none());
    tx.sql.execute(
        "UPDATE batches SET sent = sent + ?3, failed = failed + 1 - ?3, started_at = coalesce(started_at, ?4),
                    status = CASE WHEN completed_at IS NOT NULL THEN status
                                  WHEN sent + failed + 1 < total THEN 'processing'
                                  WHEN sent + ?3 > 0 THEN 'completed' ELSE 'failed' END,
                    completed_at = coalesce(completed_at, CASE WHEN sent + failed + 1 = total THEN ?4 END)
                 WHERE session_id = ?1 AND name = ?2",
        &[session, &name, &is_sent, &Timestamp::now()],
    )?;
    if was_open { announce_end(tx, session, name) } else { Ok(()) }
}

/// What was still to go to them fails, and no item names them any more.
pub(super) fn erase_recipient(tx: &mut Transaction<'_>, session: &SessionId, recipient: &str) -> Result<()> {
    let error = ItemError { code: "ERASED".to_owned(), message: "The recipient's data was erased.".to_owned() };
    let (result, theirs) =
        (ItemResult::Failed { error }, "recipient = ?2 AND batch_id IN (SELECT id FROM batches WHERE session_id = ?1)");
    let pending = format!(
        "SELECT (SELECT name FROM batches WHERE id = batch_id), position FROM batch_items WHERE {theirs} AND draft IS NOT NULL"
    );
    let pending: Vec<(String, u32)> =
        tx.sql.all(&pending, &[session, &recipient], |row| Ok((row.get(0)?, row.get(1)?)))?;
    pending.iter().try_for_each(|(name, position)| finish_item(tx, session, name, *position, &result))?;
    // An error's text may hold the number.
    let update = format!(
        "UPDATE batch_items SET recipient = ?3, result = CASE WHEN result LIKE '%\"error\"%' THEN ?4 ELSE result END
         WHERE {theirs}"
    );
    tx.sql.execute(&update, &[session, &recipient, &Address::erased().to_string(), &json(&result)?]).map(drop)
}

fn stop(tx: &mut Transaction<'_>, session: &SessionId, name: &str, status: BatchStatus) -> Result<()> {
    settle(tx.sql, &format!("{OF_BATCH} AND draft IS NOT NULL"), &[session, &name], &ItemResult::Cancelled)?;
    let update = "UPDATE batches SET status = ?3, completed_at = ?4 WHERE session_id = ?1 AND name = ?2 AND completed_at IS NULL";
    let was_open = tx.sql.execute(update, &[session, &name, &status.name(), &Timestamp::now()])? > 0;
    if was_open { announce_end(tx, session, name) } else { Ok(()) }
}

/// Those that are due by a time. Returns how many.
pub(super) fn fail_unfinished(tx: &mut Transaction<'_>, session: &SessionId, due_by: Timestamp) -> Result<u64> {
    let select = "SELECT name FROM batches WHERE session_id = ?1 AND completed_at IS NULL AND due_at <= ?2";
    let names: Vec<String> = tx.sql.all(select, &[session, &due_by], |row| row.get(0))?;
    names.iter().try_for_each(|name| stop(tx, session, name, BatchStatus::Failed))?;
    Ok(names.len() as u64)
}

fn finished(tx: &mut Transaction<'_>, session: &SessionId, name: &str) -> Result<Option<Batch>> {
    let select = format!("{SELECT} WHERE session_id = ?1 AND name = ?2 AND completed_at IS NOT NULL");
    tx.sql.one(&select, &[session, &name], read)
}

fn announce_end(tx: &mut Transaction<'_>, session: &SessionId, name: &str) -> Result<()> {
    let Some(Batch { id: batch_id, status, progress, .. }) = finished(tx, session, name)? else { return Ok(()) };
    events::append(tx, session, Place::of_session(session), &Event::BatchFinished { batch_id, status, progress })
}

pub(super) fn doubt_blobs(sql: &mut dyn Sql, items: &str, params: &[&dyn Param]) -> Result<()> {
    let insert = format!(
        "INSERT INTO doubtful_blobs SELECT DISTINCT blob_key, 0 FROM batch_items WHERE blob_key IS NOT NULL AND {items} ON CONFLICT DO NOTHING"
    );
    sql.execute(&insert, params).map(drop)
}

fn settle(sql: &mut dyn Sql, items: &str, params: &[&dyn Param], result: &ItemResult) -> Result<u64> {
    doubt_blobs(sql, items, params)?;
    let update =
        format!("UPDATE batch_items SET draft = NULL, blob_key = NULL, result = ?{} WHERE {items}", params.len() + 1);
    sql.execute(&update, &[params, &[&json(result)?]].concat())
}

fn recipient(row: &dyn Row) -> Result<Address> {
    Ok(Address::from_trusted(&row.get::<String>(0)?))
}

fn read(row: &dyn Row) -> Result<Batch> {
    let (total, sent, failed, completed_at): (u32, u32, u32, Option<_>) =
        (row.get(5)?, row.get(6)?, row.get(7)?, row.get(10)?);
    let rest = total.saturating_sub(sent + failed);
    let (pending, cancelled) = if completed_at.is_some() { (0, rest) } else { (rest, 0) };
    Ok(Batch {
        session: row.get(0)?,
        id: row.get(1)?,
        fingerprint: row.get(2)?,
        pace: row.json(3)?,
        status: row.named(4, BatchStatus::from_name)?,
        progress: BatchProgress { total, sent, failed, pending, cancelled },
        due_at: row.get(8)?,
        started_at: row.get(9)?,
        completed_at,
    })
}
