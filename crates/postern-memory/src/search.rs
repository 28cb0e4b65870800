//! From a query to its hits.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join;
use postern_model::Error;
use postern_model::session::SessionId;
use serde::{Deserialize, Serialize};
use tokio::time::{Instant, timeout};
use utoipa::ToSchema;

use crate::chats::place_of;
use crate::embedding::QueryVector;
use crate::index::{Ranking, Source, StoredChunk, Vector};
use crate::text::{Term, query_terms, snippet};
use crate::workspace::Workspace;

const USUAL_HITS: u32 = 6;
const MOST_HITS: u32 = 50;
const LONGEST_QUERY: usize = 2000;
const MOST_PATHS: usize = 32;
/// How long a search waits for the index to take in what has just changed, and again for the vectors of that.
const CATCH_UP: Duration = Duration::from_secs(2);

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[schema(as = MemorySearchMode)]
pub enum SearchMode {
    #[default]
    Hybrid,
    Keyword,
    Vector,
}

#[derive(Default)]
pub struct Query {
    pub text: String,
    pub mode: SearchMode,
    pub limit: Option<u32>,
    pub min_score: Option<f32>,
    /// Only these files and folders. `None` is all.
    pub paths: Option<Vec<String>>,
    /// None of these.
    pub except: Vec<String>,
    /// The sessions whose chats the caller may read. `None` is all.
    pub sessions: Option<Vec<SessionId>>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = MemoryResults)]
pub struct Found {
    hits: Vec<Hit>,
    /// How it was searched. It is `keyword` whenever no provider gave a vector.
    mode: SearchMode,
    /// That of the query's vector, or null.
    provider: Option<&'static str>,
    model: Option<String>,
    /// The vector came from the fallback provider.
    fallback: bool,
    /// Why the search was less than what was asked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    notice: Option<String>,
    /// In all, with `embeddingMs`.
    took_ms: f64,
    /// How long the query's vector took.
    embedding_ms: f64,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = MemoryHit)]
struct Hit {
    /// A note's, or for a chat `chats/<sessionId>/<chatId>/<day>.md`, which is no file.
    path: String,
    /// Of the chunk, counted from 1.
    start_line: u32,
    end_line: u32,
    /// From 0 to 1.
    score: f64,
    /// Up to 700 characters of the chunk, as plain text.
    snippet: String,
    source: Source,
    #[serde(skip_serializing_if = "Option::is_none")]
    session_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    chat_id: Option<String>,
    provider: Option<&'static str>,
    model: Option<String>,
}

fn rounded(number: f64, steps: f64) -> f64 {
    (number * steps).round() / steps
}

fn milliseconds_since(start: Instant) -> f64 {
    rounded(start.elapsed().as_secs_f64() * 1000.0, 100.0)
}

/// Whether the path is that file, or is in that folder.
fn is_under(path: &str, place: &str, is_same: fn(&str, &str) -> bool) -> bool {
    let place = place.trim_end_matches('/');
    path.split_at_checked(place.len())
        .is_some_and(|(start, rest)| is_same(start, place) && (rest.is_empty() || rest.starts_with('/')))
}

impl Query {
    pub(crate) fn check(&self) -> Result<(), Error> {
        let paths = self.paths.as_ref().map_or(0, Vec::len) + self.except.len();
        Err(match self.limit {
            _ if self.text.trim().is_empty() || self.text.chars().count() > LONGEST_QUERY => {
                Error::invalid("q", format!("must be 1 to {LONGEST_QUERY} characters"))
            }
            _ if self.min_score.is_some_and(|it| !(0.0..=1.0).contains(&it)) => {
                Error::invalid("minScore", "must be from 0 to 1")
            }
            _ if paths > MOST_PATHS => Error::invalid("paths", format!("may name at most {MOST_PATHS}")),
            Some(0) => Error::invalid("limit", "must be 1 or more"),
            _ => return Ok(()),
        })
    }

    /// What is kept out is kept out in any case of its letters, as some file systems ignore that.
    fn admits(&self, path: &str) -> bool {
        let is_readable = |(session, _): (&str, &str)| {
            self.sessions.as_ref().is_none_or(|ids| ids.iter().any(|id| id.as_str() == session))
        };
        place_of(path).is_none_or(is_readable)
            && self.paths.as_ref().is_none_or(|places| places.iter().any(|place| is_under(path, place, str::eq)))
            && !self.except.iter().any(|place| is_under(path, place, str::eq_ignore_ascii_case))
    }
}

/// A query, made ready for the index.
struct Prepared {
    query: Query,
    terms: Vec<Term>,
    vector: Option<(usize, Vector)>,
}

