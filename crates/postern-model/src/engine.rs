//! What an engine can do, and how its connections and sends can fail.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::message::SendFailure;
use crate::names::named_enum;
use crate::session::Restriction;

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Ending {
    Stopped,
    /// The server could not be dialled.
    Unreachable(String),
    Lost(String),
    /// The socket stayed open but nothing came back in time.
    Unresponsive,
    /// The server has had too many requests from this client.
    RateLimited,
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

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum SendError {
    /// It may or may not have gone out, and this connection is over.
    ConnectionLost,
    Refused {
        failure: SendFailure,
        restriction: Option<Restriction>,
    },
}

named_enum! {
    /// Something that not every engine can do. The core asks for these, and never which engine a session has.
    #[non_exhaustive]
    pub enum Capability {
        /// Its sessions are devices, which a phone links by a QR code or a pairing code.
        LinkPhone = "link_phone",
        /// The phone can be one of the sandbox's.
        LinkSimulatedPhone = "link_simulated_phone",
        /// Its sessions sign in with [`crate::cloud::Credentials`].
        UseCredentials = "use_credentials",
        /// It can ask whether a number is on WhatsApp. Without this, a look-up only gives the spelling that is known
        /// so far, so its answer is not remembered.
        CheckNumbers = "check_numbers",
        ShowOnline = "show_online",
        /// It hears when a restriction ends. Without this, a batch tries one message after each pause.
        ReportRestrictionEnd = "report_restriction_end",
        /// The provider keeps a business profile and the message templates, and fills in a template itself.
        BusinessAccount = "business_account",
        /// The provider makes the preview of a link.
        PreviewLinks = "preview_links",
        /// Messages are stored also while the session is not connected. Their files are downloaded when it is again.
        ReceiveWhileDisconnected = "receive_while_disconnected",
    }
}

impl Capability {
    /// Those of a device that is linked to a phone.
    pub const OF_LINKED_DEVICE: &[Self] =
        &[Self::LinkPhone, Self::CheckNumbers, Self::ShowOnline, Self::ReportRestrictionEnd];

    /// Those of a client of Meta's Cloud API.
    pub const OF_CLOUD_API: &[Self] =
        &[Self::UseCredentials, Self::BusinessAccount, Self::PreviewLinks, Self::ReceiveWhileDisconnected];
}
