//! Sealing of secrets with AES-256-GCM.
//!
//! A sealed value is a version byte, a 24-byte random nonce, the ciphertext and the tag. Signal sessions are
//! sealed again with every message, which could outrun the 2^32 uses that random 12-byte nonces allow one key.
//! So the first half of the nonce derives a key for this value alone (HMAC-SHA256 under the master key), and the
//! second half is GCM's nonce. The value's place in the database is authenticated with it, so that it cannot be
//! moved to another row.

use std::fmt;
use std::str::FromStr;

use aes_gcm::aead::{Aead, Payload};
use aes_gcm::{Aes256Gcm, KeyInit};
use hmac::{Hmac, Mac};
use sha2::Sha256;

use postern_core::Secret;
use sha2::Digest;

use crate::sql::{Result, corrupt};

const VERSION: u8 = 1;

#[derive(Clone)]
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

pub(crate) struct Sealer(Hmac<Sha256>);

impl Sealer {
    pub(crate) fn new(key: &EncryptionKey) -> Self {
        Self(Hmac::new_from_slice(&key.0).expect("HMAC takes a key of any length"))
    }

    fn cipher(&self, salt: &[u8; 12]) -> Aes256Gcm {
        Aes256Gcm::new(&self.0.clone().chain_update(salt).finalize().into_bytes())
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
        let (sealer, other) = (Sealer::new(&EncryptionKey([1; 32])), Sealer::new(&EncryptionKey([2; 32])));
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
