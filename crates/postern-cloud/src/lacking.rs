//! What the Cloud API cannot do.

use async_trait::async_trait;
use postern_core::ports::engine::{Channels, Groups, Profiles};
use postern_model::address::{Address, Peer};
use postern_model::channel::{Channel, ChannelChange};
use postern_model::group::{Group, GroupChange, MemberAction, NewGroupKind};
use postern_model::message::Message;
use postern_model::profile::{Audience, PrivacySetting, Product, ProfileChange};
use postern_model::{Error, Timestamp};

use crate::connection::CloudConnection;

/// Implements a trait with methods that each say what is lacking.
macro_rules! lacks {
    ($trait:ident { $($method:ident($($argument:ty),*) -> $result:ty = $what:expr;)+ }) => {
        #[async_trait]
        impl $trait for CloudConnection {
            $(async fn $method(&self, $(_: $argument),*) -> Result<$result, Error> {
                Err(Error::NotOnCloud($what))
            })+
        }
    };
}

const GROUPS: &str = "take part in groups";
const CHANNELS: &str = "take part in channels";

lacks!(Groups {
    groups() -> Vec<Group> = GROUPS;
    group(&Address) -> Group = GROUPS;
    create_group(String, Vec<Peer>, NewGroupKind) -> Group = GROUPS;
    change_group(&Address, GroupChange) -> () = GROUPS;
    change_members(&Address, MemberAction, Vec<Peer>) -> Vec<(Peer, u16)> = GROUPS;
    invite_code(&Address, bool) -> String = GROUPS;
    group_by_invite(String) -> Group = GROUPS;
    join_group(String) -> (Address, bool) = GROUPS;
    join_requests(&Address) -> Vec<(Peer, Option<u64>)> = GROUPS;
});

lacks!(Channels {
    channels() -> Vec<Channel> = CHANNELS;
    channel(&Address) -> Channel = CHANNELS;
    create_channel(String, Option<String>) -> Channel = CHANNELS;
    follow_channel(String) -> Channel = CHANNELS;
    change_channel(&Address, ChannelChange) -> () = CHANNELS;
    channel_posts(&Address, u32) -> Vec<Message> = CHANNELS;
});

lacks!(Profiles {
    change_profile(ProfileChange) -> () = "change the block list, or more of the account than its business profile, through this gateway";
    picture_url(&Address) -> Option<String> = "see people's pictures";
    thumbnail(&Address) -> Option<Vec<u8>> = "see people's pictures";
    blocked() -> Vec<Peer> = "read the block list through this gateway";
    privacy() -> Vec<(PrivacySetting, Audience)> = "read privacy settings";
    catalog() -> Option<Vec<Product>> = "read the catalog";
    call_link(bool, Timestamp) -> String = "make links to calls";
    reject_call(&str) -> bool = "reject calls";
});
