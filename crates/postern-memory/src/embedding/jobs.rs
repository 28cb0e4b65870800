//! Backfills through a provider's batch API. Jobs are noted in the index, so a restart does not pay for them twice.
//!
//! Whatever a job leaves out is embedded directly.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use futures_util::{StreamExt, TryStreamExt};
use postern_core::ports::models::{BatchApi, ModelError};
use tokio::time::Instant;

use super::{Provider, unstored};
use crate::index::{Digest, Job};
use crate::workspace::Workspace;

const CHUNKS_IN_A_JOB: usize = 5000;
const MOST_JOBS: usize = 40;
const RESULTS_AT_ONCE: usize = 256;
const FIRST_POLL: Duration = Duration::from_secs(1);
const SLOWEST_POLL: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(super) struct Polling {
    /// When the jobs were last asked about, and how long to wait from then.
    last: Option<(Instant, Duration)>,
}

impl Polling {
    pub(super) fn next(&self, provider: &Provider) -> Option<Instant> {
        (!provider.jobs.lock().is_empty()).then(|| self.last.map_or_else(Instant::now, |(at, wait)| at + wait))
    }

    pub(super) async fn collect_due(&mut self, workspace: &Arc<Workspace>, provider: &Provider) {
        let Some((due, api)) = self.next(provider).zip(provider.embedder.batch_api()) else { return self.last = None };
        if due > Instant::now() {
            return;
        }
        let mut failure = None;
        for job in provider.jobs() {
            let gave_up = match workspace.collect(provider, api, &job).await {
                Ok(None) => continue,
                Ok(Some(0)) => Some("ended a job with no vectors".to_owned()),
                Ok(Some(_)) => None,
                Err(ModelError::Absent(cause) | ModelError::Refused(cause)) => Some(cause),
                // The job has been paid for, and a key can be mended.
                Err(error) => {
                    failure = Some(format!("The batch API of {} {error}.", provider.model().provider));
                    continue;
                }
            };
            gave_up.inspect(|cause| do_without_jobs(provider, cause));
            provider.jobs.lock().retain(|other| other.id != job.id);
            // If this is lost, the next start asks about the job once more.
            let _ = workspace.save_jobs(provider).await;
            api.discard(&job.id).await;
        }
        if std::mem::replace(&mut *provider.job_error.lock(), failure.clone()) != failure {
            failure.inspect(|failure| {
                tracing::warn!(agent = workspace.agent, "memory will ask about its job again: {failure}")
            });
        }
        self.last = Some((Instant::now(), self.last.map_or(FIRST_POLL, |(_, wait)| (wait * 2).min(SLOWEST_POLL))));
    }
}

fn do_without_jobs(provider: &Provider, cause: &str) {
    tracing::warn!("memory embeds directly, as the batch API of {} {cause}", provider.model().provider);
    provider.may_use_jobs.store(false, Relaxed);
}

impl Workspace {
    async fn save_jobs(self: &Arc<Self>, provider: &Provider) -> Result<(), ModelError> {
        let (place, jobs) = (provider.place, provider.jobs());
        self.in_background(move |this| this.index.replace_jobs(place, &jobs)).await.map_err(unstored)
    }

    /// False when there is too little for one, or it cannot be had. A fallback is needed now, and not within a day.
    pub(super) async fn submit_job(self: &Arc<Self>, provider: &Provider) -> Result<bool, ModelError> {
        let place = provider.place;
        let api = provider.embedder.batch_api().filter(|_| place == 0 && provider.may_use_jobs.load(Relaxed));
        let Some((api, least)) = api.zip(self.options.batch_from) else { return Ok(false) };
        // Only then is it known how much there is.
        self.scanning.task.catch_up().await;
        let jobs = provider.jobs();
        if jobs.len() >= MOST_JOBS || self.index.count_unembedded(place, &jobs) < least {
            return Ok(false);
        }
        let due = self.in_background(move |this| this.index.unembedded(place, &jobs, CHUNKS_IN_A_JOB, true));
        let due = due.await.map_err(unstored)?;
        let Some(chunks) = due.first().zip(due.last()).map(|(first, last)| first.id..=last.id) else {
            return Ok(false);
        };
        match api.submit(due.into_iter().map(|it| (hex::encode(it.digest), it.chunk.text)).collect()).await {
            Ok(id) => provider.jobs.lock().push(Job { id, chunks }),
            Err(error @ ModelError::Passing { .. }) if !provider.is_failing() => return Err(error),
            Err(error) => {
                do_without_jobs(provider, &error.to_string());
                return Ok(false);
            }
        }
        self.save_jobs(provider).await.map(|()| true)
    }

    /// How many vectors it gave, or `None` while it runs.
    async fn collect(
        self: &Arc<Self>,
        provider: &Provider,
        api: &dyn BatchApi,
        job: &Job,
    ) -> Result<Option<usize>, ModelError> {
        let Some(results) = api.results(&job.id).await? else { return Ok(None) };
        let (mut groups, mut count) = (results.try_chunks(RESULTS_AT_ONCE), 0);
        while let Some(group) = groups.next().await {
            let named =
                |(name, numbers): (String, Vec<f32>)| Some((Digest::try_from(hex::decode(name).ok()?).ok()?, numbers));
            let (digests, answer): (Vec<_>, Vec<_>) =
                group.map_err(|error| error.1)?.into_iter().filter_map(named).unzip();
            let vectors = self.checked(provider, &answer).map_err(|error| ModelError::Refused(error.to_string()))?;
            count += vectors.len();
            self.store(provider, digests.into_iter().zip(vectors.into_iter().map(Some)).collect()).await?;
        }
        Ok(Some(count))
    }
}
