//! The rules for automatic replies.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::Timestamp;
use crate::event::Event;
use crate::session::{SessionId, nullable};
use crate::webhook::Filters;

/// An automatic reply. The oldest rule that matches a message answers it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Rule {
    pub id: String,
    pub session_id: SessionId,
    pub name: String,
    pub reply_text: String,
    pub conditions: Option<Filters>,
    /// How long it is silent in a chat after it has answered there.
    pub cooldown_seconds: u32,
    pub enabled: bool,
    pub created_at: Timestamp,
    pub updated_at: Timestamp,
}

impl Rule {
    pub fn answers(&self, event: &Event) -> bool {
        self.enabled && self.conditions.as_ref().is_none_or(|conditions| conditions.pass(event))
    }
}

/// A field left out stays as it is. A new rule needs a name and a reply.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct RuleChange {
    pub name: Option<String>,
    pub reply_text: Option<String>,
    #[serde(default, deserialize_with = "nullable", skip_serializing_if = "Option::is_none")]
    pub conditions: Option<Option<Filters>>,
    /// The default is 60.
    pub cooldown_seconds: Option<u32>,
    pub enabled: Option<bool>,
}
