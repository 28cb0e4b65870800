//! One installed plugin, running or not.

use std::collections::HashMap;
use std::sync::{Arc, Once, OnceLock};
use std::time::Instant;

use parking_lot::{Mutex, RwLock};
use postern_core::Gateway;
use postern_core::ports::store::{RecordKey, Store};
use postern_model::Error;
use serde::de::DeserializeOwned;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use crate::PluginOptions;
use crate::hooks::Table;
use crate::host::Quota;
use crate::ingress::Inbox;
use crate::log::{Level, Log};
use crate::runtime::{Failure, Runtime, Task, Usage};
use crate::state::Setup;

/// What all plugins have in common.
pub(crate) struct Shared {
    pub options: PluginOptions,
    pub store: Arc<dyn Store>,
    /// Set once it has started, which is before any plugin does.
    pub gateway: OnceLock<Arc<Gateway>>,
    pub table: Table,
    /// Cancelled when the plugins that were enabled have started, or failed to.
    pub booted: CancellationToken,
    pub closing: CancellationToken,
}

impl Shared {
    pub(crate) fn gateway(&self) -> Result<&Arc<Gateway>, Error> {
        self.gateway.get().ok_or(Error::ShuttingDown)
    }

    /// In a cluster, only the leader is sure to have a plugin's latest state.
    pub(crate) fn is_leading(&self) -> bool {
        self.gateway
            .get()
            .is_some_and(|gateway| gateway.ownership.tenure(&postern_model::cluster::LEADER.into()).is_some())
    }

    /// Empty when it has been deleted.
    pub(crate) fn session_name(&self, id: &str) -> String {
        self.gateway
            .get()
            .and_then(|gateway| gateway.sessions.id_and_name(id))
            .map(|(_, name)| name)
            .unwrap_or_default()
    }
}

#[derive(Clone)]
pub(crate) enum Phase {
    Stopped,
    /// Between two runtimes. What is meant for it waits.
    Changing,
    Running(Arc<Runtime>),
}

