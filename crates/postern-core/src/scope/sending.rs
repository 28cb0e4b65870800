//! From a draft to WhatsApp's answer.

use std::time::Duration;

use serde::Serialize;
use sha2::{Digest, Sha256};

use super::Scope;
use crate::address::{Address, Peer};
use crate::content::{Content, LinkPreview, Payload, Quote};
use crate::media::Media;
use crate::message::{DeliveryStatus, IdempotencyKey, Message};
use crate::outbox::{Outcome, Ticket};
use crate::store::KeyedMessage;
use crate::text::{Binary, first_link, mention_tokens};
use crate::{Draft, Error, Timestamp};

const QUOTE_CHARACTERS: usize = 1024;
/// How long a request waits for WhatsApp's answer. Clients commonly give up at 30 seconds.
const ANSWER_WAIT: Duration = Duration::from_secs(25);

/// A message that WhatsApp has accepted, or with `is_pending`, one that is stored and on its way.
#[derive(Debug, Clone)]
pub struct Sent {
    pub id: String,
    pub chat: Address,
    pub at: Timestamp,
    /// This is the answer to an earlier request with the same idempotency key.
    pub replayed: bool,
    pub is_pending: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Until {
    Accepted,
    Stored,
}

pub(super) fn fingerprint(request: &impl Serialize) -> Vec<u8> {
    Sha256::digest(serde_json::to_vec(request).unwrap_or_default())[..16].to_vec()
}

pub(super) fn idempotency_key(key: Option<String>, request: &impl Serialize) -> Result<Option<IdempotencyKey>, Error> {
    let Some(key) = key else { return Ok(None) };
    if !(1..=255).contains(&key.len()) || !key.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Err(Error::IdempotencyKeyInvalid);
    }
    Ok(Some(IdempotencyKey { key, fingerprint: fingerprint(request) }))
}

impl Scope {
    /// Resolves when WhatsApp has accepted the message.
    pub async fn send(&self, to: &Address, draft: Draft, key: Option<String>) -> Result<Sent, Error> {
        self.permit(to).await?;
        draft.check()?;
        let key = idempotency_key(key, &(to, &draft))?;
        self.send_keyed(Some(to), draft, key, Until::Accepted).await
    }

    /// With no recipient it is a status post.
    pub(super) async fn send_keyed(
        &self,
        to: Option<&Address>,
        mut draft: Draft,
        key: Option<IdempotencyKey>,
        until: Until,
    ) -> Result<Sent, Error> {
        let earlier = async || match &key {
            Some(key) => self.store().message_by_key(self.id(), &key.key).await,
            None => Ok(None),
        };
        // The store checks the key as it takes the message. Looking first saves an upload, or a stray lead.
        if (draft.attachment.is_some() || draft.lead.is_some())
            && let Some(earlier) = earlier().await?
        {
            return self.replay(earlier, key, until).await;
        }
        if let Some(lead) = draft.lead.take() {
            let to = to.ok_or_else(|| Error::invalid("to", "is the status, which takes only text and media"))?;
            match Box::pin(self.send_keyed(Some(to), *lead, key.as_ref().map(IdempotencyKey::of_lead), until)).await {
                // It is stored, and keeps its place before the rest.
                Ok(_) | Err(Error::SendUnconfirmed { .. } | Error::IdempotencyKeyInProgress { .. }) => {}
                Err(error) => return Err(error),
            }
        }
        let (ticket, sent) = match self.submit(to, draft, key.clone()).await {
            Ok(submitted) => submitted,
            // A repeat gets the first answer even if the same request could not be sent now.
            Err(error) => return self.replay(earlier().await?.ok_or(error)?, key, until).await,
        };
        if until == Until::Stored {
            self.store().flush().await?;
            if self.latest(&sent.chat, Some(&sent.id)).await?.is_some() {
                return Ok(Sent { is_pending: true, ..sent });
            }
        }
        match answer(ticket, &sent.id).await? {
            Answer::Sent(chat) => Ok(Sent { chat, ..sent }),
            Answer::Earlier(earlier) => self.replay(*earlier, key, until).await,
        }
    }

    async fn submit(
        &self,
        to: Option<&Address>,
        mut draft: Draft,
        key: Option<IdempotencyKey>,
    ) -> Result<(Ticket, Sent), Error> {
        let (account, connection) = self.link()?;
        let chat = match to {
            Some(to) => self.resolve(to).await?,
            None => Address::status().into(),
        };
        connection.check(&chat.address, &draft)?;
        if self.is_cloud() {
            Box::pin(self.complete_for_meta(&mut draft)).await?;
        }
        self.hooks.before_send(self.caller.actor(), self.id(), &chat.address, &mut draft).await?;
        let typing = Duration::from_millis(draft.typing_ms.into());
        let content = self.compose(&chat, draft).await?;
        let (id, at) = (connection.new_message_id(), Timestamp::now());
        let sent = Sent { id: id.clone(), chat: chat.address.clone(), at, replayed: false, is_pending: false };
        let message = Message { id, account, chat, author: None, from_me: true, push_name: None, content, sent_at: at };
        Ok((self.handle.outbox()?.submit(message, key, typing)?, sent))
    }

