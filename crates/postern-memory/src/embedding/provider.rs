//! One provider of vectors, as one workspace knows it.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::Duration;

use parking_lot::Mutex;
use postern_core::ports::models::{Embedder, EmbeddingModel, ModelError};
use tokio::sync::{Notify, watch};
use tokio::time::Instant;

use crate::index::Job;

/// Gemini takes 100 texts in a request.
const CHUNKS_AT_ONCE: usize = 64;
const LONGEST_BACKOFF: Duration = Duration::from_secs(300);
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(3600);
const LONGEST_REST_FROM_QUERIES: Duration = Duration::from_secs(30);
/// One 429 is no reason to send every note to another provider.
const FAILURES_BEFORE_FALLBACK: u32 = 3;

#[derive(Clone)]
pub(super) struct Trouble {
    pub cause: String,
    pub until: Instant,
    pub failures: u32,
}

impl Trouble {
    fn after(last: Option<&Self>, cause: String, error: &ModelError, longest: Duration) -> Self {
        let failures = last.map_or(1, |last| last.failures.saturating_add(1));
        let backoff =
            Duration::from_millis(500 << failures.min(16)).min(longest).mul_f64(rand::random_range(0.75..=1.0));
        let asked = error.retry_after().unwrap_or_default().min(LONGEST_RETRY_AFTER);
        Self { cause, until: Instant::now() + backoff.max(asked), failures }
    }
}

pub(crate) struct Provider {
    /// Zero for the first, and one for its fallback.
    pub place: usize,
    pub(super) embedder: Arc<dyn Embedder>,
    pub(super) woken: Notify,
    /// After each of its steps.
    pub(super) stepped: watch::Sender<()>,
    /// Apart, as a provider may limit a backfill and still take queries.
    pub(super) indexing: Mutex<Option<Trouble>>,
    pub(super) querying: Mutex<Option<Trouble>>,
    pub(super) jobs: Mutex<Vec<Job>>,
    /// Why a job could not be asked about.
    pub(super) job_error: Mutex<Option<String>>,
    pub(super) may_use_jobs: AtomicBool,
    /// Fewer for a server that is too slow for a whole group.
    pub(super) chunks_at_once: AtomicUsize,
}

impl Provider {
    pub(crate) fn new(place: usize, embedder: Arc<dyn Embedder>, jobs: Vec<Job>) -> Self {
        let (woken, stepped, indexing, querying, job_error) = Default::default();
        let (jobs, may_use_jobs, chunks_at_once) = (jobs.into(), true.into(), CHUNKS_AT_ONCE.into());
        Self { place, embedder, woken, stepped, indexing, querying, jobs, job_error, may_use_jobs, chunks_at_once }
    }

    pub(crate) fn model(&self) -> &EmbeddingModel {
        self.embedder.model()
    }

    pub(crate) fn jobs(&self) -> Vec<Job> {
        self.jobs.lock().clone()
    }

    pub(crate) fn wake(&self) {
        self.woken.notify_one();
    }

    pub(crate) fn begin_again(&self, from_nothing: bool) {
        (*self.indexing.lock(), *self.querying.lock()) = (None, None);
        self.may_use_jobs.store(true, Relaxed);
        self.chunks_at_once.store(CHUNKS_AT_ONCE, Relaxed);
        // Ids of chunks begin anew, so the jobs must claim none. Their vectors are still of use.
        self.jobs.lock().iter_mut().filter(|_| from_nothing).for_each(|job| job.chunks = 0..=0);
        self.wake();
    }

    pub(crate) fn error(&self) -> Option<String> {
        let cause = [&self.indexing, &self.querying].into_iter().find_map(|it| Some(it.lock().as_ref()?.cause.clone()));
        cause.or_else(|| self.job_error.lock().clone())
    }

    pub(super) fn is_failing(&self) -> bool {
        let is_lasting = |trouble: &&Mutex<Option<Trouble>>| {
            trouble.lock().as_ref().is_some_and(|it| it.failures >= FAILURES_BEFORE_FALLBACK)
        };
        [&self.indexing, &self.querying].iter().any(is_lasting)
    }

    /// Gives it as a sentence, which is logged unless it is the same as the last.
    pub(super) fn note_failure(&self, error: &ModelError, is_of_query: bool) -> String {
        let (trouble, longest) =
            if is_of_query { (&self.querying, LONGEST_REST_FROM_QUERIES) } else { (&self.indexing, LONGEST_BACKOFF) };
        let (cause, mut trouble) = (format!("The provider {} {error}.", self.model().provider), trouble.lock());
        if trouble.as_ref().is_none_or(|last| last.cause != cause) {
            tracing::warn!("memory got no vectors: {cause}");
        }
        *trouble = Some(Trouble::after(trouble.as_ref(), cause.clone(), error, longest));
        cause
    }
}
