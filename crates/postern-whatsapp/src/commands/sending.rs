//! Puts messages on the wire, and waits for the server's answer.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, bail};
use futures_util::future::{BoxFuture, join};
use postern_model::address::{Address, ChatKind};
use postern_model::arrival::{Change, ChangeKind};
use postern_model::engine::{Ending, SendError};
use postern_model::message::{Message, SendFailure};
use tokio::sync::oneshot;
use tokio::time::timeout;
use wacore::runtime::Runtime;
use wacore::send::{media_type_from_message, stanza_type_from_message};
use wacore_binary::Jid;
use wacore_binary::builder::NodeBuilder;
use waproto::whatsapp as wa;
use whatsapp_rust::{Client, ErrorChainExt, NodeFilter, SendOptions, StatusPrivacySetting, StatusSendOptions};

use super::{Commands, PEOPLE_PER_QUERY, find_people};
use crate::connection::{AwaitedAck, Shared};
use crate::names::{Own, jid};
use crate::naming::Naming;
use crate::{content, sealed, standing, tokens};

const TIMELOCK_WAIT: Duration = Duration::from_secs(3);

type Writing = BoxFuture<'static, anyhow::Result<()>>;

impl Commands {
    pub(super) async fn send_message(&self, message: &Message) -> Result<(), SendError> {
        let (id, message, shared) = (message.id.clone(), message.clone(), self.0.clone());
        self.send_as(id, true, |client| Box::pin(async move { write_message(&shared, &client, &message).await })).await
    }

    pub(super) async fn send_changing(&self, change: Change, target: Option<Message>) -> Result<(), SendError> {
        // A channel's post is changed under its own id.
        let id = if change.chat.address.kind() == ChatKind::Channel { &change.target } else { &change.id }.clone();
        let shared = self.0.clone();
        self.send_as(id, false, |client| {
            Box::pin(async move { write_change(&shared, &client, &change, target.as_ref()).await })
        })
        .await
    }

    async fn send_as(
        &self,
        id: String,
        is_stored: bool,
        write: impl FnOnce(Arc<Client>) -> Writing,
    ) -> Result<(), SendError> {
        let client = self.0.client().ok_or(SendError::ConnectionLost)?;
        let sent = self.0.spawner.call(send(self.0.clone(), client.clone(), id, is_stored, write(client)));
        sent.await.unwrap_or(Err(SendError::ConnectionLost))
    }
}

async fn write_message(shared: &Arc<Shared>, client: &Client, message: &Message) -> anyhow::Result<()> {
    let (chat, naming) = (&message.chat.address, Naming::for_message(&shared.vault, client, message).await);
    let proto = Box::new(content::write(message, &naming));
    match chat.kind() {
        ChatKind::Status => Box::pin(post_status(client, &message.id, proto, &message.content.context.audience)).await,
        ChatKind::Channel => Box::pin(post_in_channel(client, message, proto)).await,
        _ => write_in_chat(shared, client, chat, &message.id, proto).await,
    }
}

async fn write_in_chat(
    shared: &Arc<Shared>,
    client: &Client,
    chat: &Address,
    id: &str,
    proto: Box<wa::Message>,
) -> anyhow::Result<()> {
    let (to, mut options) = (jid(chat), SendOptions::default().with_message_id(id));
    if !chat.is_person() {
        let freshness = shared.stale_groups.take_freshness(&to);
        options = options.with_group_metadata_freshness(freshness).with_device_freshness(freshness);
        watch_device_count(shared, client, &to, id);
    } else if Own::of(client).is_some_and(|own| !own.is(chat)) {
        insist_on_a_device(client, &to).await?;
        options = options.with_extra_stanza_nodes(Vec::from_iter(tokens::missing_token(shared, client, &to).await));
    }
    Ok(client.send_message_with_options(to, *proto, options).await.map(drop)?)
}

/// The library would send a message that only the account's own devices can read, and the server would accept it.
async fn insist_on_a_device(client: &Client, person: &Jid) -> anyhow::Result<()> {
    let signal = client.signal();
    if Box::pin(signal.validate_session(person)).await? {
        return Ok(());
    }
    let devices = Box::pin(signal.get_user_devices(std::slice::from_ref(person))).await?;
    Box::pin(signal.assert_sessions(&devices)).await?;
    for device in &devices {
        if Box::pin(signal.validate_session(device)).await? {
            return Ok(());
        }
    }
    bail!("WhatsApp has the keys of none of the recipient's devices. They may have left WhatsApp")
}

fn watch_device_count(shared: &Arc<Shared>, client: &Client, group: &Jid, id: &str) {
    let sent = client.wait_for_sent_node(NodeFilter::tag("message").attr("id", id));
    let ack = client.wait_for_node(NodeFilter::tag("ack").attr("id", id));
    let (watcher, group) = (shared.clone(), group.clone());
    shared.spawner.spawn_detached(Box::pin(async move {
        if let Ok((Ok(sent), Ok(ack))) = timeout(watcher.ack_timeout(), join(sent, ack)).await {
            watcher.stale_groups.compare(&group, &sent, ack.get());
        }
    }));
}

