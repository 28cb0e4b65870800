//! Sealing of secrets with AES-256-GCM.
//!
//! A sealed value is a version byte, a 24-byte random nonce, the ciphertext and the tag. Signal sessions are
//! sealed again with every message, which could outrun the 2^32 uses that random 12-byte nonces allow one key.
//! So the first half of the nonce derives a key for this value alone (HMAC-SHA256 under the master key), and the
//! second half is GCM's nonce. The value's place in the database is authenticated with it, so that it cannot be
//! moved to another row.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use aes_gcm::aead::{Aead, Payload};
use aes_gcm::{Aes256Gcm, KeyInit};
use base64::prelude::*;
use hmac::{Hmac, Mac};
use postern_model::Secret;
use sha2::{Digest, Sha256};

use crate::sql::{Result, corrupt};

const VERSION: u8 = 1;

#[derive(Clone, PartialEq, Eq)]
pub struct EncryptionKey([u8; 32]);

#[derive(Debug, thiserror::Error)]
#[error("must be 64 hex digits; `openssl rand -hex 32` makes such a key")]
pub struct BadKey;

impl EncryptionKey {
    /// A key for another purpose, from which this one cannot be worked out.
    pub fn derive(&self, purpose: &str) -> Secret {
        Secret::new(hex::encode(Sha256::new().chain_update(purpose).chain_update(self.0).finalize()))
    }
}

impl FromStr for EncryptionKey {
    type Err = BadKey;

    fn from_str(text: &str) -> Result<Self, BadKey> {
        let mut key = [0; 32];
        hex::decode_to_slice(text, &mut key).map_err(|_| BadKey)?;
        Ok(Self(key))
    }
}

impl fmt::Debug for EncryptionKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("<key>")
    }
}

/// The key, and how much is sealed with it.
#[derive(Debug, Clone)]
pub struct Sealing {
    pub key: EncryptionKey,
    /// Also what messages, events and batches say. What was stored the other way is still read.
    pub messages: bool,
}

/// Sealed, it is base64, which never begins with a brace.
pub(crate) fn is_plain_json(stored: &str) -> bool {
    stored.starts_with('{')
}

pub(crate) struct Sealer {
    keyed: Hmac<Sha256>,
    pub seals_messages: bool,
}

impl Sealer {
    pub(crate) fn new(Sealing { key, messages }: &Sealing) -> Arc<Self> {
        let keyed = Hmac::new_from_slice(&key.0).expect("HMAC takes a key of any length");
        Arc::new(Self { keyed, seals_messages: *messages })
    }

    fn cipher(&self, salt: &[u8; 12]) -> Aes256Gcm {
        Aes256Gcm::new(&self.keyed.clone().chain_update(salt).finalize().into_bytes())
    }

    /// A word as the search index holds it. The label is longer than a salt, so no word gives away a value's key.
    pub(crate) fn index_word(&self, word: String) -> String {
        let digest = || self.keyed.clone().chain_update("a word to search for: ").chain_update(&word).finalize();
        if self.seals_messages { hex::encode(&digest().into_bytes()[..8]) } else { word }
    }

    /// For a text column that holds a JSON object.
    pub(crate) fn seal_json<'a>(&self, place: &[&str], json: &'a str, is_wanted: bool) -> Result<Cow<'a, str>> {
        Ok(if is_wanted { BASE64_STANDARD.encode(self.seal(place, json.as_bytes())?).into() } else { json.into() })
    }

    pub(crate) fn open_json(&self, place: &[&str], stored: String) -> Result<String> {
        if is_plain_json(&stored) {
            return Ok(stored);
        }
        String::from_utf8(self.open(place, &BASE64_STANDARD.decode(stored).map_err(corrupt)?)?).map_err(corrupt)
    }

    pub(crate) fn seal(&self, place: &[&str], plain: &[u8]) -> Result<Vec<u8>> {
        let [salt, nonce]: [[u8; 12]; 2] = rand::random();
        let payload = Payload { msg: plain, aad: &place.join("\n").into_bytes() };
        let sealed = self.cipher(&salt).encrypt(&nonce.into(), payload).map_err(corrupt)?;
        Ok([&[VERSION], &salt[..], &nonce, &sealed].concat())
    }

    pub(crate) fn open(&self, place: &[&str], sealed: &[u8]) -> Result<Vec<u8>> {
        let open = || {
            let (salt, rest) = sealed.strip_prefix(&[VERSION])?.split_first_chunk::<12>()?;
            let (nonce, msg) = rest.split_first_chunk::<12>()?;
            self.cipher(salt).decrypt(&(*nonce).into(), Payload { msg, aad: &place.join("\n").into_bytes() }).ok()
        };
        open().ok_or_else(|| corrupt("a sealed value was changed, or sealed with another key"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_opens_only_whole_in_its_place_under_its_key() {
        let [sealer, other] =
            [1, 2].map(|byte| Sealer::new(&Sealing { key: EncryptionKey([byte; 32]), messages: false }));
        let sealed = sealer.seal(&["a", "b"], b"secret").unwrap();
        assert_eq!(sealer.open(&["a", "b"], &sealed).unwrap(), b"secret");
        assert_ne!(sealer.seal(&["a", "b"], b"secret").unwrap(), sealed);
        assert!(sealer.open(&["a", "c"], &sealed).is_err());
        assert!(other.open(&["a", "b"], &sealed).is_err());
        for index in 0..sealed.len() {
            let mut changed = sealed.clone();
            changed[index] ^= 1;
            assert!(sealer.open(&["a", "b"], &changed).is_err());
            assert!(sealer.open(&["a", "b"], &sealed[..index]).is_err());
        }
    }
}
