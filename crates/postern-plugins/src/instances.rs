//! Instances: a plugin's accounts with outside services, each with its own secret, session and settings.

use std::collections::BTreeSet;
use std::sync::Arc;

use postern_model::session::nullable;
use postern_model::{Error, Missing, Secret, Timestamp};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use crate::manifest::Flaw;
use crate::plugin::Plugin;
use crate::schema::MASK;
use crate::state::{Instance, State};
use crate::{Config, Plugins, settings};

const MOST_INSTANCES: usize = 1000;

/// A field left out keeps its value, or on creation gets its default.
#[derive(Debug, Default, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[schema(as = PluginInstanceInput)]
pub struct InstanceChange {
    /// Up to 64 letters, digits, hyphens and underscores. Required on creation.
    instance_id: Option<String>,
    /// A session's id or name. Null or `*` is all.
    #[serde(default, deserialize_with = "nullable")]
    session_scope: Option<Option<String>>,
    /// What the service signs with, of 16 to 512 characters. The default is a random one.
    #[schema(value_type = Option<String>)]
    secret: Option<Secret>,
    /// What the service's challenge must bring.
    #[schema(value_type = Option<String>)]
    verify_token: Option<Secret>,
    #[schema(value_type = Option<Object>)]
    config: Option<Config>,
    enabled: Option<bool>,
}

#[derive(Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = PluginInstance)]
pub struct InstanceView {
    id: String,
    plugin_id: String,
    instance_id: String,
    session_scope: Option<String>,
    /// Masked, except in the answer that made it.
    secret: String,
    verify_token: Option<&'static str>,
    #[schema(value_type = Object)]
    config: Value,
    enabled: bool,
    ingress_urls: Vec<IngressUrl>,
    created_at: Timestamp,
    updated_at: Timestamp,
}

#[derive(Debug, Serialize, ToSchema)]
struct IngressUrl {
    route: String,
    url: String,
}

fn random_secret() -> Secret {
    Secret::new(hex::encode(rand::random::<[u8; 32]>()))
}

impl Plugin {
    fn show_instance(&self, id: &str, reveals_secret: bool) -> Result<InstanceView, Error> {
        let (setup, base_url) = (self.setup(), &self.shared.options.base_url);
        let instance = setup.state.instances.get(id).ok_or_else(|| Missing::PluginInstance.named(id))?;
        let url = |route: &String| IngressUrl {
            route: route.clone(),
            url: format!("{base_url}/api/ingress/{}/{id}/{route}", self.id),
        };
        Ok(InstanceView {
            id: format!("{}:{id}", self.id),
            plugin_id: self.id.clone(),
            instance_id: id.to_owned(),
            session_scope: instance.session.clone(),
            secret: if reveals_secret { &instance.secret } else { MASK }.to_owned(),
            verify_token: instance.verify_token.as_ref().map(|_| MASK),
            config: setup.masked(&instance.config),
            enabled: instance.is_enabled,
            ingress_urls: setup.manifest().ingress.iter().map(|it| url(&it.route)).collect(),
            created_at: instance.created_at,
            updated_at: instance.updated_at,
        })
    }

    async fn keep_instance(
        self: &Arc<Self>,
        id: &str,
        mut instance: Instance,
        change: InstanceChange,
    ) -> Result<(), Error> {
        let setup = self.setup();
        if let Some(session) = change.session_scope {
            let (sessions, named) = (&self.shared.gateway()?.sessions, session.filter(|session| session != "*"));
            instance.session = named.map(|session| sessions.id(&session).map(|id| id.to_string())).transpose()?;
        }
        let given = |secret: Option<Secret>| secret.map(|it| it.expose().to_owned()).filter(|it| it != MASK);
        instance.secret = given(change.secret).unwrap_or(instance.secret);
        instance.verify_token = given(change.verify_token).or(instance.verify_token).filter(|token| !token.is_empty());
        if !(16..=512).contains(&instance.secret.len()) {
            return Err(Error::invalid("secret", "must be 16 to 512 characters"));
        }
        if instance.verify_token.as_ref().is_some_and(|token| token.len() > 512) {
            return Err(Error::invalid("verifyToken", "must be at most 512 characters"));
        }
        if let Some(given) = change.config {
            let shown = setup.configs.instances.get(id).unwrap_or(&setup.configs.base);
            instance.config =
                settings::merged(&setup, &instance.config, shown, given).map_err(|flaw| flaw.of(&self.id))?;
        }
        (instance.is_enabled, instance.updated_at) = (change.enabled.unwrap_or(instance.is_enabled), Timestamp::now());
        self.put_instance(id, Some(instance)).await
    }

