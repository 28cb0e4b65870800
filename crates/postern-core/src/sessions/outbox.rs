//! Sends a running session's stored messages.
//!
//! The queue is the `pending` rows in the store. Each has a task here, which waits for the message before it in
//! the same chat, then for a connection, and sends. A lost connection leaves the task waiting for the next one;
//! a stop or a crash leaves the row, and [`Outbox::recover`] picks it up. A repeat goes out under the same
//! WhatsApp id, and only if no receipt has shown meanwhile that the first try arrived. Changes to messages take their
//! turns in the same way.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::Shared;
use futures_util::{FutureExt, TryFutureExt};
use parking_lot::{Mutex, MutexGuard};
use postern_model::address::{Address, PhoneNumber};
use postern_model::arrival::{Change, PresenceState};
use postern_model::engine::SendError;
use postern_model::message::{
    DeliveryStatus, IdempotencyKey, Message, MessageKind, MessageQuery, Page, SendFailure, StoredMessage,
};
use postern_model::{Error, StoreError, Timestamp};
use tokio::sync::{oneshot, watch};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::handle::SessionHandle;
use super::queued_change::QueuedChange;
use crate::ports::engine::Connection;
use crate::ports::store::{KeyedMessage, Pending, Queued};

const CAPACITY: usize = 1000;
/// A message that has waited longer would only surprise its recipient.
pub(super) const SEND_WITHIN: Duration = Duration::from_secs(24 * 3600);
/// A message that has cost this many connections may be their cause.
pub(super) const MOST_ATTEMPTS: u32 = 10;
/// A little less than a request waits. What has waited longer may have expired or been erased.
pub(super) const STILL_AWAITED: Duration = Duration::from_secs(20);
const STORE_RETRY: Duration = Duration::from_millis(500);

#[derive(Clone)]
pub(crate) enum Outcome {
    Sent {
        chat: Address,
    },
    Failed(SendFailure),
    /// The idempotency key belongs to an earlier message.
    Earlier(Box<KeyedMessage>),
    NotStored(StoreError),
}

/// Fails when the session stops first, which leaves the message pending.
pub(crate) type Ticket = Shared<oneshot::Receiver<Outcome>>;

type Link = (PhoneNumber, Arc<dyn Connection>);

/// What a task has to send, once the store has taken it.
enum Entry {
    Message(Box<Queued>),

    Change(Box<QueuedChange>),
}

pub(crate) struct Outbox {
    pub(super) handle: Arc<SessionHandle>,
    link: watch::Sender<Option<Link>>,
    /// From the login on, so also before `link`.
    login: Mutex<Option<Link>>,
    queue: Mutex<Queue>,
    tasks: TaskTracker,
    closed: CancellationToken,
}

#[derive(Default)]
struct Queue {
    tickets: HashMap<String, Ticket>,
    /// For each chat, its last message, and what resolves when that message's turn is over.
    tails: HashMap<Address, (String, oneshot::Receiver<()>)>,
}

impl Outbox {
    pub(crate) fn new(handle: Arc<SessionHandle>) -> Arc<Self> {
        Arc::new(Self {
            handle,
            link: watch::Sender::new(None),
            login: Mutex::default(),
            queue: Mutex::default(),
            tasks: TaskTracker::new(),
            closed: CancellationToken::new(),
        })
    }

    pub(crate) fn set_connection(&self, link: Option<Link>) {
        self.login.lock().clone_from(&link);
        self.link.send_replace(link);
    }

    /// Messages are taken from now on, and wait for [`Self::set_connection`].
    pub(crate) fn set_login(&self, link: Link) {
        *self.login.lock() = Some(link);
    }

    /// The account's number and its connection, while it is logged in.
    pub(crate) fn login(&self) -> Option<Link> {
        self.login.lock().clone()
    }

    /// While it is ready.
    pub(crate) fn connection(&self) -> Option<Arc<dyn Connection>> {
        self.link.borrow().as_ref().map(|(_, connection)| connection.clone())
    }

    pub(crate) async fn recover(self: &Arc<Self>) -> Result<(), StoreError> {
        let (store, session) = (&self.handle.store, &self.handle.id);
        let (messages, changes) = (store.pending_messages(session).await?, QueuedChange::all(&**store, session).await?);
        let mut messages = messages.into_iter().peekable();
        for queued in changes {
            while let Some(earlier) = messages.next_if(|stored| stored.message.sent_at <= queued.change.at) {
                drop(self.resume(earlier));
            }
            let (id, chat) = (queued.change.id.clone(), queued.change.chat.stable_address());
            let entry = std::future::ready(Ok(Entry::Change(Box::new(queued)))).boxed();
            drop(self.enqueue(&mut self.queue.lock(), id, chat, entry, Attempt::Again));
        }
        messages.for_each(|stored| drop(self.resume(stored)));
        Ok(())
    }

