//! A reaction, an edit or another change on its way out. It is stored as a job until WhatsApp has answered.

use std::time::Duration;

use postern_model::arrival::{Arrival, Change, ChangeKind};
use postern_model::engine::SendError;
use postern_model::job::{Job, JobKind, NewJob};
use postern_model::message::{Message, SendFailure};
use postern_model::session::SessionId;
use postern_model::{StoreError, Timestamp};
use serde::{Deserialize, Serialize};

use super::outbox::{Attempt, MOST_ATTEMPTS, Outbox, Outcome, SEND_WITHIN, STILL_AWAITED, until_stored};
use crate::ports::lease::Lease;
use crate::ports::store::{Pending, Store};

/// Phones ignore an edit that reaches them later than this after its message.
const EDIT_ARRIVES_WITHIN: Duration = Duration::from_secs(20 * 60);

/// Its JSON is part of the stored format.
#[derive(Serialize, Deserialize)]
pub(super) struct QueuedChange {
    pub change: Change,
    pub target: Option<Message>,
}

impl QueuedChange {
    pub(super) fn store(&self, store: &dyn Store, session: &SessionId) -> Pending<()> {
        let job = NewJob::new(JobKind::Change, &self.change.id).with_json(self);
        let job = NewJob { chat: Some(self.change.chat.address.clone()), ..job };
        store.record_arrivals(&Lease::new(session.clone()), vec![Arrival::Job(job)])
    }

    /// Oldest first.
    pub(super) async fn all(store: &dyn Store, session: &SessionId) -> Result<Vec<Self>, StoreError> {
        let (jobs, _) = store.due_jobs((session.clone(), JobKind::Change), Timestamp::now(), u32::MAX).await?;
        jobs.iter().map(|job| job.json()).collect()
    }

    fn expires_at(&self) -> Timestamp {
        match (&self.change.kind, &self.target) {
            (ChangeKind::Edit { .. }, Some(target)) => target.sent_at + EDIT_ARRIVES_WITHIN,
            _ => self.change.at + SEND_WITHIN,
        }
    }
}

impl Outbox {
    /// A repeat goes out under the same id, and does no harm.
    pub(super) async fn deliver_change(&self, queued: &QueuedChange, attempt: Attempt) -> Outcome {
        let (QueuedChange { change, target }, store, session) = (queued, &self.handle.store, &self.handle.id);
        let mut spent = None;
        let mut failure = SendFailure::new("unacknowledged", "WhatsApp acknowledged no attempt to send it.");
        for _ in 0..MOST_ATTEMPTS {
            let connection = self.next_connection(spent.as_ref()).await;
            if Timestamp::now().since(change.at) > STILL_AWAITED && self.job_of(change).await.is_none() {
                return Outcome::Failed(SendFailure::new("unsendable", "Its recipient's data was erased."));
            }
            if Timestamp::now() > queued.expires_at() {
                failure = SendFailure::new("expired", "The session was not connected in time.");
                break;
            }
            match connection.send_change(change, target.as_ref()).await {
                Ok(()) => {
                    // That also ends its job.
                    let sent = || vec![Arrival::Change(change.clone())];
                    until_stored(|| store.record_arrivals(&Lease::new(session.clone()), sent())).await;
                    return Outcome::Sent { chat: change.chat.address.clone() };
                }
                Err(SendError::ConnectionLost) => spent = Some(connection),
                Err(SendError::Refused { failure: refusal, .. }) => {
                    failure = refusal;
                    break;
                }
            }
        }
        tracing::warn!(%session, id = change.id, "a change to a message was not sent: {}", failure.message);
        if matches!(attempt, Attempt::First { .. }) && Timestamp::now().since(change.at) < STILL_AWAITED {
            until_stored(|| store.cancel_job((session.clone(), JobKind::Change), change.id.clone())).await;
        } else if let Some(job) = self.job_of(change).await {
            // Nobody waits for the answer any more, so it is listed as given up on.
            until_stored(|| store.postpone_job(&job, failure.message.clone(), None)).await;
        }
        Outcome::Failed(failure)
    }

    async fn job_of(&self, change: &Change) -> Option<Job> {
        let due = || self.handle.store.due_jobs((self.handle.id.clone(), JobKind::Change), Timestamp::now(), u32::MAX);
        until_stored(due).await.0.into_iter().find(|job| job.name == change.id)
    }
}
