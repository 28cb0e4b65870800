//! Where the hooks go on from at a start.
//!
//! A gateway that runs alone stores its progress as a cursor, and a cluster as a note on each event, so a change from
//! one to the other converts it.

use postern_core::ports::store::{RecordWrite, Store};
use postern_model::Error;

use super::verdicts::Progress;
use crate::state::{host_record, put_json};

pub(super) const PROGRESS: &str = "progress";

pub(super) async fn resume_point(store: &dyn Store, last_cursor: i64, is_any_enabled: bool) -> Result<Progress, Error> {
    let (key, at_end) = (host_record(PROGRESS, ""), Progress { read_through: last_cursor, ..Progress::default() });
    let record = store.record(key.clone()).await?;
    let stored = record.as_ref().and_then(|json| serde_json::from_slice::<Progress>(json).ok());
    let stored = stored.filter(|it| is_any_enabled && it.read_through <= last_cursor);
    if store.is_shared() {
        if let Some(Progress { read_through, pending }) = stored {
            store.note_hooks_due(pending.into_iter().collect(), read_through).await?;
        }
        if record.is_some() {
            store.write_records(vec![RecordWrite::Delete(key)], None).await?;
        }
        return Ok(at_end);
    }
    let (mut progress, due) = (stored.unwrap_or(at_end), store.all_due_hooks().await?);
    if !due.is_empty() {
        progress.pending.extend(due.iter().filter(|_| is_any_enabled));
        store.write_records(vec![put_json(key, &progress)], None).await?;
        store.finish_hooks(due).await?;
    }
    Ok(progress)
}
