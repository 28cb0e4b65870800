//! Turns what a user typed into the person that WhatsApp knows.

use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::OwnedMutexGuard;
use tokio::time::Instant;

use crate::address::{Address, Peer};
use crate::engine::Connection;
use crate::session::SessionId;
use crate::{Error, SharedCache};

const REMEMBER_FOR: Duration = Duration::from_secs(24 * 3600);
const CAPACITY: usize = 4096;

/// Remembers who was found, since many look-ups count against an account. Who was not found is asked about
/// again: they may have joined since.
pub(crate) struct Recipients {
    session: SessionId,
    /// So that what was found outlasts a restart, and a move to another node.
    shared: Option<Arc<dyn SharedCache>>,
    found: Mutex<HashMap<Address, (Peer, Instant)>>,
    turns: Mutex<HashMap<Address, Weak<tokio::sync::Mutex<()>>>>,
}

impl Recipients {
    pub(crate) fn new(session: SessionId, shared: Option<Arc<dyn SharedCache>>) -> Self {
        Self { session, shared, found: Mutex::default(), turns: Mutex::default() }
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
        // The Cloud API cannot be asked, and reveals a number's spelling only in the answer to a send.
        if !typed.is_person() || connection.business().is_some() {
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
