//! The port for controlling the simulated WhatsApp network, in this process or another.

use async_trait::async_trait;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::Error;
use crate::address::{Address, PhoneNumber};
use crate::message::{DeliveryStatus, MessageKind};
use crate::names::named_enum;

#[async_trait]
pub trait Sandbox: Send + Sync {
    async fn info(&self) -> Result<SandboxInfo, Error>;
    /// Makes the phone, or changes the fields given.
    async fn put_phone(&self, phone: PhoneSetup) -> Result<Phone, Error>;
    async fn phone(&self, phone: PhoneNumber) -> Result<Phone, Error>;
    async fn send(&self, from: PhoneNumber, message: PhoneMessage) -> Result<PhoneMessageId, Error>;
    async fn inbox(&self, phone: PhoneNumber) -> Result<Vec<ReceivedMessage>, Error>;
    async fn outbox(&self, phone: PhoneNumber) -> Result<Vec<SentMessage>, Error>;
    async fn read_all(&self, phone: PhoneNumber) -> Result<(), Error>;
    async fn inject(&self, fault: Fault) -> Result<(), Error>;
    async fn scan(&self, scan: Scan) -> Result<LinkedDevice, Error>;
    async fn enter_code(&self, entry: CodeEntry) -> Result<LinkedDevice, Error>;
    /// The first half of linking a device that is not connected: the phone signs it.
    async fn offer_device(&self, device: NewDevice) -> Result<DeviceOffer, Error>;
    /// The second half: the device's countersignature.
    async fn confirm_device(&self, confirmation: DeviceConfirmation) -> Result<LinkedDevice, Error>;
}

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
}

impl PhoneSetup {
    pub fn new(phone: PhoneNumber) -> Self {
        Self { phone, name: None, receipts: None, hide_number: None, auto_reply: None }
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
}

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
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
