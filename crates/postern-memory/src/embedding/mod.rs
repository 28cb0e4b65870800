//! Gets a vector for each chunk, in the background, and for each query.
//!
//! Vectors of two models cannot be compared, so the fallback has its own of every chunk.

mod jobs;
mod provider;

use std::sync::Arc;
use std::time::Duration;

use postern_core::Error;
use postern_core::models::{EmbedAs, ModelError};
use tokio::time::{Instant, timeout, timeout_at};

use self::jobs::Polling;
pub(crate) use self::provider::Provider;
use crate::index::{Digest, StoredChunk, Vector};
use crate::workspace::Workspace;

/// Gemini takes 100 texts in a request.
const CHUNKS_AT_ONCE: usize = 64;
const QUERY_DEADLINE: Duration = Duration::from_secs(5);
/// A search waits for so many, so that it finds by meaning what has just been written.
const WORTH_WAITING_FOR: usize = 512;
const IDLE: Duration = Duration::from_secs(3600);

fn unstored(error: Error) -> ModelError {
    ModelError::Unusable(format!("is held up: {}", error.to_string().trim_end_matches('.')))
}

pub(crate) async fn keep_embedding(workspace: &Arc<Workspace>, provider: &Provider) {
    let mut polling = Polling::default();
    loop {
        polling.collect_due(workspace, provider).await;
        let resting_until =
            provider.indexing.lock().as_ref().map(|it| it.until).filter(|until| *until > Instant::now());
        if resting_until.is_none() && workspace.is_active(provider) {
            let outcome = workspace.embed_more(provider).await;
            let was_failing = provider.is_failing();
            match &outcome {
                Ok(_) => *provider.indexing.lock() = None,
                Err(error) => drop(provider.note_failure(error, false)),
            }
            if provider.is_failing() && !was_failing {
                workspace.providers.iter().for_each(Provider::wake);
            }
            provider.stepped.send_replace(());
            if !matches!(outcome, Ok(false)) {
                continue;
            }
        }
        let until = resting_until.into_iter().chain(polling.next(provider)).min();
        let _ = timeout_at(until.unwrap_or_else(|| Instant::now() + IDLE), provider.woken.notified()).await;
    }
}

/// What came of asking for a query's vector.
#[derive(Default)]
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
        let (place, jobs) = (provider.place, provider.jobs());
        let due = self.in_background(move |this| this.index.unembedded(place, &jobs, CHUNKS_AT_ONCE, false));
        let due = due.await.map_err(unstored)?;
        let (mut groups, mut takes_other_text) = (Vec::from_iter((!due.is_empty()).then_some(&due[..])), false);
        // One text that is refused must not hold up the rest, so a group is halved until that text stands alone.
        while let Some(group) = groups.pop() {
            match (self.embed_group(provider, group).await, group) {
                (Err(refusal @ ModelError::Refused(_)), _) if !takes_other_text => {
                    provider.embedder.embed(vec!["hello".to_owned()], EmbedAs::Document).await.map_err(|_| refusal)?;
                    takes_other_text = true;
                    groups.push(group);
                }
                (Err(ModelError::Refused(cause)), [only]) => {
                    tracing::warn!(agent = self.agent, "a chunk is found by keywords alone, as its provider {cause}");
                    self.store(provider, vec![(only.digest, None)]).await?;
                }
                (Err(ModelError::Refused(_)), _) => groups.extend(group.chunks(group.len().div_ceil(2))),
                (outcome, _) => outcome?,
            }
        }
        Ok(!due.is_empty())
    }

    async fn embed_group(self: &Arc<Self>, provider: &Provider, group: &[StoredChunk]) -> Result<(), ModelError> {
        let texts = group.iter().map(|it| it.chunk.text.clone()).collect();
        let vectors = self.checked(provider, &provider.embedder.embed(texts, EmbedAs::Document).await?)?;
        self.store(provider, group.iter().map(|it| it.digest).zip(vectors.into_iter().map(Some)).collect()).await
    }

    async fn ask_for_query(&self, provider: &Provider, query: &str) -> Result<Option<Vector>, ModelError> {
        // A local model may have to be loaded first.
        let deadline = if provider.model().is_local { IDLE } else { QUERY_DEADLINE };
        let answer = timeout(deadline, provider.embedder.embed(vec![query.to_owned()], EmbedAs::Query)).await;
        let late = |_| ModelError::Passing { cause: "gave no answer in time".to_owned(), retry_after: None };
        Ok(self.checked(provider, &answer.map_err(late)??)?.pop())
    }

    /// From the first provider that gives one. One that has just failed is left alone for a while.
    pub(crate) async fn embed_query(&self, query: &str) -> QueryVector {
        let mut found = QueryVector::default();
        for provider in &self.providers {
            let resting = provider.querying.lock().clone().filter(|trouble| trouble.until > Instant::now());
            let failure = match resting {
                Some(trouble) => trouble.cause,
                None => match self.ask_for_query(provider, query).await {
                    Ok(vector) => {
                        *provider.querying.lock() = None;
                        found.vector = vector.map(|vector| (provider.place, vector));
                        break;
                    }
                    // It is this query that it refuses, and the next may well be taken.
                    Err(ModelError::Refused(cause)) => format!("The provider {} {cause}.", provider.model().provider),
                    Err(error) => provider.note_failure(&error, true),
                },
            };
            found.failures.push(failure);
            self.providers.iter().for_each(Provider::wake);
        }
        found
    }

    pub(crate) async fn await_vectors(&self, provider: &Provider) {
        let mut stepped = provider.stepped.subscribe();
        while self.is_active(provider) && (1..=WORTH_WAITING_FOR).contains(&self.due_now(provider)) {
            let _ = stepped.changed().await;
        }
    }
}
