//! The port for whatever speaks to WhatsApp.
//!
//! An engine runs one connection and says why it ended. Whether and when to connect again is decided here in
//! the core, the same way for every engine.

mod account;
mod cloud;
mod import;

use std::path::Path;
use std::sync::Arc;

use async_trait::async_trait;
use postern_model::address::{Address, Peer, PhoneNumber};
use postern_model::arrival::{Change, ChangeKind, PresenceState, StateChange};
use postern_model::cloud::Credentials;
use postern_model::content::Payload;
use postern_model::engine::{Capability, Ending, SendError};
use postern_model::job::Job;
use postern_model::media::{Media, Remote};
use postern_model::message::{Message, MessageKind};
use postern_model::profile::StatusAudience;
use postern_model::session::{Account, PasskeyAnswer, PasskeyStep, Proxy, Restriction, SessionConfig};
use postern_model::standing::{DeviceState, Standing};
use postern_model::{Draft, Error};
use tokio::sync::{mpsc, watch};
use tokio_util::sync::CancellationToken;

pub use self::account::{Channels, Groups, Profiles};
pub use self::cloud::{Business, CloudEngine, Inbox, Received};
pub use self::import::{IMPORTED, ImportedDevice};
use super::lease::Lease;
use super::media::Limit;
use super::store::Store;

#[async_trait]
pub trait Engine: Send + Sync {
    /// Runs until the connection ends. Dropping the future must be as safe as a crash.
    async fn run(&self, context: ConnectionContext) -> Ending;

    /// Every engine should say. The default is for those that were written before this method.
    fn capabilities(&self) -> &[Capability] {
        Capability::OF_LINKED_DEVICE
    }

    /// The shapes of what the server has sent lately, oldest first. They hold no text, number, name or key.
    fn recent_traffic(&self) -> Vec<String> {
        Vec::new()
    }

    /// For an engine whose messages come by a webhook, and not on its connection.
    fn webhook_receiver(&self) -> Option<&dyn CloudEngine> {
        None
    }
}

pub struct ConnectionContext {
    pub store: Arc<dyn Store>,
    pub lease: Lease,
    pub proxy: Option<Proxy>,
    pub config: watch::Receiver<SessionConfig>,
    /// A cloud session's.
    pub credentials: watch::Receiver<Option<Arc<Credentials>>>,
    pub progress: mpsc::Sender<Progress>,
    /// Asks the engine to flush, close and return [`Ending::Stopped`].
    pub stop: CancellationToken,
}

pub enum Progress {
    Qr {
        code: String,
        linking: Arc<dyn Linking>,
    },
    Passkey(PasskeyStep),
    /// A phone has accepted the device, and its keys are stored.
    Linked(Account),
    /// It answers requests, but is still taking in what has waited for it. Messages are not sent until it is ready.
    LoggedIn {
        account: Account,
        connection: Arc<dyn Connection>,
    },
    /// WhatsApp has put a limit on the account, or lifted it.
    Restricted(Option<Restriction>),
    Ready {
        account: Account,
        connection: Arc<dyn Connection>,
    },
    Renamed(Account),
}

/// A connection that waits for a phone.
#[async_trait]
pub trait Linking: Send + Sync {
    async fn pairing_code(&self, phone: &PhoneNumber) -> Result<String, Error>;

    async fn answer_passkey(&self, _answer: PasskeyAnswer) -> Result<(), Error> {
        Err(Error::NoPasskeyRequest)
    }

    /// Has a simulated phone scan the QR code or, when one is given, enter the pairing code.
    async fn link_sandbox_phone(&self, _phone: &PhoneNumber, _pairing_code: Option<&str>) -> Result<(), Error> {
        Err(Error::NotSandbox)
    }
}

/// A connection that is logged in.
#[async_trait]
pub trait Connection: Groups + Channels + Profiles + Send + Sync {
    fn new_message_id(&self) -> String;

    /// What only the Cloud API has.
    fn business(&self) -> Option<Arc<dyn Business>> {
        None
    }

    /// Refuses what the engine could never send, before anything is stored.
    fn check(&self, _to: &Address, draft: &Draft) -> Result<(), Error> {
        if matches!(draft.payload, Payload::Template(_) | Payload::Verbatim(_)) { Err(Error::NotCloud) } else { Ok(()) }
    }

    fn check_change(&self, _change: &ChangeKind) -> Result<(), Error> {
        Ok(())
    }
    /// Asks WhatsApp about a phone number, a LID or a group. The answer may spell the number differently.
    async fn look_up(&self, person: &Address) -> Result<Option<Peer>, Error>;
    /// Resolves when the server has accepted or refused the message.
    async fn send(&self, message: &Message) -> Result<(), SendError>;
    /// `target` is `None` for a change that has none.
    async fn send_change(&self, change: &Change, target: Option<&Message>) -> Result<(), SendError>;
    /// Those of the numbers and LIDs that have an account, in as few queries as may be.
    async fn look_up_all(&self, people: Vec<Address>) -> Result<Vec<Peer>, Error>;
    /// A channel's media is not encrypted.
    async fn upload(&self, file: &Path, media: &Media, kind: MessageKind, for_channel: bool) -> Result<Remote, Error>;
    /// Writes the message's media to `file`, asking the phone for it again if it has expired.
    async fn download(&self, message: &Message, media: &Media, file: &Path, limit: Limit) -> Result<(), Error>;
    /// `last` is the chat's last message.
    async fn change_state(&self, change: StateChange, last: Option<Message>) -> Result<(), Error>;
    async fn send_read_receipts(&self, messages: Vec<Message>) -> Result<(), Error>;
    async fn show_activity(&self, chat: &Address, state: PresenceState) -> Result<(), Error>;
    async fn follow_presence(&self, chat: &Address) -> Result<(), Error>;
    /// Asks the phone for the messages before this one. They come as history.
    async fn ask_for_history(&self, _oldest: &Message, _count: u32) -> Result<(), Error> {
        Err(Error::NotOnCloud("fetch history"))
    }
    async fn standing(&self) -> Result<Standing, Error> {
        Err(Error::NotOnCloud("ask for its limits"))
    }
    async fn device_state(&self) -> Result<DeviceState, Error> {
        Err(Error::NotOnCloud("be checked"))
    }
    async fn status_audience(&self) -> Result<StatusAudience, Error> {
        Ok(StatusAudience::ContactsExcept(Vec::new()))
    }
    /// Makes one attempt at a job that the engine has noted.
    async fn run_job(&self, _job: &Job) -> Result<(), Error> {
        Ok(())
    }

    /// Removes this device from the account.
    async fn log_out(&self) -> Result<(), Error>;
}
