//! Indexes the chats of the sessions that name this agent, by comparing each day of a chat with the database.
//!
//! Events say which chats to compare. Imported history, cleared chats and retention have none, so all chats are compared
//! now and then, and a day is compared again before a search shows it.

mod transcript;

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;
use postern_core::Error;
use postern_core::address::Address;
use postern_core::event::{EventKind, LoggedEvent};
use postern_core::session::SessionId;
use serde::Deserialize;
use tokio::sync::watch;
use tokio::time::Instant;

pub(crate) use self::transcript::place_of;
use crate::chore::Chore;
use crate::index::{Change, Source};
use crate::workspace::Workspace;

const COMPARE_ALL_EVERY: Duration = Duration::from_secs(600);
const AFTER_A_FAILURE: Duration = Duration::from_secs(5);
/// With more, it is as quick to compare all.
const MOST_DOUBTS: usize = 1000;
const MOST_MESSAGES_A_DAY: u32 = 20_000;
const DAYS_AT_ONCE: usize = 32;

#[derive(Default)]
struct Doubts {
    is_about_all: bool,
    chats: HashSet<(SessionId, Address)>,
    /// The paths of days with an edit, which need not change their stamps.
    edited: HashSet<String>,
}

#[derive(Default)]
pub(crate) struct Following {
    pub chore: Chore,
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
        self.chore.ask_at_once();
    }

    fn doubt(&self, session: SessionId, chat: Address, edited: Option<String>) {
        let mut doubts = self.doubts.lock();
        doubts.is_about_all |= doubts.chats.len() >= MOST_DOUBTS;
        if !doubts.is_about_all {
            doubts.chats.insert((session, chat));
        }
        let has_room = doubts.edited.len() < MOST_DOUBTS;
        doubts.edited.extend(edited.filter(|_| has_room));
        self.chore.ask();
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
        let round = following.chore.next(all_are_due.saturating_duration_since(Instant::now())).await;
        let mut doubts = std::mem::take(&mut *following.doubts.lock());
        doubts.is_about_all |= all_are_due <= Instant::now();
        let outcome = workspace.settle(&doubts).await;
        if outcome.is_err() || doubts.is_about_all {
            all_are_due = Instant::now() + if outcome.is_err() { AFTER_A_FAILURE } else { COMPARE_ALL_EVERY };
        }
        following.days_left.store(0, Relaxed);
        following.chore.finish(round, &workspace.agent, outcome);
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

    async fn hear(&self, event: &LoggedEvent) {
        use EventKind::{
            MessageEdited, MessageFailed, MessageReceived, MessageRevoked, MessageSent, MessageUnderstood,
        };
        #[derive(Deserialize)]
        #[serde(rename_all = "camelCase")]
        struct About {
            chat_id: Address,
            message_id: Option<String>,
        }
        let changes_a_day = matches!(
            event.event,
            MessageReceived | MessageSent | MessageFailed | MessageEdited | MessageRevoked | MessageUnderstood
        );
        let about = changes_a_day.then(|| serde_json::from_str(event.data.get()).ok()).flatten();
        let Some(About { chat_id, message_id }) = about else { return };
        let mut edited = None;
        if let Some(id) = message_id.filter(|_| event.event == MessageEdited)
            && let Some(scope) = self.gateway.own_scope(&event.session_id)
            && let Ok(stored) = scope.message(Some(&chat_id), &id).await
        {
            edited = Some(transcript::path(&event.session_id, &stored.message.chat.address, stored.message.sent_at));
        }
        self.following.doubt(event.session_id.clone(), chat_id, edited);
    }

    async fn settle(self: &Arc<Self>, doubts: &Doubts) -> Result<(), Error> {
        let sessions = self.following.sessions();
        if !doubts.is_about_all {
            for (session, chat) in doubts.chats.iter().filter(|(session, _)| sessions.contains(session)) {
                self.compare(session, Some(chat), &doubts.edited).await?;
            }
            return Ok(());
        }
        let followed = sessions.clone();
        let forget_the_others = move |this: &Self| {
            let is_followed =
                |path: &str| place_of(path).is_some_and(|(id, _)| followed.iter().any(|it| it.as_str() == id));
            let others = this.index.stamps(Source::Chat, "chats/").into_keys().filter(|path| !is_followed(path));
            this.apply(others.map(Change::Remove).collect())
        };
        self.in_background(forget_the_others).await?;
        for session in &sessions {
            self.compare(session, None, &doubts.edited).await?;
        }
        Ok(())
    }

    async fn compare(
        self: &Arc<Self>,
        session: &SessionId,
        chat: Option<&Address>,
        edited: &HashSet<String>,
    ) -> Result<(), Error> {
        let Some(scope) = self.gateway.own_scope(session) else { return Ok(()) };
        let (mut days, folder) = (scope.chat_days(chat.cloned(), None).await?, transcript::folder(session, chat));
        let mut indexed = self.in_background(move |this| Ok(this.index.stamps(Source::Chat, &folder))).await?;
        days.retain(|day| {
            let path = transcript::path(session, &day.chat, day.day);
            indexed.remove(&path) != Some(transcript::stamp(day)) || edited.contains(&path)
        });
        let mut changes: Vec<_> = indexed.into_keys().map(Change::Remove).collect();
        for (done, day) in days.iter().enumerate() {
            self.following.days_left.store(days.len() - done, Relaxed);
            let text = transcript::render(day, &scope.messages_of_day(day.clone(), MOST_MESSAGES_A_DAY).await?);
            let (path, stamp) = (transcript::path(session, &day.chat, day.day), transcript::stamp(day));
            changes.push(Change::Put { path, stamp, size: text.len() as u64, text });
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
        let stamp = self.index.stamps(Source::Chat, path).remove(path).unwrap_or_default();
        let Some((scope, rows)) = self.gateway.own_scope(&session).zip(transcript::rows_in(&stamp)) else {
            return Ok(false);
        };
        let days = scope.chat_days(Some(chat.clone()), Some(rows)).await?;
        let is_current = days
            .iter()
            .any(|day| transcript::path(&session, &day.chat, day.day) == path && transcript::stamp(day) == stamp);
        if !is_current {
            self.following.doubt(session, chat, None);
        }
        Ok(is_current)
    }
}
