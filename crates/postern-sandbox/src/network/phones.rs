//! What a phone does on the network: it encrypts for every device of a chat, sends receipts, and answers retries.

use std::collections::hash_map::Entry;

use anyhow::{Context, Result};
use base64::Engine;
use base64::engine::general_purpose::{GeneralPurpose, GeneralPurposeConfig};
use buffa::MessageField;
use postern_core::Error;
use postern_core::address::{Address, PhoneNumber};
use postern_core::message::DeliveryStatus;
use postern_core::sandbox::{self, AutoReceipts, PhoneMessage, PhoneMessageId, PhoneSetup};
use wacore::messages::MessageUtils;
use wacore_binary::{Jid, Node, NodeContent};
use waproto::whatsapp as wa;

use super::accounts::number;
use super::routing::receipt_ids;
use super::{DeviceId, Network, internal};
use crate::journal::Journal;
use crate::phone::{Phone, Sent};
use crate::stanza::{BuilderExt, NodeExt, leaf, new_id, node, notification, now, parent};

const MAX_NAME_CHARACTERS: usize = 25;
const MAX_RETRIES: u32 = 5;

impl Network {
    pub(crate) fn phone(&self, phone: &PhoneNumber) -> Result<&Phone, Error> {
        self.phones.get(&number(phone)).ok_or_else(|| Error::PhoneNotFound(phone.to_string()))
    }

    pub(super) fn phone_mut(&mut self, phone: u64) -> Result<(&mut Phone, &mut Journal)> {
        Ok((self.phones.get_mut(&phone).context("no such phone")?, &mut self.journal))
    }

    pub(crate) fn put_phone(&mut self, setup: &PhoneSetup) -> Result<u64, Error> {
        if setup.name.as_ref().is_some_and(|name| !(1..=MAX_NAME_CHARACTERS).contains(&name.trim().chars().count())) {
            return Err(Error::invalid("name", format!("must have 1 to {MAX_NAME_CHARACTERS} characters")));
        }
        let phone = number(&setup.phone);
        let mut put = || {
            if let Entry::Vacant(slot) = self.phones.entry(phone) {
                slot.insert(Phone::new(phone)?);
                self.directory.register(phone);
            }
            let (device, journal) = self.phone_mut(phone)?;
            device.configure(journal, setup);
            let renamed = self.directory.change(&mut self.journal, phone, |account| {
                account.hide_number = setup.hide_number.unwrap_or(account.hide_number);
                let name = setup.name.clone().filter(|name| *name != account.name)?;
                account.name.clone_from(&name);
                Some((name, account.linked_devices()))
            })?;
            if let Some((name, devices)) = renamed {
                let notice = notification("account_sync", DeviceId::primary(phone).number_jid()).attr("pushname", name);
                let notice = notice.build();
                devices.into_iter().for_each(|device| self.post(device, &notice));
            }
            Ok(phone)
        };
        put().map_err(internal)
    }

    pub(crate) fn describe(&self, phone: &PhoneNumber) -> Result<sandbox::Phone, Error> {
        let account = self.directory.named(phone)?;
        Ok(sandbox::Phone {
            phone: phone.clone(),
            lid: account.lid_jid(0).to_string(),
            name: account.name.clone(),
            devices: account.linked_devices().into_iter().map(|device| self.device_status(device)).collect(),
        })
    }

    pub(crate) fn send_as_phone(&mut self, from: &PhoneNumber, request: PhoneMessage) -> Result<PhoneMessageId, Error> {
        let sender = self.directory.named(from)?.phone;
        let recipient = match &request.to {
            Address::Phone(phone) => self.directory.search(phone),
            Address::Lid(lid) => self.directory.account_of(&Jid::lid(lid.as_str())),
            _ => return Err(Error::invalid("to", "must be a phone number or a LID; the sandbox has no groups yet")),
        };
        let recipient = recipient.ok_or_else(|| Error::NotOnWhatsApp(request.to.to_string()))?.phone;
        let proto = match (request.text, request.proto) {
            (Some(text), None) if !text.is_empty() => text_message(text),
            (None, Some(proto)) => decode_base64(&proto).ok_or_else(|| Error::invalid("proto", "is not base64"))?,
            _ => return Err(Error::invalid("text", "give either a text or a proto")),
        };
        let id = request.id.unwrap_or_else(new_id);
        if !(1..=128).contains(&id.len()) || !id.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(Error::invalid("id", "must be 1 to 128 visible ASCII characters"));
        }