    /// Stores a new message and sends it.
    pub(crate) fn submit(
        self: &Arc<Self>,
        message: Message,
        key: Option<IdempotencyKey>,
        typing: Duration,
    ) -> Result<Ticket, Error> {
        let mut queue = self.open_queue()?;
        let (id, chat) = (message.id.clone(), message.chat.stable_address());
        // Queued under the lock, so that the stored order of a chat is its order on the wire.
        let stored = self.handle.store.queue_message(&self.handle.id, message, key);
        Ok(self.enqueue(
            &mut queue,
            id,
            chat,
            stored.map_ok(|it| Entry::Message(it.into())).boxed(),
            Attempt::First { typing },
        ))
    }

    /// `target` is `None` for a change that has none.
    pub(crate) fn submit_change(self: &Arc<Self>, change: Change, target: Option<Message>) -> Result<Ticket, Error> {
        let (mut queue, id, chat) = (self.open_queue()?, change.id.clone(), change.chat.stable_address());
        let queued = Box::new(QueuedChange { change, target });
        let stored = queued.store(&*self.handle.store, &self.handle.id).map_ok(|()| Entry::Change(queued));
        Ok(self.enqueue(&mut queue, id, chat, stored.boxed(), Attempt::First { typing: Duration::ZERO }))
    }

