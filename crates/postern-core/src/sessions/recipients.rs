//! Turns what a user typed into the person that WhatsApp knows, with as few look-ups as may be.
//!
//! Many look-ups count against an account. So what is stored is trusted, and each answer is remembered.

use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use postern_model::address::{Address, Peer, PhoneNumber};
use postern_model::engine::Capability;
use postern_model::message::{Contact, MessageQuery, Page};
use postern_model::{Error, Missing, Timestamp};
use sha2::{Digest, Sha256};
use tokio::sync::OwnedMutexGuard;
use tokio::time::Instant;

use super::Sessions;
use super::api::SessionApi;
use crate::ports::shared_cache::SharedCache;
use crate::ports::store::KeyWrite;

const REMEMBER_FOR: Duration = Duration::from_secs(24 * 3600);
/// Not long, as they may join.
const REMEMBER_MISS_FOR: Duration = Duration::from_secs(3600);
const CAPACITY: usize = 4096;
/// The numbers that WhatsApp knows by their other spelling. It is part of the stored format.
const RESPELLED: &str = "respelled";
const RESPELLED_FOR: Duration = Duration::from_secs(90 * 24 * 3600);
const ONE: Page = Page { limit: 1, offset: 0 };

pub(crate) struct Recipients {
    /// So that what was found outlasts a restart, and a move to another node.
    shared: Option<Arc<dyn SharedCache>>,
    /// Each with when it is forgotten. No peer is a person who is not on WhatsApp.
    answers: Mutex<HashMap<Address, (Option<Peer>, Instant)>>,
    turns: Mutex<HashMap<Address, Weak<tokio::sync::Mutex<()>>>>,
    /// WhatsApp has asked for no more look-ups until then.
    throttled_until: Mutex<Option<Instant>>,
}

/// For a key that is about a person, and must not name them.
pub(crate) fn key_name(person: &Address) -> String {
    hex::encode(&Sha256::digest(person.to_string())[..16])
}

fn spellings(person: &Address) -> impl Iterator<Item = Address> + use<> {
    std::iter::once(person.clone()).chain(person.phone().and_then(PhoneNumber::other_spelling).map(Address::Phone))
}

impl Recipients {
    pub(crate) fn new(shared: Option<Arc<dyn SharedCache>>) -> Self {
        Self { shared, answers: Mutex::default(), turns: Mutex::default(), throttled_until: Mutex::default() }
    }

    fn answer(&self, typed: &Address) -> Option<Option<Peer>> {
        self.answers.lock().get(typed).filter(|(_, until)| Instant::now() < *until).map(|(peer, _)| peer.clone())
    }

    pub(crate) fn remembered(&self, typed: &Address) -> Option<Peer> {
        self.answer(typed).flatten()
    }

    fn remember(&self, typed: &Address, peer: Option<Peer>) {
        let mut answers = self.answers.lock();
        if answers.len() >= CAPACITY {
            answers.retain(|_, _| rand::random());
        }
        let until = Instant::now() + if peer.is_some() { REMEMBER_FOR } else { REMEMBER_MISS_FOR };
        answers.insert(typed.clone(), (peer, until));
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

    async fn unless_throttled<T>(&self, look_up: impl Future<Output = Result<T, Error>>) -> Result<T, Error> {
        if let Some(until) = self.throttled_until.lock().filter(|until| Instant::now() < *until) {
            return Err(Error::WhatsAppThrottled { retry_after: until - Instant::now() });
        }
        look_up.await.inspect_err(|error| {
            if let Error::WhatsAppThrottled { retry_after } = error {
                *self.throttled_until.lock() = Some(Instant::now() + *retry_after);
            }
        })
    }
}

impl Sessions {
    /// Has the sandbox's sessions ask again about those who were not on WhatsApp, as a phone has been made.
    pub fn forget_sandbox_misses(&self) {
        for handle in self.registry.read().by_id.values().filter(|it| it.can(Capability::LinkSimulatedPhone)) {
            handle.recipients.answers.lock().retain(|_, (peer, _)| peer.is_some());
        }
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
            // The engine keeps what it knows of groups, and hears when that changes.
            Address::Group(_) => {
                let _turn = self.handle.recipients.turn(typed).await;
                self.connection()?.look_up(typed).await?.ok_or_else(|| Missing::Group.named(typed))
            }
            Address::Phone(_) | Address::Lid(_) => {
                let name = || typed.phone().map_or_else(|| typed.to_string(), PhoneNumber::to_string);
                Box::pin(self.find_person(typed)).await?.ok_or_else(|| Error::NotOnWhatsApp(name()))
            }
            _ => Err(Error::invalid(
                "chatId",
                "must be a person, a group or a channel. For a broadcast list give its people as recipients, and post a status with the status routes",
            )),
        }
    }

