//! Puts the services together, starts them and shuts them down.

mod config;
mod jobs;
mod maintenance;
mod people;
mod retention;

use std::sync::Arc;

use postern_model::cluster::Call;
use postern_model::message::MessageQuery;
use postern_model::search::{SearchHit, SearchQuery};
use postern_model::session::{SessionId, SessionView};
use postern_model::stats::{Activity, Backlog};
use postern_model::{Error, Timestamp};
use tokio::sync::broadcast;
use tokio_util::sync::CancellationToken;

pub use self::config::GatewayConfig;
use self::maintenance::{maintain, tidy};
pub use self::people::PersonRecord;
use crate::access::{Access, Audit, Caller};
use crate::cluster::{Cluster, JoinError, Ownership};
use crate::delivery::{DeliveryOptions, Webhooks};
use crate::media::MediaLibrary;
use crate::membership::{Applied, Follower, Membership};
use crate::ports::shared_cache::SharedCache;
use crate::ports::store::Store;
use crate::receiving::{EventLog, EventTail, JobOptions, follow_presence, planner, run_jobs};
use crate::sending::scheduler;
use crate::sessions::{SessionApi, SessionApis, SessionOptions, Sessions};
use crate::task::to_completion;

/// Each holds a tenth of a second of the cluster's events. A stream that is further behind reads the database.
const FEED_PAGES: usize = 16;

/// The services that every dialect calls.
pub struct Gateway {
    pub access: Arc<Access>,
    pub audit: Audit,
    pub sessions: Arc<Sessions>,
    pub media: Arc<MediaLibrary>,
    pub webhooks: Arc<Webhooks>,
    pub events: EventLog,
    pub ownership: Arc<Ownership>,
    /// The same as `ownership`, under its released name.
    #[doc(hidden)]
    pub duties: Arc<Ownership>,
    pub cluster: Option<Arc<Cluster>>,
    pub shared_cache: Option<Arc<dyn SharedCache>>,
    membership: Option<Arc<Membership>>,
    session_apis: Arc<SessionApis>,
    store: Arc<dyn Store>,
    closing: CancellationToken,
}

impl Gateway {
    /// Resumes the webhook backlogs and the sessions that were running. A node of a cluster has none until it joins.
    pub async fn open(config: GatewayConfig) -> Result<Self, Error> {
        let (store, closing) = (config.store.clone(), CancellationToken::new());
        let ownership = Ownership::new(config.cluster.is_some());
        // Before anything is read, so that no change falls between the two.
        let last_notice = match &config.cluster {
            Some(cluster) => cluster.store.last_notice().await?,
            None => 0,
        };
        let cluster = config.cluster.map(|options| Cluster::new(options, ownership.clone()));
        let media = MediaLibrary::new(config.media.clone(), store.clone(), config.disk);
        let feed = cluster.as_ref().map(|_| broadcast::Sender::new(FEED_PAGES));
        let events =
            EventLog { store: store.clone(), media: media.clone(), closing: closing.clone(), feed: feed.clone() };
        let presences = events.own_tail(None).await?;
        let (hooks, shared_cache) = (config.hooks, config.shared_cache);
        let webhooks = Webhooks::start(DeliveryOptions {
            store: store.clone(),
            transport: config.webhook_transport,
            formats: config.formats,
            hooks: hooks.clone(),
            media: media.clone(),
            ownership: ownership.clone(),
            broker: config.broker,
        })
        .await?;
        let sessions = Sessions::restore(SessionOptions {
            store: store.clone(),
            engines: config.engines,
            default_engine: config.default_engine,
            defaults: config.default_sessions,
            max_sessions: config.max_sessions,
            link_timeout: config.link_timeout,
            webhooks: webhooks.clone(),
            hooks: hooks.clone(),
            ownership: ownership.clone(),
            cluster: cluster.clone(),
            shared_cache: shared_cache.clone(),
            closing: closing.clone(),
        })
        .await?;
        let _ = media.sources.set(Arc::<Sessions>::downgrade(&sessions));
        let access =
            Access::start(config.access, store.clone(), sessions.clone(), hooks.clone(), shared_cache.clone()).await?;
        let session_apis = SessionApis::new(sessions.clone(), media.clone());
        store.plan_jobs(planner(Arc::downgrade(&session_apis)));
        sessions.resume_all().await;
        let membership = cluster.clone().zip(feed).map(|(cluster, feed)| {
            let (sessions, webhooks, access) = (sessions.clone(), webhooks.clone(), access.clone());
            let (store, applied) = (store.clone(), Applied::through(last_notice));
            let follower = Follower {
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
            Arc::new(Membership { follower, media: media.clone(), stopped: CancellationToken::new() })
        });
        let jobs = run_jobs(session_apis.clone(), JobOptions { reply_within: config.auto_reply_max_age });
        tokio::spawn(closing.clone().run_until_cancelled_owned(jobs));
        tokio::spawn(follow_presence(session_apis.clone(), presences));
        tokio::spawn(closing.clone().run_until_cancelled_owned(scheduler::run(session_apis.clone())));
        tokio::spawn(closing.clone().run_until_cancelled_owned(tidy(access.clone())));
        let maintenance = maintain(session_apis.clone(), cluster.clone(), config.retention);
        tokio::spawn(closing.clone().run_until_cancelled_owned(maintenance));
        let audit = Audit::new(store.clone());
        Ok(Self {
            access,
            audit,
            sessions,
            media,
            webhooks,
            events,
            duties: ownership.clone(),
            ownership,
            cluster,
            shared_cache,
            membership,
            session_apis,
            store,
            closing,
        })
    }

    /// Once the node answers at its URL. Outside a cluster, this and [`Self::leave`] do nothing.
    pub async fn join(&self) -> Result<(), JoinError> {
        match &self.membership {
            Some(membership) => membership.join().await,
            None => Ok(()),
        }
    }

    /// Hands its sessions to the other nodes, and goes on answering.
    pub async fn leave(&self) {
        if let Some(membership) = &self.membership {
            membership.leave().await;
        }
    }

    /// What another node asks.
    pub async fn answer_peer(&self, call: Call) -> Result<String, Error> {
        let Follower { cluster, hooks, .. } = &self.membership.as_ref().ok_or(Error::Elsewhere)?.follower;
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
        let Some(membership) = self.membership.clone() else { return Ok(()) };
        to_completion(async move { membership.follower.catch_up().await.map(drop) }).await
    }

    /// Oldest first.
    pub fn sessions_of(&self, caller: &Caller) -> Vec<SessionView> {
        self.sessions.list().into_iter().filter(|view| caller.grant().covers(&view.session.id)).collect()
    }

    /// It keeps to the caller's chats.
    pub fn session_api(&self, caller: &Caller, id_or_name: &str) -> Result<SessionApi, Error> {
        let id = caller.session(&self.sessions, id_or_name)?;
        Ok(SessionApi { caller: caller.clone(), ..self.session_apis.get(id.as_str())? })
    }

    /// With its instance token. Should that stay behind, it opens nothing, and the sweep removes it.
    pub async fn delete_session(&self, id_or_name: &str) -> Result<(), Error> {
        self.sessions.delete(id_or_name).await?;
        let _ = self.access.forget_tokens().await;
        Ok(())
    }

    /// With no caller's limits, for what acts on the gateway's own behalf.
    pub fn own_session_api(&self, session: &SessionId) -> Option<SessionApi> {
        self.session_apis.get(session.as_str()).ok()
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
        if let Some(membership) = &self.membership {
            let _ = membership.depart().await;
        }
        self.store.close().await;
    }
}
