//! How people are named inside one chat. It goes by LIDs or by numbers, and phones do not recognise the other form there.

use std::collections::HashMap;
use std::sync::Arc;

use postern_model::address::{Address, Peer};
use postern_model::message::{Message, Page};
use wacore::client::context::GroupInfo;
use wacore::types::message::AddressingMode;
use wacore_binary::Jid;
use whatsapp_rust::Client;

use crate::names::{Own, jid, known_peer};
use crate::vault::Vault;

#[derive(Default)]
pub(crate) struct Naming {
    group: Option<Arc<GroupInfo>>,
    by_lid: bool,
    /// Both names of those who were given under the other one.
    people: HashMap<Address, Peer>,
}

impl Naming {
    pub(crate) async fn in_chat(client: &Client, chat: &Peer) -> Self {
        let group = match chat.address {
            Address::Group(_) => client.groups().query_info(&jid(&chat.address)).await.ok(),
            _ => None,
        };
        let by_lid = match (&group, &chat.address) {
            (Some(group), _) => group.addressing_mode == AddressingMode::Lid,
            // The library addresses the chat in the same way.
            (None, Address::Phone(_)) => {
                client.is_lid_migrated().await
                    && (chat.lid.is_some() || known_peer(client, &jid(&chat.address)).await.lid.is_some())
            }
            (None, _) => true,
        };
        let own = Own::of(client).map(|own| own.peer());
        let names = |own: &Peer| [own.address.clone(), own.stable_address()].map(|name| (name, own.clone()));
        Self { group, by_lid, people: own.iter().flat_map(names).collect() }
    }

    /// With those whom the message quotes or mentions.
    pub(crate) async fn for_message(vault: &Vault, client: &Client, message: &Message) -> Self {
        let (mut naming, context) = (Self::in_chat(client, &message.chat).await, &message.content.context);
        let quoted = context.quote.iter().flat_map(|quote| &quote.author);
        naming
            .learn(vault, client, quoted.chain(&context.mentions).map(|id| Address::from_trusted(id)).collect())
            .await;
        naming
    }

    /// The store knows a person also after they have left the group.
    pub(crate) async fn learn(&mut self, vault: &Vault, client: &Client, people: Vec<Address>) {
        for person in people {
            if !person.is_person() || self.jid(&person).is_lid() == self.by_lid {
                continue;
            }
            let stored =
                vault.store.contacts(vault.lease.session(), Some(person.clone()), Page { limit: 1, offset: 0 });
            let stored = vault.or_crash(stored).await.pop().map(|contact| contact.peer);
            let peer = match stored.filter(|peer| peer.address != peer.stable_address()) {
                Some(peer) => peer,
                None => known_peer(client, &jid(&person)).await,
            };
            self.people.insert(person, peer);
        }
    }

    pub(crate) fn jid(&self, person: &Address) -> Jid {
        let group = self.group.as_ref().filter(|_| self.by_lid);
        match group.zip(person.phone()).and_then(|(group, phone)| group.lid_user_for_phone_user(phone.digits())) {
            Some(lid) => Jid::lid(lid.as_str()),
            None => self.people.get(person).map_or_else(|| jid(person), |peer| self.form_of(peer)),
        }
    }

    /// For a person, or for the chat itself.
    pub(crate) fn of(&self, peer: &Peer) -> Jid {
        Some(self.form_of(peer)).filter(|name| name.is_lid() == self.by_lid).unwrap_or_else(|| self.jid(&peer.address))
    }

    fn form_of(&self, peer: &Peer) -> Jid {
        if self.by_lid { jid(&peer.stable_address()) } else { jid(&peer.address) }
    }

    /// The chat, and the writer in a chat of more than two.
    pub(crate) fn place_of(&self, message: &Message) -> (Jid, Option<Jid>) {
        (self.of(&message.chat), message.author.as_ref().map(|author| self.of(author)))
    }

    pub(crate) fn members(&self) -> &[Jid] {
        self.group.as_ref().map_or(&[], |group| &group.participants)
    }

    /// A community's group for announcements.
    pub(crate) fn encrypts_reactions(&self) -> bool {
        self.group.as_ref().is_some_and(|group| group.is_community_announce == Some(true))
    }
}
