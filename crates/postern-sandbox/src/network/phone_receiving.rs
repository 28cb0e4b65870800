//! How a phone receives: it decrypts, sends receipts, asks again for what it cannot read, and uploads files anew.

use anyhow::{Context, Result};
use buffa::Message;
use postern_model::address::PhoneNumber;
use postern_model::message::{DeliveryStatus, MessageKind};
use postern_model::sandbox::{AutoReceipts, ReceivedMessage};
use postern_model::{Error, proto};
use wacore::crypto::hkdf_sha256_into;
use wacore::libsignal::crypto::aes_256_gcm_encrypt;
use wacore::poll::{PollVoteCiphertext, compute_option_hash, decrypt_poll_vote_with_secret};
use wacore::proto_helpers::MessageExt;
use wacore::reaction::decrypt_reaction_with_secret;
use wacore_binary::builder::NodeBuilder;
use wacore_binary::{JidExt, Node};
use waproto::codec::{message_decode, message_to_vec};
use waproto::whatsapp as wa;

use super::accounts::number;
use super::phone_sending::{MAX_RETRIES, chat_jid, text_message};
use super::routing::receipt_ids;
use super::{DeviceId, Network, internal};
use crate::phone::{Chat, Sent, content};
use crate::stanza::{BuilderExt, NodeExt, leaf, new_id, node, now, parent, server};

const MOST_HELD: usize = 10_000;

impl Network {
    pub(super) fn deliver_to_phone(&mut self, me: u64, stanza: &Node) -> Result<()> {
        if self.directory.get(me)?.faults.phone_offline {
            let held = &mut self.phone_mut(me)?.0.held;
            held.extend((held.len() < MOST_HELD).then(|| stanza.clone()));
            return Ok(());
        }
        let origin = stanza.jid("from").context("no sender")?;
        let from =
            self.directory.device_of(stanza.jid("participant").as_ref().unwrap_or(&origin)).context("no sender")?;
        let chat = match stanza.jid("recipient").and_then(|jid| self.directory.account_of(&jid)) {
            _ if origin.is_group() || origin.is_status_broadcast() => Chat::Shared(origin.to_string()),
            Some(recipient) if stanza.tag == "message" => Chat::Person(recipient.phone),
            _ => Chat::Person(from.phone),
        };
        let id = stanza.text("id").context("no id")?;
        let status = match (&*stanza.tag, stanza.text("type").as_deref()) {
            ("message", _) => return self.receive_message(me, from, chat, &id, stanza),
            (_, Some("retry")) => return self.send_again(me, from, &chat, &id),
            (_, Some("server-error")) if from.phone == me => return self.upload_again(from, &id, stanza),
            (_, None | Some("inactive")) => DeliveryStatus::Delivered,
            (_, Some("read" | "played")) => DeliveryStatus::Read,
            _ => return Ok(()),
        };
        if from.device != 0 || self.directory.get(from.phone)?.companions.is_empty() {
            let (phone, journal) = self.phone_mut(me)?;
            receipt_ids(stanza).iter().for_each(|id| phone.history.note_receipt(journal, &chat, id, status));
        }
        Ok(())
    }

    /// `None` when it holds nothing new.
    fn decrypt(&mut self, me: u64, from: DeviceId, chat: &Chat, stanza: &Node) -> Result<Option<Vec<u8>>> {
        let ((phone, journal), name, mut content) = (self.phone_mut(me)?, chat.to_string(), None);
        for enc in stanza.get_children_by_tag("enc") {
            let Some(plaintext) = phone.decrypt(journal, &name, from, enc)? else { continue };
            if matches!(chat, Chat::Shared(_))
                && let Ok(mut message) = message_decode(&plaintext)
                && let Some(key) =
                    &message.get_base_message().sender_key_distribution_message.axolotl_sender_key_distribution_message
            {
                phone.learn_sender_key(journal, &name, from, key)?;
                if wacore::messages::is_sender_key_distribution_only(&mut message) {
                    continue;
                }
            }
            content = Some(plaintext);
        }
        Ok(content)
    }

