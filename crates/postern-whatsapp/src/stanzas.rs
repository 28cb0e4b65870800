//! What the library acknowledges and tells us nothing of, read from the stanzas themselves.

use postern_model::arrival::Arrival;
use wacore::messages::parse_message_info;
use wacore_binary::{JidExt, NodeRef};
use whatsapp_rust::Client;

use crate::connection::Shared;
use crate::jobs::{app_state, resend};
use crate::names::Own;
use crate::{content, plaintexts};

/// What has to be stored before the stanza is acknowledged.
pub(crate) fn read(shared: &Shared, client: &Client, stanza: &NodeRef<'_>) -> Vec<Arrival> {
    let is_of_type = |node: &NodeRef<'_>, kind: &str| node.get_attr("type").is_some_and(|it| it.as_str() == kind);
    match &*stanza.tag {
        "receipt" if is_of_type(stanza, "retry") => Own::of(client)
            .and_then(|own| resend::job_for(shared, stanza, &own))
            .map(Arrival::Job)
            .into_iter()
            .collect(),
        "notification" if is_of_type(stanza, "server_sync") => app_state::jobs_for(
            stanza.get_children_by_tag("collection").filter_map(|it| Some(it.get_attr("name")?.as_str())),
        ),
        "ib" if stanza.get_children_by_tag("dirty").any(|it| is_of_type(it, "syncd_app_state")) => {
            app_state::jobs_for(app_state::COLLECTIONS)
        }
        "iq" => {
            for answer in stanza.get_children_by_tag("sync").flat_map(|sync| sync.get_children_by_tag("collection")) {
                let (name, version) =
                    (answer.get_attr("name").map(|it| it.as_str()), answer.attrs().optional_u64("version"));
                shared.vault.note_sync_answer(
                    &name.unwrap_or_default(),
                    version.unwrap_or(0),
                    is_of_type(answer, "error"),
                );
            }
            Vec::new()
        }
        "message" => damaged_post(client, stanza).into_iter().collect(),
        _ => Vec::new(),
    }
}

/// A channel's posts are not encrypted, so [`plaintexts`] never sees them.
fn damaged_post(client: &Client, stanza: &NodeRef<'_>) -> Option<Arrival> {
    let bytes = stanza.get_optional_child("plaintext")?.content_bytes().filter(|bytes| !bytes.is_empty())?;
    let carrier = plaintexts::carrier_of(bytes)?;
    let info = parse_message_info(stanza, &client.pn()?, client.lid().as_ref()).ok()?;
    content::read(&carrier, &info, &Own::of(client)?).filter(|_| info.source.chat.is_newsletter())
}