/// What failed, and the id of its handler, or zero.
pub(crate) type Culprit = (&'static str, u32);

#[derive(Clone, Copy)]
pub(crate) enum Blame {
    Full = 10,
    /// It was waiting for WhatsApp, which may have been the cause.
    Tenth = 1,
}

#[derive(Default)]
pub(crate) struct Faults {
    pub total: u64,
    pub restarts: u64,
    /// In tenths, for each handler of a hook, and for what runs outside them.
    pub in_a_row: HashMap<Culprit, u32>,
    pub recent_crashes: Vec<Instant>,
}

pub(crate) struct Plugin {
    pub id: String,
    pub is_built_in: bool,
    pub shared: Arc<Shared>,
    setup: RwLock<Arc<Setup>>,
    pub phase: watch::Sender<Phase>,
    /// Held through each change, so that they take turns.
    pub turn: tokio::sync::Mutex<()>,
    /// Cancelled when it is removed, or the gateway shuts down.
    pub gone: CancellationToken,
    pub log: Mutex<Log>,
    pub faults: Mutex<Faults>,
    pub usage: Usage,
    pub storage: Quota,
    pub mappings: Quota,
    pub inbox: Inbox,
    pub inbox_worker: Once,
}

impl Plugin {
    pub(crate) fn new(shared: &Arc<Shared>, setup: Arc<Setup>, is_built_in: bool) -> Arc<Self> {
        Arc::new(Self {
            id: setup.manifest().id.clone(),
            is_built_in,
            shared: shared.clone(),
            phase: watch::Sender::new(if setup.state.is_enabled { Phase::Changing } else { Phase::Stopped }),
            setup: setup.into(),
            turn: tokio::sync::Mutex::new(()),
            gone: shared.closing.child_token(),
            log: Mutex::default(),
            faults: Mutex::default(),
            usage: Usage::default(),
            storage: Quota::default(),
            mappings: Quota::default(),
            inbox: Inbox::default(),
            inbox_worker: Once::new(),
        })
    }

    pub(crate) fn setup(&self) -> Arc<Setup> {
        self.setup.read().clone()
    }

    pub(crate) fn replace_setup(&self, setup: Arc<Setup>) {
        *self.setup.write() = setup;
    }

    pub(crate) fn record(&self, space: &'static str, name: impl Into<String>) -> RecordKey {
        RecordKey { owner: self.id.clone(), space, name: name.into() }
    }

    pub(crate) fn runtime(&self) -> Option<Arc<Runtime>> {
        if let Phase::Running(runtime) = &*self.phase.borrow() { Some(runtime.clone()) } else { None }
    }

    /// Waits while it is between runtimes, or still has the one that has ended. `None` if it is stopped then.
    pub(crate) async fn next_runtime(&self, ended: Option<&Arc<Runtime>>) -> Option<Arc<Runtime>> {
        let mut phase = self.phase.subscribe();
        let is_settled = |phase: &Phase| match phase {
            Phase::Running(runtime) => ended.is_none_or(|ended| !Arc::ptr_eq(ended, runtime)),
            other => matches!(other, Phase::Stopped),
        };
        let settled = async { phase.wait_for(is_settled).await.map(|phase| phase.clone()) };
        if let Ok(Phase::Running(runtime)) = self.gone.run_until_cancelled(settled).await? {
            Some(runtime)
        } else {
            None
        }
    }

    /// For what callers ask of it. Their failures are logged but not counted, or anyone could have it disabled.
    pub(crate) async fn ask<T: DeserializeOwned>(&self, what: &str, task: &Task<'_>) -> Result<T, Error> {
        let mut ended = None;
        let cause = loop {
            let runtime =
                self.next_runtime(ended.as_ref()).await.ok_or_else(|| Error::PluginUnavailable(self.id.clone()))?;
            match runtime.run(task).await.map(|json| serde_json::from_str(&json)) {
                Ok(Ok(answer)) => return Ok(answer),
                Ok(Err(error)) => break format!("its answer has the wrong form: {error}"),
                Err(Failure::NotStarted) => ended = Some(runtime),
                Err(failure) => break failure.to_string(),
            }
        };
        self.note_failure(what, &cause);
        Err(self.failed(&cause))
    }

    /// Without the stack, which is in the log.
    pub(crate) fn failed(&self, cause: &str) -> Error {
        let cause = self.setup().without_secrets(cause);
        Error::PluginFailed {
            plugin: self.id.clone(),
            cause: cause.lines().next().unwrap_or_default().chars().take(500).collect(),
        }
    }

    /// A line of the host's own.
    pub(crate) fn report(&self, level: Level, text: &str) {
        let text = self.setup().without_secrets(text);
        self.log.lock().push(&self.id, level, text);
    }

    /// A line that the plugin writes or causes.
    pub(crate) fn say(&self, level: Level, text: &str) {
        let has_room = self.log.lock().has_room(&self.id);
        if has_room {
            self.report(level, text);
        }
    }

    pub(crate) fn note_failure(&self, what: &str, cause: &str) {
        self.faults.lock().total += 1;
        self.say(Level::Error, &format!("{what} failed: {cause}"));
    }

    /// Too many of one kind in a row disable it.
    pub(crate) fn note_fault(self: &Arc<Self>, culprit: Culprit, blame: Blame, cause: &str) {
        const MOST_CULPRITS: usize = 1024;
        self.note_failure(culprit.0, cause);
        let (most, mut faults) = (self.shared.options.limits.most_faults, self.faults.lock());
        // Handlers that come and go have a new id each time.
        let culprit = if faults.in_a_row.len() < MOST_CULPRITS { culprit } else { (culprit.0, 0) };
        let tenths = faults.in_a_row.entry(culprit).or_default();
        *tenths += blame as u32;
        if *tenths / Blame::Full as u32 >= most {
            *tenths = 0;
            self.give_up(format!("{} failed {most} times in a row, last with {cause}", culprit.0));
        }
    }

    pub(crate) fn note_success(&self, culprit: Culprit) {
        self.faults.lock().in_a_row.remove(&culprit);
    }
}