    fn receive_message(&mut self, me: u64, from: DeviceId, chat: Chat, id: &str, stanza: &Node) -> Result<()> {
        let proto = match self.decrypt(me, from, &chat, stanza) {
            Ok(Some(proto)) if stanza.text("category").is_none() => proto,
            Ok(Some(request)) if from.phone == me => {
                return self.answer_own_device(from, id, &message_decode(&request)?);
            }
            Ok(_) => return Ok(()),
            Err(_) => return self.ask_again(me, from, &chat, stanza),
        };
        let mut entry = self.phone_mut(me)?.0.history.entry(id, from, &chat, &proto);
        match (entry.change.as_deref(), &entry.text) {
            (Some("vote" | "response" | "reaction"), None) => {
                entry.text = self.open_sealed(me, from.phone, &entry, &proto)
            }
            // There it would show who has reacted to all members.
            (Some("reaction"), Some(_)) if self.is_for_announcements(&chat) => return Ok(()),
            _ => {}
        }
        let text = entry.text.clone().filter(|_| entry.kind == MessageKind::Text && chat == Chat::Person(from.phone));
        let (phone, journal) = self.phone_mut(me)?;
        phone.history.note_received(journal, from, chat.clone(), entry);
        let (receipts, auto_reply) = (phone.settings.receipts, phone.settings.auto_reply);
        if from.phone == me {
            return self.send_receipt(me, from, &chat, id, Some("sender"));
        }
        let mut kinds = match receipts {
            AutoReceipts::Read => vec![None, Some("read")],
            AutoReceipts::Delivered => vec![None],
            AutoReceipts::None => vec![],
        };
        if self.directory.get(from.phone)?.faults.reorder_receipts {
            kinds.reverse();
        }
        kinds.into_iter().try_for_each(|kind| self.send_receipt(me, from, &chat, id, kind))?;
        // Two phones that both answer must not talk for ever.
        if let Some(text) = text.filter(|_| auto_reply && from.device != 0) {
            self.issue_token(me, from.phone)?;
            let answer = message_to_vec(&text_message(format!("You said: {text}")));
            let reply = self.compose(me, Sent::new(new_id(), chat, answer), &[])?;
            self.route_message(DeviceId::primary(me), &reply)?;
        }
        Ok(())
    }

    /// A vote, a response or an encrypted reaction, if both of its writers are named by LID or both by number.
    fn open_sealed(&self, me: u64, sender: u64, entry: &ReceivedMessage, proto: &[u8]) -> Option<String> {
        let (id, whole) = (entry.target.as_ref()?, message_decode(proto).ok()?);
        let ((writer, target), message) = (self.phones.get(&me)?.history.find(id)?, whole.get_base_message());
        let names = |phone| {
            Some(
                [self.directory.get(phone).ok()?.lid_jid(0), DeviceId::primary(phone).number_jid()]
                    .map(|jid| jid.to_string()),
            )
        };
        let secret = content::secret(&target)?;
        names(writer)?.iter().zip(&names(sender)?).find_map(|(creator, sender)| {
            if let Some(it) = message.enc_reaction_message.as_option() {
                let (payload, iv) = (it.enc_payload.as_ref()?, it.enc_iv.as_ref()?);
                return decrypt_reaction_with_secret(payload, iv, secret, id, creator, sender).ok()?.text;
            }
            if let Some(it) = message.enc_event_response_message.as_option() {
                let opened = wacore::event::decrypt_event_response_with_secret(
                    it.enc_payload.as_ref()?,
                    it.enc_iv.as_ref()?,
                    secret,
                    id,
                    creator,
                    sender,
                );
                return Some(format!("{:?}", opened.ok()?.response?).to_lowercase());
            }
            let vote = &message.poll_update_message.vote;
            let ciphertext =
                PollVoteCiphertext { enc_payload: vote.enc_payload.as_ref()?, enc_iv: vote.enc_iv.as_ref()? };
            let hashes = decrypt_poll_vote_with_secret(ciphertext, secret, id, creator, sender).ok()?;
            let options = content::poll(&target)?.options.iter().filter_map(|option| option.option_name.as_deref());
            Some(
                Vec::from_iter(options.filter(|option| hashes.contains(&compute_option_hash(option).to_vec())))
                    .join(","),
            )
        })
    }

    fn send_receipt(&mut self, me: u64, to: DeviceId, chat: &Chat, id: &str, kind: Option<&str>) -> Result<()> {
        self.route_receipt(DeviceId::primary(me), &receipt(to, chat)?.attr("id", id).maybe("type", kind).build())
    }

