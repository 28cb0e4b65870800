//! Starting, stopping and changing a plugin. A change that fails leaves it as it was.

use std::sync::Arc;
use std::time::{Duration, Instant};

use postern_core::ports::store::RecordWrite;
use postern_model::{Error, Missing, Timestamp};

use crate::ingress;
use crate::log::Level;
use crate::manager::stored_state;
use crate::plugin::{Phase, Plugin};
use crate::runtime::{Crash, Failure, Runtime, Task};
use crate::state::{STATES, Setup, host_record, put_json};

const MOST_CRASHES: usize = 5;
const CRASHES_COUNT_FOR: Duration = Duration::from_secs(600);

impl Plugin {
    /// Runs `work` in its turn, and to its end even if the caller goes away.
    pub(crate) async fn change<T, F>(
        self: &Arc<Self>,
        work: impl FnOnce(Arc<Self>) -> F + Send + 'static,
    ) -> Result<T, Error>
    where
        T: Send + 'static,
        F: Future<Output = Result<T, Error>> + Send,
    {
        let this = self.clone();
        let changing = tokio::spawn(async move {
            let _turn = this.turn.lock().await;
            match (this.shared.closing.is_cancelled(), this.gone.is_cancelled()) {
                (true, _) => Err(Error::ShuttingDown),
                (_, true) => Err(Missing::Plugin.named(&this.id)),
                _ => work(this.clone()).await,
            }
        });
        changing.await.unwrap_or(Err(Error::ShuttingDown))
    }

    pub(crate) async fn save(&self, setup: Arc<Setup>, beside: Option<RecordWrite>) -> Result<(), Error> {
        let state = put_json(host_record(STATES, &self.id), &setup.state);
        self.shared.store.write_records([state].into_iter().chain(beside).collect(), None).await?;
        self.replace_setup(setup);
        Ok(())
    }

    /// A runtime that has loaded and is enabled, but gets no hooks yet.
    async fn launch(self: &Arc<Self>) -> Result<Arc<Runtime>, Error> {
        let setup = self.setup();
        setup.manifest().check_fits(self.shared.options.allows_unsigned_ingress).map_err(|flaw| flaw.of(&self.id))?;
        let runtime = Runtime::spawn(self).map_err(|error| self.failed(&format!("it got no thread: {error}")))?;
        for task in
            [Task::Load { plugin_id: &self.id, main: &setup.manifest().main }, Task::Enable { configs: &setup.configs }]
        {
            if let Err(failure) = runtime.run(&task).await {
                runtime.end().await;
                let cause = runtime.crash().map_or_else(|| failure.to_string(), Crash::to_string);
                self.report(Level::Error, &format!("it did not start: {cause}"));
                return Err(self.failed(&cause));
            }
        }
        Ok(runtime)
    }

    /// The table goes first, as those who wait for the phase look there next.
    fn settle(self: &Arc<Self>, runtime: Option<Arc<Runtime>>) {
        self.shared.table.publish(&self.id, runtime.clone());
        if runtime.is_some() {
            self.report(Level::Info, &format!("version {} started", self.setup().manifest().version));
            if !self.setup().manifest().ingress.is_empty() {
                self.inbox_worker.call_once(|| drop(tokio::spawn(ingress::work(self.clone()))));
            }
        }
        self.faults.lock().in_a_row.clear();
        self.phase.send_replace(runtime.map_or(Phase::Stopped, Phase::Running));
    }

    /// It stays enabled if it fails, and so is tried again when the gateway restarts.
    pub(crate) async fn resume(self: &Arc<Self>) -> Result<(), Error> {
        let launched = self.launch().await;
        let error = launched.as_ref().err().map(Error::to_string);
        if self.setup().state.error != error {
            let noted = self.setup().changed(|state| state.error = error);
            self.replace_setup(noted.clone());
            if self.shared.is_leading() {
                let _ = self.save(noted, None).await;
            }
        }
        self.settle(launched.as_ref().ok().cloned());
        launched.map(drop)
    }

    pub(crate) async fn enable(self: &Arc<Self>) -> Result<(), Error> {
        if self.runtime().is_some() {
            return Ok(());
        }
        self.faults.lock().recent_crashes.clear();
        let launched = self.launch().await;
        let setup = self.setup().changed(|state| {
            (state.is_enabled, state.error) = (launched.is_ok(), launched.as_ref().err().map(Error::to_string));
            state.enabled_at = state.is_enabled.then(Timestamp::now).or(state.enabled_at);
        });
        let (saved, runtime) = (self.save(setup, None).await, launched?);
        match saved {
            Ok(()) => self.settle(Some(runtime)),
            Err(_) => runtime.retire().await,
        }
        saved
    }

    pub(crate) async fn disable(self: &Arc<Self>) -> Result<(), Error> {
        self.save(self.setup().changed(|state| (state.is_enabled, state.error) = (false, None)), None).await?;
        self.stop().await;
        Ok(())
    }