        let mut send = || {
            let mut stanza = self.compose(sender, Sent::new(id.clone(), recipient, proto.clone()))?;
            if request.corrupt == Some(true) {
                corrupt(&mut stanza);
            }
            let copies = if request.duplicate == Some(true) { 2 } else { 1 };
            (0..copies).try_for_each(|_| self.route_message(DeviceId::primary(sender), &stanza))
        };
        send().map_err(internal)?;
        Ok(PhoneMessageId { id })
    }

    /// Encrypts a message for each device of the recipient, and for the sender's own linked devices.
    fn compose(&mut self, sender: u64, sent: Sent) -> Result<Node> {
        let mut targets = self.directory.get(sent.to)?.linked_devices();
        if sent.to != sender {
            targets.push(DeviceId::primary(sent.to));
            targets.extend(self.directory.get(sender)?.linked_devices());
        }
        let mut copies = Vec::new();
        for target in targets {
            let enc = self.encrypt(sender, target, self.plaintext_for(sender, target, &sent)?)?;
            copies.push(node("to").attr("jid", target.number_jid()).children([enc]).build());
        }
        let stanza = message_stanza(&sent.id, DeviceId::primary(sent.to)).children([parent("participants", copies)]);
        let (phone, journal) = self.phone_mut(sender)?;
        phone.history.note_sent(journal, sent);
        Ok(stanza.build())
    }

    fn plaintext_for(&self, sender: u64, target: DeviceId, sent: &Sent) -> Result<Vec<u8>> {
        if target.phone != sender {
            return Ok(sent.proto.clone());
        }
        let copy = wa::message::DeviceSentMessage {
            destination_jid: Some(self.directory.get(sent.to)?.lid_jid(0).to_string()),
            message: MessageField::some(waproto::codec::message_decode(&sent.proto).unwrap_or_default()),
            ..Default::default()
        };
        let wrapped = wa::Message { device_sent_message: MessageField::some(copy), ..Default::default() };
        Ok(waproto::codec::message_to_vec(&wrapped))
    }

    fn encrypt(&mut self, sender: u64, target: DeviceId, plaintext: Vec<u8>) -> Result<Node> {
        if !self.phone_mut(sender)?.0.has_session(target) {
            self.start_session(sender, target)?;
        }
        let (phone, journal) = self.phone_mut(sender)?;
        let (kind, ciphertext) = phone.encrypt(journal, target, &MessageUtils::pad_message_v2(plaintext))?;
        Ok(node("enc").attr("v", 2).attr("type", kind).bytes(ciphertext).build())
    }

    fn start_session(&mut self, sender: u64, target: DeviceId) -> Result<()> {
        let bundle = self.take_bundle(target)?;
        self.phone_mut(sender)?.0.start_session(target, &bundle)
    }

    pub(super) fn share_app_state_key(&mut self, device: DeviceId) -> Result<()> {
        let share = self.phone_mut(device.phone)?.0.app_state_key_share();
        let enc = self.encrypt(device.phone, device, share)?;
        let stanza = message_stanza(&new_id(), device).attr("category", "peer").children([enc]).build();
        self.route_message(DeviceId::primary(device.phone), &stanza)
    }

    pub(super) fn deliver_to_phone(&mut self, phone: u64, stanza: &Node) -> Result<()> {
        let from = stanza.jid("from").and_then(|jid| self.directory.device_of(&jid)).context("no sender")?;
        let id = stanza.text("id").context("no id")?;
        let status = match (&*stanza.tag, stanza.text("type").as_deref()) {
            ("message", _) => return self.receive_message(phone, from, &id, stanza),
            (_, Some("retry")) => return self.send_again(phone, from, &id),
            (_, None | Some("inactive")) => DeliveryStatus::Delivered,
            (_, Some("read" | "played")) => DeliveryStatus::Read,
            _ => return Ok(()),
        };
        if from.device != 0 || self.directory.get(from.phone)?.companions.is_empty() {
            let (phone, journal) = self.phone_mut(phone)?;
            receipt_ids(stanza).iter().for_each(|id| phone.history.note_receipt(journal, from.phone, id, status));
        }
        Ok(())
    }

    fn receive_message(&mut self, me: u64, from: DeviceId, id: &str, stanza: &Node) -> Result<()> {
        let enc = stanza.child("enc")?;
        let chat = stanza.jid("recipient").and_then(|jid| self.directory.account_of(&jid)).map(|account| account.phone);
        let (phone, journal) = self.phone_mut(me)?;
        let proto = match phone.decrypt(journal, from, enc) {
            Ok(Some(proto)) => proto,
            Ok(None) => return Ok(()),
            Err(_) => return self.ask_again(me, from, stanza),
        };
        if stanza.text("category").is_some() {
            return Ok(());
        }
        let text = phone.history.note_received(journal, id, from, chat, proto);
        let (receipts, auto_reply) = (phone.settings.receipts, phone.settings.auto_reply);
        if from.phone == me {
            return self.send_receipt(me, from, id, Some("sender"));
        }

        let mut kinds = match receipts {
            AutoReceipts::Read => vec![None, Some("read")],
            AutoReceipts::Delivered => vec![None],
            AutoReceipts::None => vec![],
        };
        if self.directory.get(from.phone)?.faults.reorder_receipts {
            kinds.reverse();
        }
        kinds.into_iter().try_for_each(|kind| self.send_receipt(me, from, id, kind))?;
        // Two phones that both answer must not talk for ever.
        if let Some(text) = text.filter(|_| auto_reply && from.device != 0) {
            let reply = self.compose(me, Sent::new(new_id(), from.phone, text_message(format!("You said: {text}"))))?;
            self.route_message(DeviceId::primary(me), &reply)?;
        }
        Ok(())
    }

    fn send_receipt(&mut self, me: u64, to: DeviceId, id: &str, kind: Option<&str>) -> Result<()> {
        let receipt = node("receipt").attr("to", to.number_jid()).attr("id", id).maybe("type", kind).build();
        self.route_receipt(DeviceId::primary(me), &receipt)
    }

    pub(crate) fn read_all(&mut self, phone: &PhoneNumber) -> Result<(), Error> {
        let me = self.directory.named(phone)?.phone;
        let unread = self.phone_mut(me).map_err(internal)?.0.history.take_unread();
        let mut receipts =
            unread.iter().map(|(from, id)| self.send_receipt(me, DeviceId::primary(*from), id, Some("read")));
        receipts.try_for_each(|sent| sent.map_err(internal))
    }

    pub(super) fn ask_for_last_again(&mut self, asker: &PhoneNumber, sender: u64) -> Result<(), Error> {
        let last = self.phone(asker)?.history.last_from(sender);
        let (from, id) = last.ok_or_else(|| Error::invalid("to", "has no message from this account"))?;
        let stanza = node("message").attr("id", id).children([node("enc").build()]).build();
        self.ask_again(number(asker), from, &stanza).map_err(internal)
    }

    fn ask_again(&mut self, me: u64, from: DeviceId, stanza: &Node) -> Result<()> {
        let count = stanza.child("enc")?.text("count").and_then(|count| count.parse::<u32>().ok()).unwrap_or(0);
        if count >= MAX_RETRIES {
            return Ok(());
        }
        let retry = node("retry").attr("v", 1).attr("count", count + 1).attr("t", now()).copy(stanza, &["id"]).build();
        let registration = leaf("registration", self.phone_mut(me)?.0.registration_id().to_be_bytes());
        let receipt = node("receipt").attr("to", from.number_jid()).attr("type", "retry");
        let receipt = receipt.copy(stanza, &["id", "recipient", "category"]).children([retry, registration]);
        self.route_receipt(DeviceId::primary(me), &receipt.build())
    }

    fn send_again(&mut self, me: u64, asker: DeviceId, id: &str) -> Result<()> {
        let (phone, journal) = self.phone_mut(me)?;
        let recipient = Some(asker.phone).filter(|asker| *asker != me);
        let Some(sent) = phone.history.note_retry(journal, recipient, id).filter(|sent| sent.retries <= MAX_RETRIES)
        else {
            return Ok(());
        };
        self.start_session(me, asker)?;
        let mut enc = self.encrypt(me, asker, self.plaintext_for(me, asker, &sent)?)?;
        enc.attrs.insert("count", sent.retries);
        let stanza = message_stanza(id, asker).attr("recipient", DeviceId::primary(sent.to).number_jid());
        self.route_message(DeviceId::primary(me), &stanza.children([enc]).build())
    }
}

