//! What callers may know of a plugin.

use std::collections::BTreeMap;

use bytes::Bytes;
use futures_util::future::join_all;
use postern_core::access::Caller;
use postern_model::access::Permission;
use postern_model::{Error, Missing, Timestamp};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use serde_json::value::RawValue;
use url::Url;
use utoipa::ToSchema;

use crate::manifest::{Ability, Hosts, UserPermission};
use crate::plugin::Plugin;
use crate::runtime::Task;
use crate::state::Setup;
use crate::{Config, LogLine, Plugins};

#[derive(Debug, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[schema(as = PluginStatus)]
enum Status {
    Installed,
    Enabled,
    Disabled,
    Error,
}

#[derive(Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = Plugin)]
pub struct PluginView {
    id: String,
    name: String,
    version: String,
    r#type: &'static str,
    description: Option<String>,
    author: Option<String>,
    status: Status,
    /// Why it is not running.
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<String>,
    built_in: bool,
    provides: Vec<String>,
    /// What the plugin may do.
    permissions: Vec<String>,
    net: Hosts,
    /// What can be granted to users and keys.
    user_permissions: Vec<UserPermission>,
    /// What the caller may do with it.
    access: Ability,
    has_pages: bool,
    has_config_ui: bool,
    ingress_capable: bool,
    session_scoped: bool,
    /// Ids, or `*`.
    active_sessions: Vec<String>,
    /// Secrets are masked. Empty for a caller who may only view.
    #[schema(value_type = Object)]
    config: Value,
    #[schema(value_type = Object)]
    session_config: BTreeMap<String, Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Object>)]
    config_schema: Option<Box<RawValue>>,
    /// When it was installed or last updated.
    loaded_at: Option<Timestamp>,
    enabled_at: Option<Timestamp>,
    usage: Figures,
}

/// What a package asks for.
#[derive(Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = PluginReview)]
pub struct Review {
    id: String,
    name: String,
    version: String,
    description: Option<String>,
    permissions: Vec<String>,
    net: Hosts,
    user_permissions: Vec<UserPermission>,
    has_pages: bool,
    /// Of the plugin that it would replace.
    installed_version: Option<String>,
}

/// Since the gateway started.
#[derive(Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = PluginUsage)]
struct Figures {
    cpu_ms: f64,
    /// Its heap, now.
    memory_bytes: u64,
    calls: u64,
    faults: u64,
    restarts: u64,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = PluginHealth)]
pub struct Health {
    healthy: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    message: Option<String>,
}

impl Setup {
    pub(crate) fn ability(&self, caller: &Caller) -> Option<Ability> {
        let held = self.manifest().user_permissions.iter().filter(|it| caller.grant().has_of_plugin(&it.name));
        if caller.grant().manages_plugins() { Some(Ability::Configure) } else { held.filter_map(|it| it.allows).max() }
    }

    pub(crate) fn masked(&self, config: &Config) -> Value {
        self.manifest().schema.as_ref().map_or_else(|| Config::new().into(), |schema| schema.masked(config))
    }
}

impl Plugin {
    async fn view(&self, caller: &Caller) -> Option<PluginView> {
        let (setup, runtime) = (self.setup(), self.runtime());
        let (access, manifest, state) = (setup.ability(caller)?, setup.manifest(), &setup.state);
        let is_trusted = access == Ability::Configure;
        let memory_bytes = if let Some(runtime) = &runtime { runtime.measure().await } else { 0 };
        let mut config = state.config.clone();
        manifest.schema.iter().for_each(|schema| schema.complete(&mut config));
        let session_configs = state.session_configs.iter().filter(|_| is_trusted);
        let (faults, (cpu, calls)) = (self.faults.lock(), self.usage.so_far());
        Some(PluginView {
            id: self.id.clone(),
            name: manifest.name.clone(),
            version: manifest.version.clone(),
            r#type: "extension",
            description: manifest.description.clone(),
            author: manifest.author.as_ref().and_then(|it| it.as_str().or(it["name"].as_str())).map(str::to_owned),
            status: match (&state.error, state.is_enabled, state.enabled_at) {
                (Some(_), ..) => Status::Error,
                (_, true, _) => Status::Enabled,
                (.., Some(_)) => Status::Disabled,
                _ => Status::Installed,
            },
            error: state.error.clone().filter(|_| is_trusted),
            built_in: self.is_built_in,
            provides: manifest.provides.clone(),
            permissions: manifest.permissions.clone(),
            net: manifest.net.clone(),
            user_permissions: manifest.user_permissions.clone(),
            access,
            has_pages: manifest.pages.is_some(),
            has_config_ui: manifest.config_ui.is_some(),
            ingress_capable: !manifest.ingress.is_empty(),
            session_scoped: manifest.is_session_scoped(),
            active_sessions: state.sessions.clone().unwrap_or_else(|| vec!["*".to_owned()]),
            config: if is_trusted { setup.masked(&config) } else { Config::new().into() },
            session_config: session_configs.map(|(id, config)| (id.clone(), setup.masked(config))).collect(),
            config_schema: manifest.written_schema.clone(),
            loaded_at: (!self.is_built_in).then_some(state.installed_at),
            enabled_at: state.enabled_at,
            usage: Figures {
                cpu_ms: cpu.as_micros() as f64 / 1000.0,
                memory_bytes,
                calls,
                faults: faults.total,
                restarts: faults.restarts,
            },
        })
    }
}

