//! The account's own profile and settings, and what it can see of other people's.

use async_trait::async_trait;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::address::{Address, Peer};
use crate::names::named_enum;
use crate::{Error, Timestamp};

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

#[derive(Debug, Clone)]
pub enum ProfileChange {
    Name(String),
    About(String),
    /// The account's, or a group's. No JPEG removes it.
    Picture {
        group: Option<Address>,
        jpeg: Option<Vec<u8>>,
    },
    Block(Peer, bool),
    Privacy(PrivacySetting, Audience),
    /// How long the messages of new chats last, in seconds.
    DefaultTimer(u32),
}

named_enum! {
    pub enum PrivacySetting {
        LastSeen = "lastSeen",
        Online = "online",
        ProfilePicture = "profilePicture",
        About = "about",
        GroupAdd = "groupAdd",
        ReadReceipts = "readReceipts",
        Calls = "calls",
    }
}

named_enum! {
    pub enum Audience {
        All = "all",
        Contacts = "contacts",
        /// Contacts, except those chosen on the phone.
        ContactBlacklist = "contact_blacklist",
        None = "none",
        MatchLastSeen = "match_last_seen",
        Known = "known",
    }
}

impl PrivacySetting {
    pub fn choices(self) -> &'static [Audience] {
        use Audience::*;
        match self {
            Self::Online => &[All, MatchLastSeen],
            Self::ReadReceipts => &[All, None],
            Self::Calls => &[All, Known],
            _ => &[All, Contacts, ContactBlacklist, None],
        }
    }
}

#[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields, default)]
pub struct Product {
    pub id: String,
    pub name: String,
    pub description: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub price: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub currency: Option<String>,
    pub image_url: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub url: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub retailer_id: Option<String>,
    pub is_available: bool,
}
