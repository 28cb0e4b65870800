//! The server's side of the Noise handshakes (XX, IK, and IK falling back to XX), and the cipher that follows.

use anyhow::{Context, Result};
use buffa::{Message, MessageField};
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;
use wacore::libsignal::protocol::{KeyPair, PrivateKey};
use wacore::noise::{NoiseCipher, NoiseHandshake};
use wacore_binary::consts::{NOISE_PATTERN_IK, NOISE_PATTERN_XX, NOISE_PATTERN_XXFALLBACK, WA_CONN_HEADER};
use waproto::whatsapp as wa;

pub(crate) fn mac(key: &[u8], message: &[u8]) -> [u8; 32] {
    let mac = Hmac::<Sha256>::new_from_slice(key).expect("HMAC takes a key of any length");
    mac.chain_update(message).finalize().into_bytes().into()
}

/// Keys come from a seed, so that the seed is all there is to store.
pub(crate) fn derive_key_pair(seed: &[u8; 32], purpose: &str) -> Result<KeyPair> {
    let private = PrivateKey::deserialize(&mac(seed, purpose.as_bytes()))?;
    Ok(KeyPair::new(private.public_key()?, private))
}

pub(crate) fn public(keys: &KeyPair) -> [u8; 32] {
    let bytes = keys.public_key.public_key_bytes();
    std::array::from_fn(|index| bytes[index])
}

pub(crate) fn sign(keys: &KeyPair, message: &[u8]) -> Result<Vec<u8>> {
    Ok(keys.calculate_signature(message, &mut rand::rng())?.to_vec())
}

pub(crate) struct ServerKeys {
    pub root: KeyPair,
    pub server: KeyPair,
    certificates: Vec<u8>,
}

impl ServerKeys {
    pub(crate) fn from_seed(seed: &[u8; 32]) -> Result<Self> {
        let certify = |serial: u32, issuer: &KeyPair, subject: &KeyPair| -> Result<_> {
            let details = wa::cert_chain::noise_certificate::Details {
                serial: Some(serial),
                issuer_serial: Some(serial - 1),
                key: Some(public(subject).to_vec()),
                not_before: Some(0),
                not_after: Some(u32::MAX.into()),
            };
            let details = details.encode_to_vec();
            let signature = Some(sign(issuer, &details)?);
            Ok(MessageField::some(wa::cert_chain::NoiseCertificate { details: Some(details), signature }))
        };
        let root = derive_key_pair(seed, "root")?;
        let intermediate = derive_key_pair(seed, "intermediate")?;
        let server = derive_key_pair(seed, "server")?;
        let chain = wa::CertChain {
            intermediate: certify(1, &root, &intermediate)?,
            leaf: certify(2, &intermediate, &server)?,
        };
        Ok(Self { root, server, certificates: chain.encode_to_vec() })
    }

    /// Answers a client's first frame.
    pub(crate) fn greet(&self, frame: &[u8]) -> Result<(Vec<u8>, Handshake)> {
        let hello = wa::HandshakeMessage::decode_from_slice(frame)?.client_hello.into_option().context("no hello")?;
        let theirs = hello.ephemeral.context("no ephemeral key")?;
        let ours = KeyPair::generate(&mut rand::rng());
        let mut pattern = NOISE_PATTERN_XX;
        if let (Some(sealed_key), Some(sealed_payload)) = (hello.r#static, hello.payload) {
            match self.resume(&theirs, &ours, &sealed_key, &sealed_payload) {
                Ok(resumed) => return Ok(resumed),
                // The client has pinned another server's key.
                Err(_) => pattern = NOISE_PATTERN_XXFALLBACK,
            }
        }

        let mut noise = NoiseHandshake::new(pattern, &WA_CONN_HEADER)?;
        noise.authenticate(&theirs);
        noise.authenticate(&public(&ours));
        noise.mix_shared_secret(ours.private_key.serialize(), &theirs)?;
        let sealed_key = noise.encrypt(&public(&self.server))?;
        noise.mix_shared_secret(self.server.private_key.serialize(), &theirs)?;
        let reply = server_hello(&ours, Some(sealed_key), noise.encrypt(&self.certificates)?);
        Ok((reply, Handshake::Unfinished(Unfinished { noise, ours })))
    }

