//! Sends one message: checks it, hands it to the session's outbox, and waits for the answer.

use std::time::Duration;

use postern_model::address::Address;
use postern_model::engine::Capability;
use postern_model::message::{DeliveryStatus, IdempotencyKey, Message, Sent};
use postern_model::{Draft, Error, Timestamp};

use super::idempotency::idempotency_key;
use crate::ports::store::KeyedMessage;
use crate::sessions::{Outcome, SessionApi, Ticket};

/// How long a request waits for WhatsApp's answer. Clients commonly give up at 30 seconds.
const ANSWER_WAIT: Duration = Duration::from_secs(25);

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Until {
    Accepted,
    Stored,
}

impl SessionApi {
    /// Resolves when WhatsApp has accepted the message.
    pub async fn send(&self, to: &Address, draft: Draft, key: Option<String>) -> Result<Sent, Error> {
        self.permit(to).await?;
        draft.check()?;
        let key = idempotency_key(key, &(to, &draft))?;
        self.send_keyed(Some(to), draft, key, Until::Accepted).await
    }

    /// With no recipient it is a status post.
    pub(crate) async fn send_keyed(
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
        // The store checks the key as it takes the message. Looking first saves an upload, or a stray first part.
        if (draft.attachment.is_some() || draft.lead.is_some())
            && let Some(earlier) = earlier().await?
        {
            return self.replay(earlier, key, until).await;
        }
        if let Some(preceding) = draft.lead.take() {
            let to = to.ok_or_else(|| Error::invalid("to", "is the status, which takes only text and media"))?;
            match Box::pin(self.send_keyed(Some(to), *preceding, key.as_ref().map(IdempotencyKey::of_preceding), until))
                .await
            {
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
        if self.can(Capability::BusinessAccount) {
            Box::pin(self.complete_for_provider(&mut draft)).await?;
        }
        self.admit_chat(&chat, &Address::Phone(account.clone())).await?;
        self.hooks.before_send(self.caller.actor(), self.id(), &chat.address, &mut draft).await?;

        let typing = Duration::from_millis(draft.typing_ms.into());
        let content = self.compose(&chat, draft).await?;
        let (id, at) = (connection.new_message_id(), Timestamp::now());
        let sent = Sent { id: id.clone(), chat: chat.address.clone(), at, replayed: false, is_pending: false };
        let message = Message { id, account, chat, author: None, from_me: true, push_name: None, content, sent_at: at };
        Ok((self.handle.outbox()?.submit(message, key, typing)?, sent))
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
            let Some(outbox) = self.handle.outbox().ok().filter(|outbox| outbox.login().is_some()) else {
                return Err(Error::IdempotencyKeyInProgress { message_id: sent.id });
            };
            answer(outbox.resume(earlier.message), &sent.id).await?;
        }
        Ok(sent)
    }
}

pub(super) enum Answer {
    Sent(Address),
    Earlier(Box<KeyedMessage>),
}

pub(super) async fn answer(ticket: Ticket, id: &str) -> Result<Answer, Error> {
    match tokio::time::timeout(ANSWER_WAIT, ticket).await {
        Ok(Ok(Outcome::Sent { chat })) => Ok(Answer::Sent(chat)),
        Ok(Ok(Outcome::Earlier(earlier))) => Ok(Answer::Earlier(earlier)),
        Ok(Ok(Outcome::NotStored(error))) => Err(error.into()),
        Ok(Ok(Outcome::Failed(failure))) => Err(Error::SendRefused { message_id: id.to_owned(), failure }),
        Ok(Err(_)) | Err(_) => Err(Error::SendUnconfirmed { message_id: id.to_owned() }),
    }
}
