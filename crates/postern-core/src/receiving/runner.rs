//! Runs the stored jobs of the sessions that are connected to this node.
//!
//! A session has a worker for each kind of job that it has, and each worker runs a few jobs at a time. What sessions
//! share, such as the turns to download, is given out in the order of asking, so a long queue holds up no other.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use postern_model::Timestamp;
use postern_model::event::EventKind;
use postern_model::job::{Job, JobKind};
use postern_model::session::SessionId;
use tokio::sync::broadcast::error::RecvError;
use tokio::sync::watch;
use tokio::task::{self, JoinSet};
use tokio::time::{Instant, sleep, sleep_until};

use super::jobs::{JobOptions, STORE_RETRY};
use crate::ports::jobs::JobQueue;
use crate::ports::store::Committed;
use crate::sessions::{SessionApi, SessionApis};

/// Another node may have been asked to retry a job of this one's.
const RESCAN_IN_CLUSTER: Duration = Duration::from_secs(5);
/// Also bounds how late a job is after the machine's clock has been changed.
const LONGEST_SLEEP: Duration = Duration::from_secs(60);
/// How far a worker looks for a reply whose chat is not being answered.
const REPLIES_IN_VIEW: u32 = 64;

struct Workers {
    session_apis: Arc<SessionApis>,
    options: JobOptions,
    /// Each ends when it finds nothing to do, and hands back what would have woken it.
    tasks: JoinSet<(JobQueue, watch::Receiver<()>)>,
    wakers: HashMap<JobQueue, watch::Sender<()>>,
    rescan_at: Option<Instant>,
}

pub(crate) async fn run_jobs(session_apis: Arc<SessionApis>, options: JobOptions) {
    let mut commits = session_apis.store.commits();
    let (tasks, wakers, rescan_at) = (JoinSet::new(), HashMap::new(), Some(Instant::now()));
    let mut workers = Workers { session_apis, options, tasks, wakers, rescan_at };
    loop {
        tokio::select! {
            commit = commits.recv() => match commit {
                Ok(commit) if !commit.gap => workers.hear(&commit).await,
                Ok(_) | Err(RecvError::Lagged(_)) => workers.rescan_at = Some(Instant::now()),
                Err(RecvError::Closed) => return,
            },
            Some(Ok((queue, woken))) = workers.tasks.join_next() => {
                let is_wanted_again = woken.has_changed().unwrap_or(false);
                workers.wakers.remove(&queue);
                if is_wanted_again {
                    workers.wake(queue);
                }
            }
            () = async { sleep_until(workers.rescan_at.unwrap_or_else(Instant::now)).await }, if workers.rescan_at.is_some() => {
                workers.rescan_at = workers.session_apis.store.is_shared().then(|| Instant::now() + RESCAN_IN_CLUSTER);
                workers.scan(None).await;
            }
        }
    }
}

impl Workers {
    async fn hear(&mut self, commit: &Committed) {
        commit.jobs.iter().for_each(|queue| self.wake(queue.clone()));
        // That is also how a session's jobs follow it to another node.
        for appended in commit.events.iter().filter(|it| it.event.event == EventKind::SessionAuthenticated) {
            self.scan(Some(appended.event.session_id.clone())).await;
        }
    }

    async fn scan(&mut self, session: Option<SessionId>) {
        match self.session_apis.store.job_queues(session).await {
            Ok(queues) => queues.into_iter().for_each(|queue| self.wake(queue)),
            Err(_) => self.rescan_at = Some(Instant::now() + STORE_RETRY),
        }
    }

    fn wake(&mut self, queue: JobQueue) {
        if let Some(waker) = self.wakers.get(&queue) {
            return waker.send_replace(());
        }
        // The outbox sends changes, in their chat's order.
        let session = self.session_apis.get(queue.0.as_str()).ok().filter(|_| queue.1 != JobKind::Change);
        let Some(session) = session.filter(|session| session.handle.connection().is_ok()) else { return };
        let Some(tenure) = session.handle.tenure.clone() else { return };
        let ((waker, mut woken), options) = (watch::channel(()), self.options);
        self.wakers.insert(queue.clone(), waker);
        self.tasks.spawn(async move {
            tenure.while_open(work(&session, queue.1, options, &mut woken)).await;
            (queue, woken)
        });
    }
}

fn most_at_once(kind: JobKind) -> usize {
    match kind {
        JobKind::History | JobKind::AppState => 1,
        JobKind::Understand => 4,
        _ => 8,
    }
}

/// Jobs that have the same turn run one after the other.
fn turn_of(job: &Job) -> String {
    job.lane.filter(|_| job.kind == JobKind::AutoReply).map_or_else(|| job.name.clone(), |chat| chat.to_string())
}

/// Returns when the session has no such job to try, or is no longer connected.
async fn work(session: &SessionApi, kind: JobKind, options: JobOptions, woken: &mut watch::Receiver<()>) {
    let (mut attempts, mut turns) = (JoinSet::new(), HashMap::<task::Id, String>::new());
    let most = most_at_once(kind);
    let in_view = if kind == JobKind::AutoReply { REPLIES_IN_VIEW } else { most as u32 };
    loop {
        woken.mark_unchanged();
        let (now, mut next) = (Timestamp::now(), None);
        if turns.len() < most && session.handle.connection().is_ok() {
            let found = session.store().due_jobs((session.id().clone(), kind), now, in_view).await;
            let due;
            (due, next) = found.unwrap_or((Vec::new(), Some(now + STORE_RETRY)));
            for job in due {
                let (turn, session) = (turn_of(&job), session.clone());
                if turns.len() < most && turns.values().all(|taken| *taken != turn) {
                    turns.insert(attempts.spawn(async move { session.attempt(job, options).await }).id(), turn);
                }
            }
        }
        if attempts.is_empty() && next.is_none() {
            return;
        }
        tokio::select! {
            Some(ended) = attempts.join_next_with_id() => {
                for ended in [ended].into_iter().chain(std::iter::from_fn(|| attempts.try_join_next_with_id())) {
                    turns.remove(&ended.map_or_else(|failure| failure.id(), |(id, ())| id));
                }
            }
            _ = woken.changed() => {}
            () = sleep(next.map_or(LONGEST_SLEEP, |next| next.since(now).min(LONGEST_SLEEP))) => {}
        }
    }
}
