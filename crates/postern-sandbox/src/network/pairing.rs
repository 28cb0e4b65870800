//! Linking a device to a phone: by QR code, by pairing code, or for a device that is not connected.

use std::collections::HashMap;

use anyhow::{Context, Result, ensure};
use base64::prelude::*;
use buffa::Message;
use postern_model::Error;
use postern_model::address::PhoneNumber;
use postern_model::sandbox::{DeviceConfirmation, DeviceOffer, LinkedDevice, NewDevice, PhoneSetup, Scan};
use tokio::sync::oneshot;
use wacore::adv::{AdvValidation, validate_adv_with_identity_key};
use wacore::crypto::hkdf_sha256_into;
use wacore::libsignal::crypto::aes_256_gcm_decrypt;
use wacore::libsignal::protocol::{KeyPair, PublicKey};
use wacore::pair::PairUtils;
use wacore::pair_code::PairCodeUtils;
use wacore_binary::Node;
use waproto::whatsapp as wa;

use super::accounts::{Companion, number};
use super::links::{Role, conflict, restart_required};
use super::passkey::{PasskeyExchange, Step};
use super::queries::{self, key_index_list};
use super::{Bundle, DeviceId, LinkId, Network, internal};
use crate::noise::public;
use crate::stanza::{
    BuilderExt, NodeExt, big_endian, leaf, new_id, node, notification, now, parent, server, server_request,
};

const QR_CODES: usize = 6;
/// Device 99 means a hosted business account.
const DEVICE_IDS: u32 = 98;

pub(crate) type Pairing = oneshot::Receiver<Result<LinkedDevice, Error>>;
/// Devices that their phone has signed, and that have yet to countersign.
pub(super) type Offers = HashMap<DeviceId, Companion>;

/// A connection that has no account yet.
pub(super) struct Newcomer {
    noise_key: [u8; 32],
    bundle: Bundle,
    references: Vec<String>,
    code_request: Option<CodeRequest>,
    passkey: Option<PasskeyExchange>,
    /// The secret that a passkey exchange has ended in, and the phone that has yet to sign with it.
    agreed: Option<(u64, Vec<u8>)>,
    offered: Option<DeviceId>,
    watcher: Option<oneshot::Sender<Result<LinkedDevice, Error>>>,
}

struct CodeRequest {
    phone: u64,
    reference: String,
    wrapped_key: Vec<u8>,
    shared_secret: [u8; 32],
}

/// The phone's half of the key exchange that a pairing code protects.
pub(crate) struct CodeExchange {
    shared_secret: [u8; 32],
    wrapped_key: [u8; 80],
}

impl CodeExchange {
    pub(crate) fn new(code: &str, their_wrapped_key: &[u8]) -> Result<Self, Error> {
        let code = code.replace(['-', ' '], "").to_ascii_uppercase();
        if !PairCodeUtils::validate_code(&code) {
            return Err(Error::invalid("code", "must be the 8 letters and digits that the device shows"));
        }
        let exchange = || {
            let theirs = PairCodeUtils::decrypt_primary_ephemeral_pub(their_wrapped_key, &code)?;
            let ours = KeyPair::generate(&mut rand::rng());
            let shared_secret = ours.calculate_agreement(&PublicKey::from_djb_public_key_bytes(&theirs)?)?;
            anyhow::Ok(Self { shared_secret, wrapped_key: PairCodeUtils::encrypt_ephemeral_pub(&public(&ours), &code) })
        };
        exchange().map_err(|_| wrong_code())
    }
}

fn wrong_code() -> Error {
    Error::invalid("code", "is not the code that the device shows")
}

struct QrCode {
    reference: String,
    noise_key: [u8; 32],
    identity: [u8; 32],
    secret: Vec<u8>,
}

impl QrCode {
    fn parse(text: &str) -> Result<Self, Error> {
        let parse = || {
            let (reference, noise_key, identity) = PairUtils::parse_qr_code(text.trim()).ok()?;
            Some(Self {
                reference,
                noise_key,
                identity,
                secret: BASE64_STANDARD.decode(text.trim().split(',').nth(3)?).ok()?,
            })
        };
        parse().ok_or_else(|| Error::invalid("qr", "is not the text of a WhatsApp QR code"))
    }
}

