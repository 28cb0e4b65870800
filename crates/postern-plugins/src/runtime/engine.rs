//! The thread of a runtime: it enters the scripts for each task, answer and timer, and holds them to their limits.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use rquickjs::{Coerced, Context, Ctx, Function, Object, Persistent, Value};
use tokio::sync::{OwnedSemaphorePermit, mpsc, oneshot};

use super::heap::Heap;
use super::{Command, Crash, Failure, Gauges, Outcome, native};
use crate::host::Host;
use crate::plugin::{Blame, Culprit};

const SCRIPT_STACK_BYTES: usize = 1 << 20;
const OUT_OF_MEMORY: &str = "InternalError: out of memory";
const LONG_WORK: Culprit = ("the work after a timer or a call", 0);
const LONG_WORK_COUNTS_FOR: Duration = Duration::from_secs(600);

struct Running {
    reply: oneshot::Sender<Outcome>,
    limit: Duration,
    deadline: Instant,
    _turn: Option<OwnedSemaphorePermit>,
}

/// What the loop shares with the functions that scripts call.
pub(super) struct Engine {
    pub host: Arc<Host>,
    pub calls: mpsc::Sender<(u32, String)>,
    /// The size of each host call that has no answer yet.
    pub calls_in_flight: RefCell<HashMap<u32, usize>>,
    pub wake_at: Cell<Option<Instant>>,
    /// A script has asked to be resumed.
    pub again: Cell<bool>,
    gauges: Arc<Gauges>,
    running: RefCell<HashMap<u32, Running>>,
    last_task: Cell<u32>,
    /// When the running code must pause, and how long it was given.
    slice: Cell<(Instant, Duration)>,
    /// Once set, no more code runs.
    crash: RefCell<Option<Crash>>,
    was_heap_full: Rc<Cell<bool>>,
    last_long_work: Cell<Option<Instant>>,
    cpu_reported: Cell<Duration>,
}

struct Entries<'js> {
    run: Function<'js>,
    settle: Function<'js>,
    tick: Function<'js>,
    resume: Function<'js>,
}

pub(super) fn run(
    host: Arc<Host>,
    gauges: Arc<Gauges>,
    inbox: Receiver<Command>,
    calls: mpsc::Sender<(u32, String)>,
) -> Result<(), Crash> {
    // On Linux this lowers the one thread, so that a busy plugin yields to the gateway.
    #[cfg(target_os = "linux")]
    let _ = rustix::process::nice(5);
    let engine = Rc::new(Engine {
        slice: (Instant::now(), Duration::ZERO).into(),
        host,
        calls,
        calls_in_flight: RefCell::default(),
        wake_at: Cell::default(),
        again: Cell::default(),
        gauges,
        running: RefCell::default(),
        last_task: Cell::default(),
        crash: RefCell::default(),
        was_heap_full: Rc::default(),
        last_long_work: Cell::default(),
        cpu_reported: Cell::default(),
    });
    let ending = engine.live(&inbox);
    engine.report_cpu();
    if let Err(crash) = &ending {
        engine
            .running
            .take()
            .into_values()
            .for_each(|task| drop(task.reply.send(Err(Failure::Crashed(crash.clone())))));
    }
    ending
}

