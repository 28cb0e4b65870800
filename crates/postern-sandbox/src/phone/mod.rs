//! A phone: the keys of an account, its Signal sessions, and what it has sent and received.

mod history;
mod signal;

use std::collections::HashMap;

use anyhow::{Context, Result};
use buffa::{Message, MessageField};
use postern_core::Timestamp;
use postern_core::sandbox::{AutoReceipts, PhoneSetup};
use serde::{Deserialize, Serialize};
use wacore::appstate::hash::{HashState, generate_patch_mac};
use wacore::appstate::{encode_record, expand_app_state_keys};
use wacore::libsignal::protocol::{KeyPair, SessionRecord};
use waproto::whatsapp as wa;

use self::history::History;
pub(crate) use self::history::Sent;
use self::signal::{Keys, Sessions};
use crate::journal::Journal;
use crate::noise::{mac, public, sign};
use crate::stanza::now;

const APP_STATE_KEY_ID: [u8; 6] = [0, 0, 0, 0, 0, 1];

#[derive(Serialize, Deserialize)]
pub(crate) struct Settings {
    seed: [u8; 32],
    last_pre_key: u32,
    pub receipts: AutoReceipts,
    pub auto_reply: bool,
}

pub(crate) struct Phone {
    number: u64,
    keys: Keys,
    sessions: Sessions,
    pub settings: Settings,
    pub history: History,
}

impl Phone {
    pub(crate) fn new(number: u64) -> Result<Self> {
        let settings =
            Settings { seed: rand::random(), last_pre_key: 0, receipts: AutoReceipts::Read, auto_reply: false };
        Self::with_settings(number, settings)
    }

    fn with_settings(number: u64, settings: Settings) -> Result<Self> {
        let keys = Keys::from_seed(settings.seed)?;
        Ok(Self { number, keys, sessions: Sessions::default(), settings, history: History::new(number) })
    }

    pub(crate) fn load_all(journal: &Journal) -> Result<HashMap<u64, Self>> {
        let mut phones = HashMap::new();
        for (number, settings) in journal.load("phone")? {
            phones.insert(number.parse()?, Self::with_settings(number.parse()?, serde_json::from_slice(&settings)?)?);
        }
        for kind in ["session", "received", "sent"] {
            for (name, value) in journal.load(kind)? {
                let (number, rest) = name.split_once('/').context("not a phone's record")?;
                let phone = phones.get_mut(&number.parse()?).context("a record of no phone")?;
                match kind {
                    "session" => drop(phone.sessions.0.insert(rest.to_owned(), SessionRecord::deserialize(&value)?)),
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

    fn app_state_key(&self) -> [u8; 32] {
        mac(&self.settings.seed, b"app state")
    }

    /// The message that gives a new device the key to the account's app state.
    pub(crate) fn app_state_key_share(&self) -> Vec<u8> {
        use wa::message::{AppStateSyncKey, AppStateSyncKeyData, AppStateSyncKeyFingerprint, AppStateSyncKeyId};
        let key = AppStateSyncKey {
            key_id: MessageField::some(AppStateSyncKeyId { key_id: Some(APP_STATE_KEY_ID.to_vec()) }),
            key_data: MessageField::some(AppStateSyncKeyData {
                key_data: Some(self.app_state_key().to_vec()),
                fingerprint: MessageField::some(AppStateSyncKeyFingerprint {
                    raw_id: Some(self.registration_id()),
                    current_index: Some(1),
                    device_indexes: vec![0, 1],
                }),
                timestamp: Some(Timestamp::now().millis()),
            }),
        };
        let share = wa::message::ProtocolMessage {
            r#type: Some(wa::message::protocol_message::Type::APP_STATE_SYNC_KEY_SHARE),
            app_state_sync_key_share: MessageField::some(wa::message::AppStateSyncKeyShare { keys: vec![key] }),
            ..Default::default()
        };
        waproto::codec::message_to_vec(&wa::Message {
            protocol_message: MessageField::some(share),
            ..Default::default()
        })
    }

    /// The first patch of the `critical_block` collection, from which a new device learns the account's name.
    pub(crate) fn name_patch(&self, name: &str) -> Result<Vec<u8>> {
        const COLLECTION: &str = "critical_block";
        let keys = expand_app_state_keys(&self.app_state_key());
        let value = wa::SyncActionValue {
            timestamp: Some(Timestamp::now().millis()),
            push_name_setting: MessageField::some(wa::sync_action_value::PushNameSetting {
                name: Some(name.to_owned()),
            }),
            ..Default::default()
        };
        let (operation, index) = (wa::syncd_mutation::SyncdOperation::SET, br#"["setting_pushName"]"#);
        let mutations = vec![encode_record(operation, index, &value, &keys, &APP_STATE_KEY_ID, &rand::random(), 1).0];
        let mut state = HashState { version: 1, ..Default::default() };
        state.update_hash(&mutations, |_, _| Ok(None)).1?;
        let mut patch = wa::SyncdPatch {
            version: MessageField::some(wa::SyncdVersion { version: Some(state.version) }),
            snapshot_mac: Some(state.generate_snapshot_mac(COLLECTION, &keys.snapshot_mac)),
            key_id: MessageField::some(wa::KeyId { id: Some(APP_STATE_KEY_ID.to_vec()) }),
            mutations,
            ..Default::default()
        };
        patch.patch_mac = Some(generate_patch_mac(&patch, COLLECTION, &keys.patch_mac, state.version));
        Ok(waproto::codec::syncd_patch_to_vec(&patch))
    }
}
