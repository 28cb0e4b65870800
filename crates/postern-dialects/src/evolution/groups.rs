//! `/group/*`.

use axum::extract::{FromRequestParts, State};
use axum::http::request::Parts;
use axum::middleware::map_response;
use axum::{Json, Router};
use postern_api::Api;
use postern_api::error::{ApiError, ApiResult};
use postern_api::input::{Body, In, LinkOrFile, Query, WithFiles};
use postern_model::Error;
use postern_model::address::Address;
use postern_model::group::{Group, GroupChange, Member, MemberAction, NewGroupKind};
use postern_model::media::{Claims, Purpose};
use serde::Deserialize;
use serde_json::{Value, json};

use super::names::{Number, addresses, jid};
use super::{Created, created, errors, of_instance};
use crate::table::{Answer, routes};

pub(super) fn routes(api: &Api) -> Router<Api> {
    let routes = routes! { api;
        POST of_instance("/group/create"), create_group => session(GroupsWrite);
        GET of_instance("/group/findGroupInfos"), get_group => session(GroupsRead);
        GET of_instance("/group/fetchAllGroups"), list_groups => session(GroupsRead);
        GET of_instance("/group/participants"), list_members => session(GroupsRead);
        POST of_instance("/group/updateParticipant"), update_members => session(GroupsWrite);
        POST of_instance("/group/updateGroupSubject"), update_group_subject => session(GroupsWrite);
        POST of_instance("/group/updateGroupDescription"), update_group_description => session(GroupsWrite);
        POST of_instance("/group/updateGroupPicture"), update_group_picture => session(GroupsWrite);
        POST of_instance("/group/updateSetting"), update_group_settings => session(GroupsWrite);
        POST of_instance("/group/toggleEphemeral"), update_group_timer => session(GroupsWrite);
        GET of_instance("/group/inviteCode"), get_invite_code => session(GroupsWrite);
        POST of_instance("/group/revokeInviteCode"), revoke_invite_code => session(GroupsWrite);
        GET of_instance("/group/inviteInfo"), get_invitation => session(GroupsRead);
        GET of_instance("/group/acceptInviteCode"), join_group => session(GroupsWrite);
        DELETE of_instance("/group/leaveGroup"), leave_group => session(GroupsWrite);
    };
    routes.route_layer(map_response(errors::of_group_route))
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Parameters {
    group_jid: Option<String>,
    invite_code: Option<String>,
    get_participants: Option<bool>,
}

/// The group that the query names.
struct Named(Option<String>);

impl<S: Sync> FromRequestParts<S> for Named {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> ApiResult<Self> {
        Ok(Self(Query::<Parameters>::from_request_parts(parts, state).await?.0.group_jid))
    }
}

impl Named {
    /// A body may name it in the query's place.
    fn or(self, in_body: Option<String>) -> Result<Address, Error> {
        let text = self.0.or(in_body).ok_or_else(|| Error::invalid("groupJid", "is required"))?;
        let id = format!("{}@g.us", text.trim().trim_end_matches("@g.us"));
        id.parse().map_err(|_| Error::invalid("groupJid", "must be a group's id, such as 120363000000000001@g.us"))
    }
}

/// The body of any change to a group.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Change {
    group_jid: Option<String>,
    subject: Option<String>,
    description: Option<String>,
    participants: Option<Vec<Number>>,
    promote_participants: Option<bool>,
    action: Option<String>,
    expiration: Option<u32>,
    image: Option<LinkOrFile>,
}

fn given<T>(field: &str, value: Option<T>) -> Result<T, Error> {
    value.ok_or_else(|| Error::invalid(field, "is required"))
}

fn member(Member { peer, is_admin, is_owner }: &Member) -> Value {
    let admin = if *is_owner { Some("superadmin") } else { is_admin.then_some("admin") };
    let phone = peer.address.phone().map(|_| jid(&peer.address));
    json!({ "id": jid(&peer.address), "phoneNumber": phone, "lid": peer.lid_id(), "admin": admin })
}

pub(super) fn show(group: &Group, with_members: bool) -> Value {
    let mut shown = json!({
        "id": group.id, "subject": group.name, "pictureUrl": null, "size": group.size, "creation": group.created_at,
        "owner": group.owner.as_ref().map(jid), "desc": group.description, "restrict": group.locked, "announce": group.announce,
        "isCommunity": group.is_community, "linkedParent": group.community,
    });
    if with_members {
        shown["participants"] = group.members.iter().map(member).collect();
    }
    shown
}

async fn create_group(In(session): In, Body(new): Body<Change>) -> Created {
    let people = addresses(given("participants", new.participants)?);
    let id = session.create_group(given("subject", new.subject)?, &people, NewGroupKind::Group).await?.id;
    if let Some(description) = new.description.filter(|text| !text.is_empty()) {
        session.change_group(&id, GroupChange::Description(description)).await?;
    }
    if new.promote_participants == Some(true) && !people.is_empty() {
        session.change_members(&id, MemberAction::Promote, Some(people)).await?;
    }
    created(show(&session.group(&id).await?, true))
}

