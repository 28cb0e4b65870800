//! Reads the event log, page by page or as a live stream.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use postern_model::Error;
use postern_model::event::LoggedEvent;
use postern_model::session::SessionId;
use tokio::sync::broadcast;
use tokio::sync::broadcast::error::RecvError;
use tokio_util::sync::CancellationToken;

use crate::access::Caller;
use crate::media::MediaLibrary;
use crate::ports::store::{Committed, EventQuery, Store};

const CATCH_UP_PAGE: u32 = 200;
/// What a stream that nobody reads holds in memory, apart from its last event.
const CATCH_UP_BYTES: u64 = 256 << 10;
const PAGE_BYTES: u64 = 16 << 20;

/// Reads the event log.
pub struct EventLog {
    pub(crate) store: Arc<dyn Store>,
    pub(crate) media: Arc<MediaLibrary>,
    pub(crate) closing: CancellationToken,
    /// In a cluster, where the store announces only this node's commits, the events of all.
    pub(crate) feed: Option<broadcast::Sender<Arc<Committed>>>,
}

impl EventLog {
    /// What the caller may see of some sessions' events, or with none of all, and the cursor to go on from. A cursor
    /// from beyond the end comes back as the end.
    pub async fn page(
        &self,
        caller: &Caller,
        mut after: i64,
        sessions: Vec<SessionId>,
        limit: u32,
    ) -> Result<(Vec<LoggedEvent>, i64), Error> {
        let (end, mut events, mut reading) = (self.store.last_cursor().await?, Vec::new(), limit);
        // An empty page must mean that there is no more.
        loop {
            let query = EventQuery {
                after,
                sessions: sessions.clone(),
                limit: reading,
                most_bytes: PAGE_BYTES,
                with_deleted: false,
            };
            let read = self.store.event_page(query).await?;
            for event in read.events {
                after = event.cursor;
                if caller.may_see(&event, &*self.store).await? {
                    events.push(Arc::unwrap_or_clone(self.media.with_link(event.into())));
                }
                if events.len() == limit as usize {
                    return Ok((events, after));
                }
            }
            after = read.through.unwrap_or(after.min(end));
            if !read.has_more || !events.is_empty() {
                return Ok((events, after));
            }
            reading = limit.max(CATCH_UP_PAGE);
        }
    }

    /// Where to start in order to read the last `count` events of some sessions, or with none of all.
    pub async fn before_last(&self, sessions: Vec<SessionId>, count: u32) -> Result<i64, Error> {
        Ok(self.store.cursor_before_last(sessions, postern_model::validate::within("last", count, 1..=1000)?).await?)
    }

    /// The last cursor that retention has removed, if a reader at `after` has missed it. Zero asks for whatever is left.
    pub async fn missed_through(&self, after: i64) -> Result<Option<i64>, Error> {
        Ok(if after > 0 { Some(self.store.expired_through().await?).filter(|last| *last > after) } else { None })
    }

    /// Follows the log from a cursor, or from now.
    pub async fn tail(
        &self,
        caller: &Caller,
        after: Option<i64>,
        sessions: Vec<SessionId>,
    ) -> Result<EventTail, Error> {
        let commits = self.feed.as_ref().map_or_else(|| self.store.commits(), broadcast::Sender::subscribe);
        self.follow(commits, caller, after, sessions).await
    }

    /// Every event that this node writes, at once. One that falls behind also gets those of other nodes.
    pub(crate) async fn own_tail(&self, after: Option<i64>) -> Result<EventTail, Error> {
        let tail = self.follow(self.store.commits(), &Caller::system(), after, Vec::new()).await?;
        Ok(EventTail { with_deleted: true, ..tail })
    }

    async fn follow(
        &self,
        commits: broadcast::Receiver<Arc<Committed>>,
        caller: &Caller,
        after: Option<i64>,
        sessions: Vec<SessionId>,
    ) -> Result<EventTail, Error> {
        let last = self.store.last_cursor().await?;
        Ok(EventTail {
            store: self.store.clone(),
            media: self.media.clone(),
            closing: self.closing.clone(),
            commits,
            caller: caller.clone(),
            sessions,
            // A cursor from beyond the end, such as one of a database since replaced, must not mute the stream.
            cursor: after.map_or(last, |after| after.min(last)),
            behind: after.is_some(),
            with_deleted: false,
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
    caller: Caller,
    sessions: Vec<SessionId>,
    cursor: i64,
    behind: bool,
    /// For plugins, which are owed an event as webhooks are.
    with_deleted: bool,
    ready: VecDeque<Arc<LoggedEvent>>,
}

impl EventTail {
    /// How far it has read, which before the first event is where it starts.
    pub fn cursor(&self) -> i64 {
        self.cursor
    }

    /// `None` once the gateway shuts down, or the caller's credentials end. Safe to cancel.
    pub async fn next(&mut self) -> Option<Arc<LoggedEvent>> {
        let (closing, caller) = (self.closing.clone(), self.caller.clone());
        while !caller.has_ended() {
            let Some(event) = self.ready.front() else {
                tokio::select! {
                    biased;
                    () = closing.cancelled() => return None,
                    filled = self.fill() => filled?,
                    () = caller.ended() => return None,
                }
                continue;
            };
            match caller.may_see(event, &*self.store).await {
                Ok(true) => return self.ready.pop_front().map(|event| self.media.with_link(event)),
                Ok(false) => drop(self.ready.pop_front()),
                Err(_) => closing.run_until_cancelled(tokio::time::sleep(Duration::from_secs(1))).await?,
            }
        }
        None
    }

    async fn fill(&mut self) -> Option<()> {
        if self.behind {
            let (after, sessions, with_deleted) = (self.cursor, self.sessions.clone(), self.with_deleted);
            let query = EventQuery { after, sessions, limit: CATCH_UP_PAGE, most_bytes: CATCH_UP_BYTES, with_deleted };
            match self.store.event_page(query).await {
                Ok(page) => {
                    page.events.into_iter().for_each(|event| self.offer(&Arc::new(event)));
                    (self.cursor, self.behind) = (page.through.unwrap_or(self.cursor), page.has_more);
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
            if self.sessions.is_empty() || self.sessions.contains(&event.session_id) {
                self.ready.push_back(event.clone());
            }
        }
    }
}
