//! Sends a message again to a device that has asked for it.
//!
//! The library acknowledges the request, and then resends by itself. The job is for when the connection ends in between.

use std::collections::VecDeque;

use parking_lot::Mutex;
use postern_model::Error;
use postern_model::job::{Job, JobKind, NewJob};
use serde::{Deserialize, Serialize};
use wacore::iq::keepalive::KeepaliveSpec;
use wacore_binary::{Jid, NodeRef};
use whatsapp_rust::features::MessageRetransmission;

use crate::commands::Commands;
use crate::connection::Shared;
use crate::names::{Own, address};

const MOST_REMEMBERED: usize = 4096;

/// Its JSON is part of the stored format.
#[derive(Serialize, Deserialize)]
struct Request {
    id: String,
    count: u8,
    chat: String,
    requester: String,
    /// Another device of the account names the chat in this way.
    is_from_own_device: bool,
}

/// The requests that the library of this connection has in hand: each message's id, and the name of its job.
#[derive(Default)]
pub(crate) struct Resends(Mutex<VecDeque<(String, String)>>);

impl Resends {
    fn take(&self, fits: impl Fn(&(String, String)) -> bool) -> Option<String> {
        let mut in_hand = self.0.lock();
        let position = in_hand.iter().position(fits)?;
        in_hand.remove(position).map(|(_, name)| name)
    }
}

/// For a receipt of the type `retry`.
pub(crate) fn job_for(shared: &Shared, receipt: &NodeRef<'_>, own: &Own) -> Option<NewJob> {
    let (retry, named) = (receipt.get_optional_child("retry")?, |name| receipt.get_attr(name)?.to_jid());
    let (id, from) = (retry.get_attr("id")?.as_str().into_owned(), named("from")?);
    let count = retry.get_attr("count").and_then(|count| count.as_str().parse().ok()).unwrap_or(1);
    let is_from_own_device = own.is(&address(&from));
    let (chat, requester) = match address(&from).is_person() {
        true if is_from_own_device => (named("recipient")?.to_non_ad(), from),
        true => (from.to_non_ad(), from),
        false => (from, named("participant")?),
    };

    let name = hex::encode(rand::random::<[u8; 8]>());
    let mut in_hand = shared.resends.0.lock();
    in_hand.truncate(MOST_REMEMBERED);
    in_hand.push_front((id.clone(), name.clone()));
    let request = Request { id, count, chat: chat.to_string(), requester: requester.to_string(), is_from_own_device };
    let job = NewJob::new(JobKind::Resend, name).with_json(&request);
    Some(NewJob { chat: Some(address(&chat)), delay: shared.response_timeout, ..job })
}

/// The server has taken a message of this id, so one who asked for it has been answered.
pub(crate) fn note_ack(shared: &Shared, id: &str) {
    if let Some(name) = shared.resends.take(|(asked_for, _)| asked_for == id) {
        drop(shared.vault.store.cancel_job((shared.vault.lease.session().clone(), JobKind::Resend), name));
    }
}

pub(super) async fn resend(commands: &Commands, job: &Job) -> Result<(), Error> {
    let (Request { id, count, chat, requester, is_from_own_device }, shared) = (job.json()?, commands.0.clone());
    // Then the library has had its reasons, such as a device that asks too often.
    let was_declined = shared.resends.take(|(_, name)| *name == job.name).is_some();
    commands
        .query(|client| async move {
            let sent = if was_declined { None } else { shared.vault.sent_message(&chat, &id).await };
            if let Some(message) = sent.and_then(|bytes| crate::protobuf::decode_message(&bytes)) {
                let chat: Jid = chat.parse()?;
                let resend = MessageRetransmission::new(chat.clone(), requester.parse()?, message, id, count);
                shared.ratchets.save(&client).await;
                let resend = if is_from_own_device { resend.with_recipient(chat) } else { resend };
                match Box::pin(client.retransmit_message(resend)).await {
                    Err(whatsapp_rust::SendError::InvalidRequest(_)) => return Ok(()),
                    outcome => outcome?,
                }
            }
            // Its answer shows that the server has had all that was written before.
            client.execute(KeepaliveSpec::with_timeout(shared.response_timeout)).await?;
            Ok(())
        })
        .await
}
