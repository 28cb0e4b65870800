//! What admins have decided about a plugin, and what follows from it with its package.

use std::collections::BTreeMap;
use std::sync::Arc;

use postern_core::ports::store::{RecordKey, RecordWrite};
use postern_model::Timestamp;
use serde::{Deserialize, Serialize};

use crate::manifest::Manifest;
use crate::schema::MASK;
use crate::{Config, Package};

/// Masking a shorter one would garble a log.
const SHORTEST_MASKED: usize = 6;

pub(crate) const PACKAGES: &str = "package";
pub(crate) const STATES: &str = postern_core::ports::store::PLUGIN_STATES;

/// Its JSON is part of the stored format.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub(crate) struct State {
    /// Whether it starts when the gateway does.
    pub is_enabled: bool,
    /// Why it is not running.
    pub error: Option<String>,
    pub config: Config,
    /// By the session's id.
    pub session_configs: BTreeMap<String, Config>,
    /// Ids. `None` is all.
    pub sessions: Option<Vec<String>>,
    pub instances: BTreeMap<String, Instance>,
    pub installed_at: Timestamp,
    pub enabled_at: Option<Timestamp>,
}

/// One account with an outside service.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub(crate) struct Instance {
    pub session: Option<String>,
    pub secret: String,
    pub verify_token: Option<String>,
    pub config: Config,
    pub is_enabled: bool,
    pub created_at: Timestamp,
    pub updated_at: Timestamp,
}

pub(crate) fn host_record(space: &'static str, name: &str) -> RecordKey {
    RecordKey { owner: String::new(), space, name: name.to_owned() }
}

pub(crate) fn put_json(key: RecordKey, value: &impl Serialize) -> RecordWrite {
    RecordWrite::Put { key, value: serde_json::to_vec(value).unwrap_or_default().into(), expires_at: None }
}

/// The records for [`stopped_by_errors`].
pub fn stored_states() -> RecordKey {
    host_record(STATES, "")
}

/// Each plugin that an error has stopped, with that error.
pub fn stopped_by_errors(records: Vec<(String, Vec<u8>)>) -> Vec<(String, String)> {
    let error =
        |json: &[u8]| serde_json::from_slice::<State>(json).map_or_else(|it| Some(it.to_string()), |it| it.error);
    records.into_iter().filter_map(|(id, json)| Some((id, error(&json)?))).collect()
}

/// The settings as `ctx.config` gives them, each complete.
#[derive(Default, PartialEq, Serialize)]
pub(crate) struct Configs {
    pub base: Config,
    pub sessions: BTreeMap<String, Config>,
    pub instances: BTreeMap<String, Config>,
}

impl Configs {
    /// An instance's settings also apply to the hooks of its session, or with no session to all. They never apply to
    /// another instance, which would send this one's secrets to its own host.
    fn of(manifest: &Manifest, state: &State) -> Self {
        let layered = |session: Option<&String>, instance: Option<&Instance>| {
            let bound = |to: Option<&String>| -> Vec<&Config> {
                let applies = |it: &&Instance| instance.is_none() && it.is_enabled && it.session.as_ref() == to;
                let instances = state.instances.values().filter(applies);
                instances.map(|it| &it.config).collect()
            };
            let mut layers = [vec![&state.config], bound(None)].concat();
            if let Some(id) = session {
                layers.extend(state.session_configs.get(id).into_iter().chain(bound(session)));
            }
            let mut config = layers.into_iter().chain(instance.map(|it| &it.config)).flat_map(Config::clone).collect();
            manifest.schema.iter().for_each(|schema| schema.complete(&mut config));
            config
        };
        let sessions =
            state.session_configs.keys().chain(state.instances.values().filter_map(|it| it.session.as_ref()));
        Self {
            base: layered(None, None),
            sessions: sessions.map(|id| (id.clone(), layered(Some(id), None))).collect(),
            instances: state
                .instances
                .iter()
                .map(|(id, it)| (id.clone(), layered(it.session.as_ref(), Some(it))))
                .collect(),
        }
    }

    pub(crate) fn all(&self) -> impl Iterator<Item = &Config> {
        [&self.base].into_iter().chain(self.sessions.values()).chain(self.instances.values())
    }
}

/// Replaced as a whole on each change.
pub(crate) struct Setup {
    pub package: Arc<Package>,
    pub state: State,
    pub configs: Configs,
    secrets: Vec<String>,
}

impl Setup {
    pub(crate) fn new(package: Arc<Package>, state: State) -> Arc<Self> {
        let configs = Configs::of(&package.manifest, &state);
        let mut secrets: Vec<String> = state.instances.values().map(|it| it.secret.clone()).collect();
        if let Some(schema) = &package.manifest.schema {
            secrets.extend(configs.all().flat_map(|config| schema.secrets(config)));
        }
        // As they look in an object that is logged.
        let quoted = secrets.iter().map(|secret| serde_json::Value::from(&**secret).to_string());
        secrets.extend(quoted.map(|json| json[1..json.len() - 1].to_owned()).collect::<Vec<_>>());
        secrets.retain(|secret| secret.len() >= SHORTEST_MASKED);
        // Longest first, as one may be part of another.
        secrets.sort_by(|a, b| (b.len(), b).cmp(&(a.len(), a)));
        secrets.dedup();
        Arc::new(Self { package, state, configs, secrets })
    }

    pub(crate) fn changed(&self, change: impl FnOnce(&mut State)) -> Arc<Self> {
        let mut state = self.state.clone();
        change(&mut state);
        Self::new(self.package.clone(), state)
    }

    pub(crate) fn manifest(&self) -> &Manifest {
        &self.package.manifest
    }

    /// Whether both its author and the admins let it into the session.
    pub(crate) fn covers(&self, id: &str, name: &str) -> bool {
        let is_listed = |list: &Option<Vec<String>>| {
            list.as_ref().is_none_or(|list| list.iter().any(|it| ["*", id, name].contains(&&**it)))
        };
        is_listed(&self.manifest().sessions) && is_listed(&self.state.sessions)
    }

    pub(crate) fn without_secrets(&self, text: &str) -> String {
        self.secrets.iter().fold(text.to_owned(), |text, secret| text.replace(secret, MASK))
    }
}
