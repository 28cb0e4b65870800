//! What a simulated phone can do besides sending, and what can be seen of its account.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::address::{Address, PhoneNumber};
use crate::arrival::PresenceState;
use crate::names::named_enum;
use crate::profile::Product;
use crate::text::Binary;

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(tag = "action", rename_all = "snake_case", deny_unknown_fields)]
pub enum PhoneAction {
    /// Members who have no phone yet get one.
    CreateGroup {
        name: String,
        members: Vec<PhoneNumber>,
        kind: Option<GroupKind>,
    },
    ChangeMembers {
        group: Address,
        change: MemberChange,
        members: Vec<PhoneNumber>,
    },
    RenameGroup {
        group: Address,
        name: String,
    },
    JoinGroup {
        code: String,
    },
    LeaveGroup {
        group: Address,
    },
    CreateChannel {
        name: String,
    },
    FollowChannel {
        code: String,
    },
    MakeChannelAdmin {
        channel: Address,
        admin: PhoneNumber,
    },
    Call {
        to: PhoneNumber,
        #[serde(default)]
        video: bool,
    },
    /// The caller's phone gives up, or the called one declines.
    HangUp {
        call: String,
    },
    AnswerCall {
        call: String,
    },
    /// Typing and recording are in a chat.
    Presence {
        state: PresenceState,
        chat: Option<Address>,
    },
    Archive {
        chat: PhoneNumber,
        archived: bool,
    },
    SaveContact {
        contact: PhoneNumber,
        name: String,
    },
    SetCatalog {
        products: Vec<Product>,
    },
    SetStatusPrivacy {
        mode: StatusPrivacy,
        #[serde(default)]
        people: Vec<PhoneNumber>,
    },
    /// What WhatsApp says of its cap on the account's new chats. It is not enforced.
    SetNewChatCap {
        total: u32,
        used: u32,
    },
    /// Gives the phone new keys, as installing WhatsApp again does. Its linked devices are removed.
    Reinstall,
    /// Sends the linked devices this many old messages, spread evenly over the chats and the past days.
    ShareHistory {
        chats: Vec<PhoneNumber>,
        messages: u32,
        days: u32,
    },
}

named_enum! {
    pub enum MemberChange {
        Add = "add",
        Remove = "remove",
        Promote = "promote",
        Demote = "demote",
    }
}

named_enum! {
    pub enum GroupKind {
        /// An old group, which names its members by number and not by LID.
        ByNumber = "by_number",
        /// A community's, in which only admins write and reactions are encrypted.
        Announcement = "announcement",
    }
}

named_enum! {
    /// Who sees the account's status posts.
    pub enum StatusPrivacy {
        Contacts = "contacts",
        ContactsExcept = "contacts_except",
        Only = "only",
    }
}

/// Of the group, channel or call that the action made.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct ActionResult {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub id: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub invite_code: Option<String>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct PhoneState {
    pub about: String,
    pub picture: Option<Binary>,
    pub blocked: Vec<String>,
    /// Those that have been set, by WhatsApp's names.
    pub privacy: BTreeMap<String, String>,
    pub default_timer: u32,
    /// What the account's devices keep in step, by the parts of each entry's index with `/` between. A person is named
    /// by number. The value is a name, a time, `true` or `false`.
    pub synced: BTreeMap<String, String>,
    pub groups: Vec<GroupState>,
    pub channels: Vec<ChannelState>,
    /// `ringing`, `accepted`, `rejected` or `missed`, by the ids of its calls.
    pub calls: BTreeMap<String, String>,
    /// Files that linked devices have asked for again, since the sandbox started.
    pub upload_requests: u32,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct GroupState {
    pub id: String,
    pub name: String,
    pub description: Option<String>,
    pub members: Vec<String>,
    pub admins: Vec<String>,
    pub join_requests: Vec<String>,
    pub invite_code: String,
    pub announce: bool,
    pub locked: bool,
    pub ephemeral_seconds: u32,
    pub has_picture: bool,
    pub community: Option<String>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct ChannelState {
    pub id: String,
    pub name: String,
    pub role: String,
    pub muted: bool,
}
