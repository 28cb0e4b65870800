//! A node's life in the cluster: it joins, renews, takes its share of the sessions, and hands them over.
//!
//! All of a node's leases hang on one row, so it renews them with one statement. It counts on them for less time than
//! the database grants, from before it asked, so it has dropped its sockets before anyone may take over.

mod balance;
mod follower;

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use postern_model::cluster::{Call, LEADER, Node, NodeId};
use postern_model::session::SessionId;
use postern_model::{Error, Timestamp};
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use self::balance::{Step, next_step};
pub(crate) use self::follower::{Applied, Follower};
use crate::cluster::{Cluster, JoinError};
use crate::media::MediaLibrary;
use crate::ports::lease::{Tenure, Term};

const RENEW_EVERY: Duration = Duration::from_secs(1);
const COUNTED_ON_FOR: Duration = Duration::from_secs(6);
const GRANTED_FOR: Duration = Duration::from_secs(9);
/// After an outage of the database every node has expired, and the first one back waits for the others.
const PULSES_BEFORE_EVICTING: u32 = 3;
const UNFIT_AFTER: Duration = Duration::from_secs(15);
const RETRY: Duration = Duration::from_millis(500);
const CLAIMED_AT_ONCE: usize = 250;
const BETWEEN_MOVES: Duration = Duration::from_secs(1);
/// For the work under way when a node leaves, whose sessions are to be ready elsewhere within three seconds.
const WORK_WAIT_LEAVING: Duration = Duration::from_millis(1500);
/// The same when nothing presses. A hook may take five seconds.
const WORK_WAIT: Duration = Duration::from_secs(6);
const FAREWELL: Duration = Duration::from_millis(500);
const LEAVE_DEADLINE: Duration = Duration::from_secs(8);
/// From the first failed readiness check, for a balancer to see one before the node stops listening.
const LINGER: Duration = Duration::from_secs(2);
const PING_WAIT: Duration = Duration::from_secs(3);

pub(crate) struct Membership {
    pub follower: Follower,
    pub media: Arc<MediaLibrary>,
    pub stopped: CancellationToken,
}

impl Membership {
    fn cluster(&self) -> &Cluster {
        &self.follower.cluster
    }

    fn candidate(&self) -> Node {
        let (Cluster { options, process, .. }, now) = (self.cluster(), Timestamp::now());
        Node {
            id: NodeId::random(),
            process: process.clone(),
            url: options.url.clone(),
            version: options.version.clone(),
            is_leaving: false,
            has_expired: false,
            joined_at: now,
            seen_at: now,
        }
    }

    /// The node must be listening by now.
    pub(crate) async fn join(self: &Arc<Self>) -> Result<(), JoinError> {
        let cluster = self.cluster();
        match timeout(PING_WAIT, cluster.options.peers.call(&self.candidate(), &Call::Ping)).await {
            Ok(Ok(process)) if process == cluster.process => {}
            Ok(Ok(_) | Err(Error::Relayed { .. })) => return Err(JoinError::WrongUrl),
            // Its name may only be published once it is ready.
            _ => tracing::warn!("this node cannot reach itself at NODE_URL; check that the other nodes can"),
        }
        self.check_media().await?;
        self.media.put_marker(&cluster.process).await?;
        let term = self.begin_term().await?;
        // Of two that start together, the later sees the other only now.
        if let Err(refusal) = self.check_media().await {
            let _ = self.depart().await;
            return Err(refusal);
        }
        self.follower.catch_up().await?;
        self.admit(&term);
        let this = self.clone();
        tokio::spawn(self.stopped.clone().run_until_cancelled_owned(async move { this.live(term).await }));
        // They were read before the first notice that this node follows.
        let hooks = self.follower.hooks.clone();
        tokio::spawn(async move { hooks.read_again(None).await });
        cluster.spread().await;
        Ok(())
    }

