use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join;
use tokio::sync::{Notify, broadcast};
use tokio_util::sync::CancellationToken;

use crate::access::{Access, AccessOptions, Caller};
use crate::audit::Audit;
use crate::cloud::CloudEngine;
use crate::cluster::{Applied, Call, Cluster, ClusterOptions, Duties, JoinError, Keeper, Mirror};
use crate::engine::Engine;
use crate::hooks::Hooks;
use crate::insight::{Activity, Backlog, SearchHit, SearchQuery};
use crate::media::{MediaLibrary, MediaOptions};
use crate::message::MessageQuery;
use crate::reactor::{self, Job};
use crate::retention::{self, Retention};
use crate::session::{EngineKind, SessionId};
use crate::store::Store;
use crate::task::to_completion;
use crate::webhook::{Formats, WebhookTransport};
use crate::{
    DefaultSessions, Error, EventLog, EventTail, Scope, SessionView, Sessions, SharedCache, Timestamp, Webhooks,
    scheduler,
};

/// Each holds a tenth of a second of the cluster's events. A stream that is further behind reads the database.
const FEED_PAGES: usize = 16;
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
    pub cluster: Option<ClusterOptions>,
    pub shared_cache: Option<Arc<dyn SharedCache>>,
    /// A message broker that gets every event, with no credentials. The webhook transport must know its scheme.
    pub broker: Option<url::Url>,
}

/// The services that every dialect calls.
pub struct Gateway {
    pub access: Arc<Access>,
    pub audit: Audit,
    pub sessions: Arc<Sessions>,
    pub media: Arc<MediaLibrary>,
    pub webhooks: Arc<Webhooks>,
    pub events: EventLog,
    pub duties: Arc<Duties>,
    pub cluster: Option<Arc<Cluster>>,
    pub shared_cache: Option<Arc<dyn SharedCache>>,
    keeper: Option<Arc<Keeper>>,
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
    pub duties: Arc<Duties>,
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
    /// Resumes the webhook backlogs and the sessions that were running. A node of a cluster has none until it joins.
    pub async fn start(mut options: GatewayOptions) -> Result<Self, Error> {
        let (store, closing) = (options.store.clone(), CancellationToken::new());
        let duties = Duties::new(options.cluster.is_some());
        // Before anything is read, so that no change falls between the two.
        let last_notice = match &options.cluster {
            Some(cluster) => cluster.store.last_notice().await?,
            None => 0,
        };
        let cluster = options.cluster.take().map(|options| Cluster::new(options, duties.clone()));
        let media = MediaLibrary::new(options.media.clone(), store.clone());
        let feed = cluster.as_ref().map(|_| broadcast::Sender::new(FEED_PAGES));
        let events =
            EventLog { store: store.clone(), media: media.clone(), closing: closing.clone(), feed: feed.clone() };
        let mut tails = Vec::new();
        for job in [Job::FetchMedia, Job::Attend].into_iter().chain(media.understands_any().then_some(Job::Understand))
        {
            tails.push((job, events.own_tail(None).await?));
        }
        let webhooks = Webhooks::start(&options, media.clone(), duties.clone()).await?;
        let sessions =
            Sessions::restore(&options, webhooks.clone(), duties.clone(), cluster.clone(), closing.clone()).await?;
        let _ = media.sessions.set(Arc::downgrade(&sessions));
        let shared_cache = options.shared_cache;
        let access = Access::start(options.access, store.clone(), sessions.clone(), shared_cache.clone()).await?;
        let scopes = Arc::new(Scopes {
            system: Caller::system(),
            sessions: sessions.clone(),
            media: media.clone(),
            store: store.clone(),
            scheduler: Arc::default(),
            duties: duties.clone(),
        });
        let keeper = cluster.clone().zip(feed).map(|(cluster, feed)| {
            let (sessions, webhooks, access) = (sessions.clone(), webhooks.clone(), access.clone());
            let (store, hooks, applied) = (store.clone(), options.hooks, Applied::through(last_notice));
            let mirror = Mirror {
                cluster,
                store,
                sessions,
                webhooks,
                access,
                hooks,
                feed,
                applied,
                has_caught_up: false.into(),
            };
            Arc::new(Keeper { mirror, media: media.clone(), stopped: CancellationToken::new() })
        });
        for (job, tail) in tails {
            tokio::spawn(reactor::run(job, scopes.clone(), tail));
        }
        tokio::spawn(closing.clone().run_until_cancelled_owned(scheduler::run(scopes.clone())));
        tokio::spawn(closing.clone().run_until_cancelled_owned(tidy(access.clone())));
        let chores = look_after(scopes.clone(), cluster.clone(), options.retention);
        tokio::spawn(closing.clone().run_until_cancelled_owned(chores));
        let audit = Audit::new(store.clone());
        Ok(Self {
            access,
            audit,
            sessions,
            media,
            webhooks,
            events,
            duties,
            cluster,
            shared_cache,
            keeper,
            scopes,
            store,
            closing,
        })
    }

