//! What WhatsApp lets an account do, and how well a session works.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::Timestamp;
use crate::session::Restriction;

#[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Standing {
    pub restriction: Option<Restriction>,
    /// WhatsApp's own. Null when it names none.
    pub new_chat_cap: Option<NewChatCap>,
}

/// How many people who have not written first the account may write to.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct NewChatCap {
    /// WhatsApp's word, such as `NONE`, `FIRST_WARNING` or `CAPPED`.
    pub status: String,
    pub total: Option<u32>,
    pub used: Option<u32>,
    pub resets_at: Option<Timestamp>,
}

/// What a linked device has had from its phone and from WhatsApp.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct DeviceState {
    /// The collections of the account's state that have never been synced.
    pub unsynced: Vec<String>,
    pub has_feature_flags: bool,
    /// The people whose privacy tokens it holds.
    pub tokens: usize,
}

/// One thing that was tried on a session.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct CheckStep {
    pub name: String,
    pub ok: bool,
    pub milliseconds: u64,
    /// What was found, or what went wrong.
    pub detail: String,
}
