//! What the core asks of a connection. Each request runs among the client's own tasks.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use postern_core::address::{Address, Peer, PhoneNumber};
use postern_core::engine::{Connection, Ending, Linking, SendError};
use postern_core::message::{Message, SendFailure};
use postern_core::session::{Restriction, RestrictionKind};
use postern_core::{Error, Timestamp};
use tokio::sync::oneshot;
use tokio::time::timeout;
use wacore::iq::devices::RemoveCompanionDeviceSpec;
use wacore_binary::Jid;
use waproto::whatsapp as wa;
use whatsapp_rust::pair_code::PairCodeOptions;
use whatsapp_rust::{Client, ErrorChainExt, SendOptions};

use crate::connection::Shared;
use crate::content;

const TIMELOCK_WAIT: Duration = Duration::from_secs(3);
const CLOSED: &str = "the connection closed";

pub(crate) struct Commands(pub Arc<Shared>);

impl Commands {
    /// Fails with the cause when there is no answer in time.
    async fn ask<T: Send + 'static, F: Future<Output = T> + Send + 'static>(
        &self,
        patience: Duration,
        question: impl FnOnce(Arc<Client>) -> F,
    ) -> Result<T, &'static str> {
        let answer = self.0.spawner.call(question(self.0.client().ok_or(CLOSED)?));
        timeout(patience, answer).await.map_err(|_| "it took too long")?.ok_or(CLOSED)
    }
}

fn unavailable(cause: impl ToString) -> Error {
    Error::WhatsAppUnavailable(cause.to_string())
}

#[async_trait]
impl Linking for Commands {
    async fn pairing_code(&self, phone: &PhoneNumber) -> Result<String, Error> {
        let options = PairCodeOptions { phone_number: phone.to_string(), ..Default::default() };
        let request = self.ask(Duration::from_secs(25), |client| async move {
            // A new code replaces the one before.
            client.cancel_pair_code().await;
            client.pair_with_code(options).await
        });
        request.await.map_err(unavailable)?.map_err(|error| Error::LinkRefused(error.to_string()))
    }
}

#[async_trait]
impl Connection for Commands {
    fn new_message_id(&self) -> String {
        format!("3EB0{}", hex::encode_upper(rand::random::<[u8; 9]>()))
    }

    async fn look_up(&self, person: &Address) -> Result<Option<Peer>, Error> {
        let jid = content::jid(person);
        let lookup = |client: Arc<Client>| async move { client.contacts().is_on_whatsapp(&[jid]).await };
        let found = self.ask(self.0.response_timeout, lookup).await.map_err(unavailable)?.map_err(unavailable)?;
        let found = found.into_iter().find(|found| found.is_registered);
        Ok(found.map(|found| {
            content::peer(&found.jid, if found.jid.is_lid() { &found.pn_jid } else { &found.lid }.as_ref())
        }))
    }

    async fn send(&self, message: &Message) -> Result<(), SendError> {
        let client = self.0.client().ok_or(SendError::ConnectionLost)?;
        let (id, to, proto) =
            (message.id.clone(), content::jid(&message.chat.address), Box::new(content::write(message)));
        let sent = self.0.spawner.call(send(self.0.clone(), client, id, to, proto));
        sent.await.unwrap_or(Err(SendError::ConnectionLost))
    }

    async fn set_typing(&self, chat: &Address, typing: bool) {
        let (to, shared) = (content::jid(chat), self.0.clone());
        let announce = |client: Arc<Client>| async move {
            // Typing shows only while online.
            if typing {
                let _ = client.presence().set_available().await;
                let _ = client.chatstate().send_composing(&to).await;
            } else {
                let _ = client.chatstate().send_paused(&to).await;
                shared.announce_presence(&client).await;
            }
        };
        let _ = self.ask(self.0.response_timeout, announce).await;
    }

    async fn log_out(&self) -> Result<(), Error> {
        let shared = self.0.clone();
        let remove = |client: Arc<Client>| async move {
            let own = client.pn().ok_or_else(|| CLOSED.to_owned())?;
            shared.begin_logout();
            client.execute(RemoveCompanionDeviceSpec::new(&own)).await.map_err(|error| error.to_string())
        };
        match self.ask(self.0.response_timeout, remove).await.map_err(str::to_owned).flatten() {
            // The server may end the stream in place of answering.
            Err(cause) if !self.0.was_logged_out() => Err(Error::LogoutIncomplete(cause)),
            _ => Ok(()),
        }
    }
}

async fn send(
    shared: Arc<Shared>,
    client: Arc<Client>,
    id: String,
    to: Jid,
    proto: Box<wa::Message>,
) -> Result<(), SendError> {
    let (waiter, ack) = oneshot::channel();
    shared.awaiting_ack.lock().insert(id.clone(), waiter);
    let options = SendOptions::default().with_message_id(&*id);
    if let Err(error) = client.send_message_with_options(to, *proto, options).await {
        shared.awaiting_ack.lock().remove(&id);
        if shared.is_ending() || !client.is_connected() || error.is_timeout() || error.is_transport_unavailable() {
            shared.abandon(Ending::Lost(error.to_string()));
            return Err(SendError::ConnectionLost);
        }
        let failure = SendFailure::new("unsendable", format!("The message could not be sent: {error}."));
        return Err(SendError::Refused { failure, restriction: None });
    }
    // The library's `Ok` only means that the stanza was written.
    match timeout(shared.response_timeout, ack).await {
        Ok(Ok(None)) => Ok(()),
        Ok(Ok(Some(code))) => Err(refusal(&client, &code).await),
        _ => {
            shared.abandon(Ending::Unresponsive);
            Err(SendError::ConnectionLost)
        }
    }
}

async fn refusal(client: &Client, code: &str) -> SendError {
    if code != "463" {
        let message = format!("WhatsApp refused the message with error {code}. It is not retried.");
        return SendError::Refused { failure: SendFailure::new("refused", message), restriction: None };
    }
    let timelock = timeout(TIMELOCK_WAIT, client.mex().fetch_reachout_timelock()).await.ok().and_then(Result::ok);
    let restriction = timelock.filter(|lock| lock.is_active == Some(true)).map(|lock| Restriction {
        kind: RestrictionKind::ReachoutTimelock,
        code: lock.enforcement_type.unwrap_or_else(|| code.to_owned()),
        expires_at: lock
            .time_enforcement_ends
            .and_then(|end| end.parse().ok())
            .filter(|end| *end > 0)
            .map(Timestamp::from_seconds),
    });
    let expires_at = restriction.as_ref().and_then(|restriction| restriction.expires_at);
    let until = expires_at.map(|end| format!(" until {end}")).unwrap_or_default();
    let message = format!(
        "WhatsApp refused the message with error 463: this account may not start new chats{until}. Wait for the \
         person to write first; trying again can lengthen the restriction."
    );
    SendError::Refused {
        failure: SendFailure { expires_at, ..SendFailure::new("reachout_restricted", message) },
        restriction,
    }
}