    async fn check_media(&self) -> Result<(), JoinError> {
        let nodes = self.cluster().nodes().await?;
        match nodes.into_iter().find(|node| !node.has_expired && node.process != self.cluster().process) {
            Some(other) if !self.media.has_marker(&other.process).await? => Err(JoinError::MediaNotShared(other.url)),
            _ => Ok(()),
        }
    }

    async fn begin_term(&self) -> Result<Arc<Term>, Error> {
        let (node, asked_at) = (self.candidate(), Instant::now());
        self.cluster().options.store.join(node.clone(), GRANTED_FOR).await?;
        Ok(Term::new(node.id, asked_at + COUNTED_ON_FOR))
    }

    fn admit(&self, term: &Arc<Term>) {
        *self.cluster().ownership.term.write() = Some(term.clone());
        self.cluster().ownership.changed.send_replace(());
        self.cluster().joined.cancel();
        tracing::info!(node = %term.node, "joined the cluster");
    }

    async fn live(&self, mut term: Arc<Term>) {
        loop {
            let running_out = async {
                while term.is_good() {
                    sleep(term.time_left()).await;
                }
            };
            tokio::select! {
                biased;
                () = running_out => {}
                () = self.renew(&term) => {}
                () = self.follower.follow() => {}
                () = self.until_unfit() => {}
                // Side by side, as a handover waits for work under way, and a free session must not wait for that.
                () = self.keep_taking(&term) => {}
                () = self.keep_giving(&term) => {}
                () = self.give_all_on_leaving(&term) => {}
            }
            tracing::error!(
                "this node has lost the database, or was too slow to renew its leases, and has dropped its sessions"
            );
            self.end_term();
            term = loop {
                match self.follower.start_over().await {
                    Ok(()) if let Ok(term) = self.begin_term().await => break term,
                    _ => sleep(RETRY).await,
                }
            };
            // Whatever was withdrawn while it joined must not be let through.
            let _ = timeout(term.time_left(), self.follower.catch_up()).await;
            self.admit(&term);
        }
    }

    /// It needs no database, and waits for nothing.
    fn end_term(&self) {
        let Cluster { ownership, options, .. } = self.cluster();
        ownership.term.write().take().inspect(|term| term.over.cancel());
        options.store.stand_down();
        ownership.held().iter().for_each(|(resource, _)| ownership.let_go(resource));
        ownership.changed.send_replace(());
    }

    /// Returns when the others have taken the node for dead.
    async fn renew(&self, term: &Term) {
        let (store, mut pulses) = (&self.cluster().options.store, 0);
        loop {
            let asked_at = Instant::now();
            match store.renew(&term.node, GRANTED_FOR).await {
                Ok(pulse) if pulse.is_member => {
                    term.extend(asked_at + COUNTED_ON_FOR);
                    pulses = PULSES_BEFORE_EVICTING.min(pulses + 1);
                    if pulse.others_have_expired && pulses == PULSES_BEFORE_EVICTING {
                        let evicted = store.evict_expired();
                        tokio::spawn(async move {
                            for url in evicted.await.unwrap_or_default() {
                                tracing::warn!(
                                    "the node at {url} has stopped renewing; its sessions are being taken over"
                                );
                            }
                        });
                    }
                    sleep(RENEW_EVERY).await;
                }
                Ok(_) => return,
                Err(_) => {
                    pulses = 0;
                    sleep(RETRY).await;
                }
            }
        }
    }

    /// Returns when the node, although it renews, has long been unable to write or to read what the others change.
    async fn until_unfit(&self) {
        let mut fit_at = Instant::now();
        while fit_at.elapsed() < UNFIT_AFTER {
            // It also has the writer connect again, and so keep a gateway that runs alone out of the database.
            let can_write = matches!(timeout(UNFIT_AFTER, self.follower.store.flush()).await, Ok(Ok(())));
            if can_write && self.follower.has_caught_up.swap(false, Ordering::Relaxed) {
                fit_at = Instant::now();
            }
            sleep(RENEW_EVERY).await;
        }
    }

