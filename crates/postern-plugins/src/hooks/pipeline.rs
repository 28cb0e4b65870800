//! Follows the event log and fires each event's hooks: at least once, and in order within a chat.
//!
//! It reads the log like any stream, so it can neither slow nor fail the intake. Its progress is stored, and after a
//! crash it goes on from there. Webhooks wait for it.
//!
//! In a cluster it has the events of this node's sessions. A cursor would mean nothing to their next holder, so there the
//! store notes each event as due, and progress is the removal of those notes.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use parking_lot::Mutex;
use postern_core::EventTail;
use postern_core::access::Caller;
use postern_core::ports::hooks::Clearance;
use postern_core::ports::lease::Tenure;
use postern_model::Error;
use postern_model::event::LoggedEvent;
use postern_model::session::SessionId;
use serde::Deserialize;
use tokio::sync::{Notify, Semaphore};
use tokio_util::sync::CancellationToken;

use super::events;
use super::resuming::{PROGRESS, resume_point};
use super::verdicts::{Amendment, Verdicts};
use crate::lanes::Lanes;
use crate::plugin::Shared;
use crate::state::{host_record, put_json};

/// Events held in memory. The rest wait in the log.
const WINDOW: u32 = 2048;
const CHATS_AT_ONCE: usize = 32;
/// After a crash, the events of about this long get their hooks again.
const SAVE_INTERVAL: Duration = Duration::from_millis(200);
const DRAIN_DEADLINE: Duration = Duration::from_secs(3);
const LARGEST_FILE: usize = 16 << 20;
const CONNECTING: Duration = Duration::from_secs(15);
pub(super) const STORE_RETRY: Duration = Duration::from_millis(500);

pub(crate) struct Pipeline {
    pub(super) shared: Arc<Shared>,
    /// Each is cancelled when its session's inherited events are done.
    pub(super) inheriting: Mutex<HashMap<SessionId, CancellationToken>>,
    /// In a cluster, the events that are done and still noted as due.
    handled: Mutex<Vec<i64>>,
    verdicts: Mutex<Verdicts>,
    /// False until a plugin is enabled, so that a gateway with none writes nothing for them.
    keeps_progress: AtomicBool,
    has_progressed: Notify,
    /// The end of the log when the gateway started.
    backlog_ends: i64,
    /// A session that is not back by then holds up the backlog no longer.
    connects_by: tokio::time::Instant,
    window: Arc<Semaphore>,
    chats: Semaphore,
    /// Of one file that hooks get, and of all at once. A handler holds several copies, in text and in bytes.
    most_file_bytes: u64,
    file_bytes: Semaphore,
    lanes: Lanes,
    draining: CancellationToken,
}

pub(super) fn chat_of(event: &LoggedEvent) -> String {
    #[derive(Deserialize)]
    #[serde(rename_all = "camelCase")]
    struct Place<'a> {
        #[serde(borrow)]
        chat_id: Option<Cow<'a, str>>,
        #[serde(borrow)]
        group_id: Option<Cow<'a, str>>,
    }
    let place = serde_json::from_str::<Place<'_>>(event.data.get()).ok();
    place.and_then(|place| place.chat_id.or(place.group_id)).unwrap_or_default().into_owned()
}

impl Pipeline {
    pub(crate) async fn open(shared: Arc<Shared>, is_any_enabled: bool) -> Result<Arc<Self>, Error> {
        let backlog_ends = shared.store.last_cursor().await?;
        if is_any_enabled {
            shared.store.expect_hooks();
        }
        let progress = resume_point(&*shared.store, backlog_ends, is_any_enabled).await?;
        let most_file_bytes = (shared.options.limits.heap_bytes / 16).min(LARGEST_FILE);
        Ok(Arc::new(Self {
            shared,
            inheriting: Mutex::default(),
            handled: Mutex::default(),
            most_file_bytes: most_file_bytes as u64,
            file_bytes: Semaphore::new(most_file_bytes),
            verdicts: Verdicts::new(progress, backlog_ends).into(),
            keeps_progress: is_any_enabled.into(),
            has_progressed: Notify::new(),
            backlog_ends,
            connects_by: tokio::time::Instant::now() + CONNECTING,
            window: Arc::new(Semaphore::new(WINDOW as usize)),
            chats: Semaphore::new(CHATS_AT_ONCE),
            lanes: Lanes::default(),
            draining: CancellationToken::new(),
        }))
    }

    pub(crate) fn resumes_after(&self) -> i64 {
        let progress = &self.verdicts.lock().progress;
        progress.pending.first().map_or(progress.read_through, |first| first - 1)
    }

    /// `None` where the store knows, or no plugin has ever been enabled.
    pub(super) fn finished_through(&self) -> Option<i64> {
        (self.keeps_progress.load(Relaxed) && !self.shared.store.is_shared()).then(|| self.resumes_after())
    }

    pub(crate) async fn run(self: Arc<Self>, mut events: EventTail) {
        tokio::spawn(self.shared.closing.clone().run_until_cancelled_owned(self.clone().keep_saving()));
        let mut last = events.cursor();
        while let Some(event) = events.next().await {
            let tenure = self.tenure_over(&event);
            let is_due = tenure.is_some()
                && !self.verdicts.lock().progress.is_done(event.cursor)
                && events::is_hooked(&self.shared, event.event);
            let room = if is_due { self.window.clone().acquire_owned().await.ok() } else { None };
            self.verdicts.lock().pass(std::mem::replace(&mut last, event.cursor), event.cursor, is_due);
            let Some(tenure) = tenure else { continue };
            if !is_due {
                if self.keeps_progress.load(Relaxed) {
                    self.note_handled(event.cursor);
                }
                continue;
            }
            let (this, chat) = (self.clone(), chat_of(&event));
            let mut turn = self.lanes.join(format!("{} {chat}", event.session_id));
            tokio::spawn(async move {
                turn.wait().await;
                this.await_inherited(&event.session_id).await;
                this.handle(event, &chat, &tenure).await;
                drop((turn, room));
            });
        }
    }

