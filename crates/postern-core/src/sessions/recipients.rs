//! Turns what a user typed into the person that WhatsApp knows.

use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use postern_model::address::{Address, Peer, PhoneNumber};
use postern_model::engine::Capability;
use postern_model::message::{Contact, Page};
use postern_model::session::SessionId;
use postern_model::{Error, Missing};
use tokio::sync::OwnedMutexGuard;
use tokio::time::Instant;

use super::api::SessionApi;
use crate::ports::engine::{Connection, Engine};
use crate::ports::shared_cache::SharedCache;

const REMEMBER_FOR: Duration = Duration::from_secs(24 * 3600);
const CAPACITY: usize = 4096;

/// Remembers who was found, since many look-ups count against an account. Who was not found is asked about
/// again: they may have joined since.
pub(crate) struct Recipients {
    session: SessionId,
    /// False where the engine cannot ask, and learns a number's spelling only from the answer to a send.
    remembers: bool,
    /// So that what was found outlasts a restart, and a move to another node.
    shared: Option<Arc<dyn SharedCache>>,
    found: Mutex<HashMap<Address, (Peer, Instant)>>,
    turns: Mutex<HashMap<Address, Weak<tokio::sync::Mutex<()>>>>,
}

impl Recipients {
    pub(crate) fn new(session: SessionId, engine: &dyn Engine, shared: Option<Arc<dyn SharedCache>>) -> Self {
        let remembers = engine.capabilities().contains(&Capability::CheckNumbers);
        Self { session, remembers, shared, found: Mutex::default(), turns: Mutex::default() }
    }

    pub(crate) fn remembered(&self, typed: &Address) -> Option<Peer> {
        let found = self.found.lock();
        found.get(typed).filter(|(_, at)| at.elapsed() < REMEMBER_FOR).map(|(peer, _)| peer.clone())
    }

    pub(crate) fn remember(&self, typed: &Address, peer: &Peer) {
        let mut found = self.found.lock();
        if found.len() >= CAPACITY {
            found.retain(|_, _| rand::random());
        }
        found.insert(typed.clone(), (peer.clone(), Instant::now()));
    }

    /// Many sends to a new chat would each ask about it. Taking turns, all but the first find the answer.
    async fn turn(&self, typed: &Address) -> OwnedMutexGuard<()> {
        let turn = {
            let mut turns = self.turns.lock();
            turns.retain(|_, turn| turn.strong_count() > 0);
            let turn = turns.get(typed).and_then(Weak::upgrade).unwrap_or_default();
            turns.insert(typed.clone(), Arc::downgrade(&turn));
            turn
        };
        turn.lock_owned().await
    }

    pub(crate) async fn find(&self, connection: &dyn Connection, typed: &Address) -> Result<Option<Peer>, Error> {
        let _turn = self.turn(typed).await;
        // The engine keeps what it knows of groups, and hears when that changes.
        if !typed.is_person() || !self.remembers {
            return connection.look_up(typed).await;
        }
        if let Some(peer) = self.remembered(typed) {
            return Ok(Some(peer));
        }
        let name = format!("recipient:{}:{typed}", self.session);
        if let Some(shared) = &self.shared
            && let Some((address, lid)) = shared.get(&name).await.and_then(|json| serde_json::from_str(&json).ok())
        {
            return Ok(Some(Peer { address, lid }).inspect(|peer| self.remember(typed, peer)));
        }
        let mut peer = connection.look_up(typed).await?;
        if peer.is_none()
            && let Some(other) = typed.phone().and_then(|phone| phone.other_spelling())
        {
            peer = connection.look_up(&Address::Phone(other)).await?;
        }
        if let Some((shared, Peer { address, lid })) = self.shared.as_ref().zip(peer.as_ref()) {
            shared.put(&name, &serde_json::json!([address, lid]).to_string(), REMEMBER_FOR).await;
        }
        Ok(peer.inspect(|peer| self.remember(typed, peer)))
    }
}

impl SessionApi {
    /// The chat that WhatsApp knows by what a user typed.
    pub(crate) async fn resolve(&self, typed: &Address) -> Result<Peer, Error> {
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

    pub(crate) async fn person(&self, field: &str, typed: &Address) -> Result<Peer, Error> {
        if !typed.is_person() {
            return Err(Error::invalid(field, "must be a phone number or a LID"));
        }
        self.resolve(typed).await
    }
}