    fn open_queue(&self) -> Result<MutexGuard<'_, Queue>, Error> {
        match self.queue.lock() {
            _ if self.closed.is_cancelled() => Err(Error::NotStarted),
            queue if queue.tickets.len() >= CAPACITY => Err(Error::SendQueueFull(CAPACITY)),
            queue => Ok(queue),
        }
    }

    /// Sees to a message that was found pending, unless a task has it already.
    pub(crate) fn resume(self: &Arc<Self>, stored: StoredMessage) -> Ticket {
        let mut queue = self.queue.lock();
        if let Some(ticket) = queue.tickets.get(&stored.message.id) {
            return ticket.clone();
        }
        let (id, chat) = (stored.message.id.clone(), stored.message.chat.stable_address());
        let entry = std::future::ready(Ok(Entry::Message(Queued::New(stored).into()))).boxed();
        self.enqueue(&mut queue, id, chat, entry, Attempt::Again)
    }

    fn enqueue(
        self: &Arc<Self>,
        queue: &mut Queue,
        id: String,
        chat: Address,
        stored: Pending<Entry>,
        attempt: Attempt,
    ) -> Ticket {
        let (report, ticket) = oneshot::channel();
        let (turn, turn_over) = oneshot::channel::<()>();
        let ticket = ticket.shared();
        queue.tickets.insert(id.clone(), ticket.clone());
        let before = queue.tails.insert(chat.clone(), (id.clone(), turn_over));
        let own_turn = async move {
            if let Some((_, turn_over)) = before {
                let _ = turn_over.await;
            }
        };

        let outbox = self.clone();
        self.tasks.spawn(self.closed.clone().run_until_cancelled_owned(async move {
            let mut own_turn = std::pin::pin!(own_turn.fuse());
            let (mut report, mut attempt, mut stored) = (report, attempt, stored.await);
            if let Err(error @ StoreError::Database(_)) = &stored {
                let (later_report, ticket) = oneshot::channel();
                outbox.queue.lock().tickets.insert(id.clone(), ticket.shared());
                let _ = std::mem::replace(&mut report, later_report).send(Outcome::NotStored(error.clone()));
                if let Some(entry) = Box::pin(outbox.stored_after_all(&id)).await {
                    (stored, attempt) = (Ok(entry), Attempt::Again);
                }
            }
            let outcome = match stored {
                Ok(Entry::Change(queued)) => {
                    own_turn.as_mut().await;
                    Box::pin(outbox.deliver_change(&queued, attempt)).await
                }
                Ok(Entry::Message(queued)) => match *queued {
                    Queued::New(stored) => {
                        own_turn.as_mut().await;
                        outbox.deliver(&stored, attempt).await
                    }
                    Queued::Earlier(earlier) => Outcome::Earlier(Box::new(earlier)),
                },
                Err(error) => Outcome::NotStored(error),
            };
            let had_turn = matches!(outcome, Outcome::Sent { .. } | Outcome::Failed(_));
            outbox.queue.lock().tickets.remove(&id);
            let _ = report.send(outcome);
            if !had_turn {
                own_turn.await;
            }
            let mut queue = outbox.queue.lock();
            if queue.tails.get(&chat).is_some_and(|(last, _)| *last == id) {
                queue.tails.remove(&chat);
            }
            drop(turn);
        }));
        ticket
    }

    /// A commit whose answer was lost may have taken effect. Until that is known, the chat's next message waits.
    async fn stored_after_all(&self, id: &str) -> Option<Entry> {
        let (store, session) = (&self.handle.store, &self.handle.id);
        until_stored(|| store.flush()).await;
        let query = MessageQuery { id: Some(id.to_owned()), page: Page { limit: 1, offset: 0 }, ..Default::default() };
        if let Some(stored) = until_stored(|| store.messages(session, query.clone())).await.messages.pop() {
            return Some(Entry::Message(Queued::New(stored).into()));
        }
        let changes = QueuedChange::all(&**store, session).await.ok()?;
        changes.into_iter().find(|queued| queued.change.id == id).map(|queued| Entry::Change(Box::new(queued)))
    }

    async fn deliver(&self, stored: &StoredMessage, mut attempt: Attempt) -> Outcome {
        let store = &self.handle.store;
        let sent = Outcome::Sent { chat: stored.message.chat.address.clone() };
        let mut spent: Option<Arc<dyn Connection>> = None;
        let mut attempts = 0;
        let failure = loop {
            let connection = self.next_connection(spent.as_ref()).await;
            match attempt {
                Attempt::First { typing }
                    if !typing.is_zero() && Timestamp::now().since(stored.created_at) < SEND_WITHIN =>
                {
                    let is_voice = stored.message.content.kind == MessageKind::Voice;
                    let activity = if is_voice { PresenceState::Recording } else { PresenceState::Composing };
                    let _ = connection.show_activity(&stored.message.chat.address, activity).await;
                    tokio::time::sleep(typing).await;
                    let _ = connection.show_activity(&stored.message.chat.address, PresenceState::Paused).await;
                }
                Attempt::First { .. } if Timestamp::now().since(stored.created_at) < STILL_AWAITED => {}
                Attempt::First { .. } | Attempt::Again => {
                    // The receipts that waited at the server are queued for writing by now.
                    until_stored(|| store.flush()).await;
                    match until_stored(|| store.message_by_row(&self.handle.id, stored.row)).await {
                        Some(StoredMessage { failure: Some(failure), .. }) => return Outcome::Failed(failure),
                        Some(now) if now.status != DeliveryStatus::Pending => return sent,
                        None => {
                            return Outcome::Failed(SendFailure::new("unsendable", "Its recipient's data was erased."));
                        }
                        _ if Timestamp::now().since(stored.created_at) > SEND_WITHIN => {
                            break Some(SendFailure::new("expired", "The session was not connected for 24 hours."));
                        }
                        _ if attempts >= MOST_ATTEMPTS => {
                            let message = format!("WhatsApp acknowledged none of {attempts} attempts to send it.");
                            break Some(SendFailure::new("unacknowledged", message));
                        }
                        _ => {}
                    }
                }
            }
            attempts += 1;
            match connection.send(&stored.message).await {
                Ok(()) => break None,
                Err(SendError::ConnectionLost) => (spent, attempt) = (Some(connection), Attempt::Again),
                Err(SendError::Refused { failure, restriction }) => {
                    if restriction.is_some() {
                        let _ = self.handle.note(|change| change.set_restriction(restriction)).await;
                    }
                    break Some(failure);
                }
            }
        };
        until_stored(|| store.finish_message(&self.handle.id, stored.row, failure.clone())).await;
        failure.map_or(sent, Outcome::Failed)
    }

    pub(super) async fn next_connection(&self, spent: Option<&Arc<dyn Connection>>) -> Arc<dyn Connection> {
        let mut link = self.link.subscribe();
        loop {
            if let Some((_, connection)) = &*link.borrow_and_update()
                && spent.is_none_or(|spent| !Arc::ptr_eq(spent, connection))
            {
                return connection.clone();
            }
            // The sender lives in `self`, so this cannot fail.
            let _ = link.changed().await;
        }
    }

    pub(crate) async fn close(&self) {
        {
            let _queue = self.queue.lock();
            self.closed.cancel();
        }
        self.tasks.close();
        self.tasks.wait().await;
    }
}

#[derive(Clone, Copy)]
pub(super) enum Attempt {
    First {
        typing: Duration,
    },
    /// It may have gone out before.
    Again,
}

pub(super) async fn until_stored<T>(operation: impl Fn() -> Pending<T>) -> T {
    loop {
        match operation().await {
            Ok(value) => return value,
            Err(_) => tokio::time::sleep(STORE_RETRY).await,
        }
    }
}
