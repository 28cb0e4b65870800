//! Two answers about groups that hold more than the library reads from them.

use anyhow::{Context, bail};
use postern_model::address::Peer;
use wacore::iq::groups::{GetMembershipRequestsIq, GroupInfoOutcome, GroupQueryIq};
use wacore::iq::spec::IqSpec;
use wacore_binary::Jid;
use whatsapp_rust::{Client, GroupMetadata, MemberAddMode};

use crate::names::{jid, known_peer, peer};

/// The library looks for the add mode in a string, but a word that is no token comes off the wire as bytes.
pub(super) async fn full_group(client: &Client, group: &Jid) -> anyhow::Result<GroupMetadata> {
    let query = GroupQueryIq::new(group);
    let answer = client.send_iq(query.build_iq()).await?;
    let GroupInfoOutcome::Full(found) = query.parse_response(answer.get())? else { bail!("the answer has no group") };
    let mut metadata = GroupMetadata::from(*found);
    let add_mode = answer.get().get_optional_child_by_tag(&["group", "member_add_mode"]);
    metadata.member_add_mode = add_mode.and_then(|node| MemberAddMode::try_from(&*node.content_as_string()?).ok());
    for member in metadata.participants.iter_mut().filter(|it| it.jid.is_lid() && it.phone_number.is_none()) {
        member.phone_number = Some(jid(&known_peer(client, &member.jid).await.address));
    }
    Ok(metadata)
}

/// Who asks to join, and since when. The library drops the number that comes beside a LID.
pub(super) async fn join_requests(client: &Client, group: &Jid) -> anyhow::Result<Vec<(Peer, Option<u64>)>> {
    let answer = client.send_iq(GetMembershipRequestsIq::new(group).build_iq()).await?;
    let list = answer.get().get_optional_child("membership_approval_requests").context("the answer has no list")?;
    let mut requests = Vec::new();
    for request in list.get_children_by_tag("membership_approval_request") {
        let mut attrs = request.attrs();
        let Some(person) = attrs.optional_jid("jid") else { continue };
        let (number, since) = (attrs.optional_jid("phone_number"), attrs.optional_u64("request_time"));
        let person = if number.is_some() { peer(&person, number.as_ref()) } else { known_peer(client, &person).await };
        requests.push((person, since));
    }
    Ok(requests)
}
