//! What a connection can read and change of its account: groups, channels and the profile.

use async_trait::async_trait;
use postern_model::address::{Address, Peer};
use postern_model::channel::{Channel, ChannelChange};
use postern_model::group::{Group, GroupChange, MemberAction, NewGroupKind};
use postern_model::message::Message;
use postern_model::profile::{Audience, PrivacySetting, Product, ProfileChange};
use postern_model::{Error, Timestamp};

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

#[async_trait]
pub trait Groups {
    /// All that the account is in, with one query.
    async fn groups(&self) -> Result<Vec<Group>, Error>;
    async fn group(&self, id: &Address) -> Result<Group, Error>;
    async fn create_group(&self, name: String, members: Vec<Peer>, kind: NewGroupKind) -> Result<Group, Error>;
    async fn change_group(&self, id: &Address, change: GroupChange) -> Result<(), Error>;
    /// WhatsApp's code for each person that it answered for; 200 is success.
    async fn change_members(
        &self,
        id: &Address,
        action: MemberAction,
        people: Vec<Peer>,
    ) -> Result<Vec<(Peer, u16)>, Error>;
    async fn invite_code(&self, id: &Address, renew: bool) -> Result<String, Error>;
    async fn group_by_invite(&self, code: String) -> Result<Group, Error>;
    /// The group, and whether an admin has yet to approve.
    async fn join_group(&self, code: String) -> Result<(Address, bool), Error>;
    /// With when each asked, in Unix seconds.
    async fn join_requests(&self, id: &Address) -> Result<Vec<(Peer, Option<u64>)>, Error>;
}

#[async_trait]
pub trait Profiles {
    async fn change_profile(&self, change: ProfileChange) -> Result<(), Error>;
    async fn picture_url(&self, of: &Address) -> Result<Option<String>, Error>;
    /// The small JPEG of the picture.
    async fn thumbnail(&self, of: &Address) -> Result<Option<Vec<u8>>, Error>;
    async fn blocked(&self) -> Result<Vec<Peer>, Error>;
    async fn privacy(&self) -> Result<Vec<(PrivacySetting, Audience)>, Error>;
    /// The account's own products. `None` when it has no catalog.
    async fn catalog(&self) -> Result<Option<Vec<Product>>, Error>;
    async fn call_link(&self, video: bool, starts_at: Timestamp) -> Result<String, Error>;
    /// False when no such call is ringing.
    async fn reject_call(&self, id: &str) -> Result<bool, Error>;
}
