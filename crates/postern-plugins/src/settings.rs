//! Changing a plugin's settings, and the sessions that it serves.

use std::sync::Arc;

use postern_core::access::Caller;
use postern_model::Error;
use serde_json::Value;

use crate::manifest::Flaw;
use crate::plugin::Plugin;
use crate::state::Setup;
use crate::{Config, Plugins};

const MOST_BYTES: usize = 512 << 10;

/// `own` with the given fields in place, less those that are null. `shown` is what a masked secret stands for.
pub(crate) fn merged(setup: &Setup, own: &Config, shown: &Config, given: Config) -> Result<Config, Flaw> {
    let Some(schema) = &setup.manifest().schema else {
        let refusal = Flaw::new("config", "the plugin has no configSchema, so it takes no settings");
        return if given.is_empty() { Ok(given) } else { Err(refusal) };
    };
    if let Some((name, _)) = given.iter().find(|(name, value)| !schema.takes(name) && !value.is_null()) {
        return Err(schema.unknown("config", name));
    }
    let mut given = Value::Object(given);
    schema.unmask(&mut given, &shown.clone().into(), "config")?;
    let mut merged: Config = own.clone().into_iter().chain(given.as_object().cloned().unwrap_or_default()).collect();
    merged.retain(|_, value| !value.is_null());
    schema.check_fields(&merged, "config")?;
    if serde_json::to_vec(&merged).is_ok_and(|json| json.len() > MOST_BYTES) {
        return Err(Flaw::new("config", "is larger than 512 kB"));
    }
    Ok(merged)
}

/// Whether the settings that there are suit a new version.
pub(crate) fn check_kept(setup: &Setup) -> Result<(), Flaw> {
    let Some(schema) = &setup.manifest().schema else { return Ok(()) };
    let state = &setup.state;
    let mut all = [&state.config]
        .into_iter()
        .chain(state.session_configs.values())
        .chain(state.instances.values().map(|it| &it.config));
    let checked = all.try_for_each(|config| schema.check_fields(config, "config"));
    checked
        .map_err(|Flaw { path, reason }| Flaw::new(path, format!("{reason} in this version. Change or clear it first")))
}

impl Plugins {
    /// Changes the given fields, for all sessions or for one. For a session, no fields at all clears its own.
    pub async fn configure(&self, by: &Caller, id: &str, session: Option<&str>, given: Config) -> Result<(), Error> {
        let plugin = self.find(id)?;
        let session = session.map(|session| self.session_for(&plugin, session)).transpose()?;
        let is_manager = by.grant().manages_plugins();
        let configure = move |plugin: Arc<Plugin>| async move {
            let (setup, none) = (plugin.setup(), Config::new());
            let own =
                session.as_ref().map_or(&setup.state.config, |id| setup.state.session_configs.get(id).unwrap_or(&none));
            let shown = session.as_ref().and_then(|id| setup.configs.sessions.get(id)).unwrap_or(&setup.configs.base);
            let config = match &session {
                Some(_) if given.is_empty() => given,
                _ => merged(&setup, own, shown, given).map_err(|flaw| flaw.of(&plugin.id))?,
            };
            // Or they could have the plugin send its secrets and the messages to a host of theirs.
            let is_moved = |name: &&String| config.get(*name).is_some_and(|host| shown.get(*name) != Some(host));
            if let Some(name) = setup.manifest().net.allow_config_hosts.iter().find(is_moved).filter(|_| !is_manager) {
                return Err(Error::PluginDenied(format!(
                    "config.{name} says where the plugin may connect, so it needs plugins:manage."
                )));
            }
            let next = setup.changed(|state| match session.clone() {
                Some(id) if config.is_empty() => drop(state.session_configs.remove(&id)),
                Some(id) => drop(state.session_configs.insert(id, config)),
                None => state.config = config,
            });
            if let Some(schema) = setup.manifest().schema.as_ref().filter(|_| session.is_none()) {
                schema.check_required(&next.configs.base, "config").map_err(|flaw| flaw.of(&plugin.id))?;
            }
            plugin.reconfigure(next).await
        };
        plugin.change(configure).await
    }

    /// Ids, names or `*`. With none it serves no session.
    pub async fn activate(&self, id: &str, sessions: &[String]) -> Result<(), Error> {
        let plugin = self.find(id)?;
        let sessions = match sessions.iter().any(|session| session == "*") {
            true => None,
            false => Some(sessions.iter().map(|session| self.session_for(&plugin, session)).collect::<Result<_, _>>()?),
        };
        plugin
            .change(|it| async move { it.save(it.setup().changed(|state| state.sessions = sessions), None).await })
            .await
    }

    fn session_for(&self, plugin: &Plugin, id_or_name: &str) -> Result<String, Error> {
        if !plugin.setup().manifest().is_session_scoped() {
            return Err(Flaw::in_manifest("sessionScoped", "it cannot be set up for each session").of(&plugin.id));
        }
        Ok(self.shared.gateway()?.sessions.id(id_or_name)?.to_string())
    }
}
