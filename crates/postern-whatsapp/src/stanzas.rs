//! What the library tells us nothing of, or too little, read from the stanzas themselves.

use std::sync::Arc;

use postern_model::arrival::Arrival;
use postern_model::engine::Ending;
use wacore::messages::parse_message_info;
use wacore::runtime::Runtime;
use wacore::stanza::call::parse_call_stanza;
use wacore::types::call::CallAction;
use wacore_binary::{Jid, JidExt, NodeRef};
use whatsapp_rust::Client;

use crate::connection::{Shared, Stage};
use crate::jobs::{app_state, resend};
use crate::names::{Own, address, jid, known_peer};
use crate::{content, groups, plaintexts};

fn has(node: &NodeRef<'_>, attribute: &str, value: &str) -> bool {
    node.get_attr(attribute).is_some_and(|it| it.as_str() == value)
}

/// Returns what has to be stored before the stanza is acknowledged.
pub(crate) fn read(shared: &Shared, client: &Arc<Client>, stanza: &NodeRef<'_>) -> Vec<Arrival> {
    let (trace, connection) = &shared.trace;
    trace.note(*connection, stanza);
    match &*stanza.tag {
        "receipt" => return receipt(shared, client, stanza).into_iter().collect(),
        "notification" if has(stanza, "type", "server_sync") => {
            let collections = stanza.get_children_by_tag("collection");
            return app_state::jobs_for(collections.filter_map(|it| Some(it.get_attr("name")?.as_str())));
        }
        "ib" => return dirty(shared, client, stanza),
        "iq" => return answer(shared, client, stanza),
        "message" => return damaged_post(client, stanza).into_iter().collect(),
        "call" if stanza.get_attr("offline").is_some() => call_of_backlog(shared, stanza),
        "ack" if has(stanza, "refresh_lid", "true") => refresh_lid(shared, client, stanza),
        "success" => drop(shared.stage.send_replace(Stage::LoggedIn)),
        "stream:error" if has(stanza, "code", "429") => shared.abandon(Ending::RateLimited),
        _ => {}
    }
    Vec::new()
}

fn receipt(shared: &Shared, client: &Client, receipt: &NodeRef<'_>) -> Option<Arrival> {
    match &*receipt.get_attr("type")?.as_str() {
        "retry" => resend::job_for(shared, receipt, &Own::of(client)?).map(Arrival::Job),
        // The phone writes `read` while the account sends read receipts, and `read-self` while it does not.
        "read" | "read-self" | "played" | "played-self" => {
            let reader: Jid = receipt.get_attr("participant").or(receipt.get_attr("from"))?.to_jid()?;
            Own::of(client).filter(|own| own.is(&address(&reader)))?;
            let more = receipt.get_children_by_tag("list").flat_map(|list| list.get_children_by_tag("item"));
            let ids = std::iter::once(receipt).chain(more).filter_map(|holder| holder.get_attr("id"));
            Some(Arrival::ReadElsewhere(ids.map(|id| id.as_str().into_owned()).collect()))
        }
        _ => None,
    }
}

/// The server has given up on telling of each change.
fn dirty(shared: &Shared, client: &Arc<Client>, bulletin: &NodeRef<'_>) -> Vec<Arrival> {
    let is_dirty = |kind| bulletin.get_children_by_tag("dirty").any(|it| has(it, "type", kind));
    if is_dirty("groups") {
        let client = client.clone();
        shared.spawner.spawn_detached(Box::pin(async move { drop(client.groups().get_participating().await) }));
    }
    if is_dirty("syncd_app_state") { app_state::jobs_for(app_state::COLLECTIONS) } else { Vec::new() }
}

fn answer(shared: &Shared, client: &Client, iq: &NodeRef<'_>) -> Vec<Arrival> {
    for answer in iq.get_children_by_tag("sync").flat_map(|sync| sync.get_children_by_tag("collection")) {
        let (name, version) = (answer.get_attr("name").map(|it| it.as_str()), answer.attrs().optional_u64("version"));
        shared.vault.note_sync_answer(&name.unwrap_or_default(), version.unwrap_or(0), has(answer, "type", "error"));
    }
    iq.get_children_by_tag("props").for_each(|props| shared.flags.note(props));
    Own::of(client).map(|own| groups::facts_in(iq, &own)).unwrap_or_default()
}

/// The library calls every such call missed, and drops who called and how.
fn call_of_backlog(shared: &Shared, stanza: &NodeRef<'_>) {
    if let Ok(Some(call)) = parse_call_stanza(stanza)
        && matches!(call.action, CallAction::Offer { .. } | CallAction::OfferNotice { .. })
    {
        shared.calls.note(&call);
        shared.hold_wire_for(shared.vault.save_ringing_calls(&shared.calls.ringing()));
    }
}

/// The number may have passed to another account. A look-up stores the LID that it has now.
fn refresh_lid(shared: &Shared, client: &Arc<Client>, ack: &NodeRef<'_>) {
    let (client, Some(person)) = (client.clone(), ack.get_attr("from").and_then(|from| from.to_jid())) else { return };
    shared.spawner.spawn_detached(Box::pin(async move {
        let number = jid(&known_peer(&client, &person).await.address);
        if number.is_pn() {
            let _ = client.contacts().is_on_whatsapp(&[number]).await;
        }
    }));
}

/// A channel's posts are not encrypted, so [`plaintexts`] never sees them.
fn damaged_post(client: &Client, stanza: &NodeRef<'_>) -> Option<Arrival> {
    let bytes = stanza.get_optional_child("plaintext")?.content_bytes().filter(|bytes| !bytes.is_empty())?;
    let carrier = plaintexts::carrier_of(bytes)?;
    let info = parse_message_info(stanza, &client.pn()?, client.lid().as_ref()).ok()?;
    content::read(&carrier, &info, &Own::of(client)?).filter(|_| info.source.chat.is_newsletter())
}
