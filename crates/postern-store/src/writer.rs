//! The one thread that writes.
//!
//! It folds everything that is waiting into one transaction, so that many writes share the cost of one sync to disk.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, RwLock};
use postern_core::ports::jobs::JobPlanner;
use postern_core::ports::lease::Lease;
use postern_core::ports::store::{Committed, Pending};
use postern_model::StoreError;
use tokio::sync::{broadcast, oneshot, watch};

use crate::cluster::{BEGIN_ALONE, BEGIN_BESIDE_OTHERS, Fence, Journal, Membership};
use crate::driver::{self, Company, WriteConnection};
use crate::seal::Sealer;
use crate::sql::{Result, Sql};
use crate::tables::WebhookCache;
use crate::{Database, OpenError};

/// How long a write that is not urgent waits for company.
const LINGER: Duration = Duration::from_millis(100);
/// Beyond this many waiting writes, callers that need not wait do so anyway. Every other caller waits for its own
/// write, so the queue is bounded by the work in progress.
const LONG_QUEUE: usize = 2048;
/// A commit costs as much CPU as several messages. So once writes come this many at a time, commits begin no closer
/// together than the pace, and more writes share each. A lone write never waits.
const CROWD: usize = 4;
const PACE: Duration = Duration::from_millis(3);
const ANNOUNCEMENTS: usize = 256;
const MOST_DEADLOCKS: u32 = 5;
const MOST_UNWRITTEN: usize = 10_000;

pub(crate) struct Transaction<'a> {
    pub sql: &'a mut dyn Sql,
    pub sealer: &'a Sealer,
    pub webhooks: &'a mut WebhookCache,
    pub planner: Option<&'a JobPlanner>,
    pub news: Committed,
    /// It has removed what was deleted earlier, of which the database's log then still holds a copy.
    pub has_purged: bool,
    /// Only in a cluster.
    pub journal: Option<Journal<'a>>,
}

#[derive(Clone)]
pub(crate) struct Writer(Arc<Handle>);

/// Dropping the last one ends the thread.
struct Handle(Arc<Shared>);

struct Shared {
    queue: Mutex<Queue>,
    wake: Condvar,
    commits: broadcast::Sender<Arc<Committed>>,
    last_commit_failed: AtomicBool,
    alive: watch::Sender<()>,
    membership: Option<Arc<Membership>>,
    planner: RwLock<Option<JobPlanner>>,
}

#[derive(Default)]
struct Queue {
    jobs: Vec<Box<dyn Job>>,
    urgent: bool,
    closed: bool,
}

trait Job: Send {
    fn terms(&self) -> &Terms;
    fn apply(&mut self, tx: &mut Transaction<'_>) -> Result<()>;
    fn finish(self: Box<Self>, outcome: Result<()>);
}

#[derive(Default)]
struct Terms {
    lease: Option<Lease>,
    /// In a cluster, a write with a lease needs one.
    fence: Option<Fence>,
    /// No other node writes meanwhile.
    is_alone: bool,
    /// It deletes, and so may use the space that is set aside for a full disk.
    frees_space: bool,
    /// After its commit, the database's log is emptied if it holds anything deleted.
    ends_purge: bool,
    /// If its commit fails, it joins the next.
    is_persistent: bool,
}

struct Write<T, F> {
    terms: Terms,
    change: F,
    value: Option<T>,
    reply: Option<oneshot::Sender<Result<T>>>,
}

impl<T: Send, F: Fn(&mut Transaction<'_>) -> Result<T> + Send> Job for Write<T, F> {
    fn terms(&self) -> &Terms {
        &self.terms
    }

    fn apply(&mut self, tx: &mut Transaction<'_>) -> Result<()> {
        self.value = Some((self.change)(tx)?);
        Ok(())
    }

    fn finish(self: Box<Self>, outcome: Result<()>) {
        let Self { terms, value, reply, .. } = *self;
        if let (Err(_), Some(lease)) = (&outcome, terms.lease) {
            lease.revoke();
        }
        if let Some(reply) = reply {
            let _ = reply.send(outcome.and_then(|()| value.ok_or(StoreError::Closed)));
        }
    }
}

impl Writer {
    pub(crate) async fn start(
        database: Database,
        sealer: Arc<Sealer>,
        membership: Option<Arc<Membership>>,
    ) -> Result<Self, OpenError> {
        let shared = Arc::new(Shared {
            queue: Mutex::default(),
            wake: Condvar::new(),
            commits: broadcast::Sender::new(ANNOUNCEMENTS),
            last_commit_failed: AtomicBool::new(false),
            alive: watch::Sender::new(()),
            membership,
            planner: RwLock::default(),
        });
        let writer = Self(Arc::new(Handle(shared.clone())));
        let (opened, opening) = oneshot::channel();
        let alive = shared.alive.subscribe();
        let work = move || {
            let _alive = alive;
            match driver::connect_writer(&database, &sealer, shared.company()) {
                Ok(connection) => {
                    let _ = opened.send(Ok(()));
                    let webhooks = WebhookCache::default();
                    let (connection, unwritten) = (Some(connection), Vec::new());
                    Thread { shared, database, sealer, connection, webhooks, logs_deleted: true, unwritten }.run();
                }
                Err(error) => drop(opened.send(Err(error))),
            }
        };
        let spawned = std::thread::Builder::new().name("store-writer".to_owned()).spawn(work);
        spawned.map_err(|error| StoreError::Database(error.to_string()))?;
        opening.await.map_err(|_| StoreError::Closed)??;
        Ok(writer)
    }