async fn write_change(
    shared: &Arc<Shared>,
    client: &Client,
    change: &Change,
    target: Option<&Message>,
) -> anyhow::Result<()> {
    let (chat, own) = (&change.chat.address, Own::of(client).context("the device is not linked")?);
    let mut naming = Naming::in_chat(client, &change.chat).await;
    if let (ChangeKind::Edit { mentions, .. }, Some(target)) = (&change.kind, target) {
        let quoted = target.content.context.quote.iter().flat_map(|quote| &quote.author);
        naming.learn(&shared.vault, client, quoted.chain(mentions).map(|id| Address::from_trusted(id)).collect()).await;
    }
    let mut proto = Box::new(content::write_change(change, target, &naming, &own)?);
    if naming.encrypts_reactions() {
        Box::pin(sealed::seal_reaction(&shared.vault, client, &mut proto, &naming.of(&own.peer()))).await?;
    }
    match (chat.kind(), &change.kind, target) {
        (ChatKind::Channel, ChangeKind::Revoke, _) => {
            Ok(client.newsletter().revoke_message(&jid(chat), &*change.target).await?)
        }
        (ChatKind::Channel, ChangeKind::Edit { .. }, _) => {
            let edited = proto.protocol_message.edited_message.as_option().cloned().unwrap_or_default();
            Ok(Box::pin(client.newsletter().edit_message(&jid(chat), &*change.target, edited)).await?)
        }
        (ChatKind::Channel, ..) => bail!("a channel's post can only be edited or deleted"),
        (ChatKind::Status, ChangeKind::Revoke, Some(post)) => {
            Box::pin(post_status(client, &change.id, proto, &post.content.context.audience)).await
        }
        (ChatKind::Status, ..) => bail!("a status post can only be deleted"),
        _ => write_in_chat(shared, client, chat, &change.id, proto).await,
    }
}

async fn post_status(client: &Client, id: &str, proto: Box<wa::Message>, audience: &[Address]) -> anyhow::Result<()> {
    // The library passes over anyone whose LID it has not learned.
    let (mut recipients, mut strangers) = (Vec::<Jid>::new(), Vec::new());
    for person in audience.iter().map(jid) {
        let is_known = person.is_lid() || client.get_lid_pn_entry(&person).await?.is_some();
        if is_known { &mut recipients } else { &mut strangers }.push(person);
    }
    for some in strangers.chunks(PEOPLE_PER_QUERY) {
        recipients.extend(find_people(client, some).await?.iter().map(|found| jid(&found.address)));
    }
    if recipients.is_empty() {
        bail!("none of its recipients is on WhatsApp, or it was posted from another device");
    }
    let options = StatusSendOptions {
        message_id: Some(id.to_owned()),
        privacy: StatusPrivacySetting::AllowList,
        ..Default::default()
    };
    Ok(client.status().send_raw(*proto, &recipients, options).await.map(drop)?)
}

/// The library has no way to name the upload that goes with a post.
async fn post_in_channel(client: &Client, message: &Message, proto: Box<wa::Message>) -> anyhow::Result<()> {
    let mut plaintext = NodeBuilder::new("plaintext").bytes(waproto::codec::message_to_vec(&proto));
    let mut stanza = NodeBuilder::new("message").attr("to", jid(&message.chat.address)).attr("id", &message.id);
    if let Some(kind) = media_type_from_message(&proto) {
        plaintext = plaintext.attr("mediatype", kind);
    }
    if let Some(handle) = message.content.payload.media().and_then(|media| media.remote.as_ref()?.handle.as_ref()) {
        stanza = stanza.attr("media_id", handle);
    }
    let kind = stanza_type_from_message(&proto);
    let meta = (kind == "poll").then(|| NodeBuilder::new("meta").attr("polltype", "creation").build());
    Ok(client
        .send_node(stanza.attr("type", kind).children(meta.into_iter().chain([plaintext.build()])).build())
        .await?)
}

async fn send(
    shared: Arc<Shared>,
    client: Arc<Client>,
    id: String,
    is_stored: bool,
    writing: Writing,
) -> Result<(), SendError> {
    let (waiter, ack) = oneshot::channel();
    shared.awaiting_ack.lock().insert(id.clone(), AwaitedAck { waiter, is_stored });
    shared.ratchets.save(&client).await;
    if let Err(error) = writing.await {
        shared.awaiting_ack.lock().remove(&id);
        let is_silence = error.chain().any(|cause| cause.is_timeout() || cause.is_transport_unavailable());
        if shared.is_ending() || !client.is_connected() || is_silence {
            shared.abandon(Ending::Lost(error.to_string()));
            return Err(SendError::ConnectionLost);
        }
        let failure = SendFailure::new("unsendable", format!("The message could not be sent: {error}."));
        return Err(SendError::Refused { failure, restriction: None });
    }
    // The library's `Ok` only means that the stanza was written.
    match timeout(shared.ack_timeout(), ack).await {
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
    let restriction =
        timeout(TIMELOCK_WAIT, standing::fetch_restriction(client)).await.ok().and_then(|found| found.ok()?);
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
