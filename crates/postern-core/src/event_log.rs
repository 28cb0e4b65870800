use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::broadcast::{self, error::RecvError};
use tokio_util::sync::CancellationToken;

use crate::Error;
use crate::event::LoggedEvent;
use crate::media::MediaLibrary;
use crate::session::SessionId;
use crate::store::{Committed, Store};

const CATCH_UP_PAGE: u32 = 200;

/// Reads the event log.
pub struct EventLog {
    pub(crate) store: Arc<dyn Store>,
    pub(crate) media: Arc<MediaLibrary>,
    pub(crate) closing: CancellationToken,
}

impl EventLog {
    /// The events, and the cursor to go on from. One from beyond the end comes back as the end.
    pub async fn page(
        &self,
        after: i64,
        session: Option<SessionId>,
        limit: u32,
    ) -> Result<(Vec<LoggedEvent>, i64), Error> {
        let end = self.store.last_cursor().await?;
        let events = self.store.events_after(after, session, limit).await?;
        let next = events.last().map_or(after.min(end), |event| event.cursor);
        Ok((events.into_iter().map(|event| Arc::unwrap_or_clone(self.media.with_link(event.into()))).collect(), next))
    }

    /// Follows the log from a cursor, or from now.
    pub async fn tail(&self, after: Option<i64>, session: Option<SessionId>) -> Result<EventTail, Error> {
        let commits = self.store.commits();
        let last = self.store.last_cursor().await?;
        Ok(EventTail {
            store: self.store.clone(),
            media: self.media.clone(),
            closing: self.closing.clone(),
            commits,
            session,
            // A cursor from beyond the end, such as one of a database since replaced, must not mute the stream.
            cursor: after.map_or(last, |after| after.min(last)),
            behind: after.is_some(),
            ready: VecDeque::new(),
        })
    }
}

/// Yields each event once and in order. A slow reader falls back to the database, so it neither misses an event
/// nor holds up anything else.
pub struct EventTail {
    store: Arc<dyn Store>,
    media: Arc<MediaLibrary>,
    closing: CancellationToken,
    commits: broadcast::Receiver<Arc<Committed>>,
    session: Option<SessionId>,
    cursor: i64,
    behind: bool,
    ready: VecDeque<Arc<LoggedEvent>>,
}

impl EventTail {
    /// How far it has read, which before the first event is where it starts.
    pub fn cursor(&self) -> i64 {
        self.cursor
    }

    /// `None` once the gateway shuts down. Safe to cancel.
    pub async fn next(&mut self) -> Option<Arc<LoggedEvent>> {
        let closing = self.closing.clone();
        while self.ready.is_empty() {
            closing.run_until_cancelled(self.fill()).await??;
        }
        self.ready.pop_front().map(|event| self.media.with_link(event))
    }

    async fn fill(&mut self) -> Option<()> {
        if self.behind {
            match self.store.events_after(self.cursor, self.session.clone(), CATCH_UP_PAGE).await {
                Ok(events) => {
                    self.behind = events.len() == CATCH_UP_PAGE as usize;
                    events.into_iter().for_each(|event| self.offer(&Arc::new(event)));
                }
                Err(_) => tokio::time::sleep(Duration::from_secs(1)).await,
            }
            return Some(());
        }
        match self.commits.recv().await {
            Ok(commit) if !commit.gap => commit.events.iter().for_each(|appended| self.offer(&appended.event)),
            Ok(_) | Err(RecvError::Lagged(_)) => self.behind = true,
            Err(RecvError::Closed) => return None,
        }
        Some(())
    }

    fn offer(&mut self, event: &Arc<LoggedEvent>) {
        if event.cursor > self.cursor {
            self.cursor = event.cursor;
            if self.session.as_ref().is_none_or(|session| *session == event.session_id) {
                self.ready.push_back(event.clone());
            }
        }
    }
}
