use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;

use crate::engine::Engine;
use crate::insight::{Activity, SearchHit, SearchQuery};
use crate::media::{MediaLibrary, MediaOptions};
use crate::reactor::{self, Job};
use crate::session::{EngineKind, SessionId};
use crate::store::Store;
use crate::webhook::WebhookTransport;
use crate::{Error, EventLog, Scope, Sessions, Timestamp, Webhooks, scheduler};

const SWEEP_INTERVAL: Duration = Duration::from_secs(60);

pub struct GatewayOptions {
    pub store: Arc<dyn Store>,
    pub native_engine: Arc<dyn Engine>,
    pub sandbox_engine: Arc<dyn Engine>,
    pub webhook_transport: Arc<dyn WebhookTransport>,
    pub media: MediaOptions,
    pub default_engine: EngineKind,
    pub max_sessions: Option<usize>,
    /// How long a session waits for a phone to link it.
    pub link_timeout: Duration,
}

/// The services that every dialect calls.
pub struct Gateway {
    pub sessions: Arc<Sessions>,
    pub media: Arc<MediaLibrary>,
    pub webhooks: Arc<Webhooks>,
    pub events: EventLog,
    scopes: Arc<Scopes>,
    store: Arc<dyn Store>,
    closing: CancellationToken,
}

/// What it takes to make a session's [`Scope`].
pub(crate) struct Scopes {
    sessions: Arc<Sessions>,
    media: Arc<MediaLibrary>,
    pub store: Arc<dyn Store>,
    pub scheduler: Arc<Notify>,
}

impl Scopes {
    pub(crate) fn get(&self, id_or_name: &str) -> Result<Scope, Error> {
        Ok(Scope {
            handle: self.sessions.handle(id_or_name)?,
            media: self.media.clone(),
            scheduler: self.scheduler.clone(),
        })
    }
}

impl Gateway {
    /// Resumes the webhook backlogs and the sessions that were running.
    pub async fn start(options: GatewayOptions) -> Result<Self, Error> {
        let store = options.store.clone();
        let closing = CancellationToken::new();
        let media = MediaLibrary::new(options.media.clone(), store.clone());
        let events = EventLog { store: store.clone(), media: media.clone(), closing: closing.clone() };
        let tails = [(Job::FetchMedia, events.tail(None, None).await?), (Job::Attend, events.tail(None, None).await?)];
        let webhooks = Webhooks::start(store.clone(), options.webhook_transport.clone(), media.clone()).await?;
        let sessions = Sessions::restore(&options, webhooks.clone(), closing.clone()).await?;
        let _ = media.sessions.set(Arc::downgrade(&sessions));
        let scopes = Arc::new(Scopes {
            sessions: sessions.clone(),
            media: media.clone(),
            store: store.clone(),
            scheduler: Arc::default(),
        });
        for (job, tail) in tails {
            tokio::spawn(reactor::run(job, scopes.clone(), tail));
        }
        tokio::spawn(closing.clone().run_until_cancelled_owned(scheduler::run(scopes.clone())));
        tokio::spawn(closing.clone().run_until_cancelled_owned(sweep(store.clone(), media.clone())));
        Ok(Self { sessions, media, webhooks, events, scopes, store, closing })
    }

    pub fn scope(&self, id_or_name: &str) -> Result<Scope, Error> {
        self.scopes.get(id_or_name)
    }

    /// The hits, newest first, and how many there are in all.
    pub async fn search(&self, query: SearchQuery) -> Result<(Vec<SearchHit>, u64), Error> {
        if !(1..=32).contains(&query.words.len()) {
            return Err(Error::invalid("q", "must have 1 to 32 words"));
        }
        Ok(self.store.search(query).await?)
    }

    pub async fn activity(&self, session: Option<SessionId>, since: Timestamp) -> Result<Activity, Error> {
        Ok(self.store.activity(session, since).await?)
    }

    pub async fn check_store(&self) -> Result<(), Error> {
        Ok(self.store.check().await?)
    }

    /// Ends the live streams and refuses to start sessions. Requests under way can still finish.
    pub fn begin_shutdown(&self) {
        self.closing.cancel();
    }

    pub async fn shutdown_begun(&self) {
        self.closing.cancelled().await;
    }

    pub fn is_shutting_down(&self) -> bool {
        self.closing.is_cancelled()
    }

    /// Closes every connection, gives webhooks a moment to take what is due, and commits the rest.
    pub async fn shut_down(&self) {
        self.begin_shutdown();
        self.sessions.suspend_all().await;
        self.webhooks.drain().await;
        self.store.close().await;
    }
}

async fn sweep(store: Arc<dyn Store>, media: Arc<MediaLibrary>) {
    loop {
        // An error is left for the next round; the store has logged it.
        while let Ok(true) = store.remove_expired(Timestamp::now()).await {}
        if let Err(error) = media.sweep().await {
            tracing::warn!("unused media was not removed: {error}");
        }
        tokio::time::sleep(SWEEP_INTERVAL).await;
    }
}
