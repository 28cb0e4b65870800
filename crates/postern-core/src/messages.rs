//! Sending and listing messages.

use std::sync::Arc;
use std::time::Duration;

use sha2::{Digest, Sha256};

use crate::address::{Address, Peer, PhoneNumber};
use crate::engine::Connection;
use crate::message::{
    Chat, Content, Context, DeliveryStatus, IdempotencyKey, Message, MessagePage, MessageQuery, Page, Quote,
};
use crate::outbox::{Outcome, Ticket};
use crate::sessions::Handle;
use crate::store::{KeyedMessage, Store};
use crate::{Error, Sessions, Timestamp};

const MAX_TEXT_CHARACTERS: usize = 65_536;
const MAX_MENTIONS: usize = 1024;
const QUOTE_CHARACTERS: usize = 1024;
/// How long a request waits for WhatsApp's answer. Clients commonly give up at 30 seconds.
const ANSWER_WAIT: Duration = Duration::from_secs(25);

#[derive(Debug, Clone)]
pub struct SendText {
    pub to: Address,
    pub text: String,
    pub quoted_id: Option<String>,
    pub mentions: Vec<Address>,
    pub simulate_typing: bool,
    pub idempotency_key: Option<String>,
}

/// A message that WhatsApp has accepted.
#[derive(Debug, Clone)]
pub struct Sent {
    pub id: String,
    pub chat: Address,
    pub at: Timestamp,
    /// This is the answer to an earlier request with the same idempotency key.
    pub replayed: bool,
}

pub struct Messages {
    pub(crate) store: Arc<dyn Store>,
    pub(crate) sessions: Arc<Sessions>,
}

impl Messages {
    pub async fn send_text(&self, session: &str, request: SendText) -> Result<Sent, Error> {
        let handle = self.sessions.handle(session)?;
        request.check()?;
        let key = request.key()?;
        let error = match self.submit(&handle, request, key.clone()).await {
            Ok((ticket, id, at)) => match answer(ticket, &id).await? {
                Answer::Sent(chat) => return Ok(Sent { id, chat, at, replayed: false }),
                Answer::Earlier(earlier) => return replay(&handle, *earlier, key).await,
            },
            Err(error) => error,
        };
        // A repeat gets the first answer even if the same request could not be sent now.
        let Some(known) = &key else { return Err(error) };
        match self.store.message_by_key(&handle.id, &known.key).await? {
            Some(earlier) => replay(&handle, earlier, key).await,
            None => Err(error),
        }
    }

    async fn submit(
        &self,
        handle: &Handle,
        request: SendText,
        key: Option<IdempotencyKey>,
    ) -> Result<(Ticket, String, Timestamp), Error> {
        let outbox = handle.outbox()?;
        let (account, connection) = outbox.link().ok_or_else(|| handle.not_ready())?;
        let chat = self.recipient(handle, &*connection, &request.to).await?;
        let mentions = request.mentions.iter().map(Address::to_string).collect();
        let mut context = Context { mentions, ..Context::default() };
        if let Some(id) = &request.quoted_id {
            let quoted = self.latest(handle, &chat.address, Some(id)).await?;
            let quoted = quoted.ok_or_else(|| Error::QuotedMessageNotFound(id.clone()))?;
            let author = quoted.sender().map_or(Address::Phone(account.clone()), |peer| peer.address.clone());
            context.ephemeral_seconds = quoted.content.context.ephemeral_seconds;
            context.quote = Some(Quote {
                body: quoted.content.body.chars().take(QUOTE_CHARACTERS).collect(),
                id: quoted.id,
                author: Some(author.to_string()),
            });
        }

        let typing = request.typing_time();
        let (id, sent_at) = (connection.new_message_id(), Timestamp::now());
        let content = Content { body: request.text, context, ..Content::default() };
        let message =
            Message { id: id.clone(), account, chat, author: None, from_me: true, push_name: None, content, sent_at };
        Ok((outbox.submit(message, key, typing)?, id, sent_at))
    }

