//! Gets a message to Meta at most once.
//!
//! Meta cannot tell a repeat from a new message. So the ledger notes each request before it leaves, and one that may have
//! arrived is not made again: Meta's status for it settles the matter, or else the message fails as unconfirmed.

use postern_model::StoreError;
use postern_model::address::{Address, Peer, PhoneNumber};
use postern_model::arrival::{Arrival, Change, ChangeKind};
use postern_model::engine::{Ending, SendError};
use postern_model::message::{Message, SendFailure};
use reqwest::{Method, RequestBuilder};
use serde_json::{Value, json};

use crate::connection::CloudConnection;
use crate::graph::Fault;
use crate::ledger::{Book, CALLBACK_PREFIX, pair};
use crate::outgoing;
use crate::refusals::{Cause, Refusal};

const LOOKS_FOR_A_STATUS: u32 = 60;
/// A test number's list holds each number as it was typed, which in three countries is not as WhatsApp spells it.
const NOT_ON_TEST_LIST: u32 = 131_030;

/// Why a send stopped.
enum Halt {
    Ends(Ending),
    Is(SendError),
}

impl From<StoreError> for Halt {
    fn from(_: StoreError) -> Self {
        Self::Ends(Ending::StorageFailed)
    }
}

fn failed(reason: &str, message: &str) -> Halt {
    Halt::Is(SendError::Refused { failure: SendFailure::new(reason, message), restriction: None })
}

impl CloudConnection {
    pub(crate) async fn send_message(&self, message: &Message) -> Result<(), SendError> {
        self.settle(self.deliver(message).await).await
    }

    /// Sending one twice does no harm.
    pub(crate) async fn send_reaction(&self, change: &Change) -> Result<(), SendError> {
        let react = async {
            let (ChangeKind::React(emoji), Some(target)) = (&change.kind, self.ledger.wamid(&change.target).await?)
            else {
                return Err(failed("unsendable", "Meta's id of that message is not known."));
            };
            let body =
                self.addressed(&change.chat, "reaction", json!({ "message_id": target, "emoji": emoji })).await?;
            self.graph.call(|| self.post(&body)).await.map(drop).map_err(|fault| match fault {
                Fault::Refused(refusal) => self.refused(&refusal),
                Fault::Unreachable(cause) | Fault::Unanswered(cause) => Halt::Ends(Ending::Unreachable(cause)),
            })
        };
        self.settle(react.await).await
    }

    async fn settle(&self, outcome: Result<(), Halt>) -> Result<(), SendError> {
        match outcome {
            Ok(()) => Ok(()),
            Err(Halt::Is(error)) => Err(error),
            Err(Halt::Ends(ending)) => Err(self.end(ending).await),
        }
    }

    fn post(&self, body: &Value) -> RequestBuilder {
        self.graph.request(Method::POST, &[&self.graph.number_id, "messages"]).json(body)
    }

    fn refused(&self, refusal: &Refusal) -> Halt {
        if refusal.cause() == Cause::Token {
            self.doubt_token();
        }
        Halt::Is(SendError::Refused { failure: refusal.failure(), restriction: refusal.restriction() })
    }

    async fn addressed(&self, to: &Peer, kind: &str, content: Value) -> Result<Value, Halt> {
        let (field, recipient) = match &to.address {
            // Without the plus, Meta may put the sender's own country code in front.
            Address::Phone(phone) => ("to", Some(format!("+{phone}"))),
            _ => ("recipient", self.ledger.get(Book::UserId, to.lid.as_deref().unwrap_or_default()).await?),
        };
        let recipient = recipient
            .ok_or_else(|| failed("unsendable", "Neither the person's number nor Meta's id for them is known."))?;
        Ok(
            json!({ "messaging_product": "whatsapp", "recipient_type": "individual", field: recipient, "type": kind, kind: content }),
        )
    }

    async fn deliver(&self, message: &Message) -> Result<(), Halt> {
        let id = &message.id;
        if self.ledger.get(Book::Wamid, id).await?.is_some() {
            return self.await_status(id).await;
        }
        let (kind, content) = outgoing::content(&message.content);
        let mut body = self.addressed(&message.chat, kind, content).await?;
        body["biz_opaque_callback_data"] = format!("{CALLBACK_PREFIX}{id}").into();
        if let Some(quote) = &message.content.context.quote
            && let Some(quoted) = self.ledger.wamid(&quote.id).await?
        {
            body["context"] = json!({ "message_id": quoted });
        }
        let mut respelled = message.chat.address.phone().and_then(PhoneNumber::other_spelling);
        for tries in 1.. {
            let refusal = match self.try_once(message, &body).await? {
                Ok(()) => return Ok(()),
                Err(Fault::Unanswered(_)) => break,
                Err(Fault::Unreachable(cause)) => return Err(Halt::Ends(Ending::Unreachable(cause))),
                Err(Fault::Refused(refusal))
                    if refusal.code == NOT_ON_TEST_LIST
                        && let Some(other) = respelled.take() =>
                {
                    body["to"] = format!("+{other}").into();
                    continue;
                }
                Err(Fault::Refused(refusal)) => refusal,
            };
            tokio::time::sleep(refusal.wait(self.graph.first_wait(), tries).ok_or_else(|| self.refused(&refusal))?)
                .await;
        }
        self.await_status(id).await
    }

    async fn try_once(&self, message: &Message, body: &Value) -> Result<Result<(), Fault>, Halt> {
        let (id, is_open) = (&message.id, self.is_open.read().await);
        if !*is_open {
            return Err(Halt::Is(SendError::ConnectionLost));
        }
        self.ledger.write(vec![Book::Wamid.put(id, "")]).await?;
        let answer = match self.graph.once(self.post(body)).await {
            Ok(answer) => answer,
            Err(fault @ Fault::Unanswered(_)) => return Ok(Err(fault)),
            Err(fault) => return Ok(self.ledger.write(vec![Book::Wamid.remove(id)]).await.map(|()| Err(fault))?),
        };
        let Some(wamid) = answer["messages"][0]["id"].as_str().filter(|wamid| !wamid.is_empty()) else {
            return Ok(Err(Fault::Unanswered("the answer has no id".to_owned())));
        };
        // These commit no later than the message's new status, which follows them in the queue.
        drop(self.ledger.write(pair(id, wamid).into()));
        let actual = answer["contacts"][0]["wa_id"].as_str().and_then(|digits| digits.parse::<PhoneNumber>().ok());
        if let Some((typed, actual)) = message.chat.address.phone().cloned().zip(actual).filter(|(a, b)| a != b) {
            drop(self.ledger.write(vec![Book::Spelling.put(typed.digits(), actual.digits())]));
            drop(self.ledger.record(Arrival::Respelling { typed, actual }));
        }
        Ok(Ok(()))
    }

    async fn await_status(&self, id: &str) -> Result<(), Halt> {
        for _ in 0..LOOKS_FOR_A_STATUS {
            if self.ledger.wamid(id).await?.is_some() {
                // The status is queued right behind the pair, and may say that the message failed.
                self.ledger.store.flush().await?;
                let failure = self.ledger.message(id).await?.and_then(|stored| stored.failure);
                return failure
                    .map_or(Ok(()), |failure| Err(Halt::Is(SendError::Refused { failure, restriction: None })));
            }
            tokio::time::sleep(self.graph.timeout * 3 / LOOKS_FOR_A_STATUS).await;
        }
        Err(failed(
            SendFailure::UNCONFIRMED,
            "Meta did not answer, and has sent no status since. The message may yet arrive, so it was not sent again.",
        ))
    }
}