    fn resume(&self, theirs: &[u8], ours: &KeyPair, sealed_key: &[u8], payload: &[u8]) -> Result<(Vec<u8>, Handshake)> {
        let mut noise = NoiseHandshake::new(NOISE_PATTERN_IK, &WA_CONN_HEADER)?;
        noise.authenticate(&public(&self.server));
        noise.authenticate(theirs);
        noise.mix_shared_secret(self.server.private_key.serialize(), theirs)?;
        let client_key = noise.decrypt(sealed_key)?;
        noise.mix_shared_secret(self.server.private_key.serialize(), &client_key)?;
        let payload = noise.decrypt(payload)?;

        noise.authenticate(&public(ours));
        noise.mix_shared_secret(ours.private_key.serialize(), theirs)?;
        noise.mix_shared_secret(ours.private_key.serialize(), &client_key)?;
        let reply = server_hello(ours, None, noise.encrypt(&self.certificates)?);
        Ok((reply, Handshake::Done(Established::new(noise, &client_key, &payload)?)))
    }
}

fn server_hello(ours: &KeyPair, sealed_key: Option<Vec<u8>>, payload: Vec<u8>) -> Vec<u8> {
    let hello = wa::handshake_message::ServerHello {
        ephemeral: Some(public(ours).to_vec()),
        r#static: sealed_key,
        payload: Some(payload),
        ..Default::default()
    };
    wa::HandshakeMessage { server_hello: MessageField::some(hello), ..Default::default() }.encode_to_vec()
}

pub(crate) enum Handshake {
    Unfinished(Unfinished),
    Done(Established),
}

pub(crate) struct Unfinished {
    noise: NoiseHandshake,
    ours: KeyPair,
}

impl Unfinished {
    pub(crate) fn finish(mut self, frame: &[u8]) -> Result<Established> {
        let finish =
            wa::HandshakeMessage::decode_from_slice(frame)?.client_finish.into_option().context("no finish")?;
        let client_key = self.noise.decrypt(&finish.r#static.context("no static key")?)?;
        self.noise.mix_shared_secret(self.ours.private_key.serialize(), &client_key)?;
        let payload = self.noise.decrypt(&finish.payload.context("no payload")?)?;
        Established::new(self.noise, &client_key, &payload)
    }
}

pub(crate) struct Established {
    pub client_key: [u8; 32],
    pub payload: Box<wa::ClientPayload>,
    pub from_client: Cipher,
    pub to_client: Cipher,
}

impl Established {
    fn new(noise: NoiseHandshake, client_key: &[u8], payload: &[u8]) -> Result<Self> {
        let (from_client, to_client) = noise.finish()?;
        Ok(Self {
            client_key: client_key.try_into()?,
            payload: Box::new(wa::ClientPayload::decode_from_slice(payload)?),
            from_client: Cipher { key: from_client, counter: 0 },
            to_client: Cipher { key: to_client, counter: 0 },
        })
    }
}

pub(crate) struct Cipher {
    key: NoiseCipher,
    counter: u32,
}

impl Cipher {
    fn next_counter(&mut self) -> Result<u32> {
        let next = self.counter.checked_add(1).context("the connection has used up its nonces")?;
        Ok(std::mem::replace(&mut self.counter, next))
    }

    pub(crate) fn seal(&mut self, plain: &[u8]) -> Result<Vec<u8>> {
        let counter = self.next_counter()?;
        Ok(self.key.encrypt_with_counter(counter, plain)?)
    }

    pub(crate) fn open(&mut self, mut frame: Vec<u8>) -> Result<Vec<u8>> {
        let counter = self.next_counter()?;
        self.key.decrypt_in_place_with_counter(counter, &mut frame)?;
        Ok(frame)
    }
}
