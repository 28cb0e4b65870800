//! Baileys' Signal sessions and group keys, as the library's records.

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use serde::Deserialize;
use serde_json::Value;
use wacore::libsignal::protocol as signal;

use super::json::{Blob, read};

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Session {
    registration_id: u32,
    current_ratchet: Ratchet,
    index_info: Index,
    #[serde(rename = "_chains")]
    chains: BTreeMap<String, Chain>,
    pending_pre_key: Option<PendingPreKey>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Ratchet {
    ephemeral_key_pair: RatchetKeys,
    last_remote_ephemeral_key: Blob,
    previous_counter: i64,
    root_key: Blob,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct RatchetKeys {
    pub_key: Blob,
    priv_key: Blob,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Index {
    base_key: Blob,
    base_key_type: u32,
    closed: i64,
    used: Option<u64>,
    created: Option<u64>,
    remote_identity_key: Blob,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Chain {
    chain_key: ChainKey,
    chain_type: u32,
    message_keys: BTreeMap<u32, Blob>,
}

#[derive(Deserialize)]
struct ChainKey {
    counter: i64,
    key: Option<Blob>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct PendingPreKey {
    pre_key_id: Option<u32>,
    signed_key_id: u32,
    base_key: Blob,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct SenderState {
    sender_key_id: u32,
    sender_chain_key: Step,
    sender_signing_key: SigningKey,
    sender_message_keys: Option<Vec<Step>>,
}

#[derive(Deserialize)]
struct Step {
    #[serde(default)]
    iteration: u32,
    seed: Blob,
}

#[derive(Deserialize)]
struct SigningKey {
    public: Blob,
}

/// Some versions wrap a record's JSON in a buffer.
fn unwrapped(value: &Value) -> Value {
    let inner = (value["type"] == "Buffer").then(|| serde_json::from_slice(&Blob::of(value)?.0).ok());
    inner.flatten().unwrap_or_else(|| value.clone())
}

fn legacy(value: &Value) -> Result<signal::LegacyIndexedSessionV1> {
    let Session { registration_id, current_ratchet: ratchet, index_info: index, chains, pending_pre_key } =
        read(value)?;
    let chain = |(key, Chain { chain_key, chain_type, message_keys }): (String, Chain)| {
        let counter = signal::LegacySessionChainCounterV1::new(chain_key.counter)?;
        let skipped = |(index, seed): (u32, Blob)| signal::LegacySessionMessageKeyV1 { index, seed: seed.into() };
        anyhow::Ok(signal::LegacySessionChainV1 {
            ratchet_key: Blob::from_base64(&key)?.into(),
            role: chain_type.try_into()?,
            chain_key: signal::LegacySessionChainKeyV1 { counter, key: chain_key.key.map(Into::into) },
            // Baileys keeps every key that it has skipped, and the library only so many.
            message_keys: message_keys
                .into_iter()
                .rev()
                .take(signal::consts::MAX_MESSAGE_KEYS)
                .rev()
                .map(skipped)
                .collect(),
        })
    };
    let keys = ratchet.ephemeral_key_pair;
    let session = signal::LegacySessionV1 {
        registration_id,
        ratchet: signal::LegacySessionRatchetV1 {
            key_pair: signal::LegacySessionKeyPairV1 { public: keys.pub_key.into(), private: keys.priv_key.into() },
            last_remote_ephemeral_key: ratchet.last_remote_ephemeral_key.into(),
            previous_counter: ratchet.previous_counter,
            root_key: ratchet.root_key.into(),
        },
        index: signal::LegacySessionIndexV1 {
            base_key: index.base_key.into(),
            base_key_role: index.base_key_type.try_into()?,
            disposition: signal::LegacySessionDispositionV1::from_closed_timestamp(index.closed)?,
            used_at_ms: index.used.unwrap_or(0),
            created_at_ms: index.created.unwrap_or(0),
            remote_identity_key: index.remote_identity_key.into(),
        },
        chains: chains.into_iter().map(chain).collect::<Result<_>>()?,
        pending_pre_key: pending_pre_key.map(|it| signal::LegacySessionPendingPreKeyV1 {
            pre_key_id: it.pre_key_id,
            signed_pre_key_id: it.signed_key_id,
            base_key: it.base_key.into(),
        }),
    };
    Ok(signal::LegacyIndexedSessionV1 { index_key: session.index.base_key.clone(), session })
}

pub(super) struct Record {
    pub bytes: Vec<u8>,
    /// That of its open session, if it has one.
    pub identity: Option<[u8; 32]>,
    pub used_at: Option<u64>,
}

/// `None` for a record with nothing in it.
pub(super) fn session(value: &Value, own: signal::LegacySessionLocalContext) -> Result<Option<Record>> {
    let record = |sessions: &[&Value]| {
        let sessions = sessions.iter().map(|it| legacy(it)).collect::<Result<_>>()?;
        anyhow::Ok(signal::LegacySessionRecordV1::from_indexed_sessions(sessions)?.into_session_record(own)?)
    };
    let (value, is_open) = (unwrapped(value), |session: &Value| session["indexInfo"]["closed"] == -1);
    let all = value["_sessions"].as_object().context("it holds no sessions")?.values();
    let usable: Vec<_> = all.filter(|session| is_open(session) || record(&[session]).is_ok()).collect();
    if usable.is_empty() {
        return Ok(None);
    }
    let open = usable.iter().find(|it| is_open(it)).map_or(&Value::Null, |it| &it["indexInfo"]);
    let identity = Blob::of(&open["remoteIdentityKey"]).and_then(|key| key.0.last_chunk().copied());
    Ok(Some(Record { bytes: record(&usable)?.serialize()?, identity, used_at: open["used"].as_u64() }))
}

/// `None` for the device's own: a new one cannot repeat a step, whatever was sent after this copy was made.
pub(super) fn sender_key(value: &Value) -> Result<Option<Vec<u8>>> {
    let value = unwrapped(value);
    let states = value.get("senderKeyStates").unwrap_or(&value).as_array().context("it holds no list of states")?;
    let is_filled = |bytes: &Value| Blob::of(bytes).is_some_and(|bytes| !bytes.0.is_empty());
    // Baileys leaves blank states behind, and passes over them.
    let usable = states
        .iter()
        .filter(|it| is_filled(&it["senderChainKey"]["seed"]) && is_filled(&it["senderSigningKey"]["public"]));
    if usable.clone().next().is_none() || states.iter().any(|it| is_filled(&it["senderSigningKey"]["private"])) {
        return Ok(None);
    }
    let states = usable.map(read).collect::<Result<Vec<SenderState>>>()?;
    let skipped = |Step { iteration, seed }| signal::SenderMessageKeyComponents { iteration, seed: seed.0 };
    let state = |it: SenderState| signal::SenderKeyStateComponents {
        key_id: it.sender_key_id,
        chain_key: signal::SenderChainKeyComponents {
            iteration: it.sender_chain_key.iteration,
            seed: it.sender_chain_key.seed.0,
        },
        signing_key: signal::SenderSigningKeyComponents { public: it.sender_signing_key.public.0, private: None },
        message_keys: it.sender_message_keys.into_iter().flatten().map(skipped).collect(),
    };
    // Baileys has the newest last, and the library first.
    let states = states.into_iter().rev().map(state).collect();
    Ok(Some(signal::SenderKeyRecord::from_components(signal::SenderKeyRecordComponents { states })?.serialize()?))
}
