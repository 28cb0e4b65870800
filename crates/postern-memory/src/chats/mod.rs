//! Indexes the chats of the sessions that name this agent, by comparing each day of a chat with the database.
//!
//! Events say which days to read. Imported history, cleared chats and retention have none, so all chats are compared
//! now and then, and a day is compared again before a search shows it.

mod transcript;

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use parking_lot::Mutex;
use postern_model::address::Address;
use postern_model::event::{EventKind, LoggedEvent};
use postern_model::session::SessionId;
use postern_model::stats::ChatDay;
use postern_model::{Error, Timestamp};
use serde::Deserialize;
use tokio::sync::watch;
use tokio::time::Instant;

pub(crate) use self::transcript::place_of;
use crate::index::{Change, Source};
use crate::shared_task::SharedTask;
use crate::workspace::Workspace;

const COMPARE_ALL_EVERY: Duration = Duration::from_secs(600);
const AFTER_A_FAILURE: Duration = Duration::from_secs(5);
/// With more, it is as quick to compare all.
const MOST_DOUBTS: usize = 1000;
const DAYS_AT_ONCE: usize = 32;

/// A message that has come or changed.
struct ChangedDay {
    session: SessionId,
    chat: Address,
    row: i64,
}

#[derive(Default)]
struct Doubts {
    is_about_all: bool,
    chats: HashSet<(SessionId, Address)>,
    /// By path, each with its earliest such message. They are read again whatever their stamps, which an edit can keep.
    days: HashMap<String, ChangedDay>,
}

#[derive(Default)]
pub(crate) struct Following {
    pub task: SharedTask,
    pub days_left: AtomicUsize,
    sessions: watch::Sender<Vec<SessionId>>,
    doubts: Mutex<Doubts>,
}

impl Following {
    pub(crate) fn sessions(&self) -> Vec<SessionId> {
        self.sessions.borrow().clone()
    }

    pub(crate) fn doubt_all(&self) {
        self.doubts.lock().is_about_all = true;
        self.task.ask_at_once();
    }

    fn doubt(&self, add: impl FnOnce(&mut Doubts)) {
        let mut doubts = self.doubts.lock();
        if doubts.chats.len() + doubts.days.len() < MOST_DOUBTS {
            add(&mut doubts)
        } else {
            doubts.is_about_all = true
        }
        self.task.ask();
    }
}

pub(crate) async fn keep_listening(workspace: &Arc<Workspace>) {
    let mut sessions = workspace.following.sessions.subscribe();
    loop {
        let followed = sessions.borrow_and_update().clone();
        let listen = async {
            if followed.is_empty() {
                return std::future::pending().await;
            }
            if let Ok(mut events) = workspace.gateway.events_of(followed).await {
                // For what came before it listened.
                workspace.following.doubt_all();
                while let Some(event) = events.next().await {
                    workspace.hear(&event).await;
                }
            }
            tokio::time::sleep(AFTER_A_FAILURE).await;
        };
        tokio::select! {
            () = listen => {}
            _ = sessions.changed() => {}
        }
    }
}

pub(crate) async fn keep_following(workspace: &Arc<Workspace>) {
    let (following, mut all_are_due) = (&workspace.following, Instant::now());
    loop {
        let round = following.task.next(all_are_due.saturating_duration_since(Instant::now())).await;
        let mut doubts = std::mem::take(&mut *following.doubts.lock());
        doubts.is_about_all |= all_are_due <= Instant::now();
        let outcome = workspace.settle(&doubts).await;
        if outcome.is_err() || doubts.is_about_all {
            all_are_due = Instant::now() + if outcome.is_err() { AFTER_A_FAILURE } else { COMPARE_ALL_EVERY };
        }
        if outcome.is_err() {
            following.doubts.lock().days.extend(doubts.days);
        }
        following.days_left.store(0, Relaxed);
        following.task.finish(round, &workspace.agent, outcome);
    }
}

impl Workspace {
    fn sessions_that_ask(&self) -> Vec<SessionId> {
        let remembered = self.gateway.sessions.remembered().into_iter();
        let mut sessions: Vec<_> = remembered.filter(|(_, agent)| *agent == self.agent).map(|(id, _)| id).collect();
        sessions.sort_by(|a, b| a.as_str().cmp(b.as_str()));
        sessions
    }

    pub(crate) fn why_chats_are_left_out(&self) -> Option<String> {
        (!self.options.may_index_chats && !self.sessions_that_ask().is_empty())
            .then(|| "Chats are not indexed with SEAL_MESSAGES=true, as the index is not sealed.".to_owned())
    }

    /// Takes in the sessions' settings.
    pub(crate) fn follow_sessions(&self) {
        let sessions = if self.options.may_index_chats { self.sessions_that_ask() } else { Vec::new() };
        if self.following.sessions.send_if_modified(|known| std::mem::replace(known, sessions) != *known) {
            self.following.doubt_all();
        }
    }

    async fn day_changed_by(&self, event: &LoggedEvent) -> Option<(String, ChangedDay)> {
        use EventKind::{
            MessageEdited, MessageFailed, MessageReceived, MessageRevoked, MessageSent, MessageUnderstood,
        };
        #[derive(Deserialize)]
        #[serde(rename_all = "camelCase")]
        struct About {
            chat_id: Address,
            message_id: Option<String>,
            timestamp: Option<i64>,
        }
        let changes_a_day = matches!(
            event.event,
            MessageReceived | MessageSent | MessageFailed | MessageEdited | MessageRevoked | MessageUnderstood
        );
        let about: About = changes_a_day.then(|| serde_json::from_str(event.data.get()).ok())??;
        let (session, mut chat) = (event.session_id.clone(), about.chat_id);
        let (row, sent_at) = match event.message_row().zip(about.timestamp) {
            Some((row, seconds)) => (row, Timestamp::from_seconds(seconds)),
            None => {
                let stored =
                    self.gateway.own_session_api(&session)?.message(Some(&chat), &about.message_id?).await.ok()?;
                chat = stored.message.chat.address;
                (stored.row, stored.message.sent_at)
            }
        };
        Some((transcript::path(&session, &chat, sent_at), ChangedDay { session, chat, row }))
    }