    /// If this node wrote the event, and still holds its session.
    fn tenure_over(&self, event: &LoggedEvent) -> Option<Tenure> {
        self.shared.gateway.get()?.ownership.tenure(&event.session_id).filter(|tenure| !tenure.inherits(event.cursor))
    }

    pub(super) async fn handle(&self, event: Arc<LoggedEvent>, chat: &str, tenure: &Tenure) {
        tenure.settled().await;
        // Its hooks may answer, which a session that is still connecting could not do.
        if event.cursor <= self.backlog_ends
            && !chat.is_empty()
            && let Ok(session) =
                self.shared.gateway().and_then(|it| it.session_api(&Caller::plugin(""), event.session_id.as_str()))
        {
            let _ = tokio::time::timeout_at(self.connects_by, session.await_connection()).await;
        }
        let size = event.file_size().filter(|size| *size <= self.most_file_bytes);
        let _file = match size {
            Some(size) => self.file_bytes.acquire_many(size as u32).await.ok(),
            None => None,
        };
        let _chat = self.chats.acquire().await;
        let Some(gateway) = self.shared.gateway.get().filter(|_| !self.draining.is_cancelled()) else { return };
        let cursor = event.cursor;
        let leave_to_next_holder = || self.verdicts.lock().finish(cursor, None);
        let Some(_stay) = tenure.enter() else { return leave_to_next_holder() };
        let event = if let Some(size) = size { gateway.media.with_file(event, size).await } else { event };
        let Ok(amendment) = events::fire(&self.shared, event.clone(), chat).await else { return };
        if tenure.has_ended() {
            return leave_to_next_holder();
        }
        if let Some(json) = amendment.as_ref().and_then(|it| serde_json::to_string(it).ok()) {
            while self.shared.store.amend_event(&event, json.clone()).await.is_err() {
                tokio::time::sleep(STORE_RETRY).await;
            }
        }
        self.verdicts.lock().finish(event.cursor, amendment);
        self.note_handled(cursor);
    }

    pub(super) fn note_handled(&self, cursor: i64) {
        if self.shared.store.is_shared() {
            self.handled.lock().push(cursor);
        }
        self.has_progressed.notify_one();
    }

    async fn keep_saving(self: Arc<Self>) {
        loop {
            self.has_progressed.notified().await;
            tokio::time::sleep(SAVE_INTERVAL).await;
            if self.save().await.is_err() {
                self.has_progressed.notify_one();
            }
        }
    }

    /// For before a plugin is enabled, or after a crash it would be given the events of long ago.
    pub(crate) async fn keep_progress(&self) -> Result<(), Error> {
        self.keeps_progress.store(true, Relaxed);
        self.shared.store.expect_hooks();
        self.save().await
    }

    pub(crate) async fn save(&self) -> Result<(), Error> {
        if self.shared.store.is_shared() {
            let handled = std::mem::take(&mut *self.handled.lock());
            if !handled.is_empty() {
                let finished = self.shared.store.finish_hooks(handled.clone()).await;
                finished.inspect_err(|_| self.handled.lock().extend(handled))?;
            }
        } else if self.keeps_progress.load(Relaxed) {
            // Queued under the lock, so that an older state never lands on a newer.
            let saved = self
                .shared
                .store
                .write_records(vec![put_json(host_record(PROGRESS, ""), &self.verdicts.lock().progress)], None);
            saved.await?;
        }
        Ok(())
    }

    /// Begins no more events, and gives those under way a moment.
    pub(crate) async fn drain(&self) {
        self.draining.cancel();
        drop(tokio::time::timeout(DRAIN_DEADLINE, self.chats.acquire_many(CHATS_AT_ONCE as u32)).await);
    }

    pub(super) async fn clearance(&self, event: Arc<LoggedEvent>) -> Clearance<Arc<LoggedEvent>> {
        let (cursor, closing) = (event.cursor, &self.shared.closing);
        if !self.shared.booted.is_cancelled()
            && closing.run_until_cancelled(self.shared.booted.cancelled()).await.is_none()
        {
            return Clearance::Later;
        }
        let (is_hooked, is_own) = (events::is_hooked(&self.shared, event.event), self.tenure_over(&event).is_some());
        if !is_own {
            self.await_inherited(&event.session_id).await;
        }
        let done = {
            let mut verdicts = self.verdicts.lock();
            let must_wait =
                verdicts.progress.pending.contains(&cursor) || (is_hooked && !verdicts.progress.is_done(cursor));
            (is_own && must_wait).then(|| verdicts.wait_for(cursor))
        };
        if let Some(done) = done
            && closing.run_until_cancelled(done).await.is_none()
        {
            return Clearance::Later;
        }
        let remembered = self.verdicts.lock().remembered(cursor).filter(|_| is_own);
        let amendment = match remembered {
            Some(amendment) => amendment,
            None => match self.shared.store.amendment(cursor).await {
                Ok(json) => json.and_then(|json| serde_json::from_str::<Amendment>(&json).ok()).map(Arc::new),
                Err(_) => return Clearance::Later,
            },
        };
        match amendment.as_deref() {
            None => Clearance::Go(event),
            Some(Amendment { data: None }) => Clearance::Withheld,
            Some(Amendment { data: Some(data) }) => {
                Clearance::Go(Arc::new(LoggedEvent { data: data.clone(), ..LoggedEvent::clone(&event) }))
            }
        }
    }
}
