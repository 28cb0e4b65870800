use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;

use crate::access::{Access, AccessOptions, Caller};
use crate::audit::Audit;
use crate::cloud::CloudEngine;
use crate::engine::Engine;
use crate::hooks::Hooks;
use crate::insight::{Activity, Backlog, SearchHit, SearchQuery};
use crate::media::{MediaLibrary, MediaOptions};
use crate::message::MessageQuery;
use crate::reactor::{self, Job};
use crate::retention::{self, Retention};
use crate::session::{EngineKind, SessionId};
use crate::store::Store;
use crate::webhook::{Formats, WebhookTransport};
use crate::{
    DefaultSessions, Error, EventLog, EventTail, Scope, SessionView, Sessions, Timestamp, Webhooks, scheduler,
};

const SWEEP_INTERVAL: Duration = Duration::from_secs(60);

pub struct GatewayOptions {
    pub store: Arc<dyn Store>,
    pub native_engine: Arc<dyn Engine>,
    pub sandbox_engine: Arc<dyn Engine>,
    pub cloud_engine: Arc<dyn CloudEngine>,
    pub webhook_transport: Arc<dyn WebhookTransport>,
    pub formats: Arc<dyn Formats>,
    pub hooks: Arc<dyn Hooks>,
    pub media: MediaOptions,
    pub access: AccessOptions,
    pub retention: Retention,
    pub default_engine: EngineKind,
    pub default_sessions: DefaultSessions,
    pub max_sessions: Option<usize>,
    /// How long a session waits for a phone to link it.
    pub link_timeout: Duration,
}

/// The services that every dialect calls.
pub struct Gateway {
    pub access: Arc<Access>,
    pub audit: Audit,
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
    system: Caller,
    pub store: Arc<dyn Store>,
    pub scheduler: Arc<Notify>,
}

impl Scopes {
    pub(crate) fn get(&self, id_or_name: &str) -> Result<Scope, Error> {
        Ok(Scope {
            handle: self.sessions.handle(id_or_name)?,
            caller: self.system.clone(),
            media: self.media.clone(),
            hooks: self.sessions.hooks.clone(),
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
        let system = Caller::system();
        let tail = || events.tail(&system, None, Vec::new());
        let tails = [(Job::FetchMedia, tail().await?), (Job::Attend, tail().await?)];
        let webhooks = Webhooks::start(&options, media.clone()).await?;
        let sessions = Sessions::restore(&options, webhooks.clone(), closing.clone()).await?;
        let _ = media.sessions.set(Arc::downgrade(&sessions));
        let access = Access::start(options.access, store.clone(), sessions.clone()).await?;
        let scopes = Arc::new(Scopes {
            system,
            sessions: sessions.clone(),
            media: media.clone(),
            store: store.clone(),
            scheduler: Arc::default(),
        });
        for (job, tail) in tails {
            tokio::spawn(reactor::run(job, scopes.clone(), tail));
        }
        tokio::spawn(closing.clone().run_until_cancelled_owned(scheduler::run(scopes.clone())));
        tokio::spawn(closing.clone().run_until_cancelled_owned(sweep(store.clone(), media.clone(), access.clone())));
        let retention = retention::run(options.retention, store.clone(), media.clone());
        tokio::spawn(closing.clone().run_until_cancelled_owned(retention));
        Ok(Self { access, audit: Audit::new(store.clone()), sessions, media, webhooks, events, scopes, store, closing })
    }

    /// Oldest first.
    pub fn sessions_of(&self, caller: &Caller) -> Vec<SessionView> {
        self.sessions.list().into_iter().filter(|view| caller.grant().covers(&view.session.id)).collect()
    }

    /// It keeps to the caller's chats.
    pub fn scope(&self, caller: &Caller, id_or_name: &str) -> Result<Scope, Error> {
        let id = caller.session(&self.sessions, id_or_name)?;
        Ok(Scope { caller: caller.clone(), ..self.scopes.get(id.as_str())? })
    }

    /// With its instance token. Should that stay behind, it opens nothing, and the sweep removes it.
    pub async fn delete_session(&self, id_or_name: &str) -> Result<(), Error> {
        self.sessions.delete(id_or_name).await?;
        let _ = self.access.forget_tokens().await;
        Ok(())
    }

    /// With no caller's limits, for what acts on the gateway's own behalf.
    pub fn own_scope(&self, session: &SessionId) -> Option<Scope> {
        self.scopes.get(session.as_str()).ok()
    }

    /// In one session or in all of the caller's. The hits, newest first, and how many there are in all.
    pub async fn search(
        &self,
        caller: &Caller,
        words: Vec<String>,
        session: Option<&str>,
        filter: MessageQuery,
    ) -> Result<(Vec<SearchHit>, u64), Error> {
        if !(1..=32).contains(&words.len()) {
            return Err(Error::invalid("q", "must have 1 to 32 words"));
        }
        let (sessions, among) = (caller.sessions(&self.sessions, session)?, caller.grant().chats.clone());
        Ok(self.store.search(SearchQuery { words, sessions, filter: MessageQuery { among, ..filter } }).await?)
    }

    /// Every event after a cursor or from now on, for what watches the gateway as a whole.
    pub async fn all_events(&self, after: Option<i64>) -> Result<EventTail, Error> {
        self.events.tail(&self.scopes.system, after, Vec::new()).await
    }

    pub async fn backlog(&self) -> Result<Backlog, Error> {
        Ok(self.store.backlog().await?)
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
        let _ = self.access.tidy().await;
        self.store.close().await;
    }
}

async fn sweep(store: Arc<dyn Store>, media: Arc<MediaLibrary>, access: Arc<Access>) {
    loop {
        // An error is left for the next round; the store has logged it.
        while let Ok(true) = store.remove_expired(Timestamp::now()).await {}
        let _ = access.tidy().await;
        if let Err(error) = media.sweep().await {
            tracing::warn!("unused media was not removed: {error}");
        }
        tokio::time::sleep(SWEEP_INTERVAL).await;
    }
}