    pub(crate) async fn stop(self: &Arc<Self>) {
        let running = self.runtime();
        self.settle(None);
        if let Some(runtime) = running {
            runtime.retire().await;
            self.report(Level::Info, "it stopped");
        }
    }

    /// Whether it was running. If so, its hooks wait until it settles again.
    pub(crate) async fn suspend(&self) -> bool {
        let Some(runtime) = self.runtime() else { return false };
        self.phase.send_replace(Phase::Changing);
        runtime.retire().await;
        true
    }

    pub(crate) async fn reload(self: &Arc<Self>) -> Result<(), Error> {
        if self.shared.store.is_shared() && self.runtime().is_some() {
            // It is what has the other nodes reload it too.
            self.save(self.setup().changed(|state| state.enabled_at = Some(Timestamp::now())), None).await?;
        }
        if self.suspend().await { self.resume().await } else { self.enable().await }
    }

    /// Runs it anew with another package or other settings.
    pub(crate) async fn restart_as(
        self: &Arc<Self>,
        next: Arc<Setup>,
        beside: Option<RecordWrite>,
    ) -> Result<(), Error> {
        let before = self.setup();
        if !self.suspend().await {
            return self.save(next, beside).await;
        }
        self.replace_setup(next.clone());
        let error = match self.launch().await {
            Ok(runtime) => match self.save(next, beside).await {
                Ok(()) => {
                    self.settle(Some(runtime));
                    return Ok(());
                }
                Err(error) => {
                    runtime.retire().await;
                    error
                }
            },
            Err(error) => error,
        };
        self.replace_setup(before);
        let _ = self.resume().await;
        Err(error)
    }

    /// The plugin can refuse the settings.
    pub(crate) async fn reconfigure(self: &Arc<Self>, next: Arc<Setup>) -> Result<(), Error> {
        let before = self.setup();
        let Some(runtime) = self.runtime().filter(|_| before.configs != next.configs) else {
            return self.save(next, None).await;
        };
        self.replace_setup(next.clone());
        let outcome = match runtime.run(&Task::Configure { configs: &next.configs }).await.as_deref() {
            Ok("true") => self.save(next, None).await,
            Ok(_) | Err(Failure::NotStarted) => {
                self.replace_setup(before);
                return self.restart_as(next, None).await;
            }
            Err(failure) => Err(self.failed(&failure.to_string())),
        };
        if outcome.is_err() {
            self.replace_setup(before.clone());
            let _ = runtime.run(&Task::Configure { configs: &before.configs }).await;
        }
        outcome
    }

    /// Disables it for what it has done.
    pub(crate) fn give_up(self: &Arc<Self>, reason: String) {
        let Some(runtime) = self.runtime() else { return };
        self.in_background(runtime, |this| async move { this.abandon(&reason).await });
    }

    async fn abandon(self: &Arc<Self>, reason: &str) {
        self.report(Level::Error, &format!("it is disabled, as {reason}"));
        let error = Some(self.failed(reason).to_string());
        let mut setup = self.setup();
        // Another node may have changed it since this one last heard.
        if self.shared.store.is_shared()
            && let Ok(state) = stored_state(&*self.shared.store, &self.id).await
        {
            setup = Setup::new(setup.package.clone(), state);
        }
        let setup = setup.changed(|state| (state.is_enabled, state.error) = (false, error));
        self.replace_setup(setup.clone());
        let _ = self.save(setup, None).await;
        self.stop().await;
    }

    /// Gives it a new runtime, unless it keeps losing them.
    pub(crate) fn recover(self: &Arc<Self>, runtime: Arc<Runtime>, crash: Crash) {
        self.in_background(runtime, |this| async move {
            this.report(Level::Error, &format!("it was stopped: {crash}"));
            let count = {
                let mut faults = this.faults.lock();
                faults.recent_crashes.retain(|at| at.elapsed() < CRASHES_COUNT_FOR);
                faults.recent_crashes.push(Instant::now());
                faults.recent_crashes.len()
            };
            match crash {
                // Its thread may still be running, and another could get stuck as well.
                Crash::Stuck => this.abandon(&crash.to_string()).await,
                _ if count >= MOST_CRASHES => {
                    this.abandon(&format!("it was stopped {count} times in 10 minutes: {crash}")).await
                }
                _ => {
                    this.faults.lock().restarts += 1;
                    this.phase.send_replace(Phase::Changing);
                    let _ = this.resume().await;
                }
            }
        });
    }

    /// In its turn, if `runtime` is still its own by then.
    fn in_background<F>(self: &Arc<Self>, runtime: Arc<Runtime>, work: impl FnOnce(Arc<Self>) -> F + Send + 'static)
    where
        F: Future<Output = ()> + Send,
    {
        let this = self.clone();
        tokio::spawn(async move {
            let _turn = this.turn.lock().await;
            if !this.gone.is_cancelled() && this.runtime().is_some_and(|current| Arc::ptr_eq(&current, &runtime)) {
                work(this.clone()).await;
            }
        });
    }
}
