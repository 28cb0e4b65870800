//! The port for whatever speaks to WhatsApp.
//!
//! An engine runs one connection and says why it ended. Whether and when to connect again is decided here in
//! the core, the same way for every engine.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use tokio::sync::{mpsc, watch};
use tokio_util::sync::CancellationToken;

use crate::address::{Address, Peer, PhoneNumber};
use crate::arrival::{Change, ChangeKind, PresenceState, StateChange};
use crate::channel::Channels;
use crate::cloud::{Business, Credentials};
use crate::content::Payload;
use crate::group::Groups;
use crate::media::{Limit, Media, Remote};
use crate::message::{Message, MessageKind, SendFailure};
use crate::profile::Profiles;
use crate::session::{Account, PasskeyAnswer, PasskeyStep, Proxy, Restriction, SessionConfig};
use crate::store::{Lease, Store};
use crate::{Draft, Error};

#[async_trait]
pub trait Engine: Send + Sync {
    /// Runs until the connection ends. Dropping the future must be as safe as a crash.
    async fn run(&self, context: ConnectionContext) -> Ending;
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
    Ready {
        account: Account,
        connection: Arc<dyn Connection>,
    },
    Renamed(Account),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Ending {
    Stopped,
    /// The server could not be dialled.
    Unreachable(String),
    Lost(String),
    /// The socket stayed open but nothing came back in time.
    Unresponsive,
    StorageFailed,
    QrExpired,
    /// Another process connected with this device's keys.
    Replaced,
    /// The device was removed from the account.
    LoggedOut,
    Locked {
        code: String,
    },
    TemporaryBan {
        code: String,
        lasts: Duration,
    },
    /// WhatsApp refused the client version, and no newer one is to be had.
    Outdated,
    /// The server could not prove that it is the one meant.
    UntrustedServer,
    /// The connection was refused for a reason that trying again will not change.
    Rejected(String),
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
    /// Removes this device from the account.
    async fn log_out(&self) -> Result<(), Error>;
}

#[derive(Debug, Clone)]
pub enum SendError {
    /// It may or may not have gone out, and this connection is over.
    ConnectionLost,
    Refused {
        failure: SendFailure,
        restriction: Option<Restriction>,
    },
}