fn message_stanza(id: &str, to: DeviceId) -> wacore_binary::builder::NodeBuilder {
    node("message").attr("id", id).attr("to", to.number_jid()).attr("type", "text")
}

fn text_message(text: String) -> Vec<u8> {
    waproto::codec::message_to_vec(&wa::Message { conversation: Some(text), ..Default::default() })
}

/// Wrapped, unpadded and URL-safe forms all count.
fn decode_base64(text: &str) -> Option<Vec<u8>> {
    let config = GeneralPurposeConfig::new().with_decode_padding_mode(base64::engine::DecodePaddingMode::Indifferent);
    let text = text.replace(char::is_whitespace, "").replace('-', "+").replace('_', "/");
    GeneralPurpose::new(&base64::alphabet::STANDARD, config).decode(text).ok()
}

/// Flips a bit inside the Signal message of every copy, so that its MAC no longer holds.
fn corrupt(stanza: &mut Node) {
    match &mut stanza.content {
        Some(NodeContent::Nodes(children)) => children.iter_mut().for_each(corrupt),
        Some(NodeContent::Bytes(ciphertext)) => {
            // A pre-key message ends with a few numbers of its own; this is before them, and after the keys.
            let index = ciphertext.len().saturating_sub(20);
            ciphertext.iter_mut().skip(index).take(1).for_each(|byte| *byte ^= 1);
        }
        _ => {}
    }
}