    /// Once the node answers at its URL. Outside a cluster, this and [`Self::leave`] do nothing.
    pub async fn join(&self) -> Result<(), JoinError> {
        match &self.keeper {
            Some(keeper) => keeper.join().await,
            None => Ok(()),
        }
    }

    /// Hands its sessions to the other nodes, and goes on answering.
    pub async fn leave(&self) {
        if let Some(keeper) = &self.keeper {
            keeper.leave().await;
        }
    }

    /// What another node asks.
    pub async fn answer_peer(&self, call: Call) -> Result<String, Error> {
        let Mirror { cluster, hooks, .. } = &self.keeper.as_ref().ok_or(Error::Elsewhere)?.mirror;
        let enter = async |session: &SessionId| cluster.enter(session).await.ok_or(Error::Elsewhere);
        match call {
            Call::Ping => return Ok(cluster.process().to_owned()),
            // They are shown as the API shows them, so the API answers.
            Call::Attempts { .. } => return Err(Error::Elsewhere),
            Call::CatchUp => self.catch_up().await?,
            Call::Meta { session, body, signature } => {
                let _stay = enter(&session).await?;
                self.sessions.receive_for(&session, &body.0, &signature.0).await?;
            }
            Call::Plugin { session, plugin, request } => {
                let _stay = enter(&session).await?;
                return hooks.answer_for(&plugin, request).await;
            }
        }
        Ok(String::new())
    }

    /// Takes in what other nodes have committed so far.
    pub async fn catch_up(&self) -> Result<(), Error> {
        let Some(keeper) = self.keeper.clone() else { return Ok(()) };
        to_completion(async move { keeper.mirror.catch_up().await.map(drop) }).await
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

    /// For what watches the gateway as a whole: every event after a cursor or from now on. In a cluster, those of other
    /// nodes may be left out.
    pub async fn all_events(&self, after: Option<i64>) -> Result<EventTail, Error> {
        self.events.own_tail(after).await
    }

    /// From now on, whichever node writes them.
    pub async fn events_of(&self, sessions: Vec<SessionId>) -> Result<EventTail, Error> {
        self.events.tail(&Caller::system(), None, sessions).await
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
        self.closing.is_cancelled() || self.cluster.as_ref().is_some_and(|cluster| cluster.is_leaving())
    }

    /// Closes every connection, gives webhooks a moment to take what is due, and commits the rest.
    pub async fn shut_down(&self) {
        self.begin_shutdown();
        self.sessions.suspend_all().await;
        self.webhooks.drain().await;
        let _ = self.access.tidy().await;
        if let Some(keeper) = &self.keeper {
            let _ = keeper.depart().await;
        }
        self.store.close().await;
    }
}

async fn tidy(access: Arc<Access>) {
    loop {
        let _ = access.tidy().await;
        tokio::time::sleep(SWEEP_INTERVAL).await;
    }
}

/// The chores that one node does for all.
async fn look_after(scopes: Arc<Scopes>, cluster: Option<Arc<Cluster>>, retention: Retention) {
    let Scopes { store, media, duties, .. } = &*scopes;
    let sweep = async || loop {
        // An error is left for the next round; the store has logged it.
        while let Ok(true) = store.remove_expired(Timestamp::now()).await {}
        if let Some(cluster) = &cluster {
            cluster.sweep().await;
        }
        if let Err(error) = media.sweep().await {
            tracing::warn!("unused media was not removed: {error}");
        }
        tokio::time::sleep(SWEEP_INTERVAL).await;
    };
    duties.whenever_leading(|_| join(sweep(), retention::run(retention, store.clone(), media.clone()))).await;
}
