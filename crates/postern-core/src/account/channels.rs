//! Channels.

use postern_model::Error;
use postern_model::address::Address;
use postern_model::arrival::Arrival;
use postern_model::channel::{Channel, ChannelChange};
use postern_model::event::MessageEvent;
use postern_model::message::Page;
use postern_model::validate::{at_most, invite_code, required};

use crate::ports::lease::Lease;
use crate::sessions::SessionApi;

fn channel_id(id: &Address) -> Result<&Address, Error> {
    Some(id)
        .filter(|id| matches!(id, Address::Channel(_)))
        .ok_or_else(|| Error::invalid("channelId", "must end in @newsletter"))
}

impl SessionApi {
    pub async fn channels(&self) -> Result<Vec<Channel>, Error> {
        self.connection()?.channels().await
    }

    pub async fn channel(&self, id: &Address) -> Result<Channel, Error> {
        self.connection()?.channel(channel_id(id)?).await
    }

    pub async fn create_channel(&self, name: String, description: Option<String>) -> Result<Channel, Error> {
        required("name", &name, 100)?;
        at_most("description", description.as_deref().unwrap_or_default(), 2048)?;
        self.connection()?.create_channel(name, description).await
    }

    pub async fn follow_channel(&self, code: &str) -> Result<Channel, Error> {
        self.connection()?.follow_channel(invite_code("inviteCode", code)?).await
    }

    pub async fn change_channel(&self, id: &Address, change: ChannelChange) -> Result<(), Error> {
        self.connection()?.change_channel(channel_id(id)?, change).await
    }

    pub async fn demote_channel_admin(&self, id: &Address, admin: &Address) -> Result<(), Error> {
        self.change_channel(id, ChannelChange::Demote(self.person("userId", admin).await?)).await
    }

    pub async fn transfer_channel(&self, id: &Address, owner: &Address) -> Result<(), Error> {
        self.change_channel(id, ChannelChange::Transfer(self.person("newOwnerId", owner).await?)).await
    }

    /// Oldest first. They are stored like history, so that their media can be had.
    pub async fn channel_posts(&self, id: &Address, page: Page) -> Result<Vec<MessageEvent>, Error> {
        let posts = self.connection()?.channel_posts(channel_id(id)?, page.limit).await?;
        self.store()
            .record_arrivals(&Lease::new(self.id().clone()), posts.into_iter().map(Arrival::History).collect())
            .await?;
        self.history(id.clone(), page, false).await
    }
}
