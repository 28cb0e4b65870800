//! One attempt at a stored job, and what follows when it fails.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use postern_model::job::{FAILING_AFTER, Job, JobKind};
use postern_model::message::{MessageQuery, Page};
use postern_model::{Error, StoreError, Timestamp};

use crate::sessions::SessionApi;
use crate::task::{backoff, is_passing};

pub(super) const STORE_RETRY: Duration = Duration::from_secs(1);
const FIRST_DELAY: Duration = Duration::from_secs(1);
const LONGEST_DELAY: Duration = Duration::from_secs(300);
const DAY: Duration = Duration::from_secs(24 * 3600);
const RECENT_PAGES: usize = 20;

#[derive(Clone, Copy)]
pub(crate) struct JobOptions {
    /// A message that is older gets no automatic reply.
    pub reply_within: Duration,
}

#[derive(Debug, PartialEq)]
enum Verdict {
    RetryAfter(Duration),
    /// It stays listed, for the operator to see and to retry.
    GiveUp,
    /// It cannot be done, and nobody could change that.
    Drop,
}

fn judge(job: &Job, error: &Error, now: Timestamp) -> Verdict {
    let (age, attempts) = (now.since(job.created_at), job.attempts.saturating_add(1));
    let is_of_account = matches!(job.kind, JobKind::History | JobKind::AppState);
    // WhatsApp keeps a file for about that long.
    let tried_for = if is_of_account || job.kind == JobKind::Download { 14 * DAY } else { DAY };
    // A transfer that was cut short looks like a damaged file.
    let may_pass = is_passing(error) || (matches!(error, Error::MediaInvalid(_)) && attempts < FAILING_AFTER);
    match may_pass {
        // Old jobs wait longer, as there can be very many.
        true if age < tried_for => Verdict::RetryAfter(backoff(FIRST_DELAY, LONGEST_DELAY.max(age / 50), attempts)),
        false if !is_of_account => Verdict::Drop,
        _ => Verdict::GiveUp,
    }
}

impl SessionApi {
    pub(super) async fn attempt(&self, job: Job, options: JobOptions) {
        let Ok(connection) = self.handle.connection() else { return };
        let outcome = AssertUnwindSafe(self.run_job(&job, options)).catch_unwind().await;
        let is_interrupted = |error: &Error| {
            matches!(error, Error::Store(cause) if !matches!(cause, StoreError::Corrupt(_)))
                || !self.connection().is_ok_and(|now| Arc::ptr_eq(&now, &connection))
        };
        let is_settled = match outcome.unwrap_or_else(|_| Err(Error::RequestFailed("the job panicked".to_owned()))) {
            Ok(()) => self.store().finish_job(&job).await.is_ok(),
            // That says nothing of the job, so it does not count.
            Err(error) if is_interrupted(&error) => false,
            Err(error) => self.note_failure(&job, error).await.is_ok(),
        };
        if !is_settled {
            tokio::time::sleep(STORE_RETRY).await;
        }
    }

    async fn run_job(&self, job: &Job, options: JobOptions) -> Result<(), Error> {
        let Some(row) = job.message else {
            return match job.kind {
                JobKind::RejectCall => Box::pin(self.reject_call_of(job, options.reply_within)).await,
                JobKind::Understand => Box::pin(self.understand_recent()).await,
                JobKind::History => {
                    self.media.check_room().await?;
                    self.connection()?.run_job(job).await
                }
                _ => self.connection()?.run_job(job).await,
            };
        };
        let Some(stored) = self.store().message_by_row(self.id(), row).await? else { return Ok(()) };
        match job.kind {
            // Its sender may have deleted it since.
            JobKind::Download if stored.message.content.payload.media().is_some() => {
                self.media.open(self.id(), stored).await.map(drop)
            }
            JobKind::Understand => Box::pin(self.media.understand(self.id(), &stored)).await.map(drop),
            JobKind::ReadReceipt => self.send_read_receipt(stored.message).await,
            JobKind::AutoReply => Box::pin(self.reply_by_rule(job, &stored, options.reply_within)).await,
            _ => Ok(()),
        }
    }