    /// The plugin then serves the sessions of its instances, or it would pass other sessions' messages to their service.
    async fn put_instance(self: &Arc<Self>, id: &str, instance: Option<Instance>) -> Result<(), Error> {
        let sessions_of = |state: &State| -> Option<BTreeSet<String>> {
            state.instances.values().filter(|it| it.is_enabled).map(|it| it.session.clone()).collect()
        };
        let setup = self.setup();
        let next = setup.changed(|state| {
            state.instances.remove(id);
            state.instances.extend(instance.map(|instance| (id.to_owned(), instance)));
            if setup.manifest().is_session_scoped() && sessions_of(state) != sessions_of(&setup.state) {
                state.sessions = sessions_of(state).map(Vec::from_iter);
            }
        });
        self.reconfigure(next).await
    }
}

impl Plugins {
    pub fn instances(&self, plugin: &str) -> Result<Vec<InstanceView>, Error> {
        let plugin = self.find(plugin)?;
        Ok(plugin.setup().state.instances.keys().filter_map(|id| plugin.show_instance(id, false).ok()).collect())
    }

    pub fn instance(&self, plugin: &str, id: &str) -> Result<InstanceView, Error> {
        self.find(plugin)?.show_instance(id, false)
    }

    pub async fn create_instance(&self, plugin: &str, change: InstanceChange) -> Result<InstanceView, Error> {
        let create = |plugin: Arc<Plugin>| async move {
            let (setup, id) = (plugin.setup(), change.instance_id.clone().unwrap_or_default());
            if setup.manifest().ingress.is_empty() {
                return Err(
                    Flaw::in_manifest("ingress", "it has no routes, and so no use for an instance").of(&plugin.id)
                );
            }
            if !(1..=64).contains(&id.len())
                || !id.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
            {
                return Err(Error::invalid("instanceId", "must be 1 to 64 letters, digits, hyphens or underscores"));
            }
            if setup.state.instances.contains_key(&id) {
                return Err(Error::NameTaken(Missing::PluginInstance, id));
            }
            if setup.state.instances.len() >= MOST_INSTANCES {
                return Err(Error::PluginLimit(format!("A plugin can have {MOST_INSTANCES} instances. Delete one.")));
            }
            let secret = random_secret().expose().to_owned();
            let instance = Instance { secret, is_enabled: true, created_at: Timestamp::now(), ..Instance::default() };
            plugin.keep_instance(&id, instance, change).await?;
            plugin.show_instance(&id, true)
        };
        self.find(plugin)?.change(create).await
    }

    pub async fn change_instance(&self, plugin: &str, id: &str, change: InstanceChange) -> Result<InstanceView, Error> {
        if change.instance_id.as_ref().is_some_and(|given| given != id) {
            return Err(Error::invalid("instanceId", "cannot be changed"));
        }
        self.alter_instance(plugin, id.to_owned(), change, false).await
    }

    pub async fn renew_instance_secret(&self, plugin: &str, id: &str) -> Result<InstanceView, Error> {
        let change = InstanceChange { secret: Some(random_secret()), ..InstanceChange::default() };
        self.alter_instance(plugin, id.to_owned(), change, true).await
    }

    async fn alter_instance(
        &self,
        plugin: &str,
        id: String,
        change: InstanceChange,
        reveals_secret: bool,
    ) -> Result<InstanceView, Error> {
        let alter = move |plugin: Arc<Plugin>| async move {
            let instance = plugin.setup().state.instances.get(&id).cloned();
            plugin.keep_instance(&id, instance.ok_or_else(|| Missing::PluginInstance.named(&id))?, change).await?;
            plugin.show_instance(&id, reveals_secret)
        };
        self.find(plugin)?.change(alter).await
    }

    pub async fn delete_instance(&self, plugin: &str, id: &str) -> Result<(), Error> {
        let id = id.to_owned();
        let delete = |plugin: Arc<Plugin>| async move {
            plugin.show_instance(&id, false)?;
            plugin.put_instance(&id, None).await
        };
        self.find(plugin)?.change(delete).await
    }
}