    /// `None` while the node is not among those that stay.
    fn own_step(&self, term: &Term) -> Option<Step> {
        let roster = self.cluster().roster.read();
        let loads: Vec<usize> = roster.staying().map(|node| roster.load(Some(&node.id))).collect();
        let own = roster.staying().position(|node| node.id == term.node).filter(|_| !self.cluster().is_leaving())?;
        Some(next_step(&loads, own, roster.load(None)))
    }

    async fn keep_taking(&self, term: &Arc<Term>) {
        let (mut changes, mut seen) = (self.cluster().ownership.changes(), (0, Instant::now()));
        loop {
            changes.mark_unchanged();
            match self.take_share(term, &mut seen).await {
                Ok(()) => drop(timeout(BETWEEN_MOVES, changes.changed()).await),
                Err(_) => sleep(RETRY).await,
            }
        }
    }

    /// `seen` is how many sessions were free, and since when.
    async fn take_share(&self, term: &Arc<Term>, seen: &mut (usize, Instant)) -> Result<(), Error> {
        self.release_strays(term).await?;
        let (free, others_free, nodes) = {
            let roster = self.cluster().roster.read();
            (roster.load(None), roster.count(None, false), roster.staying().count())
        };
        if free != seen.0 {
            *seen = (free, Instant::now());
        }
        let count = match self.own_step(term) {
            None => return Ok(()),
            Some(Step::Take(count)) => count,
            // They are the share of a node that does not take it, and may be dead.
            Some(_) if seen.1.elapsed() >= BETWEEN_MOVES => free.div_ceil(nodes.max(1)),
            Some(_) => 0,
        };
        if count + others_free > 0 { self.take(term, count.min(CLAIMED_AT_ONCE)).await } else { Ok(()) }
    }

    async fn keep_giving(&self, term: &Term) {
        let (cluster, mut changes) = (self.cluster(), self.cluster().ownership.changes());
        loop {
            changes.mark_unchanged();
            let is_calm = cluster.roster.read().nodes.iter().all(|node| !node.is_leaving);
            let Some(Step::Give(count)) = self.own_step(term).filter(|_| is_calm) else {
                let _ = changes.changed().await;
                continue;
            };
            let mut held = cluster.ownership.held();
            held.retain(|(resource, _)| self.follower.sessions.can_move(resource));
            // So that running sessions and stopped ones both end up spread.
            rand::seq::SliceRandom::shuffle(held.as_mut_slice(), &mut rand::rng());
            held.sort_by_cached_key(|(_, tenure)| tenure.is_busy());
            held.truncate(count);
            // What cannot be released now is found later, as a stray.
            let _ = self.give(term, held).await;
            sleep(BETWEEN_MOVES).await;
        }
    }

    async fn give_all_on_leaving(&self, term: &Term) {
        let (cluster, mut changes) = (self.cluster(), self.cluster().ownership.changes());
        cluster.leaving.cancelled().await;
        while cluster.options.store.begin_leaving(&term.node).await.is_err() {
            sleep(RETRY).await;
        }
        loop {
            changes.mark_unchanged();
            let mut held = cluster.ownership.held();
            held.retain(|(_, tenure)| tenure.is_open());
            let _ = self.give(term, held).await;
            let _ = changes.changed().await;
        }
    }

    /// Leases that it has without having taken them up, as after a commit whose answer was lost.
    async fn release_strays(&self, term: &Term) -> Result<(), Error> {
        let (cluster, _no_new_sessions) = (self.cluster(), self.follower.sessions.turn().await);
        let strays: Vec<SessionId> = {
            let (roster, own) = (cluster.roster.read(), Some(term.node.clone()));
            if roster.load(own.as_ref()) + roster.count(own.as_ref(), false) == cluster.ownership.count() {
                return Ok(());
            }
            let leased = roster.leases.iter().filter(|(_, lease)| lease.holder == own).map(|(resource, _)| resource);
            leased.filter(|resource| cluster.ownership.tenure(resource).is_none()).cloned().collect()
        };
        if !strays.is_empty() {
            cluster.options.store.release(&term.node, strays).await?;
        }
        Ok(())
    }