async fn get_group(In(session): In, group: Named) -> Answer {
    let id = group.or(None)?;
    let mut shown = show(&session.group(&id).await?, true);
    shown["pictureUrl"] = session.picture_url(&id).await.ok().flatten().into();
    Ok(Json(shown))
}

async fn list_groups(In(session): In, Query(query): Query<Parameters>) -> Answer {
    let with_members = given("getParticipants", query.get_participants)?;
    Ok(Json(session.groups().await?.iter().map(|group| show(group, with_members)).collect()))
}

async fn list_members(In(session): In, group: Named) -> Answer {
    let mut participants = Vec::new();
    for it in session.group(&group.or(None)?).await?.members {
        let mut shown = member(&it);
        shown["name"] =
            session.known(&it.peer.address).await?.and_then(|known| known.saved_name.or(known.push_name)).into();
        participants.push(shown);
    }
    Ok(Json(json!({ "participants": participants })))
}

async fn update_members(In(session): In, group: Named, Body(change): Body<Change>) -> Created {
    let action = match change.action.as_deref() {
        Some("add") => MemberAction::Add,
        Some("remove") => MemberAction::Remove,
        Some("promote") => MemberAction::Promote,
        Some("demote") => MemberAction::Demote,
        _ => return Err(Error::invalid("action", "must be add, remove, promote or demote").into()),
    };
    let people = addresses(given("participants", change.participants)?);
    let outcomes = session.change_members(&group.or(change.group_jid)?, action, Some(people)).await?;
    let outcomes = outcomes.iter().map(|it| json!({ "jid": jid(&it.person), "status": it.status.to_string() }));
    created(json!({ "updateParticipants": Vec::from_iter(outcomes) }))
}

async fn update_group_subject(In(session): In, group: Named, Body(change): Body<Change>) -> Created {
    session.change_group(&group.or(change.group_jid)?, GroupChange::Subject(given("subject", change.subject)?)).await?;
    created(json!({ "update": "success" }))
}

async fn update_group_description(In(session): In, group: Named, Body(change): Body<Change>) -> Created {
    session
        .change_group(&group.or(change.group_jid)?, GroupChange::Description(given("description", change.description)?))
        .await?;
    created(json!({ "update": "success" }))
}

async fn update_group_picture(
    State(api): State<Api>,
    In(session): In,
    group: Named,
    WithFiles(change, uploads): WithFiles<Change>,
) -> Created {
    let picture =
        LinkOrFile::attach(change.image, "image", &api, &uploads, Purpose::Picture, Claims::default()).await?;
    session.set_picture(Some(group.or(change.group_jid)?), Some(&picture)).await?;
    created(json!({ "update": "success" }))
}

async fn update_group_settings(In(session): In, group: Named, Body(change): Body<Change>) -> Created {
    let setting = match change.action.as_deref() {
        Some("announcement") => GroupChange::Announce(true),
        Some("not_announcement") => GroupChange::Announce(false),
        Some("locked") => GroupChange::Locked(true),
        Some("unlocked") => GroupChange::Locked(false),
        _ => return Err(Error::invalid("action", "must be announcement, not_announcement, locked or unlocked").into()),
    };
    session.change_group(&group.or(change.group_jid)?, setting).await?;
    created(json!({}))
}

async fn update_group_timer(In(session): In, group: Named, Body(change): Body<Change>) -> Created {
    session
        .change_group(&group.or(change.group_jid)?, GroupChange::Ephemeral(given("expiration", change.expiration)?))
        .await?;
    created(json!({ "success": true }))
}

async fn get_invite_code(In(session): In, group: Named) -> Answer {
    let code = session.invite_code(&group.or(None)?, false).await?;
    Ok(Json(json!({ "inviteUrl": format!("https://chat.whatsapp.com/{code}"), "inviteCode": code })))
}

async fn revoke_invite_code(In(session): In, group: Named, Body(change): Body<Change>) -> Created {
    created(json!({ "revoked": true, "inviteCode": session.invite_code(&group.or(change.group_jid)?, true).await? }))
}

async fn get_invitation(In(session): In, Query(query): Query<Parameters>) -> Answer {
    Ok(Json(show(&session.group_by_invite(&given("inviteCode", query.invite_code)?).await?, true)))
}

async fn join_group(In(session): In, Query(query): Query<Parameters>) -> Answer {
    let (id, is_pending) = session.join_group(&given("inviteCode", query.invite_code)?).await?;
    Ok(Json(json!({ "accepted": !is_pending, "groupJid": id })))
}

async fn leave_group(In(session): In, group: Named, Body(change): Body<Change>) -> Answer {
    let id = group.or(change.group_jid)?;
    session.change_group(&id, GroupChange::Leave).await?;
    Ok(Json(json!({ "groupJid": id, "leave": true })))
}