impl Network {
    pub(super) fn welcome_newcomer(
        &mut self,
        link: LinkId,
        noise_key: [u8; 32],
        payload: &wa::ClientPayload,
    ) -> Result<()> {
        let keys = payload.device_pairing_data.as_option().context("no keys")?;
        let field = |value: &Option<Vec<u8>>| value.clone().context("a key is missing");
        let key = |value| anyhow::Ok(<[u8; 32]>::try_from(field(value)?.as_slice())?);
        let bundle = Bundle::new(
            big_endian(&field(&keys.e_regid)?),
            key(&keys.e_ident)?,
            big_endian(&field(&keys.e_skey_id)?),
            key(&keys.e_skey_val)?,
            field(&keys.e_skey_sig)?,
        );
        let reference = || format!("2@{}", BASE64_STANDARD.encode(rand::random::<[u8; 30]>()));
        let references: Vec<_> = std::iter::repeat_with(reference).take(QR_CODES).collect();
        self.send(link, &server_request(parent("pair-device", references.iter().map(|it| leaf("ref", it.as_bytes())))));
        let newcomer = Newcomer {
            noise_key,
            bundle,
            references,
            code_request: None,
            passkey: None,
            agreed: None,
            offered: None,
            watcher: None,
        };
        self.set_role(link, Role::Newcomer(Box::new(newcomer)));
        Ok(())
    }

    fn newcomer(&mut self, link: LinkId) -> Result<&mut Newcomer> {
        match self.links.get_mut(&link).map(|link| &mut link.role) {
            Some(Role::Newcomer(newcomer)) => Ok(newcomer),
            _ => anyhow::bail!("the device has left"),
        }
    }

    fn newest_newcomer(&self, fits: impl Fn(&Newcomer) -> bool) -> Option<LinkId> {
        let waits = |role: &Role| matches!(role, Role::Newcomer(it) if it.offered.is_none() && fits(it));
        self.links.iter().filter(|(_, link)| waits(&link.role)).map(|(id, _)| *id).max()
    }

    fn watch(&mut self, link: LinkId) -> Result<Pairing> {
        let (watcher, pairing) = oneshot::channel();
        self.newcomer(link)?.watcher = Some(watcher);
        Ok(pairing)
    }

    fn tell_watcher(&mut self, link: LinkId, outcome: Result<LinkedDevice, Error>) -> Result<()> {
        if let Some(watcher) = self.newcomer(link)?.watcher.take() {
            self.reply(watcher, outcome);
        }
        Ok(())
    }

    pub(crate) fn scan(&mut self, scan: &Scan) -> Result<Pairing, Error> {
        let qr = QrCode::parse(&scan.qr)?;
        let shows = |it: &Newcomer| it.noise_key == qr.noise_key && it.references.contains(&qr.reference);
        let link = self.newest_newcomer(shows).ok_or_else(|| {
            let advice = "belongs to no connection of this sandbox. Scan the newest code; a Postern sandbox session \
                          is linked with POST /api/sandbox/sessions/{id}/link";
            Error::invalid("qr", advice)
        })?;
        let phone = self.put_phone(&PhoneSetup::new(scan.phone.clone()))?;
        self.accept_newcomer(link, phone, &qr.secret).and_then(|()| self.watch(link)).map_err(internal)
    }

    pub(crate) fn code_request(&mut self, phone: &PhoneNumber) -> Result<(LinkId, Vec<u8>), Error> {
        let asked = |it: &Newcomer| it.code_request.as_ref().is_some_and(|request| request.phone == number(phone));
        let link = self.newest_newcomer(asked);
        let link = link.ok_or_else(|| Error::invalid("phone", "no device has asked for a pairing code for it"))?;
        self.put_phone(&PhoneSetup::new(phone.clone()))?;
        let request = self.newcomer(link).map_err(internal)?.code_request.as_ref();
        Ok((link, request.map(|request| request.wrapped_key.clone()).unwrap_or_default()))
    }