    async fn hear(&self, event: &LoggedEvent) {
        let Some((path, changed)) = self.day_changed_by(event).await else { return };
        self.following.doubt(|doubts| {
            let row = changed.row;
            let known = doubts.days.entry(path).or_insert(changed);
            known.row = known.row.min(row);
        });
    }

    async fn settle(self: &Arc<Self>, doubts: &Doubts) -> Result<(), Error> {
        let (sessions, had_chats) = (self.following.sessions(), self.index.totals().chat_days > 0);
        for (path, changed) in doubts.days.iter().filter(|(_, changed)| sessions.contains(&changed.session)) {
            self.read_day(path, changed).await?;
        }
        for (session, chat) in doubts.chats.iter().filter(|(session, _)| sessions.contains(session)) {
            self.compare(session, Some(chat)).await?;
        }
        if doubts.is_about_all {
            self.compare_all(sessions).await?;
        }
        if had_chats { self.in_background(|this| this.index.scrub()).await } else { Ok(()) }
    }

    fn stamp_of(&self, path: &str) -> Option<String> {
        self.index.stamps(Source::Chat, path).remove(path)
    }

    /// It reads none of the chat's earlier days.
    async fn read_day(
        self: &Arc<Self>,
        path: &str,
        ChangedDay { session, chat, row }: &ChangedDay,
    ) -> Result<(), Error> {
        let Some(session_api) = self.gateway.own_session_api(session) else { return Ok(()) };
        let indexed_from = self.stamp_of(path).and_then(|stamp| transcript::rows_in(&stamp)).map(|(first, _)| first);
        let days =
            session_api.chat_days(Some(chat.clone()), Some((indexed_from.unwrap_or(*row).min(*row), i64::MAX))).await?;
        match days.iter().find(|day| transcript::path(session, &day.chat, day.day) == path) {
            Some(day) => {
                let change = transcript::read(&session_api, day).await?;
                self.in_background(|this| this.apply(vec![change])).await
            }
            // The chat has been cleared, or goes by another id now.
            None => self.compare(session, Some(chat)).await,
        }
    }

    async fn compare_all(self: &Arc<Self>, sessions: Vec<SessionId>) -> Result<(), Error> {
        let followed = sessions.clone();
        let forget_the_others = move |this: &Self| {
            let is_followed =
                |path: &str| place_of(path).is_some_and(|(id, _)| followed.iter().any(|it| it.as_str() == id));
            let others = this.index.stamps(Source::Chat, "chats/").into_keys().filter(|path| !is_followed(path));
            this.apply(others.map(Change::Remove).collect())
        };
        self.in_background(forget_the_others).await?;
        for session in &sessions {
            self.compare(session, None).await?;
        }
        Ok(())
    }

    async fn compare(self: &Arc<Self>, session: &SessionId, chat: Option<&Address>) -> Result<(), Error> {
        let Some(session_api) = self.gateway.own_session_api(session) else { return Ok(()) };
        let (mut days, folder) = (session_api.chat_days(chat.cloned(), None).await?, transcript::folder(session, chat));
        let mut indexed = self.in_background(move |this| Ok(this.index.stamps(Source::Chat, &folder))).await?;
        // An edit can leave a stamp as it was, and a stop can lose its event. Phones allow one only for a while.
        let is_indexed = |day: &&ChatDay| indexed.contains_key(&transcript::path(session, &day.chat, day.day));
        let editable_from = days.iter().find(is_indexed).map(|latest| latest.day - Duration::from_secs(86_400));
        days.retain(|day| {
            let path = transcript::path(session, &day.chat, day.day);
            indexed.remove(&path) != Some(transcript::stamp(day)) || editable_from.is_some_and(|from| day.day >= from)
        });
        let mut changes: Vec<_> = indexed.into_keys().map(Change::Remove).collect();
        for (done, day) in days.iter().enumerate() {
            self.following.days_left.store(days.len() - done, Relaxed);
            changes.push(transcript::read(&session_api, day).await?);
            if changes.len() >= DAYS_AT_ONCE {
                let changes = std::mem::take(&mut changes);
                self.in_background(|this| this.apply(changes)).await?;
            }
        }
        self.in_background(|this| this.apply(changes)).await
    }

    /// Whether the database still has the messages that the day was indexed from. If not, it is indexed again.
    pub(crate) async fn is_current(&self, path: &str) -> Result<bool, Error> {
        let Some((session, chat)) = place_of(path) else { return Ok(true) };
        let (session, chat) = (SessionId::from(session), Address::from_trusted(chat));
        let stamp = self.stamp_of(path).unwrap_or_default();
        let Some((session_api, rows)) = self.gateway.own_session_api(&session).zip(transcript::rows_in(&stamp)) else {
            return Ok(false);
        };
        let days = session_api.chat_days(Some(chat.clone()), Some(rows)).await?;
        let is_current = days
            .iter()
            .any(|day| transcript::path(&session, &day.chat, day.day) == path && transcript::stamp(day) == stamp);
        if !is_current {
            self.following.doubt(|doubts| doubts.chats.extend([(session, chat)]));
        }
        Ok(is_current)
    }
}
