//! How a phone sends: it encrypts for every device of a chat, and again for one that asks.

use anyhow::{Context, Result};
use buffa::encoding::encode_varint;
use postern_model::address::{Address, ChatKind, PhoneNumber};
use postern_model::arrival::EventResponse;
use postern_model::sandbox::{GroupKind, PhoneMessage, PhoneMessageId};
use postern_model::text::Binary;
use postern_model::{Error, Timestamp, proto};
use wa::message::event_response_message::EventResponseType;
use wacore::message_edit::{MessageEditContext, encrypt_message_edit};
use wacore::messages::MessageUtils;
use wacore::poll::{compute_option_hash, encrypt_poll_vote_with_secret};
use wacore::reaction::encrypt_reaction_with_secret;
use wacore::types::message::EditAttribute;
use wacore_binary::builder::NodeBuilder;
use wacore_binary::{Jid, JidExt, Node, NodeContent};
use waproto::codec::{message_decode, message_to_vec};
use waproto::tags::message::device_sent_message::{DESTINATION_JID, MESSAGE};
use waproto::whatsapp as wa;

use super::accounts::number;
use super::{DeviceId, Network, internal, refused};
use crate::phone::{Chat, Sent, content};
use crate::stanza::{BuilderExt, leaf, new_id, node, parent};

pub(super) const MAX_RETRIES: u32 = 5;

pub(super) fn text_message(text: String) -> wa::Message {
    proto!(wa::Message { conversation: text })
}

