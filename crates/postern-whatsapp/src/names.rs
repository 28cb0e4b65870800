//! Between WhatsApp's JIDs and Postern's addresses.

use postern_model::address::{Address, Peer, PhoneNumber};
use wacore_binary::{Jid, Server};
use whatsapp_rust::Client;

pub(crate) fn jid(address: &Address) -> Jid {
    match address {
        Address::Phone(phone) => Jid::pn(phone.digits()),
        other => other.to_string().parse().unwrap_or_default(),
    }
}

pub(crate) fn parse(jid: &Option<String>) -> Option<Jid> {
    jid.as_ref()?.parse().ok()
}

pub(crate) fn address(jid: &Jid) -> Address {
    let user = jid.user_base();
    match jid.server {
        Server::Pn | Server::Hosted | Server::Legacy => Address::from_trusted(&format!("{user}@c.us")),
        Server::Lid | Server::HostedLid => Address::Lid(user.to_owned()),
        _ => Address::from_trusted(&jid.to_non_ad_string()),
    }
}

/// `other` is the same person's other name, when WhatsApp gave it.
pub(crate) fn peer(jid: &Jid, other: Option<&Jid>) -> Peer {
    match (address(jid), other.map(address)) {
        (Address::Phone(phone), Some(Address::Lid(lid))) | (Address::Lid(lid), Some(Address::Phone(phone))) => {
            Peer::person(phone, Some(lid))
        }
        (address, _) => address.into(),
    }
}

/// With the person's other name, if the library has learned it.
pub(crate) async fn known_peer(client: &Client, jid: &Jid) -> Peer {
    match client.get_lid_pn_entry(jid).await {
        Ok(Some(known)) => peer(&Jid::pn(&*known.phone_number), Some(&Jid::lid(&*known.lid))),
        _ => peer(jid, None),
    }
}

/// The account that this device belongs to.
#[derive(Debug, Clone)]
pub(crate) struct Own {
    pub phone: PhoneNumber,
    pub lid: Option<String>,
}

impl Own {
    pub(crate) fn of(client: &Client) -> Option<Self> {
        Some(Self { phone: client.pn()?.user.parse().ok()?, lid: client.lid().map(|lid| lid.user.to_string()) })
    }

    pub(crate) fn peer(&self) -> Peer {
        Peer::person(self.phone.clone(), self.lid.clone())
    }

    pub(crate) fn is(&self, address: &Address) -> bool {
        match address {
            Address::Lid(lid) => self.lid.as_ref() == Some(lid),
            other => other.phone() == Some(&self.phone),
        }
    }
}