    pub(crate) fn answer_code_request(&mut self, link: LinkId, exchange: CodeExchange) -> Result<Pairing, Error> {
        let mut answer = || {
            let request = self.newcomer(link)?.code_request.as_mut().context("the request was withdrawn")?;
            request.shared_secret = exchange.shared_secret;
            let (phone, reference) = (request.phone, request.reference.clone());
            let hello = node("link_code_companion_reg").attr("stage", "primary_hello").children([
                leaf("link_code_pairing_wrapped_primary_ephemeral_pub", exchange.wrapped_key),
                leaf("primary_identity_pub", public(self.phone_mut(phone)?.0.identity())),
                leaf("link_code_pairing_ref", reference),
            ]);
            self.send(link, &notification("link_code_companion_reg", server()).children([hello.build()]).build());
            self.watch(link)
        };
        answer().map_err(|error| Error::LinkRefused(error.to_string()))
    }

    pub(super) fn received_from_newcomer(&mut self, link: LinkId, iq: &Node) -> Result<()> {
        if queries::is_ping(iq) {
            self.send(link, &queries::result(iq, Vec::new()));
        } else if let Some(request) = iq.get_optional_child("link_code_companion_reg") {
            self.continue_code_pairing(link, iq, request)?;
        } else if let Some(signed) = iq.get_optional_child("pair-device-sign") {
            let id = self.newcomer(link)?.offered.context("nothing was offered")?;
            let linked = self.link_device(id, signed.child("device-identity")?.bytes());
            self.tell_watcher(link, linked.map_err(|error| Error::LinkRefused(error.to_string())))?;
            self.send(link, &restart_required());
            self.close(link);
        } else if iq.text("type").as_deref() == Some("error") {
            self.tell_watcher(link, Err(Error::LinkRefused("the device refused the phone's signature".to_owned())))?;
            self.close(link);
        } else if let Some((phone, secret)) = self.newcomer(link)?.agreed.take() {
            self.accept_newcomer(link, phone, &secret)?;
        } else if let (Some(exchange), Some([request])) = (&mut self.newcomer(link)?.passkey, iq.children()) {
            let phone = exchange.phone;
            match exchange.answer(request) {
                Ok(Step::Answer(children, notice)) => {
                    [queries::result(iq, children)].iter().chain(&notice).for_each(|it| self.send(link, it))
                }
                Ok(Step::Agreed(secret)) => {
                    self.send(link, &queries::result(iq, Vec::new()));
                    // On WhatsApp the signature takes a trip to the phone, during which the device stores the secret.
                    // A ping stands for that trip.
                    self.newcomer(link)?.agreed = Some((phone, secret));
                    let ping =
                        node("iq").attr("from", crate::stanza::server()).attr("type", "get").attr("id", new_id());
                    self.send(link, &ping.attr("xmlns", "urn:xmpp:ping").build());
                }
                Err(_) => self.send(link, &queries::error(iq, 400, "bad-request")),
            }
        }
        Ok(())
    }

    fn continue_code_pairing(&mut self, link: LinkId, iq: &Node, request: &Node) -> Result<()> {
        if request.text("stage").as_deref() == Some("companion_hello") {
            let reference = new_id();
            self.newcomer(link)?.code_request = Some(CodeRequest {
                phone: request.jid("jid").context("no number")?.user.parse()?,
                reference: reference.clone(),
                wrapped_key: request.child("link_code_pairing_wrapped_companion_ephemeral_pub")?.bytes().to_vec(),
                shared_secret: [0; 32],
            });
            let answer = node("link_code_companion_reg").copy(request, &["stage"]);
            self.send(
                link,
                &queries::result(iq, vec![answer.children([leaf("link_code_pairing_ref", reference)]).build()]),
            );
            return Ok(());
        }

        self.send(link, &queries::result(iq, Vec::new()));
        let pending = self.newcomer(link)?.code_request.as_ref().context("no code was asked for")?;
        let (phone, shared_secret) = (pending.phone, pending.shared_secret);
        match derive_secret(self.phone_mut(phone)?.0.identity(), &shared_secret, request) {
            Ok(secret) => self.accept_newcomer(link, phone, &secret),
            Err(_) => self.tell_watcher(link, Err(wrong_code())),
        }
    }

