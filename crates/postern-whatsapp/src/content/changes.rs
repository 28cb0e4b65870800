//! Messages whose only job is to change another.

use std::sync::Arc;

use anyhow::{Context, bail};
use postern_model::address::{Address, Peer};
use postern_model::arrival::{Change, ChangeKind, EventResponse};
use postern_model::content::{Content, Payload};
use postern_model::message::Message;
use postern_model::proto;
use wa::message::event_response_message::EventResponseType;
use wa::message::pin_in_chat_message::Type as Pin;
use wa::message::protocol_message::Type as Protocol;
use wa::message::secret_encrypted_message::SecretEncType;
use wacore::poll::{self, PollVoteCiphertext};
use waproto::whatsapp as wa;

use super::read::{self, Reading, text};
use super::write::write_content;
use crate::names::{Own, jid};
use crate::naming::Naming;

const DEFAULT_PIN_SECONDS: u32 = 604_800;
const RESPONSES: [(EventResponse, EventResponseType); 3] = [
    (EventResponse::Going, EventResponseType::GOING),
    (EventResponse::NotGoing, EventResponseType::NOT_GOING),
    (EventResponse::Maybe, EventResponseType::MAYBE),
];

pub(super) fn edit(new: &wa::Message) -> ChangeKind {
    let part = read::describe(read::unwrap(new).message);
    ChangeKind::Edit { body: Some(part.body), mentions: part.info.map(read::mentions).unwrap_or_default() }
}