    /// The files among the last messages of the past day.
    async fn understand_recent(&self) -> Result<(), Error> {
        let (since, mut after) = (Timestamp::now() - DAY, None);
        for _ in 0..RECENT_PAGES {
            let query = MessageQuery { after, page: Page { limit: 100, offset: 0 }, ..MessageQuery::default() };
            let mut recent = self.messages(query).await?.messages;
            recent.retain(|stored| stored.row > 0 && stored.created_at >= since);
            let Some(last) = recent.last() else { break };
            after = Some(last.row);
            for stored in &recent {
                self.media.understand(self.id(), stored).await?;
            }
        }
        Ok(())
    }

    async fn note_failure(&self, job: &Job, error: Error) -> Result<(), Error> {
        let (now, session, kind) = (Timestamp::now(), self.id(), job.kind);
        let until = match (judge(job, &error, now), job.message) {
            (Verdict::RetryAfter(delay), _) => {
                if job.attempts + 1 == FAILING_AFTER {
                    tracing::warn!(%session, %kind, "a job keeps failing, and is listed in /api/jobs: {error}");
                }
                Some(now + delay)
            }
            // Those who wait for `message.understood` get it, with the error.
            (Verdict::GiveUp, Some(row)) if kind == JobKind::Understand => {
                self.media.give_up_understanding(session, row, &error).await?;
                return Ok(self.store().finish_job(job).await?);
            }
            (Verdict::GiveUp, _) => {
                tracing::warn!(%session, %kind, "a job was given up on, and is listed in /api/jobs: {error}");
                None
            }
            (Verdict::Drop, row) => {
                tracing::warn!(%session, %kind, row, "a job cannot be done: {error}");
                return Ok(self.store().finish_job(job).await?);
            }
        };
        Ok(self.store().postpone_job(job, error.to_string(), until).await?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn verdict(kind: JobKind, attempts: u32, age: Duration, error: Error) -> Verdict {
        let (session, name, created_at) = ("s".into(), String::new(), Timestamp::from_seconds(1_000_000));
        let (message, lane, last_error, due_at) = (None, None, None, None);
        let job = Job {
            id: 1,
            session,
            kind,
            name,
            message,
            lane,
            payload: Vec::new(),
            attempts,
            last_error,
            created_at,
            due_at,
        };
        judge(&job, &error, created_at + age)
    }

    #[test]
    fn a_passing_fault_is_retried_ever_more_slowly_until_the_job_is_too_old() {
        let outage = || Error::WhatsAppUnavailable("503".to_owned());
        let delay = |attempts, age| match verdict(JobKind::Download, attempts, age, outage()) {
            Verdict::RetryAfter(delay) => delay,
            other => panic!("{other:?}"),
        };
        assert!(delay(0, Duration::ZERO) <= FIRST_DELAY);
        assert!((LONGEST_DELAY / 2..=LONGEST_DELAY).contains(&delay(20, DAY / 24)));
        assert!(delay(500, 10 * DAY) > LONGEST_DELAY);
        assert_eq!(verdict(JobKind::Download, 900, 14 * DAY, outage()), Verdict::GiveUp);
        assert_eq!(verdict(JobKind::ReadReceipt, 300, DAY, outage()), Verdict::GiveUp);
    }

    #[test]
    fn what_a_stranger_can_cause_is_not_listed_but_lost_history_is() {
        let damaged = || Error::MediaInvalid(String::new());
        assert!(matches!(verdict(JobKind::Download, 0, Duration::ZERO, damaged()), Verdict::RetryAfter(_)));
        assert_eq!(verdict(JobKind::Download, FAILING_AFTER - 1, Duration::ZERO, damaged()), Verdict::Drop);
        assert_eq!(verdict(JobKind::Download, 0, Duration::ZERO, Error::MediaExpired), Verdict::Drop);
        assert_eq!(verdict(JobKind::History, 0, Duration::ZERO, Error::MediaExpired), Verdict::GiveUp);
    }
}
