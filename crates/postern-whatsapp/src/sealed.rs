//! Opens the edits, reactions and comments that are encrypted under the secret of the message that they are about.
//!
//! The library would, but it waits for the secret before it has a copy of the message. The ratchet could then be stored
//! first, and a crash would lose the message or its place in the chat. So [`crate::plaintexts`] hides them from it.

use anyhow::Context;
use postern_model::{Timestamp, proto};
use wacore::msg_secret::{self, EDIT_PROCESSING_WINDOW_SECS, MsgSecretPolicy, MsgSecretRetention, RetentionClass};
use wacore::reaction::encrypt_reaction_with_secret;
use wacore::store::traits::{MsgSecretEntry, MsgSecretStore};
use wacore::types::events::InboundMessage;
use wacore::types::message::MessageInfo;
use wacore_binary::Jid;
use waproto::whatsapp as wa;
use whatsapp_rust::Client;
use whatsapp_rust::features::message_edit::{
    SecretEncKind, SecretEncrypted, decrypt_secret_encrypted, extract_secret_encrypted, rewrap_as_legacy_edit,
};

use crate::names::{jid, known_peer};
use crate::vault::Vault;
use crate::{plaintexts, protobuf};

/// `None` when the message is not of that kind. One that cannot be opened comes back as it was sent.
pub(crate) async fn open(vault: &Vault, client: &Client, inbound: &InboundMessage) -> Option<Box<wa::Message>> {
    let sent = as_sent(&inbound.message)?;
    let envelope = extract_secret_encrypted(&sent)?;
    let opened = Box::pin(decrypt(vault, client, &envelope, &sent, &inbound.info)).await;
    Some(opened.unwrap_or(sent))
}

fn as_sent(carrier: &wa::Message) -> Option<Box<wa::Message>> {
    let original = protobuf::decode_message(&plaintexts::original_of(carrier)?)?;
    Some(Box::new(wa::Message { chat: carrier.chat.clone(), ..wacore::messages::unwrap_device_sent(original) }))
}

/// Nothing says whether a phone used a person's LID or their number.
async fn both_ids(client: &Client, person: &Jid) -> Vec<Jid> {
    let peer = known_peer(client, person).await;
    let mut ids = vec![person.to_non_ad()];
    ids.extend([peer.stable_address(), peer.address].iter().map(jid).find(|other| *other != ids[0]));
    ids
}

async fn decrypt(
    vault: &Vault,
    client: &Client,
    envelope: &SecretEncrypted<'_>,
    sent: &wa::Message,
    info: &MessageInfo,
) -> Option<Box<wa::Message>> {
    let (source, target, kind) = (&info.source, envelope.target_id()?, envelope.kind);
    let own = if source.is_from_me { source.sender.clone() } else { client.lid().or_else(|| client.pn())? };
    let writer = envelope.original_sender_for_dispatch(source.is_from_me, &source.sender, &own).ok()?;
    let (writers, senders) = (both_ids(client, &writer).await, both_ids(client, &source.sender).await);
    let chat = source.chat.to_non_ad_string();

    // The library may have yet to hand over the secret of a message that came just before.
    vault.settle().await;
    let mut found = None;
    for writer in &writers {
        if found.is_none() {
            found = vault.get_msg_secret_with_ts(&chat, &writer.to_string(), target).await.ok()?;
        }
    }
    let (secret, written_at) = found?;
    let is_late = written_at > 0 && info.timestamp.timestamp() >= written_at + EDIT_PROCESSING_WINDOW_SECS;
    let mut inner = writers.iter().find_map(|writer| {
        senders.iter().find_map(|sender| {
            decrypt_secret_encrypted(envelope.enc_payload, envelope.enc_iv, &secret, kind, target, writer, sender).ok()
        })
    })?;

    // An edit can bring its message a new secret, and a comment has one of its own.
    let (new_secret, (id, owners, at)) = match kind {
        SecretEncKind::MessageEdit if is_late => return None,
        SecretEncKind::EncComment => (
            inner.message_context_info.message_secret.as_ref().or(sent.message_context_info.message_secret.as_ref()),
            (info.id.as_str(), &senders, info.timestamp.timestamp()),
        ),
        _ => (inner.message_context_info.message_secret.as_ref(), (target, &writers, written_at)),
    };
    let is_text = matches!(kind, SecretEncKind::MessageEdit | SecretEncKind::EncComment);
    let class = if is_text { RetentionClass::Text } else { RetentionClass::PollEvent };
    let entries = owners.iter().filter_map(|owner| secret_entry(&source.chat, owner, id, new_secret?, class, at));
    vault.put_msg_secrets(entries.collect()).await.ok()?;

    if let Some(reaction) = inner.reaction_message.as_option_mut().filter(|reaction| reaction.key.is_unset()) {
        reaction.key = buffa::MessageField::some(envelope.target_message_key.clone());
    }
    if kind == SecretEncKind::MessageEdit { rewrap_as_legacy_edit(inner) } else { Some(inner) }.map(Box::new)
}

/// Any other message stays as it is.
pub(crate) async fn seal_reaction(
    vault: &Vault,
    client: &Client,
    message: &mut wa::Message,
    own: &Jid,
) -> anyhow::Result<()> {
    let Some(wa::message::ReactionMessage { key, text, sender_timestamp_ms, .. }) = message.reaction_message.take()
    else {
        return Ok(());
    };
    let [chat, id, writer] =
        [&key.remote_jid, &key.id, &key.participant].map(|part| part.as_deref().unwrap_or_default());
    let mut secret = None;
    for writer in both_ids(client, &writer.parse()?).await {
        secret = secret.or(vault.get_msg_secret(chat, &writer.to_string(), id).await?);
    }
    let secret =
        secret.context("this group takes only encrypted reactions, and the key of that message is not known")?;
    let (text, at) = (text.unwrap_or_default(), sender_timestamp_ms.unwrap_or_default());
    let (enc_payload, iv) = encrypt_reaction_with_secret(&text, at, &secret, id, writer, &own.to_string())?;
    let sealed = proto!(wa::message::EncReactionMessage { enc_payload, enc_iv: iv.to_vec() });
    message.enc_reaction_message = Some(wa::message::EncReactionMessage { target_message_key: key, ..sealed }).into();
    Ok(())
}

/// As the library keeps it. `None` for one that is too old to keep, or is no secret. A time of zero is unknown.
pub(crate) fn secret_entry(
    chat: &Jid,
    writer: &Jid,
    id: &str,
    secret: &[u8],
    class: RetentionClass,
    written_at: i64,
) -> Option<MsgSecretEntry> {
    let (now, at) = (Timestamp::now().seconds(), u64::try_from(written_at).ok().filter(|at| *at > 0));
    let expires_at = msg_secret::expires_at(MsgSecretPolicy::Managed, &MsgSecretRetention::default(), class, at, now);
    let (chat, sender) = (chat.to_non_ad_string().into(), writer.to_non_ad_string().into());
    let secret = secret.try_into().ok().filter(|_| expires_at > now)?;
    Some(MsgSecretEntry { chat, sender, msg_id: id.into(), secret, expires_at, message_ts: written_at })
}