    async fn compose(&self, chat: &Peer, draft: Draft) -> Result<Content, Error> {
        let Draft { kind, body, mut payload, mut context, .. } = draft;
        context.mentions = mentions(&chat.address, &body, &draft.mentions);
        let is_group = matches!(chat.address, Address::Group(_));
        context.mentions_all =
            is_group && (context.mentions_all || mention_tokens(&body).any(|(_, token)| token == "all"));
        if let Some(id) = &draft.quoted_id {
            let quoted = self.find(&chat.address, id).await?.message;
            let body = quoted.content.body.chars().take(QUOTE_CHARACTERS).collect();
            context.quote = Some(Quote { author: Some(quoted.writer().to_string()), id: quoted.id, body });
        }
        if let Payload::Poll { secret, .. } | Payload::Event { secret, .. } = &mut payload {
            *secret = Binary(rand::random::<[u8; 32]>().to_vec());
        }
        if let Some(attachment) = &draft.attachment {
            let upload = async {
                let prepared = self.media.prepare(attachment).await?;
                let remote = self
                    .connection()?
                    .upload(prepared.path(), &prepared.media, kind, matches!(chat.address, Address::Channel(_)))
                    .await?;
                Ok::<_, Error>(Media { remote: Some(remote), ..self.media.keep(&prepared).await? })
            };
            payload = Payload::Media(Box::new(Box::pin(upload).await?));
        } else if draft.link_preview && payload == Payload::None {
            let preview = match self.is_cloud() {
                // Meta makes its own.
                true => first_link(&body).map(|url| LinkPreview { url: url.to_owned(), ..LinkPreview::default() }),
                false => Box::pin(self.media.link_preview(&body)).await,
            };
            payload = preview.map_or(Payload::None, Payload::Link);
        }
        Ok(Content { kind, body, payload, context, raw: None })
    }

    async fn replay(&self, earlier: KeyedMessage, key: Option<IdempotencyKey>, until: Until) -> Result<Sent, Error> {
        if key.is_none_or(|key| key.fingerprint != earlier.fingerprint) {
            return Err(Error::IdempotencyKeyReused);
        }
        let Message { id, chat, sent_at, .. } = earlier.message.message.clone();
        if let Some(failure) = earlier.message.failure {
            return Err(Error::SendRefused { message_id: id, failure });
        }
        let sent = Sent { id, chat: chat.address, at: sent_at, replayed: true, is_pending: until == Until::Stored };
        if earlier.message.status == DeliveryStatus::Pending && until == Until::Accepted {
            let Some(outbox) = self.handle.outbox().ok().filter(|outbox| outbox.connection().is_some()) else {
                return Err(Error::IdempotencyKeyInProgress { message_id: sent.id });
            };
            answer(outbox.resume(earlier.message), &sent.id).await?;
        }
        Ok(sent)
    }
}

/// Those named, and in a group, each `@<number>` of the text.
pub(super) fn mentions(chat: &Address, text: &str, named: &[Address]) -> Vec<String> {
    let mut ids: Vec<String> = named.iter().map(Address::to_string).collect();
    if matches!(chat, Address::Group(_)) {
        for (_, token) in mention_tokens(text).take(1024) {
            let is_named = ids.iter().any(|id| id.split('@').next() == Some(token));
            ids.extend(token.parse().ok().filter(|_| !is_named).map(|phone| Address::Phone(phone).to_string()));
        }
    }
    ids
}

enum Answer {
    Sent(Address),
    Earlier(Box<KeyedMessage>),
}

async fn answer(ticket: Ticket, id: &str) -> Result<Answer, Error> {
    match tokio::time::timeout(ANSWER_WAIT, ticket).await {
        Ok(Ok(Outcome::Sent { chat })) => Ok(Answer::Sent(chat)),
        Ok(Ok(Outcome::Earlier(earlier))) => Ok(Answer::Earlier(earlier)),
        Ok(Ok(Outcome::NotStored(error))) => Err(error.into()),
        Ok(Ok(Outcome::Failed(failure))) => Err(Error::SendRefused { message_id: id.to_owned(), failure }),
        Ok(Err(_)) | Err(_) => Err(Error::SendUnconfirmed { message_id: id.to_owned() }),
    }
}