impl Network {
    /// `media` is the message for the request's file, which has been uploaded.
    pub(crate) fn send_as_phone(
        &mut self,
        from: &PhoneNumber,
        request: PhoneMessage,
        media: Option<wa::Message>,
    ) -> Result<PhoneMessageId, Error> {
        let (sender, chat) = (self.directory.named(from)?.phone, self.chat_named(&request.to)?);
        let id = request.id.clone().unwrap_or_else(new_id);
        if !(1..=128).contains(&id.len()) || !id.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(Error::invalid("id", "must be 1 to 128 visible ASCII characters"));
        }
        let audience: Vec<u64> = request.recipients.iter().flatten().map(number).collect();
        if audience.is_empty() == (request.to.kind() == ChatKind::Status) {
            return Err(Error::invalid("recipients", "is for a post to status@broadcast, which needs it"));
        }
        let sent = Sent::new(id.clone(), chat.clone(), self.plaintext(sender, &chat, &id, &request, media)?);
        let send = || {
            let mut stanza = self.compose(sender, sent, &audience)?;
            if request.corrupt == Some(true) {
                corrupt(&mut stanza);
            }
            if let (Some(true), Some(NodeContent::Nodes(children))) = (request.view_once, &mut stanza.content) {
                children.push(node("meta").attr("view_once", "true").build());
            }
            if let Chat::Person(recipient) = chat {
                self.issue_token(sender, recipient)?;
            }
            let copies = if request.duplicate == Some(true) { 2 } else { 1 };
            (0..copies).try_for_each(|_| self.route_message(DeviceId::primary(sender), &stanza))
        };
        send().map_err(refused)?;
        Ok(PhoneMessageId { id })
    }

    pub(super) fn chat_named(&self, address: &Address) -> Result<Chat, Error> {
        let account = match address {
            Address::Phone(phone) => self.directory.search(phone),
            Address::Lid(lid) => self.directory.account_of(&Jid::lid(lid.as_str())),
            other => return Ok(Chat::Shared(other.to_string())),
        };
        Ok(Chat::Person(account.ok_or_else(|| Error::NotOnWhatsApp(address.to_string()))?.phone))
    }

    fn plaintext(
        &self,
        me: u64,
        chat: &Chat,
        id: &str,
        request: &PhoneMessage,
        media: Option<wa::Message>,
    ) -> Result<Vec<u8>, Error> {
        let text = request.text.clone().filter(|text| !text.is_empty());
        let mut message = match (&request.proto, &request.target, media, text) {
            (Some(proto), None, None, None) => {
                return Ok(Binary::parse(proto).ok_or_else(|| Error::invalid("proto", "is not base64"))?.0.0);
            }
            (None, Some(target), None, _) => self.change_of(me, chat, target, request)?,
            (None, None, Some(media), _) => media,
            (None, None, None, Some(text)) => text_message(text),
            _ => return Err(Error::invalid("text", "give one of a text, a proto, media and a target")),
        };
        if request.editable == Some(true) || (request.target.is_none() && self.is_for_announcements(chat)) {
            let message_secret = self.phones.get(&me).map(|phone| phone.message_secret(id).to_vec());
            message.message_context_info = proto!(wa::MessageContextInfo { message_secret }).into();
        }
        Ok(message_to_vec(&message))
    }

    pub(super) fn is_for_announcements(&self, chat: &Chat) -> bool {
        matches!(chat, Chat::Shared(id) if self.groups.get(id).is_some_and(|it| it.kind == Some(GroupKind::Announcement)))
    }

    /// Both writers are named as the chat names people.
    fn change_of(&self, me: u64, chat: &Chat, id: &str, request: &PhoneMessage) -> Result<wa::Message, Error> {
        let phone = self.phones.get(&me).ok_or_else(|| Error::PhoneNotFound(me.to_string()))?;
        let (writer, target) =
            phone.history.find(id).ok_or_else(|| Error::invalid("target", "is no message that this phone has"))?;
        let by_number = self.goes_by_number(&chat.to_string());
        let name =
            |phone| self.directory.get(phone).map(|account| account.jid(0, by_number).to_string()).map_err(internal);
        let (creator, sender, secret) = (name(writer)?, name(me)?, content::secret(&target).unwrap_or_default());
        let (remote_jid, participant) = match chat {
            Chat::Person(other) => (name(*other)?, None),
            Chat::Shared(jid) => (jid.clone(), Some(creator.clone())),
        };
        let key = proto!(wa::MessageKey { remote_jid, from_me: writer == me, id: id.to_owned(), participant });
        let no_secret = |_| Error::invalid("target", "is not a poll or an event");
        Ok(match request {
            PhoneMessage { reaction: Some(emoji), .. } if self.is_for_announcements(chat) => {
                let sealed =
                    encrypt_reaction_with_secret(emoji, Timestamp::now().millis(), secret, id, &creator, &sender);
                let (enc_payload, iv) =
                    sealed.map_err(|_| Error::invalid("target", "has no secret to encrypt a reaction with"))?;
                let sealed = proto!(wa::message::EncReactionMessage {
                    target_message_key: key,
                    enc_payload,
                    enc_iv: iv.to_vec()
                });
                proto!(wa::Message { enc_reaction_message: sealed })
            }
            PhoneMessage { reaction: Some(emoji), .. } => proto!(wa::Message {
                reaction_message: proto!(wa::message::ReactionMessage { key, text: emoji.clone() })
            }),
            PhoneMessage { vote: Some(options), .. } => {
                let hashes: Vec<_> = options.iter().map(|option| compute_option_hash(option).to_vec()).collect();
                let (enc_payload, iv) =
                    encrypt_poll_vote_with_secret(&hashes, secret, id, &creator, &sender).map_err(no_secret)?;
                let vote = proto!(wa::message::PollEncValue { enc_payload, enc_iv: iv.to_vec() });
                proto!(wa::Message {
                    poll_update_message: proto!(wa::message::PollUpdateMessage {
                        poll_creation_message_key: key,
                        vote
                    })
                })
            }
            PhoneMessage { response: Some(response), .. } => {
                let response = match response {
                    EventResponse::Going => EventResponseType::GOING,
                    EventResponse::NotGoing => EventResponseType::NOT_GOING,
                    EventResponse::Maybe => EventResponseType::MAYBE,
                };
                let answer = proto!(wa::message::EventResponseMessage { response });
                let (enc_payload, iv) =
                    wacore::event::encrypt_event_response_with_secret(&answer, secret, id, &creator, &sender)
                        .map_err(no_secret)?;
                let sealed = proto!(wa::message::EncEventResponseMessage {
                    event_creation_message_key: key,
                    enc_payload,
                    enc_iv: iv.to_vec()
                });
                proto!(wa::Message { enc_event_response_message: sealed })
            }
            PhoneMessage { text: Some(text), .. } => {
                let (r#type, timestamp_ms) =
                    (wa::message::protocol_message::Type::MESSAGE_EDIT, Timestamp::now().millis());
                let edit = proto!(wa::message::ProtocolMessage {
                    key: key.clone(),
                    r#type,
                    edited_message: text_message(text.clone()),
                    timestamp_ms
                });
                let context =
                    MessageEditContext { original_msg_id: id, original_sender_jid: &creator, editor_jid: &sender };
                let sealed = encrypt_message_edit(
                    &proto!(wa::Message { protocol_message: edit }),
                    &phone.message_secret(id),
                    &context,
                );
                let ((enc_payload, iv), secret_enc_type) =
                    (sealed.map_err(internal)?, wa::message::secret_encrypted_message::SecretEncType::MESSAGE_EDIT);
                let sealed = proto!(wa::message::SecretEncryptedMessage {
                    target_message_key: key,
                    enc_payload,
                    enc_iv: iv.to_vec(),
                    secret_enc_type
                });
                proto!(wa::Message { secret_encrypted_message: sealed })
            }
            _ => return Err(Error::invalid("target", "needs a text, a reaction, a vote or a response")),
        })
    }

    pub(super) fn compose(&mut self, sender: u64, sent: Sent, audience: &[u64]) -> Result<Node> {
        let to = chat_jid(&sent.to)?;
        let message = message_decode(&sent.proto).unwrap_or_default();
        let (edit, is_reaction) = (
            EditAttribute::infer_from_message(&message),
            message.reaction_message.is_set() || message.enc_reaction_message.is_set(),
        );
        let stanza = message_stanza(&sent.id, &to).maybe("edit", edit.as_ref().map(EditAttribute::to_string_val));
        let stanza = stanza.maybe("type", is_reaction.then_some("reaction"));
        let children = match &sent.to {
            Chat::Person(recipient) => {
                let mut copies = Vec::new();
                for target in self.devices_of([*recipient, sender], DeviceId::primary(sender)) {
                    let enc = self.encrypt(sender, target, self.plaintext_for(sender, target, &sent)?)?;
                    copies.push(node("to").attr("jid", target.number_jid()).children([enc]).build());
                }
                vec![parent("participants", copies)]
            }
            Chat::Shared(_) if to.is_newsletter() => vec![leaf("plaintext", sent.proto.clone())],
            Chat::Shared(chat) => {
                let members =
                    self.groups.get(chat).map_or_else(|| [audience, &[sender]].concat(), |group| group.phones());
                self.encrypt_for_all(sender, chat, members, sent.proto.clone())?
            }
        };
        let (phone, journal) = self.phone_mut(sender)?;
        phone.history.note_sent(journal, sent);
        Ok(stanza.children(children).build())
    }

    /// One ciphertext for all, and the key to it for each device that lacks it.
    fn encrypt_for_all(&mut self, sender: u64, chat: &str, members: Vec<u64>, plaintext: Vec<u8>) -> Result<Vec<Node>> {
        let (phone, journal) = self.phone_mut(sender)?;
        let (key, ciphertext) = phone.encrypt_for_all(journal, chat, plaintext)?;
        let key = proto!(wa::message::SenderKeyDistributionMessage {
            group_id: chat.to_owned(),
            axolotl_sender_key_distribution_message: key
        });
        let (key, mut copies) =
            (message_to_vec(&proto!(wa::Message { sender_key_distribution_message: key })), Vec::new());
        for target in self.devices_of(members, DeviceId::primary(sender)) {
            let is_new = self.phone_mut(sender)?.0.note_key_holder(chat, target);
            let enc = is_new.then(|| self.encrypt(sender, target, key.clone())).transpose()?;
            copies.push(node("to").attr("jid", target.number_jid()).children(enc).build());
        }
        Ok(vec![
            parent("participants", copies),
            node("enc").attr("v", 2).attr("type", "skmsg").bytes(ciphertext).build(),
        ])
    }

    fn plaintext_for(&self, sender: u64, target: DeviceId, sent: &Sent) -> Result<Vec<u8>> {
        let (Chat::Person(recipient), true) = (&sent.to, target.phone == sender) else { return Ok(sent.proto.clone()) };
        let destination_jid = self.directory.get(*recipient)?.lid_jid(0).to_string();
        // Wrapped unread, so that the other devices get the very bytes that the recipient gets.
        let copy = [delimited(DESTINATION_JID, destination_jid.as_bytes()), delimited(MESSAGE, &sent.proto)].concat();
        Ok(delimited(waproto::tags::message::DEVICE_SENT_MESSAGE, &copy))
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
        self.tell_own_device(device, &share)
    }

    pub(crate) fn tell_own_devices(&mut self, phone: &PhoneNumber, message: &wa::Message) -> Result<(), Error> {
        let devices = self.directory.named(phone)?.linked_devices();
        devices.into_iter().try_for_each(|device| self.tell_own_device(device, message)).map_err(internal)
    }

    pub(super) fn tell_own_device(&mut self, device: DeviceId, message: &wa::Message) -> Result<()> {
        let enc = self.encrypt(device.phone, device, message_to_vec(message))?;
        let stanza = message_stanza(&new_id(), &device.number_jid()).attr("category", "peer").children([enc]).build();
        self.route_message(DeviceId::primary(device.phone), &stanza)
    }

    pub(super) fn send_again(&mut self, me: u64, asker: DeviceId, chat: &Chat, id: &str) -> Result<()> {
        let (phone, journal) = self.phone_mut(me)?;
        phone.forget_key_holder(asker);
        let retried = phone.history.note_retry(journal, Some(chat).filter(|chat| **chat != Chat::Person(me)), id);
        let Some(sent) = retried.filter(|sent| sent.retries <= MAX_RETRIES) else { return Ok(()) };
        self.start_session(me, asker)?;
        let mut enc = self.encrypt(me, asker, self.plaintext_for(me, asker, &sent)?)?;
        enc.attrs.insert("count", sent.retries);
        let stanza = match sent.to {
            Chat::Person(_) => message_stanza(id, &asker.number_jid()).attr("recipient", chat_jid(&sent.to)?),
            Chat::Shared(_) => message_stanza(id, &chat_jid(&sent.to)?).attr("participant", asker.number_jid()),
        };
        self.route_message(DeviceId::primary(me), &stanza.children([enc]).build())
    }
}

pub(super) fn chat_jid(chat: &Chat) -> Result<Jid> {
    match chat {
        Chat::Person(phone) => Ok(DeviceId::primary(*phone).number_jid()),
        Chat::Shared(jid) => jid.parse().context("not a JID"),
    }
}

fn message_stanza(id: &str, to: &Jid) -> NodeBuilder {
    node("message").attr("id", id).attr("to", to).attr("type", "text")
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

fn delimited(number: u32, content: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    encode_varint(u64::from(number) << 3 | 2, &mut bytes);
    encode_varint(content.len() as u64, &mut bytes);
    [&bytes, content].concat()
}
