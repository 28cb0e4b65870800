//! Gets a vector for each chunk, in the background, and for each query.
//!
//! Vectors of two models cannot be compared, so the fallback has its own of every chunk.

mod jobs;
mod provider;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use postern_core::ports::models::{EmbedAs, ModelError};
use postern_model::Error;
use tokio::time::{Instant, timeout, timeout_at};

use self::jobs::Polling;
pub(crate) use self::provider::Provider;
use crate::index::{Digest, StoredChunk, Vector};
use crate::workspace::Workspace;

/// Tells whether a provider works at all, and gives nothing away.
const PROBE: &str = "hello";
/// After so many in a row, it may be one of the texts that the provider fails at.
const FAILURES_BEFORE_HALVING: u32 = 2;
const FEWEST_AT_ONCE: usize = 4;
const QUERY_DEADLINE: Duration = Duration::from_secs(5);
/// A search waits for so many, so that it finds by meaning what has just been written.
const WORTH_WAITING_FOR: usize = 512;
const IDLE: Duration = Duration::from_secs(3600);

fn unstored(error: Error) -> ModelError {
    let cause = format!("is held up: {}", error.to_string().trim_end_matches('.'));
    ModelError::Passing { cause, retry_after: Some(Duration::ZERO) }
}

pub(crate) async fn keep_embedding(workspace: &Arc<Workspace>, provider: &Provider) {
    let mut polling = Polling::default();
    loop {
        polling.collect_due(workspace, provider).await;
        let probe_due =
            || provider.querying.lock().as_ref().map(|it| it.until).filter(|_| workspace.is_active(provider));
        if probe_due().is_some_and(|due| due <= Instant::now()) {
            let _ = workspace.try_query(provider, PROBE).await;
        }
        let resting_until =
            provider.indexing.lock().as_ref().map(|it| it.until).filter(|until| *until > Instant::now());
        if resting_until.is_none() && workspace.is_active(provider) {
            let outcome = workspace.embed_more(provider).await;
            match &outcome {
                Ok(_) => *provider.indexing.lock() = None,
                Err(error) => drop(workspace.note_failure(provider, error, false)),
            }
            provider.stepped.send_replace(());
            if !matches!(outcome, Ok(false)) {
                continue;
            }
        }
        let until = [resting_until, probe_due(), polling.next(provider)].into_iter().flatten().min();
        let _ = timeout_at(until.unwrap_or_else(|| Instant::now() + IDLE), provider.woken.notified()).await;
    }
}

/// What came of asking for a query's vector.
pub(crate) struct QueryVector {
    /// With the place of its provider.
    pub vector: Option<(usize, Vector)>,
    /// Of the providers that gave none, as sentences.
    pub failures: Vec<String>,
}

impl Workspace {
    /// A remote fallback gets no text while the first provider works.
    pub(crate) fn is_active(&self, provider: &Provider) -> bool {
        provider.place == 0 || provider.model().is_local || self.providers[0].is_failing()
    }

    /// Gives it as a sentence. The provider is probed from now on, and its fallback may have work.
    fn note_failure(&self, provider: &Provider, error: &ModelError, is_of_query: bool) -> String {
        let cause = provider.note_failure(error, is_of_query);
        self.providers.iter().for_each(Provider::wake);
        cause
    }

    /// How many chunks are about to be embedded: those in no job, unless the provider fails. It blocks briefly.
    pub(crate) fn due_now(&self, provider: &Provider) -> usize {
        if provider.indexing.lock().is_some() {
            0
        } else {
            self.index.count_unembedded(provider.place, &provider.jobs())
        }
    }

    /// All are of one size, which is the index's. Otherwise none is used.
    fn checked(&self, provider: &Provider, answer: &[Vec<f32>]) -> Result<Vec<Vector>, ModelError> {
        let known = provider.model().dimensions.or(self.index.dimensions(provider.place));
        let dimensions = known.or(answer.first().map(Vec::len));
        answer.iter().map(|numbers| Vector::new(numbers, dimensions).map_err(ModelError::Unusable)).collect()
    }

    async fn store(
        self: &Arc<Self>,
        provider: &Provider,
        vectors: Vec<(Digest, Option<Vector>)>,
    ) -> Result<(), ModelError> {
        let place = provider.place;
        self.in_background(move |this| this.index.store_vectors(place, &vectors)).await.map_err(unstored)
    }

