//! The port for storage.
//!
//! A write takes its place in one queue **when the method is called**, not when its future is first polled, and
//! writes commit in that order. The future resolves once the write is durable; dropping it cancels nothing.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use postern_model::address::{Address, Peer};
use postern_model::arrival::Arrival;
use postern_model::audit::{AuditEntry, AuditQuery, AuditRow};
use postern_model::batch::{Batch, BatchItem, ItemResult};
use postern_model::event::{Event, LoggedEvent};
use postern_model::message::{
    Chat, ChatQuery, Contact, Counts, IdempotencyKey, Message, MessagePage, MessageQuery, Page, Reaction, SendFailure,
    StoredMessage,
};
use postern_model::person::{Erased, GivenReaction, PersonIds};
use postern_model::retention::Aged;
use postern_model::search::{SearchHit, SearchQuery};
use postern_model::session::{Session, SessionId};
use postern_model::stats::{Activity, Backlog, ChatDay};
use postern_model::webhook::{Delivery, DeliveryFailure, FailureQuery, Webhook, WebhookId};
use postern_model::{StoreError, Timestamp};
use tokio::sync::broadcast;

use super::jobs::{JobQueue, JobStore};
use super::lease::Lease;

pub type Pending<T> = BoxFuture<'static, Result<T, StoreError>>;

