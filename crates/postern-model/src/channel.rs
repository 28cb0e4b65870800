//! Channels.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::address::{Address, Peer};

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Channel {
    pub id: Address,
    pub name: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub invite_code: Option<String>,
    pub subscriber_count: u64,
    pub verified: bool,
    /// Unix seconds.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub created_at: Option<u64>,
    /// The account's: `owner`, `admin`, `subscriber` or `guest`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub role: Option<String>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum ChannelChange {
    Unfollow,
    Delete,
    Mute(bool),
    Demote(Peer),
    Transfer(Peer),
}
