//! Who is asking, and the one check of what they ask for.

use std::mem::discriminant;
use std::sync::Arc;

use postern_model::access::{Actor, Grant, Need, Permission};
use postern_model::address::Address;
use postern_model::event::{EventKind, LoggedEvent};
use postern_model::message::Page;
use postern_model::session::SessionId;
use postern_model::{Error, Timestamp};
use serde::Deserialize;
use tokio_util::sync::CancellationToken;

use crate::ports::store::Store;

/// Someone whose credentials were good.
#[derive(Debug, Clone)]
pub struct Caller(pub(super) Arc<Identity>);

#[derive(Debug)]
pub(super) struct Identity {
    pub actor: Actor,
    pub grant: Grant,
    pub rate_limit: Option<u32>,
    pub expires_at: Option<Timestamp>,
    /// Cancelled when the key or the login is revoked or changed.
    pub withdrawn: CancellationToken,
}

impl Caller {
    /// The gateway itself.
    pub(crate) fn system() -> Self {
        Self::unlimited(Actor { is_user: false, id: String::new(), name: String::new() })
    }

    /// For the plugin host, which has checked the call against the plugin's manifest.
    pub fn plugin(id: &str) -> Self {
        Self::unlimited(Actor::of_plugin(id))
    }

    /// For another node, which has checked that its own caller may manage the webhook.
    pub fn webhook_manager(may_link: bool) -> Self {
        let permissions = [Some(Permission::WebhooksManage), may_link.then_some(Permission::SessionsWrite)];
        let grant = Grant { permissions: Some(permissions.into_iter().flatten().collect()), ..Grant::everything() };
        Self::granted(Self::system().actor().clone(), grant)
    }

    fn unlimited(actor: Actor) -> Self {
        Self::granted(actor, Grant::everything())
    }

    fn granted(actor: Actor, grant: Grant) -> Self {
        let withdrawn = CancellationToken::new();
        Self(Arc::new(Identity { actor, grant, rate_limit: None, expires_at: None, withdrawn }))
    }

    pub fn actor(&self) -> &Actor {
        &self.0.actor
    }

    pub fn grant(&self) -> &Grant {
        &self.0.grant
    }

    pub fn expires_at(&self) -> Option<Timestamp> {
        self.0.expires_at
    }

    /// The session, if one is named, is checked by [`Self::session`].
    pub fn check(&self, need: Need) -> Result<(), Error> {
        self.grant().check(need)
    }

    pub fn may_hear(&self, kind: EventKind) -> bool {
        use EventKind::*;
        self.grant().has(match kind {
            _ if kind.links_a_phone() => Permission::SessionsWrite,
            SessionStatus | SessionAuthenticated | SessionDisconnected | SessionReconnectLoop | SessionRestriction => {
                Permission::SessionsRead
            }
            GroupJoin | GroupLeave | GroupUpdate | GroupJoinRequest => Permission::GroupsRead,
            _ => Permission::MessagesRead,
        })
    }

    pub(crate) async fn may_see(&self, event: &LoggedEvent, store: &dyn Store) -> Result<bool, Error> {
        #[derive(Deserialize)]
        #[serde(rename_all = "camelCase")]
        struct Place {
            chat_id: Option<Address>,
            group_id: Option<Address>,
        }
        if !self.grant().covers(&event.session_id) || !self.may_hear(event.event) {
            return Ok(false);
        }
        if self.grant().chats.is_empty() || event.event == EventKind::SessionStatus {
            return Ok(true);
        }
        match serde_json::from_str::<Place>(event.data.get()).ok().and_then(|place| place.chat_id.or(place.group_id)) {
            Some(chat) => self.may_reach(&event.session_id, &chat, store).await,
            None => Ok(false),
        }
    }

    /// Under either of a person's names.
    pub(crate) async fn may_reach(
        &self,
        session: &SessionId,
        chat: &Address,
        store: &dyn Store,
    ) -> Result<bool, Error> {
        let allowed = &self.grant().chats;
        if allowed.is_empty() || allowed.contains(chat) {
            return Ok(true);
        }
        if !chat.is_person()
            || allowed.iter().all(|other| discriminant(other) == discriminant(chat) || !other.is_person())
        {
            return Ok(false);
        }
        let known = store.contacts(session, Some(chat.clone()), Page { limit: 1, offset: 0 }).await?.pop();
        Ok(known.is_some_and(|it| allowed.contains(&it.peer.address) || allowed.contains(&it.peer.stable_address())))
    }

    /// For after a wait, in which the credentials may have ended.
    pub fn check_current(&self) -> Result<(), Error> {
        match self.has_ended() {
            true => Err(Error::Unauthorized("The key or login ended or was changed while the request was under way.")),
            false => Ok(()),
        }
    }

    pub fn has_ended(&self) -> bool {
        self.0.withdrawn.is_cancelled() || self.0.expires_at.is_some_and(|end| end <= Timestamp::now())
    }

    /// Resolves when the credentials expire, or are revoked or changed. Streams end with it.
    pub async fn ended(&self) {
        let withdrawn = self.0.withdrawn.cancelled();
        match self.0.expires_at {
            Some(end) => drop(tokio::time::timeout(end.since(Timestamp::now()), withdrawn).await),
            None => withdrawn.await,
        }
    }

    /// Nobody gives, or takes away, a permission that they lack.
    pub(super) fn check_holds(&self, other: &Grant) -> Result<(), Error> {
        self.check_current()?;
        if let Some(lacking) = other.plugin_permissions.iter().find(|it| !self.grant().has_of_plugin(it)) {
            return Err(Error::LacksPluginPermission(lacking.clone()));
        }
        other.effective().into_iter().find(|it| !self.grant().has(*it)).map_or(Ok(()), |it| Err(Error::Forbidden(it)))
    }
}