impl Plugins {
    /// Whether the caller may do that with the plugin, or with no id, with any.
    pub fn allows(&self, caller: &Caller, id: Option<&str>, ability: Ability) -> bool {
        let mut named = self.all().into_iter().filter(|plugin| id.is_none_or(|id| plugin.id == id));
        named.any(|plugin| plugin.setup().ability(caller) >= Some(ability))
    }

    /// Those that the caller may view, by id.
    pub async fn list(&self, caller: &Caller) -> Vec<PluginView> {
        join_all(self.all().iter().map(|plugin| plugin.view(caller))).await.into_iter().flatten().collect()
    }

    pub async fn get(&self, caller: &Caller, id: &str) -> Result<PluginView, Error> {
        self.find(id)?.view(caller).await.ok_or(Error::Forbidden(Permission::PluginsManage))
    }

    /// Checks a package as installing would, and runs none of it.
    pub async fn review(&self, zip: Bytes, source: &str) -> Result<Review, Error> {
        let package = self.open_package(zip, source).await?;
        let manifest = &package.manifest;
        Ok(Review {
            id: package.id().to_owned(),
            name: manifest.name.clone(),
            version: manifest.version.clone(),
            description: manifest.description.clone(),
            permissions: manifest.permissions.clone(),
            net: manifest.net.clone(),
            user_permissions: manifest.user_permissions.clone(),
            has_pages: manifest.pages.is_some(),
            installed_version: self.find(package.id()).ok().map(|it| it.setup().manifest().version.clone()),
        })
    }

    pub fn logs(&self, id: &str, after: u64) -> Result<Vec<LogLine>, Error> {
        Ok(self.find(id)?.log.lock().after(after))
    }

    pub async fn health(&self, id: &str) -> Result<Health, Error> {
        let plugin = self.find(id)?;
        let Health { healthy, message } =
            plugin.ask("healthCheck", &Task::Health).await.unwrap_or_else(|error| Health {
                healthy: false,
                message: Some(plugin.setup().state.error.clone().unwrap_or_else(|| error.to_string())),
            });
        Ok(Health { healthy, message: message.map(|text| plugin.setup().without_secrets(&text)) })
    }

    /// The HTML of its own page for editing settings.
    pub fn config_ui(&self, id: &str) -> Result<Bytes, Error> {
        let setup = self.find(id)?.setup();
        let page = setup.manifest().config_ui.as_ref().and_then(|page| setup.package.file(&page.entry));
        page.cloned().ok_or_else(|| Missing::PluginRoute.named("config-ui"))
    }

    /// The entries of a published list of plugins, each marked with what is installed of it.
    pub async fn catalog(&self, url: Url) -> Result<Vec<Config>, Error> {
        let entries = serde_json::from_slice(&self.fetch(url).await?);
        let mut entries: Vec<Config> =
            entries.map_err(|_| Error::invalid("PLUGIN_CATALOG_URL", "does not give a JSON list of plugins"))?;
        for entry in &mut entries {
            let installed = entry
                .get("id")
                .and_then(|id| self.find(id.as_str()?).ok())
                .map(|it| it.setup().manifest().version.clone());
            let order = || {
                Some(
                    entry
                        .get("version")?
                        .as_str()?
                        .parse::<semver::Version>()
                        .ok()?
                        .cmp(&installed.as_ref()?.parse().ok()?),
                )
            };
            let marks = [
                ("installed", installed.is_some().into()),
                ("updateAvailable", order().is_some_and(|order| order.is_gt()).into()),
                ("installedVersion", installed.into()),
            ];
            entry.extend(marks.map(|(name, value)| (name.to_owned(), value)));
        }
        Ok(entries)
    }
}
