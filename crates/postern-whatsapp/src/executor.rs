//! Runs all of one client's tasks inside a single future.
//!
//! Dropping that future ends every task, so a closed connection leaves nothing behind. And no two tasks run at
//! once, so nothing can store a ratchet step between a message's decryption and the queueing of its write.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::future::{BoxFuture, abortable};
use futures_util::stream::FuturesUnordered;
use futures_util::task::AtomicWaker;
use futures_util::{FutureExt, StreamExt};
use parking_lot::Mutex;
use tokio::sync::oneshot;
use wacore::runtime::{AbortHandle, Runtime};

use crate::plaintexts::InClient;

type Task = BoxFuture<'static, ()>;

pub(crate) struct Spawner {
    /// `None` once the executor is gone.
    fresh: Mutex<Option<Vec<Task>>>,
    waker: AtomicWaker,
}

/// Never finishes by itself.
pub(crate) struct Executor {
    spawner: Arc<Spawner>,
    running: FuturesUnordered<Task>,
}

impl Executor {
    pub(crate) fn new() -> (Self, Arc<Spawner>) {
        let spawner = Arc::new(Spawner { fresh: Mutex::new(Some(Vec::new())), waker: AtomicWaker::new() });
        (Self { spawner: spawner.clone(), running: FuturesUnordered::new() }, spawner)
    }

    fn adopt(&mut self) -> bool {
        let mut fresh = self.spawner.fresh.lock();
        let Some(fresh) = fresh.as_mut().filter(|fresh| !fresh.is_empty()) else { return false };
        self.running.extend(fresh.drain(..));
        true
    }
}

impl Future for Executor {
    type Output = std::convert::Infallible;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        const TURNS_BEFORE_YIELDING: usize = 128;
        let _in_client = InClient::enter();
        // Tasks spawned from in here are adopted below, and need not wake anything.
        drop(self.spawner.waker.take());
        self.adopt();
        for _ in 0..TURNS_BEFORE_YIELDING {
            let finished_one = matches!(self.running.poll_next_unpin(context), Poll::Ready(Some(())));
            if !self.adopt() && !finished_one {
                self.spawner.waker.register(context.waker());
                if !self.adopt() {
                    return Poll::Pending;
                }
            }
        }
        context.waker().wake_by_ref();
        Poll::Pending
    }
}

impl Drop for Executor {
    fn drop(&mut self) {
        // Dropped outside the lock, as dropping a task may spawn another.
        let unstarted = self.spawner.fresh.lock().take();
        drop(unstarted);
    }
}

impl Spawner {
    /// Runs `work` among the client's tasks. The result is `None` when the connection ends first.
    pub(crate) fn call<T: Send + 'static, F: Future<Output = T> + Send + 'static>(
        &self,
        work: F,
    ) -> impl Future<Output = Option<T>> + use<T, F> {
        let (reply, result) = oneshot::channel();
        self.spawn_detached(Box::pin(work.map(|value| drop(reply.send(value)))));
        result.map(Result::ok)
    }
}

impl Runtime for Spawner {
    fn spawn(&self, task: Task) -> AbortHandle {
        let (task, handle) = abortable(task);
        self.spawn_detached(Box::pin(task.map(drop)));
        AbortHandle::new(move || handle.abort())
    }

    fn spawn_detached(&self, task: Task) {
        let mut fresh = self.fresh.lock();
        let Some(tasks) = fresh.as_mut() else { return drop(fresh) };
        tasks.push(task);
        drop(fresh);
        self.waker.wake();
    }

    fn sleep(&self, duration: Duration) -> Task {
        Box::pin(tokio::time::sleep(duration))
    }

    fn spawn_blocking(&self, work: Box<dyn FnOnce() + Send + 'static>) -> Task {
        Box::pin(async move { drop(tokio::task::spawn_blocking(work).await) })
    }

    fn yield_now(&self) -> Option<Task> {
        None
    }
}