    async fn recipient(&self, handle: &Handle, connection: &dyn Connection, to: &Address) -> Result<Peer, Error> {
        if let Some(peer) = handle.recipients.remembered(to) {
            return Ok(peer);
        }
        match to {
            Address::Group(_) => return Ok(to.clone().into()),
            Address::Phone(_) => {}
            // A LID that wrote to us exists; only one from elsewhere needs asking about.
            Address::Lid(_) => {
                if self.latest(handle, to, None).await?.is_some() {
                    let peer = to.clone().into();
                    handle.recipients.remember(to, &peer);
                    return Ok(peer);
                }
            }
            _ => return Err(Error::invalid("chatId", "a text can be sent to a person or a group only")),
        }
        let typed = || to.phone().map_or_else(|| to.to_string(), PhoneNumber::to_string);
        handle.recipients.find(connection, to).await?.ok_or_else(|| Error::NotOnWhatsApp(typed()))
    }

    async fn latest(&self, handle: &Handle, chat: &Address, id: Option<&String>) -> Result<Option<Message>, Error> {
        let page = Page { limit: 1, offset: 0 };
        let query = MessageQuery { chat: Some(chat.clone()), id: id.cloned(), page, ..MessageQuery::default() };
        Ok(self.store.messages(&handle.id, query).await?.messages.pop().map(|stored| stored.message))
    }

    /// Asks WhatsApp whether a number has an account.
    pub async fn check_number(&self, session: &str, phone: PhoneNumber) -> Result<Option<Peer>, Error> {
        let handle = self.sessions.handle(session)?;
        handle.recipients.find(&*handle.connection()?, &Address::Phone(phone)).await
    }

    pub async fn list(&self, session: &str, query: MessageQuery) -> Result<MessagePage, Error> {
        Ok(self.store.messages(&self.sessions.id(session)?, query).await?)
    }

    pub async fn chats(&self, session: &str, page: Page) -> Result<Vec<Chat>, Error> {
        Ok(self.store.chats(&self.sessions.id(session)?, page).await?)
    }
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

async fn replay(handle: &Handle, earlier: KeyedMessage, key: Option<IdempotencyKey>) -> Result<Sent, Error> {
    if key.is_none_or(|key| key.fingerprint != earlier.fingerprint) {
        return Err(Error::IdempotencyKeyReused);
    }
    let message = &earlier.message.message;
    let sent = Sent { id: message.id.clone(), chat: message.chat.address.clone(), at: message.sent_at, replayed: true };
    if earlier.message.status == DeliveryStatus::Pending {
        let Some(outbox) = handle.outbox().ok().filter(|outbox| outbox.connection().is_some()) else {
            return Err(Error::IdempotencyKeyInProgress { message_id: sent.id });
        };
        answer(outbox.resume(earlier.message), &sent.id).await?;
    }
    Ok(sent)
}

impl SendText {
    fn check(&self) -> Result<(), Error> {
        let characters = self.text.chars().count();
        if self.text.trim().is_empty() {
            Err(Error::invalid("text", "must not be empty"))
        } else if characters > MAX_TEXT_CHARACTERS {
            Err(Error::invalid("text", format!("has {characters} characters; the most is {MAX_TEXT_CHARACTERS}")))
        } else if self.mentions.len() > MAX_MENTIONS {
            Err(Error::invalid("mentions", format!("may name at most {MAX_MENTIONS} people")))
        } else if !self.mentions.iter().all(|who| matches!(who, Address::Phone(_) | Address::Lid(_))) {
            Err(Error::invalid("mentions", "must be phone numbers or LIDs"))
        } else {
            Ok(())
        }
    }

    fn key(&self) -> Result<Option<IdempotencyKey>, Error> {
        let Some(key) = &self.idempotency_key else { return Ok(None) };
        if !(1..=255).contains(&key.len()) || !key.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(Error::IdempotencyKeyInvalid);
        }
        let request = serde_json::json!([self.to, self.text, self.quoted_id, self.mentions]);
        Ok(Some(IdempotencyKey { key: key.clone(), fingerprint: Sha256::digest(request.to_string())[..16].to_vec() }))
    }

    fn typing_time(&self) -> Duration {
        let millis = if self.simulate_typing { 500 + 45 * self.text.chars().take(100).count() } else { 0 };
        Duration::from_millis(millis as u64)
    }
}