    /// `None` for a person who is not on WhatsApp.
    pub(crate) async fn find_person(&self, typed: &Address) -> Result<Option<Peer>, Error> {
        let _turn = self.handle.recipients.turn(typed).await;
        // Such an engine learns a number's spelling only from the answer to a send.
        if !self.can(Capability::CheckNumbers) && typed.phone().is_some() {
            return self.connection()?.look_up(typed).await;
        }
        match self.recall(typed).await? {
            Some(answer) => Ok(answer),
            None => Ok(self.ask_about(std::slice::from_ref(typed)).await?.pop().flatten()),
        }
    }

    /// What is known without asking WhatsApp, if anything.
    pub(crate) async fn recall(&self, typed: &Address) -> Result<Option<Option<Peer>>, Error> {
        let recipients = &self.handle.recipients;
        let answer = recipients.answer(typed);
        if let Some(Some(_)) = answer {
            return Ok(answer);
        }
        let mut peer = self.stored_person(typed).await?;
        if peer.is_none()
            && let Some(other) = spellings(typed).nth(1)
            && self.store().keys(self.id(), RESPELLED, vec![key_name(typed)]).await?.pop().flatten().is_some()
        {
            peer = self.stored_person(&other).await?;
        }
        if let (None, None, Some(shared)) = (&peer, &answer, &recipients.shared) {
            let found = shared.get(&self.shared_name(typed)).await.and_then(|json| serde_json::from_str(&json).ok());
            peer = found.map(|(address, lid)| Peer { address, lid });
        }
        Ok(peer.inspect(|peer| recipients.remember(typed, Some(peer.clone()))).map(Some).or(answer))
    }

    /// One whose number WhatsApp has paired with a LID, or who has written.
    async fn stored_person(&self, address: &Address) -> Result<Option<Peer>, Error> {
        let Some(Contact { peer, .. }) = self.store().contacts(self.id(), Some(address.clone()), ONE).await?.pop()
        else {
            return Ok(None);
        };
        if peer.address.phone().is_some() && peer.lid.is_some() {
            return Ok(Some(peer));
        }
        let from_me = address.phone().map(|_| false);
        let written = MessageQuery { chat: Some(address.clone()), from_me, page: ONE, ..MessageQuery::default() };
        Ok(self.store().messages(self.id(), written).await?.messages.pop().map(|_| peer))
    }

    /// Asks WhatsApp about all of them at once, under both spellings. There is an answer for each, in order.
    pub(crate) async fn ask_about(&self, people: &[Address]) -> Result<Vec<Option<Peer>>, Error> {
        let (recipients, connection) = (&self.handle.recipients, self.connection()?);
        let mut by_name = HashMap::new();
        for peer in
            recipients.unless_throttled(connection.look_up_all(people.iter().flat_map(spellings).collect())).await?
        {
            by_name.extend([(peer.stable_address(), peer.clone()), (peer.address.clone(), peer)]);
        }
        let (mut answers, mut respelled) = (Vec::new(), Vec::new());
        for typed in people {
            let peer = spellings(typed).find_map(|spelling| by_name.get(&spelling)).cloned();
            if let Some(Peer { address, lid }) = &peer {
                if typed.phone().is_some() && address != typed {
                    let (name, expires_at) = (key_name(typed), Some(Timestamp::now() + RESPELLED_FOR));
                    respelled.push(KeyWrite::Put { space: RESPELLED, name, value: Default::default(), expires_at });
                }
                if let Some(shared) = recipients.shared.as_ref().filter(|_| people.len() == 1) {
                    shared
                        .put(&self.shared_name(typed), &serde_json::json!([address, lid]).to_string(), REMEMBER_FOR)
                        .await;
                }
            }
            recipients.remember(typed, peer.clone());
            answers.push(peer);
        }
        if !respelled.is_empty() {
            self.handle.write_keys(respelled).await?;
        }
        Ok(answers)
    }

    fn shared_name(&self, typed: &Address) -> String {
        format!("recipient:{}:{typed}", self.id())
    }

    /// Under all the names by which the session knows it, without asking WhatsApp.
    pub async fn known(&self, chat: &Address) -> Result<Option<Contact>, Error> {
        self.permit(chat).await?;
        Ok(self.store().contacts(self.id(), Some(chat.clone()), ONE).await?.pop())
    }

    pub(crate) async fn person(&self, field: &str, typed: &Address) -> Result<Peer, Error> {
        if !typed.is_person() {
            return Err(Error::invalid(field, "must be a phone number or a LID"));
        }
        self.resolve(typed).await
    }
}