pub(super) fn read_change(message: &wa::Message, sender: Option<&Peer>, own: &Own) -> Option<Reading> {
    let (key, kind) = if let Some(it) = message.protocol_message.as_option() {
        let kind = match it.r#type {
            Some(Protocol::MESSAGE_EDIT) => edit(&it.edited_message),
            Some(Protocol::REVOKE) => ChangeKind::Revoke,
            Some(Protocol::EPHEMERAL_SETTING) => {
                let kind = ChangeKind::Timer(it.ephemeral_expiration.unwrap_or(0));
                return Some(Reading::Change { target: String::new(), targets_own: false, kind });
            }
            _ => return None,
        };
        (&it.key, kind)
    } else if let Some(it) = message.album_message.as_option() {
        let (images, videos) = (it.expected_image_count.unwrap_or(0), it.expected_video_count.unwrap_or(0));
        return Some(Reading::Change {
            target: String::new(),
            targets_own: false,
            kind: ChangeKind::Album { images, videos },
        });
    } else if let Some(it) = message.reaction_message.as_option() {
        (&it.key, ChangeKind::React(text(&it.text)))
    } else if let Some(it) = message.pin_in_chat_message.as_option() {
        let seconds = message.message_context_info.message_add_on_duration_in_secs.unwrap_or(DEFAULT_PIN_SECONDS);
        (&it.key, ChangeKind::Pin(if it.r#type == Some(Pin::PIN_FOR_ALL) { seconds } else { 0 }))
    } else if let Some(it) = message.poll_update_message.as_option() {
        let sealed = Sealed::new(&it.vote.enc_payload, &it.vote.enc_iv, sender, own);
        (
            &it.poll_creation_message_key,
            ChangeKind::Sealed(Arc::new(move |poll| ChangeKind::Vote(poll.and_then(|poll| sealed.vote(poll))))),
        )
    } else if let Some(it) = message.enc_event_response_message.as_option() {
        let sealed = Sealed::new(&it.enc_payload, &it.enc_iv, sender, own);
        (&it.event_creation_message_key, ChangeKind::Sealed(Arc::new(move |event| sealed.response(event))))
    } else {
        // Those whose secret is known have been opened.
        let it = message
            .secret_encrypted_message
            .as_option()
            .filter(|it| it.secret_enc_type == Some(SecretEncType::MESSAGE_EDIT))?;
        (&it.target_message_key, ChangeKind::Edit { body: None, mentions: Vec::new() })
    };
    Some(Reading::Change { target: read::filled(&key.id)?, targets_own: key.from_me == Some(true), kind })
}

/// A vote or a response. Its key is made of its target's secret and the ids of both writers.
struct Sealed {
    payload: Vec<u8>,
    iv: Vec<u8>,
    sender: Peer,
    own: Peer,
}

impl Sealed {
    fn new(payload: &Option<Vec<u8>>, iv: &Option<Vec<u8>>, sender: Option<&Peer>, own: &Own) -> Self {
        let (payload, iv) = (payload.clone().unwrap_or_default(), iv.clone().unwrap_or_default());
        Self { payload, iv, sender: sender.cloned().unwrap_or_else(|| own.peer()), own: own.peer() }
    }

    /// Nothing says whether a phone used LIDs or numbers, so each pairing is tried.
    fn open<T>(&self, target: &Message, decrypt: impl Fn(&str, &str) -> anyhow::Result<T>) -> Option<T> {
        let names = |peer: &Peer| [peer.stable_address(), peer.address.clone()].map(|name| jid(&name).to_string());
        let senders = names(&self.sender);
        names(target.sender().unwrap_or(&self.own))
            .iter()
            .find_map(|creator| senders.iter().find_map(|sender| decrypt(creator, sender).ok()))
    }

    fn vote(&self, target: &Message) -> Option<Vec<String>> {
        let Payload::Poll { poll, secret } = &target.content.payload else { return None };
        let hashes = self.open(target, |creator, voter| {
            let ciphertext = PollVoteCiphertext { enc_payload: &self.payload, enc_iv: &self.iv };
            poll::decrypt_poll_vote_with_secret(ciphertext, &secret.0, &target.id, creator, voter)
        })?;
        Some(
            poll.options
                .iter()
                .filter(|option| hashes.contains(&poll::compute_option_hash(option).to_vec()))
                .cloned()
                .collect(),
        )
    }

    fn response(&self, target: Option<&Message>) -> ChangeKind {
        let opened = target.and_then(|target| {
            let Payload::Event { secret, .. } = &target.content.payload else { return None };
            self.open(target, |creator, guest| {
                wacore::event::decrypt_event_response_with_secret(
                    &self.payload,
                    &self.iv,
                    &secret.0,
                    &target.id,
                    creator,
                    guest,
                )
            })
        });
        let opened = opened.unwrap_or_default();
        ChangeKind::Respond {
            response: RESPONSES.iter().find(|(_, theirs)| opened.response == Some(*theirs)).map(|(ours, _)| *ours),
            extra_guests: opened.extra_guest_count.and_then(|count| count.try_into().ok()).unwrap_or(0),
        }
    }
}

pub(crate) fn write_change(
    change: &Change,
    target: Option<&Message>,
    naming: &Naming,
    own: &Own,
) -> anyhow::Result<wa::Message> {
    let sender_timestamp_ms = change.at.millis();
    let protocol = |protocol_message: wa::message::ProtocolMessage| proto!(wa::Message { protocol_message });
    if let ChangeKind::Timer(seconds) = change.kind {
        let (r#type, ephemeral_setting_timestamp) = (Protocol::EPHEMERAL_SETTING, change.at.seconds());
        return Ok(protocol(proto!(wa::message::ProtocolMessage {
            r#type,
            ephemeral_expiration: seconds,
            ephemeral_setting_timestamp
        })));
    }
    let target = target.context("the change names no message")?;
    let (creator, sender) =
        (naming.of(target.sender().unwrap_or(&own.peer())).to_string(), naming.of(&own.peer()).to_string());
    let key = proto!(wa::MessageKey {
        remote_jid: naming.of(&change.chat).to_string(),
        from_me: target.from_me,
        id: target.id.clone(),
        participant: matches!(change.chat.address, Address::Group(_) | Address::Broadcast(_)).then(|| creator.clone()),
    });
    Ok(match (&change.kind, &target.content.payload) {
        (ChangeKind::Revoke, _) => protocol(proto!(wa::message::ProtocolMessage { key, r#type: Protocol::REVOKE })),
        (ChangeKind::Edit { body, mentions }, _) => {
            let mut edited = Content { body: text(body), ..target.content.clone() };
            edited.context.mentions.clone_from(mentions);
            let edited_message = write_content(&edited, naming, target.sent_at.seconds());
            protocol(proto!(wa::message::ProtocolMessage {
                key,
                r#type: Protocol::MESSAGE_EDIT,
                edited_message,
                timestamp_ms: sender_timestamp_ms
            }))
        }
        (ChangeKind::React(emoji), _) => {
            proto!(wa::Message {
                reaction_message: proto!(wa::message::ReactionMessage {
                    key,
                    text: emoji.clone(),
                    sender_timestamp_ms
                })
            })
        }
        (ChangeKind::Pin(seconds), _) => {
            let r#type = if *seconds > 0 { Pin::PIN_FOR_ALL } else { Pin::UNPIN_FOR_ALL };
            proto!(wa::Message {
                pin_in_chat_message: proto!(wa::message::PinInChatMessage { key, r#type, sender_timestamp_ms }),
                message_context_info: proto!(wa::MessageContextInfo { message_add_on_duration_in_secs: *seconds }),
            })
        }
        (ChangeKind::Vote(options), Payload::Poll { secret, .. }) => {
            let hashes: Vec<_> =
                options.iter().flatten().map(|option| poll::compute_option_hash(option).to_vec()).collect();
            let (enc_payload, iv) =
                poll::encrypt_poll_vote_with_secret(&hashes, &secret.0, &target.id, &creator, &sender)?;
            let vote = proto!(wa::message::PollEncValue { enc_payload, enc_iv: iv.to_vec() });
            proto!(wa::Message {
                poll_update_message: proto!(wa::message::PollUpdateMessage {
                    poll_creation_message_key: key,
                    vote,
                    sender_timestamp_ms
                })
            })
        }
        (ChangeKind::Respond { response, extra_guests }, Payload::Event { secret, .. }) => {
            let answer = proto!(wa::message::EventResponseMessage {
                response: RESPONSES.iter().find(|(ours, _)| *response == Some(*ours)).map(|(_, theirs)| *theirs),
                extra_guest_count: i32::try_from(*extra_guests).ok(),
                timestamp_ms: sender_timestamp_ms,
            });
            let (enc_payload, iv) =
                wacore::event::encrypt_event_response_with_secret(&answer, &secret.0, &target.id, &creator, &sender)?;
            let sealed = proto!(wa::message::EncEventResponseMessage {
                event_creation_message_key: key,
                enc_payload,
                enc_iv: iv.to_vec()
            });
            proto!(wa::Message { enc_event_response_message: sealed })
        }
        _ => bail!("the change does not fit the message"),
    })
}
