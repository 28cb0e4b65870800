//! What can be done with one session, for one caller. `account` and `sending` add most of the methods.

use std::sync::Arc;

use postern_model::address::{Address, PhoneNumber};
use postern_model::arrival::Arrival;
use postern_model::engine::Capability;
use postern_model::group::MOST_MEMBERS;
use postern_model::message::{MessageQuery, Page, StoredMessage};
use postern_model::session::{SessionId, SessionView};
use postern_model::{Error, Missing};
use tokio::sync::Notify;

use super::Sessions;
use super::handle::SessionHandle;
use crate::access::Caller;
use crate::cluster::Ownership;
use crate::media::MediaLibrary;
use crate::ports::engine::Connection;
use crate::ports::hooks::Hooks;
use crate::ports::lease::Lease;
use crate::ports::store::Store;

#[derive(Clone)]
pub struct SessionApi {
    pub(crate) handle: Arc<SessionHandle>,
    pub(crate) caller: Caller,
    pub(crate) media: Arc<MediaLibrary>,
    pub(crate) hooks: Arc<dyn Hooks>,
    /// Tells the scheduler that the batches have changed.
    pub(crate) scheduler: Arc<Notify>,
}

impl SessionApi {
    pub fn id(&self) -> &SessionId {
        &self.handle.id
    }

    pub fn view(&self) -> SessionView {
        self.handle.view()
    }

    /// Whether the session's engine has this capability.
    pub fn can(&self, capability: Capability) -> bool {
        self.handle.can(capability)
    }

    pub fn media(&self) -> &Arc<MediaLibrary> {
        &self.media
    }

    /// Gives a session that is connecting some seconds to become ready.
    pub async fn await_connection(&self) {
        if self.handle.connection().is_err() {
            let _ = self.handle.connection_soon().await;
        }
    }

    pub(crate) fn store(&self) -> &dyn Store {
        &*self.handle.store
    }

    /// Also while the session takes in its backlog, whose webhooks may be answered at once.
    pub(crate) fn connection(&self) -> Result<Arc<dyn Connection>, Error> {
        self.link().map(|(_, connection)| connection)
    }

    pub(crate) fn link(&self) -> Result<(PhoneNumber, Arc<dyn Connection>), Error> {
        self.handle.outbox()?.login().ok_or_else(|| self.handle.not_ready())
    }

    /// Stores what this session has done, which WhatsApp does not tell it back.
    pub(crate) async fn record(&self, arrival: Arrival) -> Result<(), Error> {
        Ok(self.store().record_arrivals(&Lease::new(self.id().clone()), vec![arrival]).await?)
    }

    /// Empty when the caller may reach all.
    pub(crate) fn allowed_chats(&self) -> &[Address] {
        &self.caller.grant().chats
    }

    pub(crate) async fn permit(&self, chat: &Address) -> Result<(), Error> {
        if self.caller.may_reach(self.id(), chat, self.store()).await? { Ok(()) } else { Err(Error::OutsideChats) }
    }

    /// With an id, the first message that had it: whoever uses it again must not take that one's place.
    pub(crate) async fn latest(&self, chat: &Address, id: Option<&str>) -> Result<Option<StoredMessage>, Error> {
        self.permit(chat).await?;
        // The chat goes by WhatsApp's spelling of the number, which may not be the user's.
        let known = match self.connection() {
            Ok(connection) if !self.can(Capability::CheckNumbers) && chat.phone().is_some() => {
                connection.look_up(chat).await?
            }
            _ => self.handle.recipients.remembered(chat),
        };
        let chat = known.map_or_else(|| chat.clone(), |peer| peer.address);
        let page = Page { limit: if id.is_some() { MOST_MEMBERS as u32 + 1 } else { 1 }, offset: 0 };
        let query = MessageQuery { chat: Some(chat), id: id.map(str::to_owned), page, ..MessageQuery::default() };
        Ok(self.store().messages(self.id(), query).await?.messages.pop())
    }

    pub(crate) async fn find(&self, chat: &Address, id: &str) -> Result<StoredMessage, Error> {
        self.latest(chat, Some(id)).await?.ok_or_else(|| Missing::Message.named(id))
    }
}

/// What it takes to make a session's [`SessionApi`].
pub(crate) struct SessionApis {
    sessions: Arc<Sessions>,
    pub media: Arc<MediaLibrary>,
    system: Caller,
    pub store: Arc<dyn Store>,
    pub scheduler: Arc<Notify>,
    pub ownership: Arc<Ownership>,
    pub hooks: Arc<dyn Hooks>,
}

impl SessionApis {
    pub(crate) fn new(sessions: Arc<Sessions>, media: Arc<MediaLibrary>) -> Arc<Self> {
        let (store, ownership) = (sessions.options.store.clone(), sessions.options.ownership.clone());
        let hooks = sessions.options.hooks.clone();
        Arc::new(Self { sessions, media, system: Caller::system(), store, scheduler: Arc::default(), ownership, hooks })
    }

    pub(crate) fn get(&self, id_or_name: &str) -> Result<SessionApi, Error> {
        Ok(SessionApi {
            handle: self.sessions.handle(id_or_name)?,
            caller: self.system.clone(),
            media: self.media.clone(),
            hooks: self.hooks.clone(),
            scheduler: self.scheduler.clone(),
        })
    }
}