    fn shared(&self) -> &Shared {
        &self.0.0
    }

    pub(crate) fn run<T: Send + 'static>(
        &self,
        lease: Option<&Lease>,
        change: impl Fn(&mut Transaction<'_>) -> Result<T> + Send + 'static,
    ) -> Pending<T> {
        self.run_on(self.shared().terms(lease), change)
    }

    pub(crate) fn run_removal<T: Send + 'static>(
        &self,
        lease: Option<&Lease>,
        change: impl Fn(&mut Transaction<'_>) -> Result<T> + Send + 'static,
    ) -> Pending<T> {
        self.run_on(Terms { frees_space: true, ..self.shared().terms(lease) }, change)
    }

    pub(crate) fn end_purge(&self) -> Pending<()> {
        self.run_on(Terms { frees_space: true, ends_purge: true, ..Terms::default() }, |_| Ok(()))
    }

    pub(crate) fn plan_jobs(&self, planner: JobPlanner) {
        *self.shared().planner.write() = Some(planner);
    }

    /// For a write that walks a table by its ids, and would miss a row that another node has yet to commit.
    pub(crate) fn run_alone<T: Send + 'static>(
        &self,
        change: impl Fn(&mut Transaction<'_>) -> Result<T> + Send + 'static,
    ) -> Pending<T> {
        self.run_on(Terms { is_alone: true, ..Terms::default() }, change)
    }

    fn run_on<T: Send + 'static>(
        &self,
        terms: Terms,
        change: impl Fn(&mut Transaction<'_>) -> Result<T> + Send + 'static,
    ) -> Pending<T> {
        let (reply, result) = oneshot::channel();
        self.shared().push(Box::new(Write { terms, change, value: None, reply: Some(reply) }), true);
        Box::pin(async move { result.await.map_err(|_| StoreError::Closed)? })
    }

