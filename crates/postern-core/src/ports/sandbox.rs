//! The port for controlling the simulated WhatsApp network, in this process or another.

use async_trait::async_trait;
use postern_model::Error;
use postern_model::address::PhoneNumber;
use postern_model::sandbox::{
    ActionResult, CodeEntry, DeviceConfirmation, DeviceOffer, Fault, LinkedDevice, NewDevice, Phone, PhoneAction,
    PhoneMessage, PhoneMessageId, PhoneSetup, PhoneState, ReceivedMessage, SandboxInfo, Scan, SentMessage,
};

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
    async fn act(&self, phone: PhoneNumber, action: PhoneAction) -> Result<ActionResult, Error>;
    async fn state(&self, phone: PhoneNumber) -> Result<PhoneState, Error>;
    async fn inject(&self, fault: Fault) -> Result<(), Error>;
    async fn scan(&self, scan: Scan) -> Result<LinkedDevice, Error>;
    async fn enter_code(&self, entry: CodeEntry) -> Result<LinkedDevice, Error>;
    /// The first half of linking a device that is not connected: the phone signs it.
    async fn offer_device(&self, device: NewDevice) -> Result<DeviceOffer, Error>;
    /// The second half: the device's countersignature.
    async fn confirm_device(&self, confirmation: DeviceConfirmation) -> Result<LinkedDevice, Error>;
}
