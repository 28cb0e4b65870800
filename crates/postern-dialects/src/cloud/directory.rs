//! UnoAPI's routes for people and groups.

use axum::{Json, Router};
use postern_api::Api;
use postern_api::input::{Body, In, Path, Query, page, page_of};
use postern_core::SessionApi;
use postern_model::address::{Address, Peer};
use postern_model::message::Page;
use postern_model::session::SessionStatus;
use postern_model::{Error, Missing};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::account::number_id;
use super::edge;
use super::people::{Recipient, plain};
use crate::table::{Answer, routes};

const EVERYONE: Page = Page { limit: u32::MAX, offset: 0 };

pub(super) fn routes(api: &Api) -> Router<Api> {
    routes! { api;
        POST edge("/contacts"), find_numbers => session(ContactsCheck);
        POST "/{sessionId}/contacts", find_numbers => session(ContactsCheck);
        POST edge("/preflight/status"), find_audience => session(ContactsCheck);
        GET edge("/jidmap"), list_pairs => session(ContactsRead);
        GET edge("/jidmap/{contact}"), get_pair => session(ContactsRead);
        GET edge("/groups"), list_groups => session(GroupsRead);
        GET edge("/groups/{group}/participants"), list_members => chat(GroupsRead);
    }
}

#[derive(Deserialize)]
struct Numbers {
    #[serde(alias = "statusJidList")]
    contacts: Vec<Value>,
}

/// What is not a number at all is answered as one that has no account.
async fn check(
    session: &SessionApi,
    field: &str,
    inputs: &[Value],
) -> Result<Vec<(Option<Address>, Option<Peer>)>, Error> {
    if inputs.is_empty() {
        return Err(Error::invalid(field, "must list one number or more"));
    }
    let read = |input| Recipient::deserialize(input).ok().map(|it| it.address).filter(Address::is_person);
    let typed: Vec<_> = inputs.iter().map(read).collect();
    let people: Vec<_> = typed.iter().flatten().cloned().collect();
    let mut found =
        if people.is_empty() { Vec::new() } else { session.check_people(field, &people).await? }.into_iter();
    Ok(typed.into_iter().map(|typed| (typed.clone(), typed.and_then(|_| found.next()?))).collect())
}

async fn find_numbers(In(session): In, Body(Numbers { contacts }): Body<Numbers>) -> Answer {
    let found = check(&session, "contacts", &contacts).await?;
    let answers = contacts.iter().zip(found).map(|(input, (_, peer))| match peer {
        Some(peer) => json!({ "input": input, "status": "valid", "wa_id": plain(&peer.address) }),
        None => json!({ "input": input, "status": "invalid" }),
    });
    Ok(Json(json!({ "contacts": Vec::from_iter(answers) })))
}

async fn find_audience(In(session): In, Body(Numbers { contacts }): Body<Numbers>) -> Answer {
    let stored = session.view().session;
    let online = stored.state.status == SessionStatus::Ready;
    let found = if online { check(&session, "statusJidList", &contacts).await? } else { Vec::new() };
    let normalized = contacts.iter().filter(|input| Recipient::deserialize(*input).is_ok()).count();
    let valid = found.iter().filter(|(_, peer)| peer.is_some()).count();
    let recipients = contacts.iter().zip(&found).map(|(input, (typed, peer))| {
        let (normalized, wa_id) = (typed.as_ref().map(plain), peer.as_ref().map(|peer| plain(&peer.address)));
        json!({ "input": input, "normalized": normalized, "valid": peer.is_some(), "wa_id": wa_id })
    });
    Ok(Json(json!({
        "phone": number_id(&stored),
        "session": { "online": online, "status": super::registration::status(&session.view()) },
        "counts": { "requested": contacts.len(), "normalized": normalized, "valid": valid },
        "recipients": Vec::from_iter(recipients),
        "ready": online && valid == contacts.len(),
    })))
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Side {
    PnForLid,
    LidForPn,
    All,
}

#[derive(Deserialize)]
struct Pairs {
    side: Option<Side>,
    q: Option<String>,
    limit: Option<u32>,
    offset: Option<u32>,
}

#[derive(Deserialize)]
struct Named {
    #[serde(alias = "group")]
    contact: Address,
}

fn pair(person: &Peer) -> Option<(String, String)> {
    Some((format!("{}@s.whatsapp.net", person.address.phone()?), person.lid_id()?))
}

async fn list_pairs(In(session): In, Query(Pairs { side, q, limit, offset }): Query<Pairs>) -> Answer {
    let mut pairs: Vec<_> =
        session.contacts(EVERYONE).await?.iter().filter_map(|contact| pair(&contact.peer)).collect();
    pairs.retain(|(phone, lid)| q.as_ref().is_none_or(|part| phone.contains(part) || lid.contains(part)));
    let (total, page) = (pairs.len(), page(limit, offset, 200, 1000)?);
    let shown: Vec<_> = page_of(pairs, page).map(|(phone, lid)| json!({ "pn": phone, "lid": lid })).collect();
    let is_asked = |wanted| side.is_none_or(|side| side == wanted || side == Side::All);
    let on = |wanted| if is_asked(wanted) { shown.as_slice() } else { &[] };
    let count = |wanted| if is_asked(wanted) { total } else { 0 };
    Ok(Json(json!({
        "session": number_id(&session.view().session),
        "side": side.unwrap_or(Side::All),
        "q": q.unwrap_or_default(),
        "page": { "limit": page.limit, "offset": page.offset, "total": { "pn_for_lid": count(Side::PnForLid), "lid_for_pn": count(Side::LidForPn) } },
        "mappings": { "pn_for_lid": on(Side::PnForLid), "lid_for_pn": on(Side::LidForPn) },
    })))
}

async fn get_pair(In(session): In, Path(Named { contact }): Path<Named>) -> Answer {
    let known = session.known(&contact).await?.and_then(|known| pair(&known.peer));
    let (phone, lid) = known.ok_or_else(|| Missing::Contact.named(contact))?;
    Ok(Json(json!({ "session": number_id(&session.view().session), "pn": phone, "lid": lid })))
}

async fn list_groups(In(session): In) -> Answer {
    let groups = session
        .groups()
        .await?
        .into_iter()
        .map(|it| json!({ "jid": it.id, "subject": it.name, "participantsCount": it.size }));
    Ok(Json(json!({ "phone": number_id(&session.view().session), "groups": Vec::from_iter(groups) })))
}

async fn list_members(In(session): In, Path(Named { contact: id }): Path<Named>) -> Answer {
    let (group, mut participants) = (session.group(&id).await?, Vec::new());
    for member in &group.members {
        let name =
            session.known(&member.peer.address).await.ok().flatten().and_then(|it| it.saved_name.or(it.push_name));
        participants.push(json!({ "jid": plain(&member.peer.address), "name": name.unwrap_or_default() }));
    }
    let (phone, group) = (number_id(&session.view().session), json!({ "jid": group.id, "subject": group.name }));
    Ok(Json(json!({ "phone": phone, "group": group, "participants": participants })))
}
