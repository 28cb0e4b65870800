//! Reads a device that Baileys linked.

mod json;
mod names;
mod ratchets;

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use buffa::Message as _;
use postern_core::ports::engine::ImportedDevice;
use postern_model::address::Peer;
use postern_model::import::BaileysState;
use postern_model::session::Account;
use postern_model::{Error, Timestamp, proto};
use serde::Deserialize;
use serde_json::Value;
use wacore::libsignal::protocol::{IdentityKey, LegacySessionLocalContext};
use wacore::libsignal::store::record_helpers::new_pre_key_record;
use wacore::store::Device;
use wacore::store::traits::{AppStateSyncKey, LidPnMappingEntry, TcTokenEntry};
use wacore_binary::Jid;
use waproto::whatsapp as wa;

use self::json::{Blob, Long, Pair, read};
use self::names::DeviceName;
use self::ratchets::Record;
use crate::vault::Seed;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Creds {
    noise_key: Pair,
    signed_identity_key: Pair,
    signed_pre_key: SignedPreKey,
    registration_id: u32,
    adv_secret_key: Blob,
    next_pre_key_id: u32,
    first_unuploaded_pre_key_id: u32,
    me: Option<Me>,
    account: Option<SignedIdentity>,
    routing_info: Option<Blob>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct SignedPreKey {
    key_pair: Pair,
    signature: Blob,
    key_id: u32,
}

#[derive(Deserialize)]
struct Me {
    id: String,
    lid: Option<String>,
    name: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct SignedIdentity {
    details: Blob,
    account_signature_key: Option<Blob>,
    account_signature: Blob,
    device_signature: Blob,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct SyncKey {
    key_data: Blob,
    fingerprint: Option<Fingerprint>,
    timestamp: Option<Long>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Fingerprint {
    raw_id: Option<u32>,
    current_index: Option<u32>,
    device_indexes: Option<Vec<u32>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Token {
    token: Option<Blob>,
    timestamp: Option<Long>,
    sender_timestamp: Option<Long>,
}

const KINDS: [&str; 7] =
    ["pre-key-", "session-", "sender-key-", "app-state-sync-key-", "lid-mapping-", "tctoken-", "contacts-tc-token-"];
const MOST_FAULTS_TOLD: usize = 20;

/// The others, such as lists of devices and the state of chats, are asked of WhatsApp again.
pub fn is_baileys_key_used(name: &str) -> bool {
    KINDS.iter().any(|kind| name.starts_with(kind)) && !name.starts_with("sender-key-memory-")
}

/// All of it, or an error that names the keys at fault.
pub fn read_baileys(state: BaileysState) -> Result<ImportedDevice, Error> {
    let refused = |error: anyhow::Error| Error::ImportRefused(format!("{error:#}"));
    let mut reader = Reader::new(&state).map_err(refused)?;
    let used = state.keys.iter().filter(|(name, value)| is_baileys_key_used(name) && !value.is_null());
    let faults = used.filter_map(|(name, value)| {
        Some(format!("the key {} is damaged ({:#})", name.escape_debug(), reader.take(name, value).err()?))
    });
    match Vec::from_iter(faults.take(MOST_FAULTS_TOLD)).as_slice() {
        [] => reader.finish().map_err(refused),
        faults => Err(Error::ImportRefused(faults.join("; "))),
    }
}

struct Reader {
    device: Device,
    account: Account,
    /// Before version 7, the name of a session does not say whether its digits are a number or a LID.
    marks_lids: bool,
    has_signal_keys: bool,
    lids: BTreeMap<String, String>,
    sessions: Vec<(DeviceName, Record)>,
    seed: Seed,
}

fn device(creds: Creds) -> Result<(Device, Account)> {
    let (me, account) = creds.me.zip(creds.account).context("the device was never linked to a phone")?;
    let pn: Jid = me.id.parse().context("me.id is not a JID")?;
    let (identity_key, signed_pre_key) =
        (creds.signed_identity_key.checked()?, creds.signed_pre_key.key_pair.checked()?);
    let signature = creds.signed_pre_key.signature.sized()?;
    ensure!(
        identity_key.public_key.verify_signature(&signed_pre_key.public_key.serialize(), &signature),
        "signedPreKey was not signed by signedIdentityKey"
    );
    let owner = Account { phone: pn.user.parse().context("me.id is not a number")?, push_name: me.name.clone() };
    let device = Device {
        pn: Some(pn),
        lid: me.lid.map(|lid| lid.parse()).transpose().context("me.lid is not a JID")?,
        registration_id: creds.registration_id,
        noise_key: creds.noise_key.checked()?,
        identity_key,
        signed_pre_key,
        signed_pre_key_id: creds.signed_pre_key.key_id,
        signed_pre_key_signature: signature,
        adv_secret_key: creds.adv_secret_key.sized()?,
        account: Some(Arc::new(proto!(wa::ADVSignedDeviceIdentity {
            details: account.details.0,
            account_signature_key: account.account_signature_key.map(|key| key.0),
            account_signature: account.account_signature.0,
            device_signature: account.device_signature.0,
        }))),
        push_name: me.name.unwrap_or_default(),
        edge_routing_info: creds.routing_info.map(|info| info.0),
        next_pre_key_id: creds.next_pre_key_id,
        first_unupload_pre_key_id: creds.first_unuploaded_pre_key_id,
        server_has_prekeys: creds.first_unuploaded_pre_key_id > 1,
        ..Device::new()
    };
    Ok((device, owner))
}

impl Reader {
    fn new(state: &BaileysState) -> Result<Self> {
        let (device, account) = read(&state.creds).and_then(device).context("creds cannot be used")?;
        let marks_lids = state.keys.keys().any(|name| name.starts_with("lid-mapping-") || name.contains("_1."));
        Ok(Self {
            device,
            account,
            marks_lids,
            has_signal_keys: false,
            lids: BTreeMap::new(),
            sessions: Vec::new(),
            seed: Seed::default(),
        })
    }

    fn take(&mut self, name: &str, value: &Value) -> Result<()> {
        let after = |kind: &str| name.strip_prefix(kind)?.strip_prefix('-');
        if let Some(id) = after("pre-key") {
            let id = id.parse().context("its id is not a number")?;
            self.seed.pre_key(id, new_pre_key_record(id, &read::<Pair>(value)?.checked()?).encode_to_vec());
            self.device.next_pre_key_id = self.device.next_pre_key_id.max(id.saturating_add(1));
            self.has_signal_keys = true;
        } else if let Some(id) = after("session") {
            let (user, device) = id.rsplit_once('.').context("its name has no device")?;
            let identity_key = IdentityKey::new(self.device.identity_key.public_key);
            let own = LegacySessionLocalContext { identity_key, registration_id: self.device.registration_id };
            let name = DeviceName::read(user, device)?;
            self.sessions.extend(ratchets::session(value, own)?.map(|record| (name, record)));
            self.has_signal_keys = true;
        } else if let Some(id) = after("sender-key") {
            let (group, user, device) = names::of_sender_key(id).context("its name is not a group's and a sender's")?;
            if let Some(record) = ratchets::sender_key(value)? {
                for address in DeviceName::read(user, device)?.addresses(self.marks_lids) {
                    self.seed.sender_key(&format!("{group}:{address}"), &record);
                }
            }
        } else if let Some(id) = after("app-state-sync-key") {
            // In a file's name, two underscores stand for a slash.
            self.seed.sync_key(&Blob::from_base64(&id.replace("__", "/"))?.0, &sync_key(read(value)?))?;
        } else if let Some(id) = after("lid-mapping") {
            let other = value.as_str().context("it is not a string")?;
            let (phone, lid) = id.strip_suffix("_reverse").map_or((id, other), |lid| (other, lid));
            self.lids.insert(phone.to_owned(), lid.to_owned());
        } else if let Some(jid) = after("tctoken").or(after("contacts-tc-token")).filter(|jid| jid.contains('@')) {
            let Token { token, timestamp, sender_timestamp } = read(value)?;
            let (token, token_timestamp) = (token.unwrap_or_default().0, timestamp.unwrap_or_default().0);
            let entry = TcTokenEntry { token, token_timestamp, sender_timestamp: sender_timestamp.map(|it| it.0) };
            self.seed.token(jid.split('@').next().unwrap_or_default(), &entry)?;
        }
        Ok(())
    }

    /// Baileys may hold two sessions with one device, under its number and its LID. The library would let the first
    /// replace the second, so only the one that was used last is kept, and under the LID if that is known.
    fn keep_live_sessions(&mut self) {
        let mut seen = HashSet::new();
        self.sessions.sort_by_key(|(name, record)| Reverse((record.used_at, name.is_marked())));
        for (name, record) in &self.sessions {
            let name = name.by_lid(&self.lids);
            let addresses = name.addresses(self.marks_lids);
            let is_first = record.identity.is_none_or(|identity| seen.insert((hex::encode(identity), name.device)));
            if is_first && seen.insert((addresses.concat(), 0)) {
                addresses.iter().for_each(|address| self.seed.session(address, &record.bytes, record.identity));
            }
        }
    }

    fn finish(mut self) -> Result<ImportedDevice> {
        ensure!(self.has_signal_keys, "there are creds but no Signal keys, which must be kept elsewhere");
        self.keep_live_sessions();
        let (now, mut people) = (Timestamp::now().seconds(), Vec::new());
        for (phone_number, lid) in self.lids {
            let is_lid = format!("{lid}@lid").parse::<postern_model::address::Address>().is_ok();
            let Some(phone) = phone_number.parse().ok().filter(|_| is_lid) else { continue };
            people.push(Peer::person(phone, Some(lid.clone())));
            let learning_source = "other".to_owned();
            self.seed.lid(&LidPnMappingEntry {
                lid,
                phone_number,
                created_at: now,
                updated_at: now,
                learning_source,
            })?;
        }
        let identity = self.device.identity_key.public_key.public_key_bytes().to_vec();
        Ok(ImportedDevice { account: self.account, identity, keys: self.seed.of_device(&self.device)?, people })
    }
}

fn sync_key(SyncKey { key_data, fingerprint, timestamp }: SyncKey) -> AppStateSyncKey {
    let fingerprint = fingerprint.map(|Fingerprint { raw_id, current_index, device_indexes }| {
        let device_indexes = device_indexes.unwrap_or_default();
        proto!(wa::message::AppStateSyncKeyFingerprint { raw_id, current_index, device_indexes }).encode_to_vec()
    });
    AppStateSyncKey {
        key_data: key_data.0,
        fingerprint: fingerprint.unwrap_or_default(),
        timestamp: timestamp.unwrap_or_default().0,
    }
}
