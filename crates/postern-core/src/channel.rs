//! Channels.

use async_trait::async_trait;
use serde::Serialize;
use utoipa::ToSchema;

use crate::Error;
use crate::address::{Address, Peer};
use crate::message::Message;

#[async_trait]
pub trait Channels {
    /// Those that the account follows or runs.
    async fn channels(&self) -> Result<Vec<Channel>, Error>;
    async fn channel(&self, id: &Address) -> Result<Channel, Error>;
    async fn create_channel(&self, name: String, description: Option<String>) -> Result<Channel, Error>;
    async fn follow_channel(&self, invite_code: String) -> Result<Channel, Error>;
    async fn change_channel(&self, id: &Address, change: ChannelChange) -> Result<(), Error>;
    async fn channel_posts(&self, id: &Address, limit: u32) -> Result<Vec<Message>, Error>;
}

#[derive(Debug, Clone, Serialize, ToSchema)]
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

#[derive(Debug, Clone)]
pub enum ChannelChange {
    Unfollow,
    Delete,
    Mute(bool),
    Demote(Peer),
    Transfer(Peer),
}