impl Engine {
    fn live(self: &Rc<Self>, inbox: &Receiver<Command>) -> Result<(), Crash> {
        let broke = |error: rquickjs::Error| Crash::Broke(error.to_string());
        let heap = Heap::new(self.host.plugin.shared.options.limits.heap_bytes, self.was_heap_full.clone());
        let runtime = rquickjs::Runtime::new_with_alloc(heap).map_err(broke)?;
        runtime.set_max_stack_size(SCRIPT_STACK_BYTES);
        let this = self.clone();
        runtime.set_interrupt_handler(Some(Box::new(move || this.must_stop())));
        let context = Context::full(&runtime).map_err(broke)?;
        let (entries, rejected) = context.with(|ctx| {
            self.begin_slice(Duration::from_secs(30));
            let boot = || {
                let entries = native::boot(&ctx, self)?;
                Ok((
                    Persistent::save(&ctx, entries.clone()),
                    Persistent::save(&ctx, entries.get::<_, Function<'_>>("rejected")?),
                ))
            };
            boot().map_err(|error| self.explain(&ctx, error))
        })?;
        runtime.set_host_promise_rejection_tracker(Some(Box::new(move |ctx, promise, reason, is_handled| {
            if rejected
                .clone()
                .restore(&ctx)
                .and_then(|tell| tell.call::<_, ()>((promise, reason, is_handled)))
                .is_err()
            {
                ctx.catch();
            }
        })));
        let ending = loop {
            // The heap can be measured only from outside the context.
            match context.with(|ctx| self.serve(&ctx, entries.clone(), inbox)) {
                Ok(Some(done)) => {
                    self.gauges.heap_bytes.store(runtime.memory_usage().malloc_size.unsigned_abs(), Relaxed);
                    self.report_cpu();
                    let _ = done.send(());
                }
                other => break other.map(drop),
            }
        };
        runtime.set_host_promise_rejection_tracker(None);
        self.gauges.pause_due.store(0, Relaxed);
        ending
    }

    /// Until it is to be measured, or with `None`, to end.
    fn serve<'js>(
        &self,
        ctx: &Ctx<'js>,
        entries: Persistent<Object<'static>>,
        inbox: &Receiver<Command>,
    ) -> Result<Option<oneshot::Sender<()>>, Crash> {
        let find = || {
            let all = entries.restore(ctx)?;
            Ok(Entries {
                run: all.get("run")?,
                settle: all.get("settle")?,
                tick: all.get("tick")?,
                resume: all.get("resume")?,
            })
        };
        let (entries, call_time) =
            (find().map_err(|error| self.explain(ctx, error))?, self.host.plugin.shared.options.limits.call_time);
        loop {
            self.gauges.pause_due.store(0, Relaxed);
            let deadline = self.running.borrow().values().map(|task| task.deadline).chain(self.wake_at.get()).min();
            let command = match deadline {
                Some(deadline) => inbox.recv_timeout(deadline.saturating_duration_since(Instant::now())),
                None => inbox.recv().map_err(RecvTimeoutError::from),
            };
            match command {
                Ok(Command::Run { task, data, limit, reply, turn }) => {
                    let id = self.last_task.get() % (1 << 30) + 1;
                    self.last_task.set(id);
                    self.host.plugin.usage.tasks.fetch_add(1, Relaxed);
                    self.running
                        .borrow_mut()
                        .insert(id, Running { reply, limit, deadline: Instant::now() + limit, _turn: turn });
                    self.enter(ctx, &entries, limit, || entries.run.call((id, ctx.json_parse(task)?, data)))?;
                }
                Ok(Command::Settle { call, succeeded, json, _turn }) => {
                    self.calls_in_flight.borrow_mut().remove(&call);
                    self.enter(ctx, &entries, call_time, || entries.settle.call((call, succeeded, json)))?;
                    self.notice_long_work();
                }
                Ok(Command::Measure { done, .. }) => return Ok(Some(done)),
                Ok(Command::End) | Err(RecvTimeoutError::Disconnected) => return Ok(None),
                Err(RecvTimeoutError::Timeout) => {}
            }
            if let Some(now) = deadline.map(|_| Instant::now()).filter(|now| Some(*now) >= deadline) {
                for (_, Running { reply, limit, .. }) in
                    self.running.borrow_mut().extract_if(|_, task| task.deadline <= now)
                {
                    let _ = reply.send(Err(Failure::Hung { limit, was_sending: self.host.is_sending() }));
                }
                if self.wake_at.get().is_some_and(|due| due <= now) {
                    self.wake_at.set(None);
                    self.enter(ctx, &entries, call_time, || entries.tick.call(()))?;
                    self.notice_long_work();
                }
            }
        }
    }