    fn accept_newcomer(&mut self, link: LinkId, phone: u64, secret: &[u8]) -> Result<()> {
        if self.directory.get(phone)?.profile.has_passkey && self.newcomer(link)?.passkey.is_none() {
            let (exchange, request) = PasskeyExchange::begin(phone);
            self.newcomer(link)?.passkey = Some(exchange);
            self.send(link, &request);
            return Ok(());
        }
        let newcomer = self.newcomer(link)?;
        let (noise_key, bundle) = (newcomer.noise_key, newcomer.bundle.clone());
        let (id, signed) = self.offer(phone, noise_key, bundle, secret)?;
        self.newcomer(link)?.offered = Some(id);
        let props = wa::ClientPairingProps { is_chat_db_lid_migrated: Some(true), ..Default::default() };
        let lid = self.directory.get(phone)?.lid_jid(id.device);
        let success = [
            leaf("device-identity", signed),
            node("device").attr("jid", id.number_jid()).attr("lid", lid).build(),
            node("platform").attr("name", "android").build(),
            leaf("client-props", props.encode_to_vec()),
        ];
        self.send(link, &server_request(parent("pair-success", success)));
        Ok(())
    }

    pub(crate) fn offer_device(&mut self, device: &NewDevice) -> Result<DeviceOffer, Error> {
        let qr = QrCode::parse(&device.qr)?;
        let signature = decode_hex::<64>("signedPreKeySignature", &device.signed_pre_key_signature)?.to_vec();
        let key = decode_hex("signedPreKey", &device.signed_pre_key)?;
        let bundle = Bundle::new(device.registration_id, qr.identity, device.signed_pre_key_id, key, signature);
        let phone = self.put_phone(&PhoneSetup::new(device.phone.clone()))?;
        let offer = self.offer(phone, qr.noise_key, bundle, &qr.secret);
        let (id, signed) = offer.map_err(|error| Error::LinkRefused(error.to_string()))?;
        Ok(DeviceOffer { jid: id.number_jid().to_string(), device_identity: hex::encode(signed) })
    }

    pub(crate) fn confirm_device(&mut self, confirmation: &DeviceConfirmation) -> Result<LinkedDevice, Error> {
        let mut confirm = || {
            let id = confirmation.jid.split('@').next().unwrap_or_default().parse()?;
            self.link_device(id, &hex::decode(&confirmation.device_identity)?)
        };
        confirm().map_err(|error| Error::LinkRefused(error.to_string()))
    }

    /// Has the phone sign a device.
    fn offer(&mut self, phone: u64, noise_key: [u8; 32], bundle: Bundle, secret: &[u8]) -> Result<(DeviceId, Vec<u8>)> {
        let (device, key_index) = self.directory.change(&mut self.journal, phone, |account| {
            let mut ids = (0..DEVICE_IDS).map(|step| (1 + (account.last_key_index + step) % DEVICE_IDS) as u16);
            let device = ids.find(|device| !account.companions.contains_key(device));
            account.last_key_index += 1;
            (device, account.last_key_index)
        })?;
        let id = DeviceId { phone, device: device.context("the phone has no room for another device")? };
        let signed = self.phone_mut(phone)?.0.sign_device(key_index, &bundle.identity, secret)?;
        self.offers.insert(id, Companion { noise_key, bundle, key_index, proof: Vec::new() });
        Ok((id, signed))
    }

