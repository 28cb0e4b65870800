//! What the store promises, on either database. `scripts/test` runs it on both.

#![allow(clippy::unwrap_used)]

mod cluster;
mod database;
mod messages;
mod opening;
mod plugins;
mod webhooks;
mod writes;

use std::sync::Arc;

use postern_core::address::{Address, Peer};
use postern_core::arrival::Arrival;
use postern_core::content::Content;
use postern_core::message::{ChatQuery, Message, MessageQuery, Page, StoredMessage};
use postern_core::session::{EngineKind, Session, SessionConfig, SessionId, SessionState};
use postern_core::store::{Lease, Queued, Store};
use postern_core::{Secret, Timestamp};
use postern_store::{Database, OpenError};

use self::database::TestDatabase;

const ALL: Page = Page { limit: 1000, offset: 0 };

struct Fixture {
    store: Arc<dyn Store>,
    database: TestDatabase,
    session: SessionId,
    lease: Lease,
}

async fn open(database: &TestDatabase, key_digit: &str) -> Result<Arc<dyn Store>, OpenError> {
    let url = database.url();
    let database =
        url.strip_prefix("sqlite:").map_or(Database::Postgres(Secret::new(&url)), |it| Database::Sqlite(it.into()));
    postern_store::open(
        database,
        &postern_store::Sealing { key: key_digit.repeat(64).parse().unwrap(), messages: false },
    )
    .await
}

fn session(name: &str) -> Session {
    Session {
        id: SessionId::random(),
        name: name.to_owned(),
        engine: EngineKind::Sandbox,
        config: SessionConfig::default(),
        proxy: None,
        state: SessionState::default(),
        created_at: Timestamp::now(),
        updated_at: Timestamp::now(),
    }
}

fn peer(id: &str) -> Peer {
    Address::from_trusted(id).into()
}

fn incoming(chat: Peer, id: &str) -> Message {
    Message {
        id: id.to_owned(),
        account: "15550100001".parse().unwrap(),
        chat,
        author: None,
        from_me: false,
        push_name: None,
        content: Content { body: format!("text of {id}"), ..Content::default() },
        sent_at: Timestamp::from_seconds(1_800_000_000),
    }
}

fn outgoing(chat: Peer, id: &str) -> Message {
    Message { from_me: true, ..incoming(chat, id) }
}

fn arrivals(messages: impl IntoIterator<Item = Message>) -> Vec<Arrival> {
    messages.into_iter().map(Arrival::Message).collect()
}

impl Fixture {
    async fn new() -> Self {
        let database = TestDatabase::new();
        let (store, session) = (open(&database, "a").await.unwrap(), session("main"));
        store.save_session(session.clone(), vec![]).await.unwrap();
        Self { store, database, lease: Lease::new(session.id.clone()), session: session.id }
    }

    async fn reopen(&mut self) {
        self.store.close().await;
        self.store = open(&self.database, "a").await.unwrap();
    }

    async fn receive(&self, message: Message) {
        self.store.record_arrivals(&self.lease, vec![Arrival::Message(message)]).await.unwrap();
    }

    async fn queue(&self, message: Message) -> StoredMessage {
        match self.store.queue_message(&self.session, message, None).await.unwrap() {
            Queued::New(stored) => stored,
            Queued::Earlier(_) => panic!("there was no key"),
        }
    }

    /// Oldest first.
    async fn ids(&self, query: MessageQuery) -> Vec<String> {
        let page = self.store.messages(&self.session, MessageQuery { page: ALL, ..query }).await.unwrap();
        assert_eq!(page.total, page.messages.len() as u64);
        page.messages.into_iter().rev().map(|stored| stored.message.id).collect()
    }

    async fn ids_in(&self, chat: &str) -> Vec<String> {
        self.ids(MessageQuery { chat: Some(Address::from_trusted(chat)), ..MessageQuery::default() }).await
    }

    async fn events(&self) -> Vec<String> {
        let events = self.store.events_after(0, Vec::new(), 1000).await.unwrap();
        events.iter().map(|event| format!("{} {}", event.event, event.subject)).collect()
    }
}
