//! The port for stored jobs.

use std::sync::Arc;

use postern_model::Timestamp;
use postern_model::event::Event;
use postern_model::job::{Job, JobCount, JobKind, JobQuery, NewJob};
use postern_model::session::SessionId;

use super::store::Pending;

/// Says which jobs follow from an event. The store asks in the middle of the event's transaction, so it must not wait.
pub type JobPlanner = Arc<dyn Fn(&SessionId, &Event) -> Vec<NewJob> + Send + Sync>;

/// The jobs of one kind and one session.
pub type JobQueue = (SessionId, JobKind);

/// A job that follows from no event is noted as an [`postern_model::arrival::Arrival::Job`].
pub trait JobStore {
    /// From now on, each event's jobs are noted in its own commit.
    fn plan_jobs(&self, planner: JobPlanner);
    /// Those that have jobs to try, of one session or of all.
    fn job_queues(&self, session: Option<SessionId>) -> Pending<Vec<JobQueue>>;
    /// The oldest jobs that are due, and when the next of the others is.
    fn due_jobs(&self, queue: JobQueue, now: Timestamp, limit: u32) -> Pending<(Vec<Job>, Option<Timestamp>)>;
    /// A job that has been noted again meanwhile stays.
    fn finish_job(&self, job: &Job) -> Pending<()>;
    fn cancel_job(&self, queue: JobQueue, name: String) -> Pending<()>;
    /// Counts a failed attempt. With no time, the job is given up on, and stays listed for a week.
    fn postpone_job(&self, job: &Job, error: String, until: Option<Timestamp>) -> Pending<()>;
    /// Oldest first, and without their payloads.
    fn jobs(&self, query: JobQuery) -> Pending<Vec<Job>>;
    /// With no sessions, those of all.
    fn job_counts(&self, sessions: Vec<SessionId>) -> Pending<Vec<JobCount>>;
    /// Makes the jobs that have failed due now, also those that were given up on. Returns how many.
    fn retry_jobs(&self, sessions: Vec<SessionId>, kind: Option<JobKind>) -> Pending<u64>;
}