    /// False when nothing was left.
    async fn embed_more(self: &Arc<Self>, provider: &Provider) -> Result<bool, ModelError> {
        if self.submit_job(provider).await? {
            return Ok(true);
        }
        let (place, jobs, most) = (provider.place, provider.jobs(), provider.chunks_at_once.load(Relaxed));
        let due = self.in_background(move |this| this.index.unembedded(place, &jobs, most, false));
        let due = due.await.map_err(unstored)?;
        let keeps_failing = provider.indexing.lock().as_ref().is_some_and(|it| it.failures >= FAILURES_BEFORE_HALVING);
        let (mut groups, mut was_halved, mut has_culprit) = (Vec::from_iter(due.chunks(most)), false, false);
        // One text must not hold up the rest, so a group is halved until that text stands alone.
        while let Some(group) = groups.pop() {
            let Err(error) = self.embed_group(provider, group).await else { continue };
            let may_be_the_text =
                matches!(error, ModelError::Refused(_)) || (keeps_failing && error.retry_after().is_none());
            if !may_be_the_text || self.ask(provider, vec![PROBE.to_owned()], EmbedAs::Document).await.is_err() {
                return Err(error);
            }
            if let [only] = group {
                tracing::warn!(agent = self.agent, "a chunk is found by keywords alone, as its provider {error}");
                self.store(provider, vec![(only.digest, None)]).await?;
                has_culprit = true;
            } else {
                groups.extend(group.chunks(group.len().div_ceil(2)));
                was_halved = true;
            }
        }
        if was_halved && !has_culprit {
            provider.chunks_at_once.store((most / 2).max(FEWEST_AT_ONCE), Relaxed);
        }
        Ok(!due.is_empty())
    }

    async fn ask(&self, provider: &Provider, texts: Vec<String>, role: EmbedAs) -> Result<Vec<Vector>, ModelError> {
        self.checked(provider, &provider.embedder.embed(texts, role).await?)
    }

    async fn embed_group(self: &Arc<Self>, provider: &Provider, group: &[StoredChunk]) -> Result<(), ModelError> {
        let texts = group.iter().map(|it| it.chunk.text.clone()).collect();
        let vectors = self.ask(provider, texts, EmbedAs::Document).await?;
        self.store(provider, group.iter().map(|it| it.digest).zip(vectors.into_iter().map(Some)).collect()).await
    }

    async fn ask_for_query(&self, provider: &Provider, query: &str) -> Result<Option<Vector>, ModelError> {
        // A local model may have to be loaded first.
        let deadline = if provider.model().is_local { IDLE } else { QUERY_DEADLINE };
        let late = |_| ModelError::Passing { cause: "gave no answer in time".to_owned(), retry_after: None };
        Ok(timeout(deadline, self.ask(provider, vec![query.to_owned()], EmbedAs::Query)).await.map_err(late)??.pop())
    }

    /// Notes whether the provider works. The error is a sentence.
    async fn try_query(&self, provider: &Provider, query: &str) -> Result<Option<Vector>, String> {
        match self.ask_for_query(provider, query).await {
            Ok(vector) => {
                *provider.querying.lock() = None;
                Ok(vector)
            }
            Err(ModelError::Refused(cause)) if query != PROBE && self.ask_for_query(provider, PROBE).await.is_ok() => {
                Err(format!("The provider {} {cause}.", provider.model().provider))
            }
            Err(error) => Err(self.note_failure(provider, &error, true)),
        }
    }

    /// From the first provider that gives one. One that has just failed is left alone for a while.
    pub(crate) async fn embed_query(&self, query: &str) -> QueryVector {
        let mut failures = Vec::new();
        for provider in &self.providers {
            if !self.is_active(provider) && self.index.dimensions(provider.place).is_none() {
                continue;
            }
            let resting = provider.querying.lock().clone().filter(|trouble| trouble.until > Instant::now());
            let outcome = match resting {
                Some(trouble) => Err(trouble.cause),
                None => self.try_query(provider, query).await,
            };
            match outcome {
                Ok(vector) => return QueryVector { vector: vector.map(|vector| (provider.place, vector)), failures },
                Err(failure) => failures.push(failure),
            }
        }
        QueryVector { vector: None, failures }
    }

    pub(crate) async fn await_vectors(&self, provider: &Provider) {
        let mut stepped = provider.stepped.subscribe();
        while self.is_active(provider) && (1..=WORTH_WAITING_FOR).contains(&self.due_now(provider)) {
            let _ = stepped.changed().await;
        }
    }
}
