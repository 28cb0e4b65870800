//! What an index holds, what it is doing, and what stands in its way.

use std::sync::atomic::Ordering::Relaxed;

use postern_model::session::SessionId;
use serde::Serialize;
use utoipa::ToSchema;

use crate::embedding::Provider;
use crate::workspace::Workspace;

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = MemoryStatus)]
pub struct Status {
    agent: String,
    /// All that there are.
    agents: Vec<String>,
    state: IndexState,
    notes: usize,
    note_bytes: u64,
    /// The sessions whose chats are indexed.
    sessions: Vec<SessionId>,
    /// Each day of a chat counts once.
    chat_days: usize,
    chunks: usize,
    /// The notes and days that the indexing under way has yet to read.
    documents_left: usize,
    /// If not, changed files are found every ten seconds.
    watching: bool,
    /// The provider, and then its fallback. With none, search is by keywords alone.
    providers: Vec<ProviderStatus>,
    problems: Vec<Problem>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[schema(as = MemoryState)]
enum IndexState {
    /// Notes or chats are being read.
    Indexing,
    /// Keyword search is up to date, and vectors are being made.
    Embedding,
    /// The vectors that are missing wait for a batch job, or for a provider that fails.
    Waiting,
    Ready,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = MemoryProvider)]
struct ProviderStatus {
    /// `openai`, `gemini` or `local`.
    provider: &'static str,
    model: String,
    fallback: bool,
    /// False for a remote fallback while the first provider works. It gets no text then.
    active: bool,
    /// Null before the first vector.
    dimensions: Option<usize>,
    /// These three count chunks.
    embedded: usize,
    pending: usize,
    /// The provider does not take their text. Keywords find them.
    refused: usize,
    batch_jobs: usize,
    /// Why its last request failed.
    error: Option<String>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = MemoryProblem)]
struct Problem {
    /// Null when it is not about one file.
    path: Option<String>,
    problem: String,
}

impl Workspace {
    fn provider_status(&self, provider: &Provider) -> ProviderStatus {
        let (model, coverage) = (provider.model(), self.index.coverage(provider.place));
        ProviderStatus {
            provider: model.provider,
            model: model.name.clone(),
            fallback: provider.place > 0,
            active: self.is_active(provider),
            dimensions: coverage.dimensions,
            embedded: coverage.embedded,
            pending: coverage.missing,
            refused: coverage.refused,
            batch_jobs: provider.jobs().len(),
            error: provider.error(),
        }
    }

    /// It blocks.
    pub(crate) fn status(&self, agents: Vec<String>) -> Status {
        if self.options.is_shared {
            self.heed_mark();
        }
        // Each step is asked before the one that follows it, so that work which moves on is not missed.
        let is_reading = self.scanning.task.is_pending() || self.following.task.is_pending();
        let documents_left = self.scanning.notes_left.load(Relaxed) + self.following.days_left.load(Relaxed);
        let is_embedding = self.providers.iter().any(|it| self.is_active(it) && self.due_now(it) > 0);
        let providers: Vec<_> = self.providers.iter().map(|it| self.provider_status(it)).collect();
        let state = match providers.iter().any(|it| it.active && it.pending > 0) {
            _ if is_reading || documents_left > 0 => IndexState::Indexing,
            _ if is_embedding => IndexState::Embedding,
            true => IndexState::Waiting,
            false => IndexState::Ready,
        };
        let general = [self.scanning.task.failure(), self.following.task.failure(), self.why_chats_are_left_out()];
        let mut problems: Vec<_> =
            general.into_iter().flatten().map(|problem| Problem { path: None, problem }).collect();
        let of_files = self.scanning.problems.lock().clone();
        problems.extend(of_files.into_iter().map(|(path, problem)| Problem { path: Some(path), problem }));
        let totals = self.index.totals();
        Status {
            agent: self.agent.clone(),
            agents,
            state,
            notes: totals.notes,
            note_bytes: totals.note_bytes,
            sessions: self.following.sessions(),
            chat_days: totals.chat_days,
            chunks: totals.chunks,
            documents_left,
            watching: self.scanning.is_watching(),
            providers,
            problems,
        }
    }
}