    async fn take(&self, term: &Arc<Term>, count: usize) -> Result<(), Error> {
        let Follower { cluster, sessions, webhooks, hooks, .. } = &self.follower;
        let claim = cluster.options.store.claim(&term.node, count as u32).await?;
        self.follower.catch_up().await?;
        let begin = |resource: &SessionId| (resource.clone(), Tenure::begin(Some(term), claim.last_cursor));
        let tenures: Vec<_> = claim.duties.iter().map(begin).collect();
        if tenures.is_empty() {
            return Ok(());
        }
        let adopting = async { hooks.inherit(&tenures).await.and(sessions.adopt(&tenures).await) }.await;
        let adopted = adopting.inspect_err(|_| tenures.iter().for_each(|(_, tenure)| tenure.end()))?;
        // Before, so that no delivery overtakes the backlog; and after, for those that were passed over meanwhile.
        webhooks.inherit(&claim.duties);
        cluster.ownership.hold(tenures);
        webhooks.inherit(&claim.duties);
        sessions.resume_adopted(adopted);
        tracing::info!(
            sessions = claim.duties.iter().filter(|resource| resource.as_str() != LEADER).count(),
            "took over"
        );
        Ok(())
    }

    async fn give(&self, term: &Term, resources: Vec<(SessionId, Tenure)>) -> Result<(), Error> {
        let Follower { cluster, sessions, hooks, .. } = &self.follower;
        let hand_over = async |(resource, tenure): (SessionId, Tenure)| {
            let hurried = async {
                cluster.leaving.cancelled().await;
                sleep(WORK_WAIT_LEAVING).await;
            };
            tokio::select! {
                _ = timeout(WORK_WAIT, tenure.close()) => {}
                () = hurried => {}
            }
            let mut closed = std::pin::pin!(sessions.suspend(&resource));
            if timeout(FAREWELL, &mut closed).await.is_err() {
                tenure.end();
                let _ = timeout(FAREWELL, closed).await;
            }
            tenure.end();
            hooks.save_progress().await;
            cluster.ownership.let_go(&resource);
            cluster.options.store.release(&term.node, vec![resource.clone()]).await
        };
        let ids: Vec<SessionId> = resources.iter().map(|(resource, _)| resource.clone()).collect();
        if ids.is_empty() {
            return Ok(());
        }
        let released = join_all(resources.into_iter().map(hand_over)).await;
        cluster.ownership.changed.send_replace(());
        sessions.reload(Some(ids)).await?;
        released.into_iter().collect::<Result<(), _>>()?;
        self.follower.catch_up().await.map(drop)
    }

    /// Hands every resource over. The node goes on passing requests to the others.
    pub(crate) async fn leave(&self) {
        let (cluster, mut changes) = (self.cluster(), self.cluster().ownership.changes());
        let began_at = Instant::now();
        cluster.leaving.cancel();
        cluster.ownership.changed.send_replace(());
        let emptied = async {
            while cluster.ownership.count() > 0 {
                let _ = changes.changed().await;
            }
        };
        let _ = timeout(LEAVE_DEADLINE, emptied).await;
        if !cluster.is_closing_down() {
            sleep(LINGER.saturating_sub(began_at.elapsed())).await;
        }
    }

    pub(crate) async fn depart(&self) -> Result<(), Error> {
        self.stopped.cancel();
        self.end_term();
        self.cluster().options.store.depart(&self.cluster().process).await?;
        self.media.remove_marker(&self.cluster().process).await
    }
}
