//! The keys of a device that another program linked.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

/// What Baileys stores, in its own JSON.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct BaileysState {
    #[schema(value_type = Object)]
    pub creds: Value,
    /// By `<type>-<id>`, such as `pre-key-1`.
    #[schema(value_type = Object)]
    pub keys: BTreeMap<String, Value>,
}
