//! What can be done with one session. A dialect gets a [`Scope`] for the session that a request names.

mod batches;
mod business;
mod channels;
mod chats;
mod contacts;
mod days;
mod files;
mod groups;
mod messages;
mod profile;
mod rules;
mod sending;
mod status;
mod templates;
mod understanding;

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use serde::de::DeserializeOwned;
use tokio::sync::Notify;

pub use self::batches::NewBatch;
pub use self::chats::ChatPresence;
pub use self::groups::MemberOutcome;
pub use self::messages::MessageRef;
pub use self::rules::{Rule, RuleChange};
pub use self::sending::Sent;
pub use self::templates::{Template, TemplateChange};
use crate::access::Caller;
use crate::address::{Address, Peer, PhoneNumber};
use crate::arrival::Arrival;
use crate::engine::Connection;
use crate::hooks::Hooks;
use crate::media::{DownloadTurns, MediaLibrary};
use crate::message::{Contact, MessageQuery, Page, StoredMessage};
use crate::session::{PasskeyStep, SessionId};
use crate::sessions::Handle;
use crate::store::{Lease, Shelf, Store, StoreError};
use crate::{Error, Missing, Timestamp};

#[derive(Clone)]
pub struct Scope {
    pub(crate) handle: Arc<Handle>,
    pub(crate) caller: Caller,
    pub(crate) media: Arc<MediaLibrary>,
    pub(crate) hooks: Arc<dyn Hooks>,
    /// Tells the scheduler that the batches have changed.
    pub(crate) scheduler: Arc<Notify>,
}

/// What a session knows only until the process ends.
#[derive(Default)]
pub(crate) struct Memory {
    pub passkey: Mutex<Option<PasskeyStep>>,
    presence: Mutex<HashMap<Address, ChatPresence>>,
    /// `None` until they have been read from the store.
    rules: Mutex<Option<Arc<[Rule]>>>,
    /// Until when each rule is silent in each chat.
    cooldowns: Mutex<HashMap<(String, Address), Timestamp>>,
    /// Held while a template or a rule is checked and saved.
    shelving: tokio::sync::Mutex<()>,
    /// Held by a batch for one message and the delay after it, so that batches share one pace.
    pub pacing: tokio::sync::Mutex<()>,
    pub batch_cancelled: Notify,
    pub download_turns: DownloadTurns,
}

impl Scope {
    pub fn id(&self) -> &SessionId {
        &self.handle.id
    }

    pub fn view(&self) -> crate::SessionView {
        self.handle.view()
    }

    pub fn media(&self) -> &Arc<MediaLibrary> {
        &self.media
    }

    /// Gives a session that is connecting some seconds to become ready.
    pub async fn await_connection(&self) {
        if self.connection().is_err() {
            let _ = self.handle.connection_soon().await;
        }
    }

    pub(crate) fn store(&self) -> &dyn Store {
        &*self.handle.store
    }

    fn connection(&self) -> Result<Arc<dyn Connection>, Error> {
        self.handle.connection()
    }

    fn link(&self) -> Result<(PhoneNumber, Arc<dyn Connection>), Error> {
        self.handle.outbox()?.link().ok_or_else(|| self.handle.not_ready())
    }

    /// Stores what this session has done, which WhatsApp does not tell it back.
    async fn record(&self, arrival: Arrival) -> Result<(), Error> {
        Ok(self.store().record_arrivals(&Lease::new(self.id().clone()), vec![arrival]).await?)
    }

    /// Empty when the caller may reach all.
    fn allowed_chats(&self) -> &[Address] {
        &self.caller.grant().chats
    }

    async fn permit(&self, chat: &Address) -> Result<(), Error> {
        if self.caller.may_reach(self.id(), chat, self.store()).await? { Ok(()) } else { Err(Error::OutsideChats) }
    }

