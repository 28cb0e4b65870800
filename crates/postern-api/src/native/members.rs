//! Who is in a group, and the ways in.

use axum::Json;
use postern_core::SessionApi;
use postern_model::address::Address;
use postern_model::group::MemberAction;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::InSession;
use super::groups::InGroup;
use crate::Api;
use crate::error::ApiResult;
use crate::input::{Body, In, Path};
use crate::routes::{Route, table};

pub(super) fn routes() -> Vec<Route<Api>> {
    table![
        add_participants => session(GroupsWrite),
        remove_participants => session(GroupsWrite),
        promote_participants => session(GroupsWrite),
        demote_participants => session(GroupsWrite),
        list_join_requests => session(GroupsRead),
        approve_join_requests => session(GroupsWrite),
        reject_join_requests => session(GroupsWrite),
        get_invite => session(GroupsWrite),
        revoke_invite => session(GroupsWrite),
        join_group => session(GroupsWrite),
    ]
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct People {
    participants: Vec<Address>,
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Requesters {
    /// The default is all who have asked.
    participants: Option<Vec<Address>>,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Outcomes {
    /// False when it was done for nobody who was named.
    success: bool,
    results: Vec<Outcome>,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Outcome {
    id: Address,
    success: bool,
    /// WhatsApp's code.
    status: u16,
    message: &'static str,
}

async fn change(
    session: &SessionApi,
    group: InGroup,
    action: MemberAction,
    people: Option<Vec<Address>>,
) -> ApiResult<Json<Outcomes>> {
    let outcomes = session.change_members(&group.group_id, action, people).await?.into_iter();
    let results: Vec<_> = outcomes
        .map(|it| Outcome { success: it.status == 200, status: it.status, message: it.explanation(), id: it.person })
        .collect();
    Ok(Json(Outcomes { success: results.is_empty() || results.iter().any(|outcome| outcome.success), results }))
}

/// Add people to a group
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/groups/{groupId}/participants", tag = "Groups",
    params(InSession, InGroup), request_body = People, responses((status = OK, body = Outcomes))
)]
async fn add_participants(
    In(session): In,
    Path(path): Path<InGroup>,
    Body(body): Body<People>,
) -> ApiResult<Json<Outcomes>> {
    change(&session, path, MemberAction::Add, Some(body.participants)).await
}

/// Remove people from a group
#[utoipa::path(
    delete, path = "/api/sessions/{sessionId}/groups/{groupId}/participants", tag = "Groups",
    params(InSession, InGroup), request_body = People, responses((status = OK, body = Outcomes))
)]
async fn remove_participants(
    In(session): In,
    Path(path): Path<InGroup>,
    Body(body): Body<People>,
) -> ApiResult<Json<Outcomes>> {
    change(&session, path, MemberAction::Remove, Some(body.participants)).await
}

/// Make members admins
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/groups/{groupId}/participants/promote", tag = "Groups",
    params(InSession, InGroup), request_body = People, responses((status = OK, body = Outcomes))
)]
async fn promote_participants(
    In(session): In,
    Path(path): Path<InGroup>,
    Body(body): Body<People>,
) -> ApiResult<Json<Outcomes>> {
    change(&session, path, MemberAction::Promote, Some(body.participants)).await
}

/// Make admins ordinary members
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/groups/{groupId}/participants/demote", tag = "Groups",
    params(InSession, InGroup), request_body = People, responses((status = OK, body = Outcomes))
)]
async fn demote_participants(
    In(session): In,
    Path(path): Path<InGroup>,
    Body(body): Body<People>,
) -> ApiResult<Json<Outcomes>> {
    change(&session, path, MemberAction::Demote, Some(body.participants)).await
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct JoinRequest {
    participant_id: Address,
    /// Unix seconds.
    #[serde(skip_serializing_if = "Option::is_none")]
    requested_at: Option<u64>,
}

/// List those who have asked to join
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/groups/{groupId}/membership-requests", tag = "Groups",
    params(InSession, InGroup), responses((status = OK, body = [JoinRequest]))
)]
async fn list_join_requests(In(session): In, Path(path): Path<InGroup>) -> ApiResult<Json<Vec<JoinRequest>>> {
    let requests = session.join_requests(&path.group_id).await?.into_iter();
    Ok(Json(requests.map(|(peer, requested_at)| JoinRequest { participant_id: peer.address, requested_at }).collect()))
}

/// Approve requests to join
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/groups/{groupId}/membership-requests/approve", tag = "Groups",
    params(InSession, InGroup), request_body = Requesters, responses((status = OK, body = Outcomes))
)]
async fn approve_join_requests(
    In(session): In,
    Path(path): Path<InGroup>,
    Body(body): Body<Requesters>,
) -> ApiResult<Json<Outcomes>> {
    change(&session, path, MemberAction::Approve, body.participants).await
}

/// Reject requests to join
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/groups/{groupId}/membership-requests/reject", tag = "Groups",
    params(InSession, InGroup), request_body = Requesters, responses((status = OK, body = Outcomes))
)]
async fn reject_join_requests(
    In(session): In,
    Path(path): Path<InGroup>,
    Body(body): Body<Requesters>,
) -> ApiResult<Json<Outcomes>> {
    change(&session, path, MemberAction::Reject, body.participants).await
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Invite {
    invite_code: String,
    invite_link: String,
}

fn invite(code: String) -> Json<Invite> {
    Json(Invite { invite_link: format!("https://chat.whatsapp.com/{code}"), invite_code: code })
}

/// Get a group's invitation
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/groups/{groupId}/invite-code", tag = "Groups",
    params(InSession, InGroup), responses((status = OK, body = Invite))
)]
async fn get_invite(In(session): In, Path(path): Path<InGroup>) -> ApiResult<Json<Invite>> {
    Ok(invite(session.invite_code(&path.group_id, false).await?))
}

/// Replace a group's invitation
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/groups/{groupId}/invite-code/revoke", tag = "Groups",
    params(InSession, InGroup), responses((status = OK, body = Invite))
)]
async fn revoke_invite(In(session): In, Path(path): Path<InGroup>) -> ApiResult<Json<Invite>> {
    Ok(invite(session.invite_code(&path.group_id, true).await?))
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(super) struct Invitation {
    /// The code, or the whole link.
    pub invite_code: String,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Joined {
    success: bool,
    group_id: Address,
    /// An admin has yet to approve.
    pending: bool,
}

/// Join a group by its invitation
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/groups/join", tag = "Groups",
    params(InSession), request_body = Invitation, responses((status = OK, body = Joined))
)]
async fn join_group(In(session): In, Body(body): Body<Invitation>) -> ApiResult<Json<Joined>> {
    let (group_id, pending) = session.join_group(&body.invite_code).await?;
    Ok(Json(Joined { success: true, group_id, pending }))
}
