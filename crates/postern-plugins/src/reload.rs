//! Takes in what another node has done to a plugin. Every node runs each enabled plugin in a runtime of its own.

use std::sync::Arc;

use postern_model::Error;

use crate::manager::{stored_state, unpack};
use crate::plugin::{Plugin, Shared};
use crate::runtime::Task;
use crate::state::{PACKAGES, STATES, Setup, State, host_record};
use crate::{Package, Plugins};

impl Plugins {
    pub(crate) async fn reload_from_store(&self, only: Option<Vec<String>>) -> Result<(), Error> {
        let ids = match only {
            Some(ids) => ids,
            None => {
                let mut ids = self.shared.store.record_names(host_record(STATES, ""), u32::MAX).await?;
                ids.extend(self.all().iter().map(|plugin| plugin.id.clone()));
                ids
            }
        };
        let _turn = self.installing.lock().await;
        for id in ids {
            self.reload_one(&id).await?;
        }
        Ok(())
    }

    async fn reload_one(&self, id: &str) -> Result<(), Error> {
        let (shared, pipeline) = (&self.shared, self.pipeline.clone());
        let plugin = match self.find(id) {
            Ok(plugin) => plugin,
            Err(_) => {
                let state = State { is_enabled: false, ..stored_state(&*shared.store, id).await? };
                let Some(package) = stored_package(shared, id).await? else { return Ok(()) };
                let plugin = Plugin::new(shared, Setup::new(package, state), false);
                self.installed.write().insert(id.to_owned(), plugin.clone());
                plugin
            }
        };
        // It reads in the plugin's turn, or it could put an older state over one that this node has just made.
        let following = plugin.change(|plugin| async move {
            let store = &*plugin.shared.store;
            if !plugin.is_built_in && store.record(host_record(STATES, &plugin.id)).await?.is_none() {
                plugin.stop().await;
                plugin.gone.cancel();
                return Ok(());
            }
            let state = stored_state(store, &plugin.id).await?;
            if state.is_enabled {
                pipeline.keep_progress().await?;
            }
            plugin.follow(state).await
        });
        let followed = following.await;
        if plugin.gone.is_cancelled() {
            self.installed.write().remove(id);
            return Ok(());
        }
        followed
    }
}

async fn stored_package(shared: &Shared, id: &str) -> Result<Option<Arc<Package>>, Error> {
    match shared.store.record(host_record(PACKAGES, id)).await? {
        Some(zip) => Ok(Some(unpack(zip, id.to_owned()).await?.into())),
        None => Ok(None),
    }
}

impl Plugin {
    async fn follow(self: &Arc<Self>, state: State) -> Result<(), Error> {
        let before = self.setup();
        let is_updated = !self.is_built_in && state.installed_at != before.state.installed_at;
        let package = if is_updated { stored_package(&self.shared, &self.id).await? } else { None };
        let next = Setup::new(package.unwrap_or_else(|| before.package.clone()), state);
        let is_started_anew =
            is_updated || !before.state.is_enabled || next.state.enabled_at != before.state.enabled_at;
        self.replace_setup(next.clone());
        if !next.state.is_enabled {
            self.stop().await;
            return Ok(());
        }
        let needs_runtime = match self.runtime() {
            _ if is_started_anew => true,
            _ if before.configs == next.configs => false,
            Some(runtime) => {
                !matches!(runtime.run(&Task::Configure { configs: &next.configs }).await.as_deref(), Ok("true"))
            }
            None => true,
        };
        if needs_runtime {
            self.suspend().await;
            // Why it does not start is in its state and its log.
            let _ = self.resume().await;
        }
        Ok(())
    }
}
