//! A phone: the keys of an account, its Signal sessions, and what it has sent and received.

mod app_state;
pub(crate) mod content;
mod history;
mod sender_keys;
mod signal;

use std::collections::HashMap;

use anyhow::{Context, Result};
use buffa::Message;
use postern_model::sandbox::{AutoReceipts, PhoneSetup};
use serde::{Deserialize, Serialize};
use wacore::libsignal::protocol::{KeyPair, SenderKeyRecord, SessionRecord};
use waproto::whatsapp as wa;

pub(crate) use self::app_state::Collection;
use self::history::History;
pub(crate) use self::history::{Chat, Sent};
use self::sender_keys::SenderKeys;
use self::signal::{Keys, Sessions};
use crate::journal::Journal;
use crate::noise::{mac, public, sign};
use crate::stanza::now;

#[derive(Serialize, Deserialize)]
pub(crate) struct Settings {
    seed: [u8; 32],
    /// In place of `seed` for its Signal keys, once WhatsApp has been installed again.
    #[serde(default)]
    signal_seed: Option<[u8; 32]>,
    last_pre_key: u32,
    pub receipts: AutoReceipts,
    pub auto_reply: bool,
}

pub(crate) struct Phone {
    number: u64,
    keys: Keys,
    sessions: Sessions,
    pub settings: Settings,
    sender_keys: SenderKeys,
    pub history: History,
    /// What has come while it is offline.
    pub held: Vec<wacore_binary::Node>,
    pub upload_requests: u32,
    pub is_online: bool,
}

impl Phone {
    pub(crate) fn new(number: u64) -> Result<Self> {
        let settings = Settings {
            seed: rand::random(),
            signal_seed: None,
            last_pre_key: 0,
            receipts: AutoReceipts::Read,
            auto_reply: false,
        };
        Self::with_settings(number, settings)
    }

    fn with_settings(number: u64, settings: Settings) -> Result<Self> {
        let keys = Keys::from_seed(settings.signal_seed.unwrap_or(settings.seed))?;
        Ok(Self {
            number,
            keys,
            sessions: Sessions::default(),
            settings,
            history: History::new(number),
            sender_keys: SenderKeys::default(),
            held: Vec::new(),
            upload_requests: 0,
            is_online: false,
        })
    }

    pub(crate) fn load_all(journal: &Journal) -> Result<HashMap<u64, Self>> {
        let mut phones = HashMap::new();
        for (number, settings) in journal.load("phone")? {
            phones.insert(number.parse()?, Self::with_settings(number.parse()?, serde_json::from_slice(&settings)?)?);
        }
        for kind in ["session", "sender_key", "received", "sent"] {
            for (name, value) in journal.load(kind)? {
                let (number, rest) = name.split_once('/').context("not a phone's record")?;
                let phone = phones.get_mut(&number.parse()?).context("a record of no phone")?;
                match kind {
                    "session" => drop(phone.sessions.0.insert(rest.to_owned(), SessionRecord::deserialize(&value)?)),
                    "sender_key" => {
                        drop(phone.sender_keys.records.insert(rest.to_owned(), SenderKeyRecord::deserialize(&value)?))
                    }
                    "received" => phone.history.received.restore(rest.parse()?, &value)?,
                    _ => phone.history.sent.restore(rest.parse()?, &value)?,
                }
            }
        }
        Ok(phones)
    }

    pub(crate) fn configure(&mut self, journal: &mut Journal, setup: &PhoneSetup) {
        self.settings.receipts = setup.receipts.unwrap_or(self.settings.receipts);
        self.settings.auto_reply = setup.auto_reply.unwrap_or(self.settings.auto_reply);
        journal.put_json("phone", self.number, &self.settings);
    }

    /// It keeps its messages, as after restoring a backup.
    pub(crate) fn reinstall(&mut self, journal: &mut Journal) -> Result<()> {
        self.keys = Keys::from_seed(*self.settings.signal_seed.insert(rand::random()))?;
        journal.put_json("phone", self.number, &self.settings);
        let sessions = std::mem::take(&mut self.sessions).0.into_keys().map(|name| ("session", name));
        let sender_keys = std::mem::take(&mut self.sender_keys).records.into_keys().map(|name| ("sender_key", name));
        sessions
            .chain(sender_keys)
            .for_each(|(kind, name)| journal.delete(kind, format_args!("{}/{name}", self.number)));
        Ok(())
    }

    pub(crate) fn identity(&self) -> &KeyPair {
        &self.keys.identity
    }

    pub(crate) fn registration_id(&self) -> u32 {
        self.keys.registration_id
    }

    /// Vouches for a device's identity key, in an envelope that only the holder of the QR code's secret accepts.
    pub(crate) fn sign_device(&self, key_index: u32, identity: &[u8; 32], secret: &[u8]) -> Result<Vec<u8>> {
        const ACCOUNT_SIGNATURE: &[u8] = &[6, 0];
        let details = wa::ADVDeviceIdentity {
            raw_id: Some(self.registration_id()),
            timestamp: Some(now().unsigned_abs()),
            key_index: Some(key_index),
            ..Default::default()
        };
        let details = details.encode_to_vec();
        let signed = wa::ADVSignedDeviceIdentity {
            account_signature: Some(sign(self.identity(), &[ACCOUNT_SIGNATURE, &details, identity].concat())?),
            account_signature_key: Some(public(self.identity()).to_vec()),
            details: Some(details),
            ..Default::default()
        };
        let signed = signed.encode_to_vec();
        let hmac = Some(mac(secret, &signed).to_vec());
        Ok(wa::ADVSignedDeviceIdentityHMAC { details: Some(signed), hmac, ..Default::default() }.encode_to_vec())
    }

    pub(crate) fn sign_key_indexes(&self, mut valid_indexes: Vec<u32>, current_index: u32) -> Result<Vec<u8>> {
        const KEY_INDEX_SIGNATURE: &[u8] = &[6, 2];
        valid_indexes.insert(0, 0);
        let details = wa::ADVKeyIndexList {
            raw_id: Some(self.registration_id()),
            timestamp: Some(now().unsigned_abs()),
            current_index: Some(current_index),
            valid_indexes,
            ..Default::default()
        };
        let details = details.encode_to_vec();
        let account_signature = Some(sign(self.identity(), &[KEY_INDEX_SIGNATURE, &details].concat())?);
        Ok(wa::ADVSignedKeyIndexList { details: Some(details), account_signature, ..Default::default() }
            .encode_to_vec())
    }

    /// What an edit of the message is encrypted under.
    pub(crate) fn message_secret(&self, id: &str) -> [u8; 32] {
        mac(&self.settings.seed, format!("secret {id}").as_bytes())
    }
}
