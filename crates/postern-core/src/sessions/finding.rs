//! Finding a session by something other than its id or name.

use super::{Handle, Sessions};
use crate::Error;
use crate::access::Caller;
use crate::address::PhoneNumber;
use crate::media::MediaId;
use crate::session::{EngineKind, Session, SessionId};

/// The sessions, by id or name, that take a message for which none is named.
#[derive(Debug, Clone, Default)]
pub struct DefaultSessions {
    pub cloud: Option<String>,
    pub native: Option<String>,
}

impl Sessions {
    /// Of the caller's sessions that have a rank, the oldest of the lowest.
    fn best<R: Ord>(&self, caller: &Caller, rank: impl Fn(&Handle, &Session) -> Option<R>) -> Option<SessionId> {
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
            let has_id = |it: &crate::cloud::Credentials| {
                it.phone_number_id == text || it.business_account_id.as_deref() == Some(text)
            };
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
        let is_cloud = engine == EngineKind::Cloud;
        let is_suitable = |session: &Session| (session.engine == EngineKind::Cloud) == is_cloud;
        let found = match if is_cloud { &self.defaults.cloud } else { &self.defaults.native } {
            Some(named) => self.best(caller, |_, it| {
                (it.name == *named || it.id.as_str() == named).then_some(()).filter(|()| is_suitable(it))
            }),
            None => self.best(caller, |_, session| is_suitable(session).then_some(())),
        };
        found.ok_or(Error::NoDefaultSession(if is_cloud { EngineKind::Cloud } else { EngineKind::Native }))
    }
}
