//! The account's own profile and settings, and what it can see of other people's.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::address::{Address, Peer};
use crate::names::named_enum;

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum ProfileChange {
    Name(String),
    About(String),
    /// The account's, or a group's. No JPEG removes it.
    Picture {
        group: Option<Address>,
        #[serde(default, with = "crate::wire::optional_bytes")]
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

/// Whom the account's owner has chosen to show status posts to.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum StatusAudience {
    /// The address book, without these.
    ContactsExcept(Vec<Peer>),
    Only(Vec<Peer>),
}