/// A change to an engine's sealed key-value data. The engine chooses its own spaces.
#[derive(Debug, Clone)]
pub enum KeyWrite {
    Put { space: &'static str, name: String, value: Bytes, expires_at: Option<Timestamp> },
    Delete { space: &'static str, name: String },
    DeletePrefix { space: &'static str, prefix: String },
}

/// The space and name of a key that a restore leaves in each session whose keys may have been used since the backup.
pub const ROLLED_BACK: (&str, &str) = ("rolled_back", "");

/// The space of the keys that name uploaded files. Each holds the JSON of a [`postern_model::media::Media`].
pub const UPLOADS: &str = "upload";

/// How soon a write should commit.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Urgency {
    Now,
    /// With the next urgent write, or within a moment. Its future resolves at once unless the queue is long.
    Soon,
}

/// What the store tells its listeners after each commit.
#[derive(Debug, Default)]
pub struct Committed {
    pub events: Vec<Appended>,
    /// A commit may have taken effect without being announced. Listeners must read the log to be sure.
    pub gap: bool,
    /// Deliveries that waited have moved to another lane, as two chats became one, or have been erased.
    pub lanes_merged: bool,
    /// These have new jobs.
    pub jobs: Vec<JobQueue>,
    /// Something was deleted, of which [`Store::purge`] removes the traces.
    pub has_deleted: bool,
}

#[derive(Debug)]
pub struct Appended {
    pub event: Arc<LoggedEvent>,
    /// Events of one lane are delivered in order: there is one for each chat, and one for the session's own.
    pub lane: i64,
    pub webhooks: Vec<WebhookId>,
}

#[derive(Debug, Clone)]
pub struct KeyedMessage {
    pub fingerprint: Vec<u8>,
    pub message: StoredMessage,
}

#[derive(Debug, Clone)]
pub enum Queued {
    New(StoredMessage),
    /// The idempotency key belongs to an earlier message, and nothing was stored.
    Earlier(KeyedMessage),
}

/// `postern-store` implements it. Later releases add to it.
pub trait Store:
    SessionStore
    + KeyStore
    + MessageStore
    + ChatStore
    + BatchStore
    + BlobRegister
    + EventStore
    + WebhookStore
    + AccessStore
    + PluginStore
    + JobStore
    + PersonStore
    + Send
    + Sync
{
    /// Whether other nodes write to it too. Then a write for a session commits only while this node holds its lease.
    fn is_shared(&self) -> bool;
    /// Resolves when every write queued before it has committed or failed.
    fn flush(&self) -> Pending<()>;
    /// Fails when the database cannot be read, or the last commit failed.
    fn check(&self) -> Pending<()>;
    /// Removes keys whose time has passed, and what deleted sessions left behind. Returns whether more may be left.
    fn remove_expired(&self, now: Timestamp) -> Pending<bool>;
    /// Removes what is from before a time, in pieces. Returns how much.
    fn remove_aged(&self, kind: Aged, before: Timestamp) -> Pending<u64>;
    /// Removes what deleted messages have left in the event log, the search index and the database's files, and gives
    /// free space back to the file system. It spares the events that a webhook is owed, and those after the cursor.
    fn purge(&self, through: i64) -> Pending<()>;
    fn backlog(&self) -> Pending<Backlog>;
    /// Commits what is queued and lets go of the database.
    fn close(&self) -> BoxFuture<'static, ()>;
}

pub trait SessionStore {
    /// Oldest first.
    fn sessions(&self) -> Pending<Vec<Session>> {
        self.sessions_named(None)
    }
    fn sessions_named(&self, only: Option<Vec<SessionId>>) -> Pending<Vec<Session>>;
    /// Inserts the session with its keys and the people whom it knows, all in one commit.
    fn create_session(&self, session: Session, keys: Vec<KeyWrite>, people: Vec<Peer>) -> Pending<()>;

    /// Inserts or replaces the session, and logs `events` in the same commit.
    fn save_session(&self, session: Session, events: Vec<Event>) -> Pending<()>;
    /// As [`Self::save_session`], and removes the device's keys and fails its pending messages and batches.
    fn unlink_session(&self, session: Session, events: Vec<Event>, failure: SendFailure) -> Pending<()>;
    /// Removes all of its data, except events that a webhook for all sessions has yet to take.
    fn delete_session(&self, id: &SessionId) -> Pending<()>;
}

pub trait KeyStore {
    /// One answer for each name, in order.
    fn keys(&self, session: &SessionId, space: &'static str, names: Vec<String>) -> Pending<Vec<Option<Bytes>>>;
    fn keys_with_prefix(&self, session: &SessionId, space: &'static str, prefix: &str)
    -> Pending<Vec<(String, Bytes)>>;
    fn write_keys(&self, lease: &Lease, writes: Vec<KeyWrite>, urgency: Urgency) -> Pending<()>;
    fn clear_keys(&self, lease: &Lease) -> Pending<()>;
}

pub trait MessageStore {
    /// Stores each with its events. One that is stored already is passed over.
    fn record_arrivals(&self, lease: &Lease, arrivals: Vec<Arrival>) -> Pending<()>;
    /// Notes which phone numbers and LIDs are one person, and merges their chats.
    fn record_identities(&self, lease: &Lease, people: Vec<Peer>) -> Pending<()>;
    /// Stores a message as pending, with its chat's timer for disappearing messages.
    fn queue_message(&self, session: &SessionId, message: Message, key: Option<IdempotencyKey>) -> Pending<Queued>;
    /// Marks a pending message as sent or, freeing its idempotency key, as failed.
    fn finish_message(&self, session: &SessionId, row: i64, failure: Option<SendFailure>) -> Pending<()>;
    fn message_by_row(&self, session: &SessionId, row: i64) -> Pending<Option<StoredMessage>>;
    fn message_by_key(&self, session: &SessionId, key: &str) -> Pending<Option<KeyedMessage>>;
    /// Oldest first.
    fn pending_messages(&self, session: &SessionId) -> Pending<Vec<StoredMessage>>;
    fn messages(&self, session: &SessionId, query: MessageQuery) -> Pending<MessagePage>;
    fn reactions(&self, rows: Vec<i64>) -> Pending<Vec<Vec<Reaction>>>;
    /// The hits, newest first, and how many there are in all.
    fn search(&self, query: SearchQuery) -> Pending<(Vec<SearchHit>, u64)>;
    /// Of one chat or of all, and of the messages between two rows or of all. Sends that failed do not count.
    fn chat_days(&self, session: &SessionId, chat: Option<Address>, rows: Option<(i64, i64)>) -> Pending<Vec<ChatDay>>;
    /// In the order of storing.
    fn messages_of_day(&self, session: &SessionId, day: ChatDay, limit: u32) -> Pending<Vec<StoredMessage>>;
    /// Counts of the messages written since a time.
    fn activity(&self, session: Option<SessionId>, since: Timestamp) -> Pending<Activity>;
}

/// The kinds of small JSON documents that a session keeps.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DocumentKind {
    Labels,
    Templates,
    MessageTemplates,
    Rules,
}

pub trait ChatStore {
    /// Those that have messages, most recently active first.
    fn chats(&self, session: &SessionId, query: ChatQuery) -> Pending<Vec<Chat>>;
    /// People only. With an address, that person alone.
    fn contacts(&self, session: &SessionId, only: Option<Address>, page: Page) -> Pending<Vec<Contact>>;
    fn counts(&self, session: &SessionId) -> Pending<Counts>;

    fn labels_of_chat(&self, session: &SessionId, chat: Address) -> Pending<Vec<String>>;
    fn unread_count(&self, session: &SessionId, chat: Address) -> Pending<u32>;
    /// Oldest first.
    fn documents(&self, session: &SessionId, kind: DocumentKind) -> Pending<Vec<String>>;
    /// No JSON deletes it.
    fn save_document(&self, session: &SessionId, kind: DocumentKind, id: String, json: Option<String>) -> Pending<()>;
}

/// A session, and the id of one of its batches.
pub type BatchRef = (SessionId, String);

pub trait BatchStore {
    /// False when the session has a batch of that id.
    fn create_batch(&self, batch: Batch, items: Vec<BatchItem>) -> Pending<bool>;
    /// Newest first. With an id, that batch alone.
    fn batches(&self, session: &SessionId, only: Option<String>, page: Page) -> Pending<Vec<Batch>>;
    fn batch_results(&self, batch: BatchRef) -> Pending<Vec<(Address, ItemResult)>>;
    /// The unfinished batches that are due by `now`, and when the next of the others is.
    fn due_batches(&self, now: Timestamp) -> Pending<(Vec<BatchRef>, Option<Timestamp>)>;
    /// The first item that is pending, with its position.
    fn next_batch_item(&self, batch: BatchRef) -> Pending<Option<(u32, BatchItem)>>;
    /// Those of the first items that are pending.
    fn next_recipients(&self, batch: BatchRef, limit: u32) -> Pending<Vec<Address>>;
    /// The last result finishes the batch.
    fn finish_batch_item(&self, batch: BatchRef, position: u32, result: ItemResult) -> Pending<()>;
    fn postpone_batch(&self, batch: BatchRef, until: Timestamp) -> Pending<()>;
    /// Cancels what is pending, and finishes the batch as cancelled or as failed.
    fn stop_batch(&self, batch: BatchRef, failed: bool) -> Pending<()>;
}

/// Which blobs to remove. A blob lasts while a message or a pending batch item names it.
pub trait BlobRegister {
    /// Has the blob removed after `at`, unless something names it then.
    fn doubt_blob(&self, key: String, at: Timestamp) -> Pending<()>;
    /// Some of the blobs that can be removed now.
    fn unwanted_blobs(&self, now: Timestamp) -> Pending<Vec<String>>;
    fn forget_blob(&self, key: String) -> Pending<()>;
}

#[derive(Debug, Clone)]
pub struct EventQuery {
    pub after: i64,
    /// None stands for all.
    pub sessions: Vec<SessionId>,
    pub limit: u32,
    /// A page ends with the event that reaches it.
    pub most_bytes: u64,
    /// Also the events of deleted messages, whole, as long as they are kept for webhooks and plugins.
    pub with_deleted: bool,
}

#[derive(Debug, Default)]
pub struct EventPage {
    pub events: Vec<LoggedEvent>,
    /// The last cursor that was read, whether or not its event is in the page.
    pub through: Option<i64>,
    pub has_more: bool,
}

pub trait EventStore {
    fn event_page(&self, query: EventQuery) -> Pending<EventPage>;
    /// Those of the cursors whose events have left the log, or are of deleted messages.
    fn deleted_events(&self, cursors: Vec<i64>) -> Pending<Vec<i64>>;
    fn commits(&self) -> broadcast::Receiver<Arc<Committed>>;
    /// With no sessions, those of all.
    fn events_after(&self, cursor: i64, sessions: Vec<SessionId>, limit: u32) -> Pending<Vec<LoggedEvent>>;
    /// The cursor after which those sessions have `count` events.
    fn cursor_before_last(&self, sessions: Vec<SessionId>, count: u32) -> Pending<i64>;
    fn event(&self, cursor: i64) -> Pending<Option<LoggedEvent>>;
    /// The last cursor that retention has removed, or zero.
    fn expired_through(&self) -> Pending<i64>;
    /// Zero before the first event.
    fn last_cursor(&self) -> Pending<i64>;
}

pub trait PersonStore {
    /// Also the deleted ones whose events are kept for a webhook.
    fn sessions_with_data(&self) -> Pending<Vec<SessionId>>;
    /// The events about the person among the next piece of a session's log.
    fn events_about(&self, session: &SessionId, person: PersonIds, after: i64) -> Pending<EventPage>;
    fn reactions_by(&self, session: &SessionId, person: Address) -> Pending<Vec<GivenReaction>>;
    /// Removes the person from a session, in pieces. One that was cut short can be asked for again.
    fn erase(&self, session: &SessionId, person: Peer) -> Pending<Erased>;
    /// Removes the records of plugins that have the person in their names.
    fn erase_records(&self, person: PersonIds) -> Pending<()>;
}

pub trait WebhookStore {
    /// Oldest first.
    fn webhooks(&self) -> Pending<Vec<Webhook>> {
        self.webhooks_named(None)
    }
    fn webhooks_named(&self, only: Option<Vec<WebhookId>>) -> Pending<Vec<Webhook>>;
    /// Has the writes that follow match their events against the webhooks as another node has left them.
    fn reread_webhooks(&self) -> Pending<()>;
    fn save_webhook(&self, webhook: Webhook) -> Pending<()>;
    /// Its backlog goes with it. Its failures stay listed.
    fn delete_webhook(&self, id: &WebhookId) -> Pending<()>;
    /// In a cluster, those of this node's sessions.
    fn deliveries_after(&self, webhook: &WebhookId, cursor: i64, limit: u32) -> Pending<Vec<Delivery>>;
    /// Removes a delivery that was taken. It commits [`Urgency::Soon`]: losing it only causes a repeat.
    fn finish_delivery(&self, webhook: &WebhookId, cursor: i64, at: Timestamp) -> Pending<()>;
    fn postpone_delivery(&self, webhook: &WebhookId, delivery: Delivery, at: Timestamp) -> Pending<()>;
    /// Moves a delivery to the failure list, or updates its row there.
    fn park_delivery(&self, failure: DeliveryFailure) -> Pending<()>;
    /// The matching failures and how many there are in all.
    fn failures(&self, query: FailureQuery) -> Pending<(Vec<DeliveryFailure>, u64)>;
    fn remove_failure(&self, id: &str) -> Pending<()>;
    /// How many wait and how many are parked, for each webhook that has any.
    fn delivery_counts(&self) -> Pending<std::collections::HashMap<WebhookId, (u64, u64)>>;
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum CredentialKind {
    Key,
    User,
    Login,
}

/// What becomes of a credential, given the JSON that is stored, if any.
pub type Revision = Box<dyn Fn(Option<&str>) -> Revised<String> + Send>;

pub enum Revised<T> {
    Unchanged,
    Changed(T),
    /// In nothing that other nodes need to hear of.
    Touched(T),
    Deleted,
}

pub trait AccessStore {
    /// As JSON. They are sealed, so that nobody makes themselves an admin by writing to the database.
    fn credentials(&self, kind: CredentialKind) -> Pending<Vec<String>> {
        self.credentials_named(kind, None)
    }
    fn credentials_named(&self, kind: CredentialKind, only: Option<Vec<String>>) -> Pending<Vec<String>>;
    /// No other write comes between the reading and the saving. Gives what is stored afterwards.
    fn revise_credential(&self, kind: CredentialKind, id: String, revise: Revision) -> Pending<Option<String>>;
    /// Each with its id. No JSON deletes it.
    fn save_credentials(&self, changes: Vec<(CredentialKind, String, Option<String>)>) -> Pending<()>;
    /// It commits [`Urgency::Soon`].
    fn record_audit(&self, entry: AuditEntry) -> Pending<()>;
    /// Newest first, and how many match in all.
    fn audit(&self, query: AuditQuery) -> Pending<(Vec<AuditRow>, u64)>;
}

/// The space of the host's records that say how each plugin is set up. Other nodes hear of a change there.
pub const PLUGIN_STATES: &str = "state";

/// Names a sealed record of a plugin. The host's own records have an empty owner.
#[derive(Debug, Clone)]
pub struct RecordKey {
    pub owner: String,
    pub space: &'static str,
    pub name: String,
}

#[derive(Debug, Clone)]
pub enum RecordWrite {
    Put {
        key: RecordKey,
        value: Bytes,
        expires_at: Option<Timestamp>,
    },
    Delete(RecordKey),
    /// Those of its space whose names begin with its name.
    DeletePrefix(RecordKey),
    DeleteOwner(String),
}

/// A record whose time has passed counts as absent.
pub trait PluginStore {
    fn record(&self, key: RecordKey) -> Pending<Option<Bytes>>;
    /// The first names that begin with the key's, in the order of their bytes.
    fn record_names(&self, prefix: RecordKey, limit: u32) -> Pending<Vec<String>>;
    /// The bytes that the other records of its space take, once the expired are removed. It counts as a write.
    fn size_beside(&self, key: RecordKey) -> Pending<u64>;
    /// All or none. False, with nothing written, when the record `unless` exists.
    fn write_records(&self, writes: Vec<RecordWrite>, unless: Option<RecordKey>) -> Pending<bool>;
    /// Gives the sum, or `None` when the record or the sum is no JSON number. Only a new record gets the time.
    fn add_to_record(&self, key: RecordKey, amount: f64, expires_at: Option<Timestamp>) -> Pending<Option<f64>>;
    /// Keeps a JSON object beside an event, for as long as the event lasts.
    fn amend_event(&self, event: &LoggedEvent, json: String) -> Pending<()>;
    fn amendment(&self, cursor: i64) -> Pending<Option<String>>;

    /// From now on, a shared store notes each of this node's events as due for hooks, in the event's own commit.
    fn expect_hooks(&self);
    /// For the change from running alone: notes these events as due, and all after the cursor.
    fn note_hooks_due(&self, cursors: Vec<i64>, after: i64) -> Pending<()>;
    /// For the change back: gives all that are noted.
    fn all_due_hooks(&self) -> Pending<Vec<i64>>;
    /// Oldest first. Only for a shared store.
    fn due_hooks(&self, sessions: Vec<SessionId>) -> Pending<Vec<(SessionId, i64)>>;
    fn finish_hooks(&self, cursors: Vec<i64>) -> Pending<()>;
}