    /// The chat that WhatsApp knows by what a user typed.
    async fn resolve(&self, typed: &Address) -> Result<Peer, Error> {
        self.permit(typed).await?;
        if let Some(peer) = self.handle.recipients.remembered(typed) {
            return Ok(peer);
        }
        match typed {
            Address::Channel(_) => Ok(typed.clone().into()),
            Address::Group(_) => self
                .handle
                .recipients
                .find(&*self.connection()?, typed)
                .await?
                .ok_or_else(|| Missing::Group.named(typed)),
            Address::Phone(_) | Address::Lid(_) => {
                // A LID that wrote to us exists; only one from elsewhere needs asking about.
                if matches!(typed, Address::Lid(_)) && self.latest(typed, None).await?.is_some() {
                    self.handle.recipients.remember(typed, &typed.clone().into());
                    return Ok(typed.clone().into());
                }
                let name = || typed.phone().map_or_else(|| typed.to_string(), PhoneNumber::to_string);
                self.handle
                    .recipients
                    .find(&*self.connection()?, typed)
                    .await?
                    .ok_or_else(|| Error::NotOnWhatsApp(name()))
            }
            _ => Err(Error::invalid(
                "chatId",
                "must be a person, a group or a channel. For a broadcast list give its people as recipients, and post a status with the status routes",
            )),
        }
    }

    /// Under all the names by which the session knows it, without asking WhatsApp.
    pub async fn known(&self, chat: &Address) -> Result<Option<Contact>, Error> {
        self.permit(chat).await?;
        Ok(self.store().contacts(self.id(), Some(chat.clone()), Page { limit: 1, offset: 0 }).await?.pop())
    }

    async fn person(&self, field: &str, typed: &Address) -> Result<Peer, Error> {
        if !typed.is_person() {
            return Err(Error::invalid(field, "must be a phone number or a LID"));
        }
        self.resolve(typed).await
    }

    /// With an id, the first message that had it: whoever uses it again must not take that one's place.
    async fn latest(&self, chat: &Address, id: Option<&str>) -> Result<Option<StoredMessage>, Error> {
        self.permit(chat).await?;
        // The chat goes by WhatsApp's spelling of the number, which may not be the user's.
        let known = match self.connection() {
            Ok(connection) if self.is_cloud() && chat.phone().is_some() => connection.look_up(chat).await?,
            _ => self.handle.recipients.remembered(chat),
        };
        let chat = known.map_or_else(|| chat.clone(), |peer| peer.address);
        let page = Page { limit: if id.is_some() { groups::MOST_MEMBERS as u32 + 1 } else { 1 }, offset: 0 };
        let query = MessageQuery { chat: Some(chat), id: id.map(str::to_owned), page, ..MessageQuery::default() };
        Ok(self.store().messages(self.id(), query).await?.messages.pop())
    }

    async fn find(&self, chat: &Address, id: &str) -> Result<StoredMessage, Error> {
        self.latest(chat, Some(id)).await?.ok_or_else(|| Missing::Message.named(id))
    }

    async fn shelf<T: DeserializeOwned>(&self, shelf: Shelf) -> Result<Vec<T>, Error> {
        let read =
            |json: &String| serde_json::from_str(json).map_err(|error| StoreError::Corrupt(error.to_string()).into());
        self.store().documents(self.id(), shelf).await?.iter().map(read).collect()
    }

    async fn shelve(&self, shelf: Shelf, id: &str, document: Option<&impl serde::Serialize>) -> Result<(), Error> {
        let json =
            document.map(serde_json::to_string).transpose().map_err(|error| StoreError::Corrupt(error.to_string()))?;
        Ok(self.store().save_document(self.id(), shelf, id.to_owned(), json).await?)
    }
}

/// The timers that WhatsApp offers.
fn check_timer(field: &str, seconds: u32) -> Result<u32, Error> {
    match seconds {
        0 | 86_400 | 604_800 | 7_776_000 => Ok(seconds),
        _ => Err(Error::invalid(field, "must be 0 (off), 86400, 604800 or 7776000")),
    }
}

/// The code in an invitation's link, or the code itself.
fn invite_code(field: &str, text: &str) -> Result<String, Error> {
    let code = text.trim().split(['?', '#']).next().unwrap_or_default().trim_end_matches('/').rsplit('/').next();
    let code =
        code.filter(|code| (1..=64).contains(&code.len()) && code.bytes().all(|byte| byte.is_ascii_alphanumeric()));
    code.map(str::to_owned).ok_or_else(|| Error::invalid(field, "must be an invitation's code or its link"))
}
