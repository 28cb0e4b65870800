//! An endpoint's latest attempts, with what was sent and what came back.
//!
//! They are only in memory: on disk they would cost each message another write, and hold its text unsealed.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::HeaderMap;
use parking_lot::Mutex;
use postern_model::Timestamp;
use postern_model::event::EventKind;
use postern_model::session::SessionId;
use postern_model::webhook::{AttemptCause, Webhook};

use crate::ports::webhook::{Answer, Reply};

/// Each is for those that were taken, and again for those that were not, so that a failure is not soon buried.
const MOST_ATTEMPTS: usize = 50;
const MOST_BYTES: usize = 128 << 10;
const MOST_BODY_BYTES: usize = 16 << 10;
const MASK: &str = "***";
/// Shorter values are no secrets, and would be found in any text.
const SHORTEST_SECRET: usize = 8;

#[derive(Debug, Clone)]
pub struct Attempt {
    pub id: u64,
    pub cause: AttemptCause,
    /// The event's cursor, kind and session. A test has none.
    pub event: Option<(i64, EventKind, SessionId)>,
    pub delivery_id: String,
    /// How many came before it.
    pub retries: u32,
    pub began_at: Timestamp,
    pub took: Duration,
    pub(super) webhook: Arc<Webhook>,
    pub(super) headers: HeaderMap,
    pub(super) body: Bytes,
    pub body_bytes: usize,
    pub reply: Reply,
    pub(super) answer: Answer,
}

impl Attempt {
    pub(super) fn head_of(body: &Bytes) -> Bytes {
        if body.len() > MOST_BODY_BYTES { Bytes::copy_from_slice(&body[..MOST_BODY_BYTES]) } else { body.clone() }
    }

    pub fn url(&self) -> &str {
        self.webhook.url.as_str()
    }

    /// The values of the webhook's own headers are masked.
    pub fn request(&self) -> (Vec<(String, String)>, String) {
        let shown =
            |value: &http::HeaderValue| value.to_str().ok().filter(|_| !value.is_sensitive()).unwrap_or(MASK).into();
        let headers = self.headers.iter().map(|(name, value)| (name.to_string(), shown(value)));
        (headers.collect(), String::from_utf8_lossy(&self.body).into_owned())
    }

    /// An endpoint may quote the request's headers, or the secret that it expected.
    pub fn response(&self) -> (Vec<(String, String)>, String) {
        let Webhook { headers, secret, retiring_secret, .. } = &*self.webhook;
        let secrets = headers.values().chain(secret).chain(retiring_secret.iter().map(|(secret, _)| secret));
        let words = secrets.flat_map(|secret| [secret.expose()].into_iter().chain(secret.expose().split(' ')));
        let words: Vec<&str> = words.filter(|word| word.len() >= SHORTEST_SECRET).collect();
        let masked = |text: &str| words.iter().fold(text.to_owned(), |text, word| text.replace(word, MASK));
        let headers = self.answer.headers.iter().map(|(name, value)| (name.clone(), masked(value)));
        (headers.collect(), masked(&String::from_utf8_lossy(&self.answer.body)))
    }

    fn weight(&self) -> usize {
        let headers: usize = self.answer.headers.iter().map(|(name, value)| name.len() + value.len()).sum();
        self.body.len() + self.answer.body.len() + headers
    }
}

#[derive(Default)]
pub(super) struct AttemptLog {
    /// Those that failed, and those that were taken.
    lists: Mutex<[RecentAttempts; 2]>,
}

#[derive(Default)]
struct RecentAttempts {
    attempts: VecDeque<Arc<Attempt>>,
    bytes: usize,
}

impl AttemptLog {
    pub(super) fn keep(&self, attempt: Arc<Attempt>) {
        let list = &mut self.lists.lock()[usize::from(matches!(attempt.reply.status(), Some(200..=299)))];
        list.bytes += attempt.weight();
        list.attempts.push_back(attempt);
        while list.attempts.len() > MOST_ATTEMPTS || list.bytes > MOST_BYTES {
            list.bytes -= list.attempts.pop_front().map_or(list.bytes, |oldest| oldest.weight());
        }
    }

    /// Empties the bodies of the attempts at these events, and of their answers, which may repeat them.
    pub(super) fn forget_bodies(&self, cursors: &[i64]) {
        for list in self.lists.lock().iter_mut() {
            let is_meant =
                |it: &&mut Arc<Attempt>| it.event.as_ref().is_some_and(|(cursor, ..)| cursors.contains(cursor));
            for attempt in list.attempts.iter_mut().filter(is_meant).map(Arc::make_mut) {
                (attempt.body, attempt.answer.body) = (Bytes::new(), Vec::new());
            }
            list.bytes = list.attempts.iter().map(|attempt| attempt.weight()).sum();
        }
    }

    /// Newest first.
    pub(super) fn all(&self) -> Vec<Arc<Attempt>> {
        let mut all: Vec<_> = self.lists.lock().iter().flat_map(|list| list.attempts.clone()).collect();
        all.sort_by_key(|attempt| std::cmp::Reverse(attempt.id));
        all
    }
}