    pub(crate) fn read_all(&mut self, phone: &PhoneNumber) -> Result<(), Error> {
        let me = self.directory.named(phone)?.phone;
        let unread = self.phone_mut(me).map_err(internal)?.0.history.take_unread();
        for (from, chat, id) in unread {
            self.send_receipt(me, DeviceId::primary(from), &chat, &id, Some("read")).map_err(internal)?;
            self.tell_of_reading(me, from, &chat, &id).map_err(internal)?;
        }
        Ok(())
    }

    fn tell_of_reading(&mut self, me: u64, writer: u64, chat: &Chat, id: &str) -> Result<()> {
        let by_number = self.goes_by_number(&chat.to_string());
        let (own, writer) = (self.directory.get(me)?.jid(0, by_number), self.directory.get(writer)?.jid(0, by_number));
        let receipt = match chat {
            Chat::Person(_) => node("receipt").attr("from", own),
            Chat::Shared(_) => node("receipt").attr("from", chat_jid(chat)?).attr("participant", own),
        };
        let receipt = receipt.attr("recipient", writer).attr("type", "read-self").attr("id", id).attr("t", now());
        self.post_to_accounts(vec![me], &receipt.build());
        Ok(())
    }

    pub(super) fn ask_for_last_again(&mut self, asker: &PhoneNumber, sender: u64) -> Result<(), Error> {
        let last = self.phone(asker)?.history.last_from(sender);
        let (from, chat, id) = last.ok_or_else(|| Error::invalid("to", "has no message from this account"))?;
        let stanza = node("message").attr("id", id).children([node("enc").build()]).build();
        self.ask_again(number(asker), from, &chat, &stanza).map_err(internal)
    }

    fn ask_again(&mut self, me: u64, from: DeviceId, chat: &Chat, stanza: &Node) -> Result<()> {
        let count = stanza.child("enc")?.text("count").and_then(|count| count.parse::<u32>().ok()).unwrap_or(0);
        if count >= MAX_RETRIES {
            return Ok(());
        }
        let retry = node("retry").attr("v", 1).attr("count", count + 1).attr("t", now()).copy(stanza, &["id"]).build();
        let registration = leaf("registration", self.phone_mut(me)?.0.registration_id().to_be_bytes());
        let receipt = receipt(from, chat)?.attr("type", "retry").copy(stanza, &["id", "recipient", "category"]);
        self.route_receipt(DeviceId::primary(me), &receipt.children([retry, registration]).build())
    }

    fn upload_again(&mut self, asker: DeviceId, id: &str, request: &Node) -> Result<()> {
        const NOT_FOUND: u32 = 2;
        let phone = self.phone_mut(asker.phone)?.0;
        phone.upload_requests += 1;
        let message = phone.history.find(id).map(|(_, message)| message).unwrap_or_default();
        let outcome = match content::file(&message).and_then(|file| Some((file.path, file.key?))) {
            Some((path, media_key)) => {
                let result = wa::media_retry_notification::ResultType::SUCCESS;
                let answer = proto!(wa::MediaRetryNotification {
                    stanza_id: id.to_owned(),
                    direct_path: self.cdn.renew(path),
                    result
                });
                let (mut key, iv, mut sealed) = ([0; 32], rand::random::<[u8; 12]>(), Vec::new());
                hkdf_sha256_into(media_key, None, b"WhatsApp Media Retry Notification", &mut key)?;
                aes_256_gcm_encrypt(&key, &iv, id.as_bytes(), &answer.encode_to_vec(), &mut sealed)?;
                parent("encrypt", [leaf("enc_p", sealed), leaf("enc_iv", iv)])
            }
            None => node("error").attr("code", NOT_FOUND).build(),
        };
        let notice =
            node("notification").attr("from", server()).attr("type", "mediaretry").attr("id", id).attr("t", now());
        self.post(asker, &notice.children([outcome, request.child("rmr")?.clone()]).build());
        Ok(())
    }
}

fn receipt(to: DeviceId, chat: &Chat) -> Result<NodeBuilder> {
    Ok(match chat {
        Chat::Person(_) => node("receipt").attr("to", to.number_jid()),
        Chat::Shared(_) => node("receipt").attr("to", chat_jid(chat)?).attr("participant", to.number_jid()),
    })
}
