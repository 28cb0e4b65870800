//! A phone's Signal sessions. Its stores are in memory, so every future here is ready when first polled.

use std::collections::HashMap;

use anyhow::{Context, Result};
use async_trait::async_trait;
use futures_util::FutureExt;
use wacore::libsignal::protocol::{
    self as signal, CiphertextMessage, Direction, GenericSignedPreKey, IdentityChange, IdentityKey, IdentityKeyPair,
    KeyPair, PreKeyBundle, PreKeyId, PreKeyRecord, ProtocolAddress, PublicKey, SessionRecord, SignalProtocolError,
    SignedPreKeyId, SignedPreKeyRecord, UsePQRatchet,
};
use wacore::messages::MessageUtils;
use wacore_binary::Node;

use super::Phone;
use crate::journal::Journal;
use crate::network::{Bundle, DeviceId};
use crate::noise::{derive_key_pair, public, sign};
use crate::stanza::{NodeExt, big_endian};

const SIGNED_PRE_KEY_ID: u32 = 1;
const LAST_PRE_KEY_ID: u32 = 0xff_ffff;

type SignalResult<T> = Result<T, SignalProtocolError>;

/// All derived from the phone's seed.
pub(super) struct Keys {
    seed: [u8; 32],
    pub identity: KeyPair,
    pub registration_id: u32,
    signed_pre_key: KeyPair,
    signature: Vec<u8>,
}

impl Keys {
    pub(super) fn from_seed(seed: [u8; 32]) -> Result<Self> {
        let (identity, signed_pre_key) = (derive_key_pair(&seed, "identity")?, derive_key_pair(&seed, "signed")?);
        let signature = sign(&identity, &signed_pre_key.public_key.serialize())?;
        Ok(Self { seed, registration_id: 1 + big_endian(&public(&identity)[..3]), identity, signed_pre_key, signature })
    }

    fn pre_key(&self, id: u32) -> Result<KeyPair> {
        derive_key_pair(&self.seed, &format!("pre-key {id}"))
    }
}

#[derive(Default)]
pub(super) struct Sessions(pub HashMap<String, SessionRecord>);

fn address(device: DeviceId) -> ProtocolAddress {
    ProtocolAddress::new(&device.phone.to_string(), u32::from(device.device).into())
}

pub(super) fn now<T>(future: impl Future<Output = SignalResult<T>>) -> Result<T> {
    Ok(future.now_or_never().context("an in-memory store made the cipher wait")??)
}

impl Phone {
    pub(crate) fn next_bundle(&mut self, journal: &mut Journal) -> Result<Bundle> {
        let (keys, id) = (&self.keys, self.settings.last_pre_key % LAST_PRE_KEY_ID + 1);
        self.settings.last_pre_key = id;
        journal.put_json("phone", self.number, &self.settings);
        let (identity, signed) = (public(&keys.identity), public(&keys.signed_pre_key));
        let bundle = Bundle::new(keys.registration_id, identity, SIGNED_PRE_KEY_ID, signed, keys.signature.clone());
        Ok(Bundle { pre_key: Some((id, public(&keys.pre_key(id)?))), ..bundle })
    }

    pub(crate) fn has_session(&self, peer: DeviceId) -> bool {
        self.sessions.0.contains_key(address(peer).as_str())
    }

    pub(crate) fn forget_session(&mut self, journal: &mut Journal, peer: DeviceId) {
        self.forget_key_holder(peer);
        let address = address(peer);
        if self.sessions.0.remove(address.as_str()).is_some() {
            journal.delete("session", format_args!("{}/{}", self.number, address.as_str()));
        }
    }

    pub(crate) fn start_session(&mut self, peer: DeviceId, bundle: &Bundle) -> Result<()> {
        let key = |bytes: &[u8; 32]| PublicKey::from_djb_public_key_bytes(bytes);
        let bundle = PreKeyBundle::new(
            bundle.registration_id,
            u32::from(peer.device).into(),
            bundle.pre_key.map(|(id, bytes)| key(&bytes).map(|key| (id.into(), key))).transpose()?,
            bundle.signed_pre_key.id.into(),
            key(&bundle.signed_pre_key.key)?,
            bundle.signed_pre_key.signature.clone(),
            IdentityKey::new(key(&bundle.identity)?),
        )?;
        let (sessions, keys, rng) = (&mut self.sessions, &mut &self.keys, &mut rand::rng());
        now(signal::process_prekey_bundle(&address(peer), sessions, keys, &bundle, rng, UsePQRatchet::No)).map(drop)
    }

    /// Returns the `type` of the `<enc>` node, and its content.
    pub(crate) fn encrypt(
        &mut self,
        journal: &mut Journal,
        peer: DeviceId,
        padded: &[u8],
    ) -> Result<(&'static str, Vec<u8>)> {
        let address = address(peer);
        let message = now(signal::message_encrypt(padded, &address, &mut self.sessions, &mut &self.keys))?;
        self.save_session(journal, &address);
        let kind = if matches!(message, CiphertextMessage::PreKeySignalMessage(_)) { "pkmsg" } else { "msg" };
        Ok((kind, message.serialize().to_vec()))
    }

