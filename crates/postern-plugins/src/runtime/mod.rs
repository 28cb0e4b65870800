//! One run of a plugin: a thread with a QuickJS runtime, and a task that makes its host calls and watches it.

mod engine;
mod heap;
mod native;
mod platform;
mod services;

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock, mpsc};
use std::time::{Duration, Instant};

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use serde::Serialize;
use serde_json::Value;
use serde_json::value::RawValue;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};
use tokio_util::sync::CancellationToken;

use crate::host::Host;
use crate::log::Level;
use crate::plugin::Plugin;
use crate::state::Configs;

/// Further ones wait, so the thread's queue holds no more than these and the answers to its calls.
const MOST_TASKS: u32 = 256;
const MOST_CALLS: usize = 128;
const LIFECYCLE_TIMES: u32 = 6;
/// QuickJS is asked to stop between instructions. After this long, it is inside one that takes too long.
const STUCK_AFTER: Duration = Duration::from_secs(5);
const MEASURE_WITHIN: Duration = Duration::from_millis(200);
/// Far more than QuickJS is allowed, as it does not count the frames of what it calls.
const THREAD_STACK_BYTES: usize = 8 << 20;

/// As `js/host/main.js` takes them.
#[derive(Serialize)]
#[serde(tag = "kind", rename_all = "camelCase", rename_all_fields = "camelCase")]
pub(crate) enum Task<'a> {
    Load {
        plugin_id: &'a str,
        main: &'a str,
    },
    Enable {
        configs: &'a Configs,
    },
    Configure {
        configs: &'a Configs,
    },
    Disable,
    Health,
    Route {
        request: Value,
        parts: &'a [String],
    },
    Ingress {
        route: &'a str,
        request: Value,
        instance_id: &'a str,
        session_id: Option<&'a str>,
        cause: &'a str,
    },
    Search {
        query: Value,
    },
    Hook {
        handler: u32,
        hook: &'a str,
        #[serde(skip_serializing_if = "Option::is_none")]
        session_id: Option<&'a str>,
        session_name: &'a str,
        timestamp: i64,
        source: &'a str,
        cause: Option<String>,
        /// It crosses beside the task, as text that is parsed when it is read.
        #[serde(skip)]
        data: &'a RawValue,
    },
}

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub(crate) enum Crash {
    #[error("it ran for {} ms without a pause (PLUGIN_HOOK_TIMEOUT_MS)", .0.as_millis())]
    Spun(Duration),
    #[error("it ran out of memory (PLUGIN_HEAP_MB)")]
    Overflowed,
    #[error("it ran too long, and could not be interrupted")]
    Stuck,
    #[error("it broke its runtime: {0}")]
    Broke(String),
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum Failure {
    #[error("{0}")]
    Threw(String),
    #[error("it gave no answer within {} ms (PLUGIN_HOOK_TIMEOUT_MS)", .limit.as_millis())]
    Hung { limit: Duration, was_sending: bool },
    #[error(transparent)]
    Crashed(Crash),
    /// The runtime ended first, so the task can be given to the next.
    #[error("it was stopped")]
    NotStarted,
}

type Outcome = Result<String, Failure>;

enum Command {
    Run {
        task: String,
        data: Option<String>,
        limit: Duration,
        reply: oneshot::Sender<Outcome>,
        turn: Option<OwnedSemaphorePermit>,
    },
    Settle {
        call: u32,
        succeeded: bool,
        json: String,
        _turn: Option<OwnedSemaphorePermit>,
    },
    Measure {
        done: oneshot::Sender<()>,
        _turn: OwnedSemaphorePermit,
    },
    End,
}

/// Of all of a plugin's runtimes.
#[derive(Default)]
pub(crate) struct Usage {
    cpu_micros: AtomicU64,
    tasks: AtomicU64,
}

impl Usage {
    pub(crate) fn so_far(&self) -> (Duration, u64) {
        (Duration::from_micros(self.cpu_micros.load(Relaxed)), self.tasks.load(Relaxed))
    }
}

/// What the thread tells those who watch it.
struct Gauges {
    began: Instant,
    /// In milliseconds from `began`, when the running code must pause. Zero while none runs.
    pause_due: AtomicU64,
    heap_bytes: AtomicU64,
}

pub(crate) struct Runtime {
    pub host: Arc<Host>,
    commands: mpsc::Sender<Command>,
    tasks: Arc<Semaphore>,
    gauges: Arc<Gauges>,
    crash: OnceLock<Crash>,
    ended: CancellationToken,
}

impl Runtime {
    pub(crate) fn spawn(plugin: &Arc<Plugin>) -> std::io::Result<Arc<Self>> {
        let ((commands, inbox), (calls, asked)) = (mpsc::channel(), tokio::sync::mpsc::channel(MOST_CALLS));
        let gauges = Arc::new(Gauges { began: Instant::now(), pause_due: 0.into(), heap_bytes: 0.into() });
        let (host, (report, ending)) = (Arc::new(Host::new(plugin.clone())), oneshot::channel());
        let (its_host, its_gauges, workers) = (host.clone(), gauges.clone(), tokio::runtime::Handle::current());
        let thread = std::thread::Builder::new().name(format!("plugin {}", plugin.id)).stack_size(THREAD_STACK_BYTES);
        thread.spawn(move || {
            // A fault that it notes can start a task.
            let _workers = workers.enter();
            let _ = report.send(engine::run(its_host, its_gauges, inbox, calls));
        })?;
        let runtime = Arc::new(Self {
            host,
            commands,
            tasks: Arc::new(Semaphore::new(MOST_TASKS as usize)),
            gauges,
            crash: OnceLock::new(),
            ended: CancellationToken::new(),
        });
        tokio::spawn(runtime.clone().attend(asked, ending));
        Ok(runtime)
    }

    async fn attend(
        self: Arc<Self>,
        mut asked: tokio::sync::mpsc::Receiver<(u32, String)>,
        mut ending: oneshot::Receiver<Result<(), Crash>>,
    ) {
        // One set and not a task each, so that calls begin in the order that the plugin made them.
        let mut calls = FuturesUnordered::new();
        let mut watch = tokio::time::interval(Duration::from_secs(1));
        let mut overdue = (0, 0);
        let ending = loop {
            tokio::select! {
                Some((call, json)) = asked.recv() => calls.push(self.answer(call, json)),
                Some(()) = calls.next() => {}
                ending = &mut ending => break ending.unwrap_or_else(|_| Err(Crash::Broke("its thread ended".to_owned()))),
                _ = watch.tick() => {
                    // Counted in ticks, so that a machine that was suspended is not taken for a stuck plugin.
                    let due = self.gauges.pause_due.load(Relaxed);
                    let is_late = due != 0 && self.gauges.began.elapsed() > Duration::from_millis(due);
                    overdue = (due, if is_late && due == overdue.0 { overdue.1 + 1 } else { 0 });
                    watch.reset();
                    if overdue.1 >= STUCK_AFTER.as_secs() {
                        break Err(Crash::Stuck);
                    }
                }
            }
        };
        drop(calls);
        if let Err(crash) = ending {
            let _ = self.crash.set(crash.clone());
            self.host.plugin.recover(self.clone(), crash);
        }
        self.ended.cancel();
    }

    async fn answer(&self, call: u32, json: String) {
        let (outcome, turn) = self.host.answer(json).await;
        let succeeded = outcome.is_ok();
        let json = outcome.unwrap_or_else(|error| {
            serde_json::json!({ "message": error.to_string(), "code": error.code() }).to_string()
        });
        let _ = self.commands.send(Command::Settle { call, succeeded, json, _turn: turn });
    }

    /// The result, as JSON. Its time counts from when the thread takes it up.
    pub(crate) async fn run(&self, task: &Task<'_>) -> Outcome {
        let turn = self.tasks.clone().acquire_owned().await.ok().filter(|_| !self.host.is_retiring.load(Relaxed));
        self.submit(task, Some(turn.ok_or(Failure::NotStarted)?)).await
    }

    async fn submit(&self, task: &Task<'_>, turn: Option<OwnedSemaphorePermit>) -> Outcome {
        let is_lifecycle =
            matches!(task, Task::Load { .. } | Task::Enable { .. } | Task::Configure { .. } | Task::Disable);
        let limit = self.host.plugin.shared.options.limits.call_time * if is_lifecycle { LIFECYCLE_TIMES } else { 1 };
        let data = if let Task::Hook { data, .. } = task { Some(data.get().to_owned()) } else { None };
        let task = serde_json::to_string(task).map_err(|error| Failure::Threw(error.to_string()))?;
        let (reply, outcome) = oneshot::channel();
        self.commands.send(Command::Run { task, data, limit, reply, turn }).map_err(|_| Failure::NotStarted)?;
        tokio::select! {
            biased;
            outcome = outcome => outcome.unwrap_or(Err(Failure::NotStarted)),
            () = self.ended.cancelled() => {
                self.tasks.close();
                Err(self.crash().cloned().map_or(Failure::NotStarted, Failure::Crashed))
            }
        }
    }

    /// Lets the tasks under way finish, tells the plugin, and ends.
    pub(crate) async fn retire(&self) {
        if !self.host.is_retiring.swap(true, Relaxed) {
            drop(self.ended.run_until_cancelled(self.tasks.acquire_many(MOST_TASKS)).await);
            if let Err(failure @ (Failure::Threw(_) | Failure::Hung { .. })) = self.submit(&Task::Disable, None).await {
                self.host.plugin.say(Level::Warn, &format!("stopping failed: {failure}"));
            }
            self.end().await;
        }
        self.ended.cancelled().await;
    }

    /// Afterwards it makes no more calls.
    pub(crate) async fn end(&self) {
        let _ = self.commands.send(Command::End);
        self.ended.cancelled().await;
    }

    pub(crate) fn crash(&self) -> Option<&Crash> {
        self.crash.get()
    }

    /// Brings the plugin's usage up to date, and gives the size of its heap. A busy one gives the last that is known.
    pub(crate) async fn measure(&self) -> u64 {
        if let Ok(turn) = self.tasks.clone().try_acquire_owned() {
            let (done, measured) = oneshot::channel();
            let _ = self.commands.send(Command::Measure { done, _turn: turn });
            let _ = tokio::time::timeout(MEASURE_WITHIN, measured).await;
        }
        self.gauges.heap_bytes.load(Relaxed)
    }
}
