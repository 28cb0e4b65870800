//! The requests and answers that control the simulated WhatsApp network.

mod actions;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub use self::actions::{
    ActionResult, ChannelState, GroupKind, GroupState, MemberChange, PhoneAction, PhoneState, StatusPrivacy,
};
use crate::address::{Address, PhoneNumber};
use crate::arrival::EventResponse;
use crate::message::{DeliveryStatus, MessageKind};
use crate::names::named_enum;
use crate::text::Binary;

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct SandboxInfo {
    pub ws_url: String,
    /// Signs the server's certificate. Hex.
    pub root_public_key: String,
    /// The server's Noise key. Hex.
    pub server_public_key: String,
}

named_enum! {
    /// The receipts that a phone sends by itself.
    #[derive(Default)]
    pub enum AutoReceipts {
        #[default]
        Read = "read",
        Delivered = "delivered",
        None = "none",
    }
}

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct PhoneSetup {
    pub phone: PhoneNumber,
    pub name: Option<String>,
    pub receipts: Option<AutoReceipts>,
    /// Keeps WhatsApp from revealing that the number and the LID are one person.
    pub hide_number: Option<bool>,
    /// Answers each text that a linked device sends it.
    pub auto_reply: Option<bool>,
    /// Has WhatsApp ask for a passkey when a connected client is linked.
    pub passkey: Option<bool>,
}

impl PhoneSetup {
    pub fn new(phone: PhoneNumber) -> Self {
        Self { phone, name: None, receipts: None, hide_number: None, auto_reply: None, passkey: None }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Phone {
    pub phone: PhoneNumber,
    /// Ends in `@lid`.
    pub lid: String,
    pub name: String,
    pub devices: Vec<DeviceStatus>,
}

/// A linked device, as the server sees it.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct DeviceStatus {
    pub id: u16,
    pub connected: bool,
    /// The last presence that it announced.
    pub presence: Option<String>,
    /// The last typing state that it announced.
    pub chat_state: Option<String>,
    /// Stanzas that it has yet to acknowledge.
    pub queued: usize,
    /// Login attempts since the sandbox started, refused ones included.
    pub logins: u32,
    /// Queries other than pings since the sandbox started.
    pub queries: u32,
    /// Those of them that were about groups.
    pub group_queries: u32,
    /// Those of them that asked whether people are on WhatsApp.
    #[serde(default)]
    pub lookups: u32,
}

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct PhoneMessage {
    #[schema(value_type = String, example = "15550100001")]
    pub to: Address,
    pub text: Option<String>,
    /// A WhatsApp `Message` protobuf in base64, sent as given.
    pub proto: Option<String>,
    pub id: Option<String>,
    /// Damages the first copy, so that the recipient has to ask for another.
    pub corrupt: Option<bool>,
    /// Has the server deliver the same ciphertext twice.
    pub duplicate: Option<bool>,
    /// With it, the text is the caption.
    pub media: Option<PhoneMedia>,
    /// Who gets a post to `status@broadcast`.
    pub recipients: Option<Vec<PhoneNumber>>,
    /// The id of the message that `text`, `reaction`, `vote` or `response` is about. With `text`, it is an edit, encrypted
    /// under that message's secret.
    pub target: Option<String>,
    pub reaction: Option<String>,
    pub vote: Option<Vec<String>>,
    pub response: Option<EventResponse>,
    /// Sends the message's secret with it, without which an edit cannot be read.
    pub editable: Option<bool>,
    /// Linked devices are told only that there is a message to view once.
    pub view_once: Option<bool>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[serde(deny_unknown_fields)]
pub struct PhoneMedia {
    #[serde(rename = "type")]
    pub kind: MessageKind,
    pub base64: Binary,
    pub mimetype: Option<String>,
    pub filename: Option<String>,
    /// What the message gives as the file's size, in place of the true one.
    pub claimed_size: Option<u64>,
}

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub struct PhoneMessageId {
    pub id: String,
}

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct ReceivedMessage {
    pub id: String,
    pub from: String,
    pub chat_id: String,
    /// True for the copy of what one of the phone's own linked devices sent.
    pub from_me: bool,
    #[serde(rename = "type")]
    pub kind: MessageKind,
    pub text: Option<String>,
    /// The `Message` protobuf, in base64.
    pub proto: String,
    /// The decrypted file.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub media: Option<Binary>,
    /// For a message that changes another: `reaction`, `edit`, `revoke`, `pin`, `unpin`, `vote`, `response` or `timer`.
    /// Then `text` is the emoji, the new text, the options with commas between, the response or the seconds.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub change: Option<String>,
    /// The id of the message that it changes or quotes.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub target: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub mentions: Vec<String>,
}

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = PhoneSentMessage)]
pub struct SentMessage {
    pub id: String,
    pub chat_id: String,
    /// By the receipts of the recipient's linked devices, or of its phone when it has none.
    pub status: DeliveryStatus,
    /// How many times a device asked for it again.
    pub retries: u32,
}

