//! Work that anyone can ask for and wait for, and that one task does once for all who have asked.

use std::time::Duration;

use parking_lot::Mutex;
use postern_model::Error;
use tokio::sync::{Notify, watch};
use tokio::time::timeout;

/// An editor saves in several steps, and messages come in bursts.
const GATHERING: Duration = Duration::from_millis(1500);

#[derive(Default)]
pub(crate) struct SharedTask {
    asked: watch::Sender<u64>,
    done: watch::Sender<u64>,
    hurry: Notify,
    /// Of the last round.
    failure: Mutex<Option<String>>,
}

impl SharedTask {
    pub(crate) fn ask(&self) {
        self.asked.send_modify(|count| *count += 1);
    }

    pub(crate) fn ask_at_once(&self) {
        self.ask();
        self.hurry.notify_one();
    }

    pub(crate) fn is_pending(&self) -> bool {
        let done = *self.done.borrow();
        done < *self.asked.borrow()
    }

    pub(crate) fn failure(&self) -> Option<String> {
        self.failure.lock().clone()
    }

    /// Resolves when all that has been asked for by now is done.
    pub(crate) async fn catch_up(&self) {
        let asked = *self.asked.borrow();
        if self.is_pending() {
            self.hurry.notify_one();
            let _ = self.done.subscribe().wait_for(|done| *done >= asked).await;
        }
    }

    /// Waits until a round is due, which is after `period` at the latest.
    pub(crate) async fn next(&self, period: Duration) -> u64 {
        let (done, mut asked) = (*self.done.borrow(), self.asked.subscribe());
        if timeout(period, asked.wait_for(|asked| *asked > done)).await.is_ok() {
            let _ = timeout(GATHERING, self.hurry.notified()).await;
        }
        *self.asked.borrow()
    }

    pub(crate) fn finish(&self, round: u64, agent: &str, outcome: Result<(), Error>) {
        let failure = outcome.err().map(|error| error.to_string());
        if std::mem::replace(&mut *self.failure.lock(), failure.clone()) != failure
            && let Some(failure) = failure
        {
            tracing::warn!(agent, "memory is not up to date: {failure}");
        }
        self.done.send_replace(round);
    }
}
