//! Keeps a node's memory in step with what the others store, and feeds its streams with the events of all.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use postern_model::Error;
use postern_model::cluster::Topic;
use postern_model::session::SessionId;
use tokio::sync::{Mutex, broadcast};
use tokio::time::timeout;

use crate::access::Access;
use crate::cluster::{Cluster, Roster};
use crate::delivery::Webhooks;
use crate::ports::hooks::Hooks;
use crate::ports::store::{Appended, Committed, CredentialKind, EventPage, EventQuery, Store};
use crate::sessions::Sessions;

const POLL: Duration = Duration::from_millis(100);
const PAGE: u32 = 1000;
const FEED_BYTES: u64 = 2 << 20;
/// A plugin that is slow to start must not hold up a takeover.
const PLUGIN_WAIT: Duration = Duration::from_millis(1500);

pub(crate) struct Follower {
    pub cluster: Arc<Cluster>,
    pub store: Arc<dyn Store>,
    pub sessions: Arc<Sessions>,
    pub webhooks: Arc<Webhooks>,
    pub access: Arc<Access>,
    pub hooks: Arc<dyn Hooks>,
    /// Every node's events, in the order of their cursors.
    pub feed: broadcast::Sender<Arc<Committed>>,
    pub applied: Mutex<Applied>,
    /// Since `Membership` last checked it.
    pub has_caught_up: AtomicBool,
}

#[derive(Default)]
pub(crate) struct Applied {
    last_notice: i64,
    /// When the last reading began, and where it found the event log to end.
    reading: Option<(Instant, i64)>,
}

impl Applied {
    pub(crate) fn through(last_notice: i64) -> Mutex<Self> {
        Mutex::new(Self { last_notice, reading: None })
    }
}

/// For each topic, the ids to read again. `None` is all.
type Stale = HashMap<Topic, Option<BTreeSet<String>>>;

impl Follower {
    pub(super) async fn follow(&self) {
        let mut fed = None;
        loop {
            // Should the database stay away, the node's term ends.
            if let Ok(last_cursor) = self.catch_up().await {
                fed = Some(self.feed_streams(fed, last_cursor).await);
            }
            tokio::time::sleep(POLL).await;
        }
    }

    /// Applies every notice that has been committed, and gives the end of the event log.
    pub(crate) async fn catch_up(&self) -> Result<i64, Error> {
        let asked_at = Instant::now();
        let mut applied = self.applied.lock().await;
        // Those who have waited together share one reading.
        if let Some((_, last_cursor)) = applied.reading.filter(|(began_at, _)| *began_at > asked_at) {
            return Ok(last_cursor);
        }
        loop {
            let began_at = Instant::now();
            let news = self.cluster.options.store.news(applied.last_notice, PAGE).await?;
            let (mut stale, is_last) = (Stale::new(), news.notices.len() < PAGE as usize);
            for (topic, id) in news.notices.into_iter().filter_map(|(topic, id)| Some((topic?, id))) {
                stale.entry(topic).or_default().get_or_insert_default().insert(id);
            }
            self.reload(stale).await?;
            applied.last_notice = news.through;
            if is_last {
                self.has_caught_up.store(true, Ordering::Relaxed);
                applied.reading = Some((began_at, news.last_cursor));
                return Ok(news.last_cursor);
            }
        }
    }

    /// For a node that has been away, and may have missed notices that are gone.
    pub(super) async fn start_over(&self) -> Result<(), Error> {
        let mut applied = self.applied.lock().await;
        let last = self.cluster.options.store.last_notice().await?;
        self.reload(Topic::ALL.iter().map(|topic| (*topic, None)).collect()).await?;
        applied.last_notice = last;
        Ok(())
    }

    /// In an order that puts each thing before those that name it.
    async fn reload(&self, stale: Stale) -> Result<(), Error> {
        fn ids<T: for<'a> From<&'a str>>(only: &Option<BTreeSet<String>>) -> Option<Vec<T>> {
            only.as_ref().map(|ids| ids.iter().map(|id| id.as_str().into()).collect())
        }
        if let Some(only) = stale.get(&Topic::Session) {
            self.sessions.reload(ids(only)).await?;
        }
        if let Some(only) = stale.get(&Topic::Webhook) {
            self.webhooks.reload(ids(only)).await?;
        }
        for kind in [CredentialKind::Key, CredentialKind::User, CredentialKind::Login] {
            if let Some(only) = stale.get(&kind.into()) {
                self.access.reload(kind, ids(only)).await?;
            }
        }
        if let Some(only) = stale.get(&Topic::Plugin) {
            let (hooks, only) = (self.hooks.clone(), ids(only));
            let _ = timeout(PLUGIN_WAIT, tokio::spawn(async move { hooks.read_again(only).await })).await;
        }
        if let Some(only) = stale.get(&Topic::Lease).and_then(ids) {
            self.read_leases(only).await?;
        }
        // A node's leases go with it, under no notice of their own.
        if stale.contains_key(&Topic::Nodes) {
            self.read_roster().await?;
        }
        Ok(())
    }

    async fn read_leases(&self, resources: Vec<SessionId>) -> Result<(), Error> {
        let cluster = &self.cluster;
        let mut found: HashMap<_, _> =
            cluster.options.store.leases(Some(resources.clone())).await?.into_iter().collect();
        for resource in resources {
            let lease = found.remove(&resource);
            if lease.is_none() {
                cluster.ownership.let_go(&resource);
            }
            cluster.roster.write().set(resource, lease);
        }
        cluster.ownership.changed.send_replace(());
        Ok(())
    }

    async fn read_roster(&self) -> Result<(), Error> {
        let store = &self.cluster.options.store;
        let mut roster = Roster { nodes: store.nodes().await?, ..Roster::default() };
        store.leases(None).await?.into_iter().for_each(|(resource, lease)| roster.set(resource, Some(lease)));
        *self.cluster.roster.write() = roster;
        self.cluster.ownership.changed.send_replace(());
        Ok(())
    }

    /// One reading serves all streams, and there is none while nobody listens. Gives how far they have been fed.
    async fn feed_streams(&self, fed: Option<i64>, last_cursor: i64) -> i64 {
        let tell = |commit| drop(self.feed.send(Arc::new(commit)));
        let Some(fed) = fed.filter(|_| self.feed.receiver_count() > 0) else {
            tell(Committed { gap: true, ..Committed::default() });
            return last_cursor;
        };
        if last_cursor <= fed {
            return fed;
        }
        let query =
            EventQuery { after: fed, sessions: Vec::new(), limit: PAGE, most_bytes: FEED_BYTES, with_deleted: true };
        let Ok(EventPage { events, through, has_more: gap }) = self.store.event_page(query).await else { return fed };
        let through = through.map_or(last_cursor, |through| through.max(last_cursor));
        let events = events.into_iter().map(|event| Appended { event: event.into(), lane: 0, webhooks: Vec::new() });
        tell(Committed { events: events.collect(), gap, ..Committed::default() });
        through
    }
}