    /// Runs an entry, and all the promise jobs that follow from it.
    fn enter<'js>(
        &self,
        ctx: &Ctx<'js>,
        entries: &Entries<'js>,
        limit: Duration,
        entry: impl FnOnce() -> rquickjs::Result<()>,
    ) -> Result<(), Crash> {
        self.begin_slice(limit);
        let mut step = entry();
        loop {
            step.map_err(|error| self.explain(ctx, error))?;
            while !self.must_stop()
                && let Err(error) = ctx.drain_jobs()
            {
                self.note_uncaught(&error.into_value(ctx).map_or_else(|error| error.to_string(), describe));
            }
            if let Some(crash) = &*self.crash.borrow() {
                return Err(crash.clone());
            }
            if !self.again.take() {
                return Ok(());
            }
            step = entries.resume.call(());
        }
    }

    /// Work that stops just short of the limit, again and again, would keep every hook waiting and fail none.
    fn notice_long_work(&self) {
        let ((due, limit), now, plugin) = (self.slice.get(), Instant::now(), &self.host.plugin);
        if due.saturating_duration_since(now) < limit / 2 {
            if self.last_long_work.replace(Some(now)).is_some_and(|last| now - last > LONG_WORK_COUNTS_FOR) {
                plugin.note_success(LONG_WORK);
            }
            plugin.note_fault(LONG_WORK, Blame::Full, "it took over half of PLUGIN_HOOK_TIMEOUT_MS without a pause");
        }
    }

    fn begin_slice(&self, limit: Duration) {
        let due = Instant::now() + limit;
        self.slice.set((due, limit));
        self.gauges.pause_due.store(due.duration_since(self.gauges.began).as_millis() as u64, Relaxed);
    }

    fn must_stop(&self) -> bool {
        let ((due, limit), mut crash) = (self.slice.get(), self.crash.borrow_mut());
        if crash.is_none() && self.was_heap_full.get() {
            *crash = Some(Crash::Overflowed);
        } else if crash.is_none() && Instant::now() >= due {
            *crash = Some(Crash::Spun(limit));
        }
        crash.is_some()
    }

    /// An exception that gets past the host's scripts leaves them in an unknown state.
    fn explain(&self, ctx: &Ctx<'_>, error: rquickjs::Error) -> Crash {
        let text = if error.is_exception() { describe(ctx.catch()) } else { error.to_string() };
        self.notice_overflow(&text);
        self.crash.borrow().clone().unwrap_or(Crash::Broke(text))
    }

    pub(super) fn notice_overflow(&self, error: &str) {
        if error.starts_with(OUT_OF_MEMORY) || self.was_heap_full.get() {
            self.crash.borrow_mut().get_or_insert(Crash::Overflowed);
        }
    }

    pub(super) fn note_uncaught(&self, error: &str) {
        self.notice_overflow(error);
        if self.crash.borrow().is_none() {
            self.host.plugin.note_failure("a promise that nothing awaits", error);
        }
    }

    pub(super) fn finish(&self, task: u32, succeeded: bool, text: String) {
        self.notice_overflow(if succeeded { "" } else { &text });
        if self.crash.borrow().is_none()
            && let Some(task) = self.running.borrow_mut().remove(&task)
        {
            let _ = task.reply.send(if succeeded { Ok(text) } else { Err(Failure::Threw(text)) });
        }
    }

    fn report_cpu(&self) {
        #[cfg(unix)]
        if let Ok(total) = Duration::try_from(rustix::time::clock_gettime(rustix::time::ClockId::ThreadCPUTime)) {
            let more = total.saturating_sub(self.cpu_reported.replace(total));
            self.host.plugin.usage.cpu_micros.fetch_add(more.as_micros() as u64, Relaxed);
        }
    }
}

fn describe(thrown: Value<'_>) -> String {
    let text = thrown.get::<Coerced<String>>().inspect_err(|_| drop(thrown.ctx().catch()));
    text.map_or_else(|_| "an error that has no text".to_owned(), |text| text.0)
}
