//! Listing the stored jobs, and retrying those that have failed.

use postern_model::Error;
use postern_model::job::{Job, JobCount, JobKind, JobQuery};
use postern_model::session::SessionId;

use super::Gateway;

/// No sessions stands for all.
impl Gateway {
    /// Oldest first.
    pub async fn jobs(&self, query: JobQuery) -> Result<Vec<Job>, Error> {
        Ok(self.store.jobs(query).await?)
    }

    pub async fn job_counts(&self, sessions: Vec<SessionId>) -> Result<Vec<JobCount>, Error> {
        Ok(self.store.job_counts(sessions).await?)
    }

    /// Makes the jobs that have failed due now. Returns how many.
    pub async fn retry_jobs(&self, sessions: Vec<SessionId>, kind: Option<JobKind>) -> Result<u64, Error> {
        Ok(self.store.retry_jobs(sessions, kind).await?)
    }
}