    /// `None` for a ciphertext that it has decrypted before.
    pub(crate) fn decrypt(
        &mut self,
        journal: &mut Journal,
        chat: &str,
        peer: DeviceId,
        enc: &Node,
    ) -> Result<Option<Vec<u8>>> {
        let decrypted = match enc.text("type").as_deref() {
            Some("skmsg") => self.decrypt_from_all(journal, chat, peer, enc.bytes()),
            Some("pkmsg") => {
                self.decrypt_pairwise(journal, peer, &CiphertextMessage::PreKeySignalMessage(enc.bytes().try_into()?))
            }
            _ => self.decrypt_pairwise(journal, peer, &CiphertextMessage::SignalMessage(enc.bytes().try_into()?)),
        };
        match decrypted {
            Ok(padded) => Ok(Some(MessageUtils::unpad_message_ref(&padded, 2)?.to_vec())),
            Err(error) if matches!(error.downcast_ref(), Some(SignalProtocolError::DuplicatedMessage(..))) => Ok(None),
            Err(error) => Err(error),
        }
    }

    fn decrypt_pairwise(
        &mut self,
        journal: &mut Journal,
        peer: DeviceId,
        message: &CiphertextMessage,
    ) -> Result<Vec<u8>> {
        let (address, keys, rng) = (address(peer), &self.keys, &mut rand::rng());
        let decrypted = now(signal::message_decrypt(
            message,
            &address,
            &mut self.sessions,
            &mut &*keys,
            &mut &*keys,
            &keys,
            rng,
            UsePQRatchet::No,
        ))?;
        self.save_session(journal, &address);
        Ok(decrypted.plaintext)
    }

    fn save_session(&self, journal: &mut Journal, address: &ProtocolAddress) {
        if let Some(record) = self.sessions.0.get(address.as_str()) {
            let name = || format!("{}/{}", self.number, address.as_str());
            journal.put("session", || (name(), record.serialize().unwrap_or_default()));
        }
    }
}

#[async_trait]
impl signal::SessionStore for Sessions {
    async fn load_session(&self, address: &ProtocolAddress) -> SignalResult<Option<SessionRecord>> {
        Ok(self.0.get(address.as_str()).cloned())
    }

    async fn has_session(&self, address: &ProtocolAddress) -> SignalResult<bool> {
        Ok(self.0.contains_key(address.as_str()))
    }

    async fn store_session(&mut self, address: &ProtocolAddress, mut record: SessionRecord) -> SignalResult<()> {
        // Every step is in the journal before it is on the wire, so no counters need reserving.
        record.waive_counter_lease();
        self.0.insert(address.as_str().to_owned(), record);
        Ok(())
    }
}

/// Like WhatsApp on a phone, it accepts whatever identity a contact presents.
#[async_trait]
impl signal::IdentityKeyStore for &Keys {
    async fn get_identity_key_pair(&self) -> SignalResult<IdentityKeyPair> {
        Ok(IdentityKeyPair::new(IdentityKey::new(self.identity.public_key), self.identity.private_key.clone()))
    }

    async fn get_local_registration_id(&self) -> SignalResult<u32> {
        Ok(self.registration_id)
    }

    async fn save_identity(&mut self, _: &ProtocolAddress, _: &IdentityKey) -> SignalResult<IdentityChange> {
        Ok(IdentityChange::NewOrUnchanged)
    }

    async fn is_trusted_identity(&self, _: &ProtocolAddress, _: &IdentityKey, _: Direction) -> SignalResult<bool> {
        Ok(true)
    }

    async fn get_identity(&self, _: &ProtocolAddress) -> SignalResult<Option<IdentityKey>> {
        Ok(None)
    }
}

#[async_trait]
impl signal::PreKeyStore for &Keys {
    async fn get_pre_key(&self, id: PreKeyId) -> SignalResult<PreKeyRecord> {
        Ok(PreKeyRecord::new(id, &self.pre_key(id.into()).map_err(|_| SignalProtocolError::InvalidPreKeyId)?))
    }

    async fn save_pre_key(&mut self, _: PreKeyId, _: &PreKeyRecord) -> SignalResult<()> {
        Ok(())
    }

    async fn remove_pre_key(&mut self, _: PreKeyId) -> SignalResult<()> {
        Ok(())
    }
}

#[async_trait]
impl signal::SignedPreKeyStore for &Keys {
    async fn get_signed_pre_key(&self, id: SignedPreKeyId) -> SignalResult<SignedPreKeyRecord> {
        Ok(SignedPreKeyRecord::new(id, signal::Timestamp::from_epoch_millis(0), &self.signed_pre_key, &self.signature))
    }

    async fn save_signed_pre_key(&mut self, _: SignedPreKeyId, _: &SignedPreKeyRecord) -> SignalResult<()> {
        Ok(())
    }
}
