//! Who is on the network, and the public keys of their devices.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fmt;
use std::str::FromStr;

use anyhow::{Context, Result};
use postern_model::Error;
use postern_model::address::PhoneNumber;
use serde::{Deserialize, Serialize};
use wacore_binary::{Jid, Node, Server};

use super::faults::Faults;
use super::profiles::Profile;
use crate::journal::Journal;
use crate::stanza::{NodeExt, leaf, parent};

/// Device 0 is the phone.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct DeviceId {
    pub phone: u64,
    pub device: u16,
}

impl DeviceId {
    pub(crate) fn primary(phone: u64) -> Self {
        Self { phone, device: 0 }
    }

    pub(crate) fn number_jid(self) -> Jid {
        Jid::pn_device(self.phone.to_string(), self.device)
    }
}

impl fmt::Display for DeviceId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.phone, self.device)
    }
}

impl FromStr for DeviceId {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let (phone, device) = text.split_once(':').context("not a device")?;
        Ok(Self { phone: phone.parse()?, device: device.parse()? })
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct SignedPreKey {
    pub id: u32,
    pub key: [u8; 32],
    pub signature: Vec<u8>,
}

impl SignedPreKey {
    pub(super) fn parse(node: &Node) -> Result<Self> {
        Ok(Self {
            id: node.number("id")?,
            key: node.key("value")?,
            signature: node.child("signature")?.bytes().to_vec(),
        })
    }

    pub(super) fn node(&self) -> Node {
        parent("skey", [key_id(self.id), leaf("value", self.key), leaf("signature", self.signature.clone())])
    }
}

pub(super) fn key_id(id: u32) -> Node {
    leaf("id", &id.to_be_bytes()[1..])
}

/// What it takes to start a Signal session with a device.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Bundle {
    pub registration_id: u32,
    pub identity: [u8; 32],
    pub signed_pre_key: SignedPreKey,
    #[serde(skip)]
    pub pre_key: Option<(u32, [u8; 32])>,
}

impl Bundle {
    pub(crate) fn new(registration_id: u32, identity: [u8; 32], id: u32, key: [u8; 32], signature: Vec<u8>) -> Self {
        Self { registration_id, identity, signed_pre_key: SignedPreKey { id, key, signature }, pre_key: None }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Companion {
    pub noise_key: [u8; 32],
    pub bundle: Bundle,
    pub key_index: u32,
    /// The identity that the phone and the device both signed.
    pub proof: Vec<u8>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Account {
    pub phone: u64,
    pub lid: u64,
    pub name: String,
    pub hide_number: bool,
    pub companions: BTreeMap<u16, Companion>,
    pub last_key_index: u32,
    /// The phone's signed list of its devices, and when it signed it.
    pub key_index_list: (Vec<u8>, i64),
    /// The devices that have asked for this account's devices, and so are told when they change.
    pub watchers: BTreeSet<DeviceId>,
    /// Those who have been given its privacy token.
    #[serde(default)]
    pub trusted: BTreeSet<u64>,
    pub faults: Faults,
    pub profile: Profile,
}

impl Account {
    pub(super) fn lid_jid(&self, device: u16) -> Jid {
        Jid::lid_device(self.lid.to_string(), device)
    }

    /// In a chat that goes by numbers, or by LIDs.
    pub(super) fn jid(&self, device: u16, by_number: bool) -> Jid {
        if by_number { DeviceId { phone: self.phone, device }.number_jid() } else { self.lid_jid(device) }
    }

    /// The number, unless it is hidden.
    pub(super) fn visible_number(&self) -> Option<Jid> {
        (!self.hide_number).then(|| DeviceId::primary(self.phone).number_jid())
    }

    pub(super) fn linked_devices(&self) -> Vec<DeviceId> {
        self.companions.keys().map(|&device| DeviceId { phone: self.phone, device }).collect()
    }
}

#[derive(Default)]
pub(super) struct Directory {
    accounts: HashMap<u64, Account>,
    phone_by_lid: HashMap<u64, u64>,
}

pub(super) fn number(phone: &PhoneNumber) -> u64 {
    phone.digits().parse().unwrap_or_default()
}

impl Directory {
    pub(super) fn load(journal: &Journal) -> Result<Self> {
        let mut directory = Self::default();
        for (_, account) in journal.load("account")? {
            directory.insert(serde_json::from_slice(&account)?);
        }
        Ok(directory)
    }

    fn insert(&mut self, account: Account) {
        self.phone_by_lid.insert(account.lid, account.phone);
        self.accounts.insert(account.phone, account);
    }

    pub(super) fn register(&mut self, phone: u64) {
        // The LID follows from the number, so that it is the same in every sandbox.
        let digest = crate::noise::mac(b"lid", &phone.to_be_bytes());
        let first_choice = digest.iter().fold(0, |lid, byte| (lid * 256 + u64::from(*byte)) % 100_000_000_000_000);
        let lid = (100_000_000_000_000 + first_choice..).find(|lid| !self.phone_by_lid.contains_key(lid));
        self.insert(Account {
            phone,
            lid: lid.unwrap_or_default(),
            name: format!("Phone {phone}"),
            hide_number: false,
            companions: BTreeMap::new(),
            last_key_index: 0,
            key_index_list: (Vec::new(), 0),
            watchers: BTreeSet::new(),
            trusted: BTreeSet::new(),
            faults: Faults::default(),
            profile: Profile::default(),
        });
    }

    pub(super) fn get(&self, phone: u64) -> Result<&Account> {
        self.accounts.get(&phone).context("no such account")
    }

    pub(super) fn named(&self, phone: &PhoneNumber) -> Result<&Account, Error> {
        self.get(number(phone)).map_err(|_| Error::PhoneNotFound(phone.to_string()))
    }

    pub(super) fn change<T>(
        &mut self,
        journal: &mut Journal,
        phone: u64,
        change: impl FnOnce(&mut Account) -> T,
    ) -> Result<T> {
        let account = self.accounts.get_mut(&phone).context("no such account")?;
        let outcome = change(account);
        journal.put_json("account", phone, account);
        Ok(outcome)
    }

    pub(super) fn account_of(&self, jid: &Jid) -> Option<&Account> {
        let user = jid.user.parse().ok()?;
        match jid.server {
            Server::Pn | Server::Legacy => self.accounts.get(&user),
            Server::Lid => self.accounts.get(self.phone_by_lid.get(&user)?),
            _ => None,
        }
    }

    pub(super) fn device_of(&self, jid: &Jid) -> Option<DeviceId> {
        let account = self.account_of(jid)?;
        let exists = jid.device == 0 || account.companions.contains_key(&jid.device);
        exists.then_some(DeviceId { phone: account.phone, device: jid.device })
    }

    pub(super) fn companion(&self, id: DeviceId) -> Result<&Companion> {
        self.get(id.phone)?.companions.get(&id.device).context("no such device")
    }

    /// WhatsApp finds a Brazilian account with or without the ninth digit, and answers with the form it holds.
    pub(super) fn search(&self, typed: &PhoneNumber) -> Option<&Account> {
        let other = typed.other_spelling().filter(|_| typed.digits().starts_with("55"));
        self.named(typed).ok().or_else(|| self.named(&other?).ok())
    }
}
