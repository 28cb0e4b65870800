//! The exchange by which a device proves that it has an account's passkey, and agrees a new secret with the phone.
//!
//! The sandbox holds no credential, so it takes any assertion that has a `response`.

use anyhow::{Context, Result, ensure};
use base64::prelude::*;
use buffa::Message;
use postern_model::proto;
use serde_json::json;
use wacore::libsignal::crypto::aes_256_gcm_decrypt;
use wacore::libsignal::protocol::KeyPair;
use wacore::shortcake::ShortcakeUtils;
use wacore_binary::Node;
use waproto::whatsapp as wa;

use crate::noise::public;
use crate::stanza::{NodeExt, leaf, new_id, notification, server};

pub(super) struct PasskeyExchange {
    pub phone: u64,
    reference: String,
    keys: KeyPair,
    prologue: wa::ProloguePayload,
}

pub(super) enum Step {
    /// The children of the query's result, and a notification to follow it.
    Answer(Vec<Node>, Option<Node>),
    /// The secret to link the device with.
    Agreed(Vec<u8>),
}

impl PasskeyExchange {
    /// Also returns the request for the device.
    pub(super) fn begin(phone: u64) -> (Self, Node) {
        let challenge = BASE64_URL_SAFE_NO_PAD.encode(rand::random::<[u8; 32]>());
        let options = json!({ "challenge": challenge, "rpId": "whatsapp.com", "allowCredentials": [], "userVerification": "required" });
        let request = notification("passkey_prologue_request", server())
            .children([leaf("passkey_request_options", options.to_string())]);
        (
            Self {
                phone,
                reference: new_id(),
                keys: KeyPair::generate(&mut rand::rng()),
                prologue: Default::default(),
            },
            request.build(),
        )
    }

    pub(super) fn answer(&mut self, request: &Node) -> Result<Step> {
        let identity = self.prologue.companion_ephemeral_identity.clone().unwrap_or_default();
        Ok(match &*request.tag {
            "ref" => Step::Answer(vec![leaf("ref", self.reference.as_bytes())], None),
            "passkey_prologue" => {
                serde_json::from_slice::<serde_json::Value>(request.child("webauthn_assertion")?.bytes())?
                    .get("response")
                    .context("no response")?;
                self.prologue = wa::ProloguePayload::decode_from_slice(request.child("prologue_payload")?.bytes())?;
                let ours = proto!(wa::PrimaryEphemeralIdentity {
                    public_key: public(&self.keys).to_vec(),
                    nonce: rand::random::<[u8; 32]>().to_vec()
                });
                let notice = notification("crsc_continuation", server())
                    .children([leaf("primary_ephemeral_identity", ours.encode_to_vec())]);
                Step::Answer(Vec::new(), Some(notice.build()))
            }
            "companion_nonce" => {
                let commitment = ShortcakeUtils::commitment_hash(&identity, request.bytes().try_into()?);
                ensure!(
                    self.prologue.commitment.hash.as_deref() == Some(&commitment[..]),
                    "the nonce is not the one committed to"
                );
                Step::Answer(Vec::new(), None)
            }
            _ => {
                let (theirs, sealed) = (
                    wa::CompanionEphemeralIdentity::decode_from_slice(&identity)?,
                    wa::EncryptedPairingRequest::decode_from_slice(request.bytes())?,
                );
                let (their_key, kind) = theirs.public_key.zip(theirs.device_type).context("no prologue")?;
                let key = ShortcakeUtils::derive_encryption_key(
                    &self.keys,
                    their_key.as_slice().try_into()?,
                    kind,
                    &self.reference,
                )?;
                let (iv, payload, mut opened) =
                    (sealed.iv.unwrap_or_default(), sealed.encrypted_payload.unwrap_or_default(), Vec::new());
                aes_256_gcm_decrypt(&key, iv.as_slice().try_into()?, b"", &payload, &mut opened)?;
                Step::Agreed(wa::PairingRequest::decode_from_slice(&opened)?.adv_secret.context("no secret")?)
            }
        })
    }
}
