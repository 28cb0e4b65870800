//! The flags that say what a key or a user may do.

use serde::Serialize;

/// What a key or a user may do. Each that is left out stays as it is.
#[derive(clap::Args, Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Rights {
    /// The default is operator
    #[arg(long, value_parser = ["viewer", "operator", "admin"])]
    role: Option<String>,
    /// Only these of the role's permissions, such as messages:send
    #[arg(long = "permission", value_name = "NAME", value_delimiter = ',')]
    permissions: Option<Vec<String>>,
    /// Also these, which plugins declare, such as pulse:view
    #[arg(long = "plugin-permission", value_name = "NAME", value_delimiter = ',')]
    plugin_permissions: Option<Vec<String>>,
    /// Only these sessions
    #[arg(long = "session", value_name = "NAME", value_delimiter = ',')]
    allowed_sessions: Option<Vec<String>>,
    /// Only these chats
    #[arg(long = "chat", value_name = "ID", value_delimiter = ',')]
    allowed_chats: Option<Vec<String>>,
}

impl Rights {
    /// As a request's body, with further fields. Those that are null are left out, as null would clear them.
    pub(super) fn beside(self, more: serde_json::Value) -> serde_json::Map<String, serde_json::Value> {
        let fields = [serde_json::json!(self), more].into_iter().filter_map(|value| value.as_object().cloned());
        fields.flatten().filter(|(_, value)| !value.is_null()).collect()
    }
}