    pub(crate) fn run_soon(
        &self,
        lease: Option<&Lease>,
        change: impl Fn(&mut Transaction<'_>) -> Result<()> + Send + 'static,
    ) -> Pending<()> {
        self.run_soon_on(self.shared().terms(lease), change)
    }

    /// For a write that is safe to repeat, and that its caller will not hear has failed.
    pub(crate) fn run_persistently(
        &self,
        change: impl Fn(&mut Transaction<'_>) -> Result<()> + Send + 'static,
    ) -> Pending<()> {
        self.run_soon_on(Terms { is_persistent: true, ..Terms::default() }, change)
    }

    fn run_soon_on(
        &self,
        terms: Terms,
        change: impl Fn(&mut Transaction<'_>) -> Result<()> + Send + 'static,
    ) -> Pending<()> {
        if self.shared().queue.lock().jobs.len() >= LONG_QUEUE {
            return self.run_on(terms, change);
        }
        self.shared().push(Box::new(Write { terms, change, value: None, reply: None }), false);

        Box::pin(std::future::ready(Ok(())))
    }

    pub(crate) fn commits(&self) -> broadcast::Receiver<Arc<Committed>> {
        self.shared().commits.subscribe()
    }

    pub(crate) fn last_commit_failed(&self) -> bool {
        self.shared().last_commit_failed.load(Ordering::Relaxed)
    }

    pub(crate) async fn close(&self) {
        self.shared().close();
        self.shared().alive.closed().await;
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        self.0.close();
    }
}

impl Shared {
    fn company(&self) -> Company {
        if self.membership.is_some() { Company::Cluster } else { Company::Alone }
    }

    fn terms(&self, lease: Option<&Lease>) -> Terms {
        let fence = self.membership.as_ref().zip(lease).and_then(|(it, lease)| it.fences.of(lease.session()));
        Terms { lease: lease.cloned(), fence, ..Terms::default() }
    }

    fn push(&self, job: Box<dyn Job>, urgent: bool) {
        let mut queue = self.queue.lock();
        if queue.closed {
            return job.finish(Err(StoreError::Closed));
        }
        let is_news = queue.jobs.is_empty() || (urgent && !queue.urgent);
        queue.jobs.push(job);
        queue.urgent |= urgent;
        drop(queue);
        if is_news {
            self.wake.notify_one();
        }
    }

    fn close(&self) {
        self.queue.lock().closed = true;
        self.wake.notify_one();
    }

    /// Empty once the queue is closed and drained.
    fn next_batch(&self) -> Vec<Box<dyn Job>> {
        let mut queue = self.queue.lock();
        self.wake.wait_while(&mut queue, |queue| queue.jobs.is_empty() && !queue.closed);
        self.wake.wait_while_until(&mut queue, |queue| !queue.urgent && !queue.closed, Instant::now() + LINGER);
        queue.urgent = false;
        std::mem::take(&mut queue.jobs)
    }
}

struct Thread {
    shared: Arc<Shared>,
    database: Database,
    sealer: Arc<Sealer>,
    connection: Option<WriteConnection>,
    webhooks: WebhookCache,
    /// Whether the database's log may hold something that has been deleted.
    logs_deleted: bool,
    /// The persistent writes of commits that failed.
    unwritten: Vec<Box<dyn Job>>,
}

enum Failure {
    /// One write is at fault; the others can go on without it.
    Job(usize, StoreError),
    Batch(StoreError),
    /// Of the whole batch, which may well succeed the next time.
    Deadlock(StoreError),
}

impl Thread {
    fn run(mut self) {
        loop {
            let batch = self.shared.next_batch();
            if batch.is_empty() {
                return;
            }
            let (began, is_crowded) = (Instant::now(), batch.len() >= CROWD);
            self.commit(batch);
            if is_crowded {
                std::thread::sleep(PACE.saturating_sub(began.elapsed()));
            }
        }
    }

    fn commit(&mut self, mut batch: Vec<Box<dyn Job>>) {
        // Not before a commit has succeeded, as they could be what keeps a deletion from fitting on the disk.
        if !self.shared.last_commit_failed.load(Ordering::Relaxed) {
            batch.splice(..0, self.unwritten.drain(..));
        }
        let mut deadlocks = 0;
        let outcome = loop {
            for fenced in batch.extract_if(.., |job| job.terms().lease.as_ref().is_some_and(Lease::is_revoked)) {
                fenced.finish(Err(StoreError::Fenced));
            }
            if batch.is_empty() {
                return self.tidy_up(false);
            }
            match self.attempt(&mut batch) {
                Ok(news) => break Ok(news),
                Err(Failure::Deadlock(_)) if deadlocks < MOST_DEADLOCKS => deadlocks += 1,
                Err(Failure::Batch(error) | Failure::Job(_, error)) if self.make_room_for(&batch) => {
                    batch.extract_if(.., |job| !job.terms().frees_space).for_each(|job| self.fail(job, error.clone()));
                }
                Err(Failure::Batch(error) | Failure::Deadlock(error)) => break Err(error),
                Err(Failure::Job(index, error)) => {
                    tracing::error!(%error, "a write to the database failed");
                    batch.remove(index).finish(Err(error));
                }
            }
        };

        self.tidy_up(batch.iter().any(|job| job.terms().ends_purge));
        let failed_before = self.shared.last_commit_failed.swap(outcome.is_err(), Ordering::Relaxed);
        let outcome = match outcome {
            Ok(news) => {
                // A commit whose answer was lost on the way may have taken effect all the same.
                let has_news =
                    news.lanes_merged || news.has_deleted || !news.events.is_empty() || !news.jobs.is_empty();
                if failed_before || has_news {
                    let _ = self.shared.commits.send(Arc::new(Committed { gap: failed_before, ..news }));
                }
                Ok(())
            }
            Err(error) => {
                if !failed_before {
                    tracing::error!(%error, "the database cannot commit");
                }
                Err(error)
            }
        };
        match outcome {
            Ok(()) => batch.into_iter().for_each(|job| job.finish(Ok(()))),
            Err(error) => batch.into_iter().for_each(|job| self.fail(job, error.clone())),
        }
    }

    fn fail(&mut self, job: Box<dyn Job>, error: StoreError) {
        match job.terms().is_persistent && self.unwritten.len() < MOST_UNWRITTEN {
            true => self.unwritten.push(job),
            false => job.finish(Err(error)),
        }
    }

    fn make_room_for(&mut self, batch: &[Box<dyn Job>]) -> bool {
        batch.iter().any(|job| job.terms().frees_space) && self.connection.as_mut().is_some_and(|it| it.sql.make_room())
    }

    fn tidy_up(&mut self, ends_purge: bool) {
        let Some(WriteConnection { sql, .. }) = &mut self.connection else { return };
        sql.take_room_back();
        if ends_purge && self.logs_deleted {
            self.logs_deleted = !sql.empty_log();
        }
    }

    fn attempt(&mut self, batch: &mut Vec<Box<dyn Job>>) -> Result<Committed, Failure> {
        let mut connection = self.begin(batch.iter().any(|job| job.terms().is_alone)).map_err(Failure::Batch)?;
        let outcome = self.apply(&mut *connection.sql, batch);
        let (was_deadlocked, cause) = (connection.sql.was_deadlocked(), |failure| match failure {
            Failure::Job(_, error) | Failure::Batch(error) | Failure::Deadlock(error) => error,
        });
        if outcome.is_err() {
            self.webhooks.clear();
            // It fails when the database has rolled back by itself.
            let _ = connection.sql.script("ROLLBACK");
        }
        if connection.sql.is_broken() {
            return outcome.map_err(|failure| Failure::Batch(cause(failure)));
        }
        self.connection = Some(connection);
        outcome.map_err(|failure| if was_deadlocked { Failure::Deadlock(cause(failure)) } else { failure })
    }

    fn apply(&mut self, sql: &mut dyn Sql, batch: &mut Vec<Box<dyn Job>>) -> Result<Committed, Failure> {
        let journal = self.shared.membership.as_deref().map(Journal::new);
        if journal.is_some() {
            let fences = batch.iter().filter_map(|job| job.terms().fence.as_ref());
            let standing = Fence::standing(sql, fences).map_err(Failure::Batch)?;
            let is_stale = |Terms { lease, fence, .. }: &Terms| {
                lease.is_some() && fence.as_ref().is_none_or(|fence| !standing.contains(fence))
            };
            batch.extract_if(.., |job| is_stale(job.terms())).for_each(|job| job.finish(Err(StoreError::NotHolder)));
        }
        let (sealer, webhooks) = (&*self.sealer, &mut self.webhooks);
        let (planner, news) = (self.shared.planner.read().clone(), Committed::default());
        let mut tx = Transaction { sql, sealer, webhooks, planner: planner.as_ref(), news, has_purged: false, journal };
        for (index, job) in batch.iter_mut().enumerate() {
            job.apply(&mut tx).map_err(|error| Failure::Job(index, error))?;
        }
        tx.write_journal().and_then(|()| tx.sql.execute("COMMIT", &[])).map_err(Failure::Batch)?;
        self.logs_deleted |= tx.has_purged || tx.news.has_deleted;
        Ok(tx.news)
    }

    fn begin(&mut self, is_alone: bool) -> Result<WriteConnection> {
        let company = self.shared.company();
        let begin = |sql: &mut dyn Sql| match company {
            Company::Alone => sql.begin(),
            Company::Cluster => sql
                .script(if is_alone { BEGIN_ALONE } else { BEGIN_BESIDE_OTHERS })
                .inspect_err(|_| drop(sql.script("ROLLBACK"))),
        };
        if let Some(mut connection) = self.connection.take() {
            match begin(&mut *connection.sql) {
                Ok(()) => return Ok(connection),
                Err(_) if connection.sql.is_broken() => {}
                Err(error) => {
                    self.connection = Some(connection);
                    return Err(error);
                }
            }
        }
        let mut connection = driver::connect_writer(&self.database, &self.sealer, self.shared.company()).map_err(
            |error| match error {
                OpenError::Failed(error) => error,
                refusal => StoreError::Database(refusal.to_string()),
            },
        )?;
        begin(&mut *connection.sql)?;
        Ok(connection)
    }
}
