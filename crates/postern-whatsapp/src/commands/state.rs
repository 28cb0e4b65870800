//! Sends changes to the state that an account's devices keep in step.

use std::sync::Arc;

use anyhow::{Context, ensure};
use postern_model::address::Address;
use postern_model::arrival::{ChatChange, MessageChange, StateChange};
use postern_model::message::Message;
use postern_model::{Timestamp, proto};
use wacore::appstate::encode_record;
use wacore::appstate_sync::AppStateProcessor;
use wacore::request::InfoQuery;
use wacore::store::traits::AppSyncStore;
use wacore_binary::builder::NodeBuilder;
use wacore_binary::{Jid, NodeContent, Server};
use waproto::whatsapp as wa;
use whatsapp_rust::{Client, message_key, message_range, schemas};

use crate::connection::Shared;
use crate::names::{jid, known_peer};
use crate::naming::Naming;

/// Once an account has moved to LIDs, its devices file each chat under the LID.
async fn chat_jid(client: &Client, chat: &Address) -> Jid {
    if chat.phone().is_some() && client.is_lid_migrated().await {
        return jid(&known_peer(client, &jid(chat)).await.stable_address());
    }
    jid(chat)
}

pub(super) async fn send(
    shared: &Arc<Shared>,
    client: &Client,
    change: StateChange,
    last: Option<Message>,
) -> anyhow::Result<()> {
    let actions = client.chat_actions();
    match change {
        StateChange::Chat(chat, change) => {
            Box::pin(change_chat(client, &chat_jid(client, &chat).await, change, last)).await?
        }
        StateChange::Message { chat, id, from_me, author, change } => {
            let author = match last.as_ref().filter(|_| author.is_some()) {
                Some(target) => Naming::in_chat(client, &target.chat).await.place_of(target).1,
                None => author.as_ref().map(jid),
            };
            let chat = chat_jid(client, &chat).await;
            let sent_at = last.map(|message| message.sent_at.seconds());
            match change {
                MessageChange::Star(true) => actions.star_message(&chat, author.as_ref(), &id, from_me).await?,
                MessageChange::Star(false) => actions.unstar_message(&chat, author.as_ref(), &id, from_me).await?,
                MessageChange::Delete => {
                    actions.delete_message_for_me(&chat, author.as_ref(), &id, from_me, true, sent_at).await?
                }
            }
        }
        StateChange::Contact { person, name } => {
            let (person, (first, full)) =
                (jid(&person.address), name.clone().map(|name| (name.first, name.full)).unzip());
            // Before a removal too: it brings this device up to date, and leaves an entry to remove.
            actions.save_contact(&person, full, first, name.is_some()).await?;
            if name.is_none() {
                Box::pin(remove_contact(shared, client, &person)).await?;
            }
        }
        StateChange::Label { id, label: Some(label) } => {
            client.labels().create_label(&id, &label.name, label.color.into()).await?
        }
        StateChange::Label { id, label: None } => client.labels().delete_label(&id).await?,
    }
    Ok(())
}

async fn change_chat(client: &Client, chat: &Jid, change: ChatChange, last: Option<Message>) -> anyhow::Result<()> {
    let author = match last.as_ref().filter(|last| last.author.is_some()) {
        Some(last) => Naming::in_chat(client, &last.chat).await.place_of(last).1,
        None => None,
    };
    // It tells the phone how far the change reaches, so that a newer message is spared.
    let range = |until: Option<Timestamp>| {
        let key = |last: &Message| message_key(&*last.id, chat, last.from_me, author.as_ref());
        let until = until.or(last.as_ref().map(|last| last.sent_at))?;
        Some(message_range(
            until.seconds(),
            None,
            last.iter().map(|last| (key(last), last.sent_at.seconds())).collect(),
        ))
    };
    let actions = client.chat_actions();
    Ok(match change {
        ChatChange::Archive(true) => actions.archive_chat(chat, range(None)).await,
        ChatChange::Archive(false) => actions.unarchive_chat(chat, range(None)).await,
        ChatChange::Pin(true) => actions.pin_chat(chat).await,
        ChatChange::Pin(false) => actions.unpin_chat(chat).await,
        ChatChange::Mute(Some(until)) if until > Timestamp::now() => {
            actions.mute_chat_until(chat, until.millis()).await
        }
        ChatChange::Mute(_) => actions.unmute_chat(chat).await,
        ChatChange::Read(read) => actions.mark_chat_as_read(chat, read, range(None)).await,
        ChatChange::Clear(until) => actions.clear_chat(chat, true, true, range(Some(until))).await,
        ChatChange::Delete(until) => actions.delete_chat(chat, true, range(Some(until))).await,
        ChatChange::Label { id, applied: true } => client.labels().add_chat_label(&id, chat).await,
        ChatChange::Label { id, applied: false } => client.labels().remove_chat_label(&id, chat).await,
    }?)
}

/// The library can only set entries. It learns of this patch from the server, as it would of another device's.
async fn remove_contact(shared: &Arc<Shared>, client: &Client, person: &Jid) -> anyhow::Result<()> {
    const COLLECTION: &str = "critical_unblock_low";
    let processor = AppStateProcessor::new(shared.vault.clone(), shared.spawner.clone());
    let key_id = shared.vault.get_latest_sync_key_id().await?.context("the phone has not shared its key")?;
    let keys = processor.get_app_state_key(&key_id).await?;
    let index = serde_json::to_vec(&[schemas::CONTACT.name, &person.to_string()])?;
    let value = Box::new(proto!(wa::SyncActionValue {
        contact_action: wa::sync_action_value::ContactAction::default(),
        timestamp: Timestamp::now().millis()
    }));
    let removal = wa::syncd_mutation::SyncdOperation::REMOVE;
    let (mutation, _) =
        encode_record(removal, &index, &value, &keys, &key_id, &rand::random(), schemas::CONTACT.version as i32);
    let (patch, version) = processor.build_patch(COLLECTION, vec![mutation]).await?;
    let collection = NodeBuilder::new("collection")
        .attr("name", COLLECTION)
        .attr("version", version)
        .attr("return_snapshot", "false");
    let sync = NodeBuilder::new("sync")
        .children([collection.children([NodeBuilder::new("patch").bytes(patch).build()]).build()]);
    let query =
        InfoQuery::set("w:sync:app:state", Jid::new("", Server::Pn), Some(NodeContent::Nodes(vec![sync.build()])));
    let answer = client.send_iq(query).await?.get().to_owned();
    ensure!(
        answer.get_optional_child_by_tag(&["sync", "collection", "error"]).is_none(),
        "another device changed the address book meanwhile"
    );
    Ok(())
}
