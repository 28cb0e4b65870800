//! Who has done something, as the audit log and webhooks remember them.

use serde::{Deserialize, Serialize};

const PLUGIN_PREFIX: &str = "plugin:";

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Actor {
    pub is_user: bool,
    /// Of the key or the user.
    pub id: String,
    pub name: String,
}

impl Actor {
    pub fn of_plugin(id: &str) -> Self {
        Self { is_user: false, id: format!("{PLUGIN_PREFIX}{id}"), name: id.to_owned() }
    }

    /// The id of the plugin, if it is one.
    pub fn plugin(&self) -> Option<&str> {
        self.id.strip_prefix(PLUGIN_PREFIX)
    }
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum TokenReader {
    #[default]
    Nobody,
    /// By its key's id.
    Holder(String),
    Any,
}
