//! Finding a session by something other than its id or name.

use postern_model::Error;
use postern_model::address::PhoneNumber;
use postern_model::cloud::Credentials;
use postern_model::engine::Capability;
use postern_model::media::MediaId;
use postern_model::session::{EngineKind, Session, SessionId};

use super::Sessions;
use super::handle::SessionHandle;
use crate::access::Caller;

/// The sessions, by id or name, that take a message for which none is named.
#[derive(Debug, Clone, Default)]
pub struct DefaultSessions {
    pub cloud: Option<String>,
    pub native: Option<String>,
}

impl Sessions {
    /// Of the caller's sessions that have a rank, the oldest of the lowest.
    fn best<R: Ord>(&self, caller: &Caller, rank: impl Fn(&SessionHandle, &Session) -> Option<R>) -> Option<SessionId> {
        let registry = self.registry.read();
        let ranked = registry.by_id.values().filter_map(|handle| {
            let session = &handle.live.borrow().session;
            Some((rank(handle, session)?, session.created_at, handle.id.as_str()))
        });
        let (.., id) = ranked.filter(|(.., id)| caller.grant().covers(&(*id).into())).min()?;
        Some(id.into())
    }

    /// By its phone number, one of its ids at Meta, or its own id or name. One that is linked and started
    /// comes first, connected or not, so that a repeated request finds the same.
    pub fn by_number(&self, caller: &Caller, text: &str) -> Result<SessionId, Error> {
        let typed = text.parse::<PhoneNumber>().ok();
        let respelled = typed.as_ref().and_then(PhoneNumber::other_spelling);
        let found = self.best(caller, |handle, session| {
            let phone = session.state.account.as_ref().map(|account| &account.phone);
            let has_id =
                |it: &Credentials| it.phone_number_id == text || it.business_account_id.as_deref() == Some(text);
            let is_exact = session.name == text
                || (phone.is_some() && phone == typed.as_ref())
                || handle.credentials.borrow().as_deref().is_some_and(has_id);
            let is_match = is_exact || (phone.is_some() && phone == respelled.as_ref());
            is_match.then_some((!is_exact, phone.is_none() || !session.state.autostart))
        });
        found.map_or_else(|| caller.session(self, text), Ok)
    }

    pub fn of_media(&self, caller: &Caller, media: MediaId) -> Option<SessionId> {
        self.best(caller, |handle, _| media.belongs_to(&handle.id).then_some(()))
    }

    /// It does not depend on which sessions are connected, so a repeated request finds the same one.
    pub fn default_for(&self, caller: &Caller, engine: EngineKind) -> Result<SessionId, Error> {
        let wants_device = self.options.engines.get(engine).capabilities().contains(&Capability::LinkPhone);
        let (default, named) = match wants_device {
            true => (EngineKind::Native, &self.options.defaults.native),
            false => (EngineKind::Cloud, &self.options.defaults.cloud),
        };
        let found = self.best(caller, |handle, session| {
            let is_named = named.as_ref().is_none_or(|named| session.name == *named || session.id.as_str() == named);
            (is_named && handle.can(Capability::LinkPhone) == wants_device).then_some(())
        });
        found.ok_or(Error::NoDefaultSession(default))
    }
}

impl Caller {
    /// One who is limited to some sessions cannot tell whether another exists.
    pub fn session(&self, sessions: &Sessions, id_or_name: &str) -> Result<SessionId, Error> {
        let found = sessions.id(id_or_name);
        match self.grant().covers(found.as_ref().unwrap_or(&id_or_name.into())) {
            true => found,
            false => Err(Error::OutsideSessions),
        }
    }

    /// The sessions to look in: the one that is named, or else all of the caller's. Empty is all there are.
    pub fn sessions(&self, sessions: &Sessions, only: Option<&str>) -> Result<Vec<SessionId>, Error> {
        only.map_or_else(|| Ok(self.grant().sessions.clone()), |name| Ok(vec![self.session(sessions, name)?]))
    }
}
