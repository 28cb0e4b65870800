//! Which events have had their hooks, and what those made of them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use tokio::sync::oneshot;

const MOST_RECENT_BYTES: usize = 2 << 20;

/// Its JSON is part of the stored format.
#[derive(Serialize, Deserialize)]
pub(super) struct Amendment {
    /// With none, the event is withheld.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub data: Option<Box<RawValue>>,
}

impl Amendment {
    fn size(&self) -> usize {
        self.data.as_ref().map_or(0, |data| data.get().len()) + 100
    }
}

/// Its JSON is part of the stored format.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Progress {
    pub read_through: i64,
    /// Read, but their hooks have not finished.
    pub pending: BTreeSet<i64>,
}

impl Progress {
    pub(super) fn is_done(&self, cursor: i64) -> bool {
        cursor <= self.read_through && !self.pending.contains(&cursor)
    }
}

pub(super) struct Verdicts {
    pub progress: Progress,
    /// As many as there are deliveries in flight.
    waiting: BTreeMap<i64, Vec<oneshot::Sender<()>>>,
    /// The amendments of all events after `remembers_after`, so that most deliveries need no query.
    recent: BTreeMap<i64, Arc<Amendment>>,
    recent_bytes: usize,
    remembers_after: i64,
}

impl Verdicts {
    pub(super) fn new(progress: Progress, last_cursor: i64) -> Self {
        Self {
            progress,
            waiting: BTreeMap::new(),
            recent: BTreeMap::new(),
            recent_bytes: 0,
            remembers_after: last_cursor,
        }
    }

    /// Resolves when the event is done.
    pub(super) fn wait_for(&mut self, cursor: i64) -> oneshot::Receiver<()> {
        let (tell, done) = oneshot::channel();
        self.waiting.entry(cursor).or_default().push(tell);
        done
    }

    /// The log has been read up to this event. Whatever was expected before it and has not come is gone from the log.
    pub(super) fn pass(&mut self, after: i64, cursor: i64, is_pending: bool) {
        let Progress { read_through, pending } = &mut self.progress;
        *read_through = cursor.max(*read_through);
        pending.extract_if(after + 1..=cursor, |_| true).for_each(drop);
        pending.extend(is_pending.then_some(cursor));
        self.waiting.extract_if(after + 1..=cursor, |other, _| !is_pending || *other < cursor).for_each(drop);
    }

    pub(super) fn finish(&mut self, cursor: i64, amendment: Option<Amendment>) {
        if let Some(amendment) = amendment.filter(|_| cursor > self.remembers_after) {
            self.recent_bytes += amendment.size();
            self.recent.insert(cursor, amendment.into());
        }
        while self.recent_bytes > MOST_RECENT_BYTES
            && let Some((oldest, amendment)) = self.recent.pop_first()
        {
            (self.remembers_after, self.recent_bytes) = (oldest, self.recent_bytes - amendment.size());
        }
        self.progress.pending.remove(&cursor);
        self.waiting.remove(&cursor);
    }

    /// `None` when only the store knows.
    pub(super) fn remembered(&self, cursor: i64) -> Option<Option<Arc<Amendment>>> {
        (cursor > self.remembers_after).then(|| self.recent.get(&cursor).cloned())
    }
}