named_enum! {
    pub enum FaultKind {
        /// Cuts the sockets.
        Drop = "drop",
        /// Keeps the open sockets open, and ignores them.
        Silence = "silence",
        /// Asks for a reconnect (515).
        Restart = "restart",
        Replaced = "replaced",
        LoggedOut = "logged_out",
        /// Refuses logins with 403.
        Locked = "locked",
        /// Refuses logins with 402, for `seconds`.
        TempBan = "temp_ban",
        /// Refuses logins with 405, whatever the version.
        Outdated = "outdated",
        /// Publishes a new client version, and refuses older ones with 405.
        NewVersion = "new_version",
        /// Makes the page that gives the client version fail.
        VersionOutage = "version_outage",
        /// Refuses messages with 463: all of them, or those for `to`.
        RefuseSends = "refuse_sends",
        /// Delivers read, then delivered, and only then the server's acknowledgement.
        ReorderReceipts = "reorder_receipts",
        /// Passes the next message on, then cuts the socket before acknowledging it.
        LoseAck = "lose_ack",
        /// Delivers the last message again, although it was acknowledged.
        Redeliver = "redeliver",
        /// Has the phone `to` ask for the last message that it got from the account, as if it could not decrypt it.
        AskAgain = "ask_again",
        /// The media server refuses, with `status`, every file that it holds, for all accounts.
        ExpireMedia = "expire_media",
        /// The account's phone gets nothing, and so answers nothing, until the fault is cleared.
        PhoneOffline = "phone_offline",
        /// Drops the key that the account's next group message holds for the phone `to`.
        LoseSenderKey = "lose_sender_key",
        /// Cuts the socket at the next message, and passes nothing on.
        LoseMessage = "lose_message",
        /// Cuts the socket at the next request for the account's synced state.
        LoseSync = "lose_sync",
        /// The media server answers every download with 503, for all accounts, until the fault is cleared.
        MediaOutage = "media_outage",
        /// Tells the devices that the account may not start new chats, for `seconds`. A message to a person is refused with
        /// 463 unless it has that person's privacy token.
        Restrict = "restrict",
        /// Ends the streams with 429.
        RateLimit = "rate_limit",
        /// Refuses look-ups: whole with the `status` 429, which is the default, or for each person with 500.
        RefuseLookups = "refuse_lookups",
        /// Gives out no keys for the devices of the account `to`.
        RefuseKeys = "refuse_keys",
        /// Answers each request for the account's synced state with 500.
        RefuseSync = "refuse_sync",
        /// Holds back all that is for the open sockets, for `seconds`.
        Stall = "stall",
        /// Turns every feature flag off.
        NoFlags = "no_flags",
        /// Tells the devices of no change to groups, to the synced state or to other people's devices.
        LoseNotices = "lose_notices",
        /// Tells the devices that what they know of the groups and the synced state is out of date.
        Dirty = "dirty",
        /// Says in the next acknowledgement that the recipient's LID should be asked for again.
        RefreshLid = "refresh_lid",
        /// Gives the linked devices a placeholder for the next message, which they can then have from the phone.
        Withhold = "withhold",
        Clear = "clear",
    }
}

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Fault {
    pub phone: PhoneNumber,
    pub kind: FaultKind,
    /// How long a ban or a restriction lasts. The default is an hour.
    pub seconds: Option<u32>,
    pub to: Option<PhoneNumber>,
    /// For `expire_media`: 403, 404 or 410, which is the default. For `refuse_lookups`: 429 or 500.
    pub status: Option<u16>,
}

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Scan {
    /// The text in the QR code.
    pub qr: String,
    pub phone: PhoneNumber,
}

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct CodeEntry {
    pub code: String,
    pub phone: PhoneNumber,
}

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub struct LinkedDevice {
    pub jid: String,
    pub lid: String,
}

/// What a device would tell the server when it registers. Keys are hex.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct NewDevice {
    pub phone: PhoneNumber,
    pub qr: String,
    pub registration_id: u32,
    pub signed_pre_key_id: u32,
    pub signed_pre_key: String,
    pub signed_pre_key_signature: String,
}

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct DeviceOffer {
    pub jid: String,
    /// The identity as the phone signed it. Hex.
    pub device_identity: String,
}

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct DeviceConfirmation {
    pub jid: String,
    /// The identity as the device countersigned it. Hex.
    pub device_identity: String,
}