    fn link_device(&mut self, id: DeviceId, proof: &[u8]) -> Result<LinkedDevice> {
        let mut companion = self.offers.remove(&id).context("no such device was offered")?;
        let account_key = public(self.phone_mut(id.phone)?.0.identity());
        let validation = validate_adv_with_identity_key(proof, &companion.bundle.identity, Some(&account_key));
        ensure!(matches!(validation, AdvValidation::Valid), "the device's signature is wrong");
        companion.proof = proof.to_vec();
        let key_index = companion.key_index;
        self.directory
            .change(&mut self.journal, id.phone, |account| account.companions.insert(id.device, companion))?;
        self.announce_devices(id, "add", key_index)?;
        self.share_app_state_key(id)?;
        let lid = self.directory.get(id.phone)?.lid_jid(id.device);
        Ok(LinkedDevice { jid: id.number_jid().to_string(), lid: lid.to_string() })
    }

    pub(super) fn remove_device(&mut self, id: DeviceId) {
        self.end_stream(id, Some(&conflict("device_removed")));
        self.remove_mailbox(id);
        self.pre_keys.forget(&mut self.journal, id);
        self.phones.values_mut().for_each(|phone| phone.forget_session(&mut self.journal, id));
        let removed =
            self.directory.change(&mut self.journal, id.phone, |account| account.companions.remove(&id.device));
        if let Ok(Some(companion)) = removed
            && let Err(error) = self.announce_devices(id, "remove", companion.key_index)
        {
            tracing::warn!("the sandbox cannot announce a removed device: {error:#}");
        }
    }

    fn announce_devices(&mut self, id: DeviceId, change: &'static str, key_index: u32) -> Result<()> {
        let account = self.directory.get(id.phone)?;
        let (valid, current) = (account.companions.values().map(|it| it.key_index).collect(), account.last_key_index);
        let mut watchers = account.watchers.clone();
        watchers.retain(|watcher| self.directory.companion(*watcher).is_ok() && *watcher != id);
        let signed = self.phone_mut(id.phone)?.0.sign_key_indexes(valid, current)?;
        let notice = self.directory.change(&mut self.journal, id.phone, |account| {
            account.key_index_list = (signed, now());
            account.watchers.clone_from(&watchers);
            let from = account.visible_number().unwrap_or_else(|| account.lid_jid(0));
            let device = node("device").attr("jid", from.with_device(id.device)).attr("key-index", key_index).build();
            let notice = notification("devices", from).attr("lid", account.lid_jid(0));
            notice.children([parent(change, [device, key_index_list(account)])]).build()
        })?;
        watchers.into_iter().for_each(|watcher| self.post(watcher, &notice));
        Ok(())
    }
}

/// Opens what the device sealed under the code's key exchange, and derives the secret that a QR code would hold.
fn derive_secret(identity: &KeyPair, shared_secret: &[u8; 32], request: &Node) -> Result<[u8; 32]> {
    let wrapped = request.child("link_code_pairing_wrapped_key_bundle")?.bytes();
    let (salt, rest) = wrapped.split_first_chunk::<32>().context("too short")?;
    let (nonce, sealed) = rest.split_first_chunk::<12>().context("too short")?;
    let (mut key, mut bundle, mut secret) = ([0; 32], Vec::new(), [0; 32]);
    hkdf_sha256_into(shared_secret, Some(salt), b"link_code_pairing_key_bundle_encryption_key", &mut key)?;
    aes_256_gcm_decrypt(&key, nonce, b"", sealed, &mut bundle)?;

    let theirs = PublicKey::from_djb_public_key_bytes(&request.key("companion_identity_public")?)?;
    let material = [shared_secret, &identity.calculate_agreement(&theirs)?, bundle.get(64..).context("too short")?];
    hkdf_sha256_into(&material.concat(), None, b"adv_secret", &mut secret)?;
    Ok(secret)
}

fn decode_hex<const N: usize>(field: &str, text: &str) -> Result<[u8; N], Error> {
    let mut bytes = [0; N];
    hex::decode_to_slice(text, &mut bytes).map_err(|_| Error::invalid(field, format!("must be {N} bytes in hex")))?;
    Ok(bytes)
}