impl Workspace {
    pub(crate) async fn search(self: &Arc<Self>, mut query: Query) -> Result<Found, Error> {
        let (began, mut notices) = (Instant::now(), Vec::new());
        if self.options.is_shared {
            let this = self.clone();
            let _ = tokio::task::spawn_blocking(move || this.heed_mark()).await;
        }
        if !self.scanning.is_watching() {
            self.scanning.task.ask();
        }
        self.follow_sessions();
        let mut sessions = self.following.sessions();
        sessions.retain(|id| query.sessions.as_ref().is_none_or(|allowed| allowed.contains(id)));
        query.sessions = Some(sessions);
        if timeout(CATCH_UP, join(self.scanning.task.catch_up(), self.following.task.catch_up())).await.is_err() {
            notices.push("Indexing is under way, so hits may be missing.".to_owned());
        }
        notices.extend(self.scanning.task.failure());

        let embedding_began = Instant::now();
        let vector =
            if query.mode == SearchMode::Keyword { None } else { self.vector_for(&query.text, &mut notices).await };
        let embedding_ms = milliseconds_since(embedding_began);
        let provider = vector.as_ref().map(|(place, _)| &self.providers[*place]);
        if let Some(provider) = provider {
            let _ = timeout(CATCH_UP, self.await_vectors(provider)).await;
            let missing = self.index.coverage(provider.place).missing;
            notices.extend(
                (missing > 0).then(|| format!("Only keywords find the chunks that have no vector yet: {missing}.")),
            );
        }

        let mode = if vector.is_some() { query.mode } else { SearchMode::Keyword };
        let prepared = Arc::new(Prepared { terms: query_terms(&query.text), query, vector });
        let (mut hits, were_current) = self.current_hits(&prepared).await?;
        if !were_current {
            let _ = timeout(CATCH_UP, self.following.task.catch_up()).await;
            hits = self.current_hits(&prepared).await?.0;
        }
        let (name, model) = provider.map(|it| (it.model().provider, it.model().name.clone())).unzip();
        hits.iter_mut().for_each(|hit| (hit.provider, hit.model) = (name, model.clone()));
        let (fallback, notice) =
            (provider.is_some_and(|it| it.place > 0), (!notices.is_empty()).then(|| notices.join(" ")));
        Ok(Found {
            hits,
            mode,
            provider: name,
            model,
            fallback,
            notice,
            took_ms: milliseconds_since(began),
            embedding_ms,
        })
    }

    async fn vector_for(&self, text: &str, notices: &mut Vec<String>) -> Option<(usize, Vector)> {
        let QueryVector { vector, failures } = self.embed_query(text).await;
        notices.extend(failures);
        notices.extend(
            match &vector {
                None if self.providers.is_empty() => {
                    Some("Searched by keywords alone, as EMBEDDING_PROVIDER is not set.")
                }
                None => Some("Searched by keywords alone."),
                Some((_, vector)) if vector.is_zero() => {
                    Some("Searched by keywords alone, as the model makes nothing of the query.")
                }
                Some(_) => None,
            }
            .map(str::to_owned),
        );
        vector.filter(|(_, vector)| !vector.is_zero())
    }

    /// Without the days of chats that have changed since they were indexed, and whether there were none such.
    async fn current_hits(self: &Arc<Self>, prepared: &Arc<Prepared>) -> Result<(Vec<Hit>, bool), Error> {
        let prepared = prepared.clone();
        let found = self.in_background(move |this| this.hits(&prepared)).await?;
        let (count, mut hits) = (found.len(), Vec::new());
        for hit in found {
            if self.is_current(&hit.path).await? {
                hits.push(hit);
            }
        }
        let were_current = hits.len() == count;
        Ok((hits, were_current))
    }

    /// It blocks.
    fn hits(&self, Prepared { query, terms, vector }: &Prepared) -> Result<Vec<Hit>, Error> {
        let (limit, is_by_vector) =
            (query.limit.unwrap_or(USUAL_HITS).min(MOST_HITS) as usize, query.mode == SearchMode::Vector);
        let found = self.index.search(Ranking {
            terms: if is_by_vector && vector.is_some() { &[] } else { terms },
            vector: vector.as_ref().map(|(place, vector)| (*place, vector)),
            vector_weight: if is_by_vector { 1.0 } else { self.options.vector_weight },
            admits: &|path| query.admits(path),
            count: limit,
        })?;
        let hit = |(StoredChunk { path, chunk, .. }, score): (StoredChunk, f32)| {
            let (session_id, chat_id) =
                place_of(&path).map(|(session, chat)| (session.to_owned(), chat.to_owned())).unzip();
            Hit {
                source: Source::of(&path),
                path,
                start_line: chunk.start_line,
                end_line: chunk.end_line,
                score: rounded(score.into(), 10_000.0),
                snippet: snippet(&chunk.text, terms),
                session_id,
                chat_id,
                provider: None,
                model: None,
            }
        };
        Ok(found.into_iter().filter(|(_, score)| *score >= query.min_score.unwrap_or(0.0)).map(hit).collect())
    }
}
