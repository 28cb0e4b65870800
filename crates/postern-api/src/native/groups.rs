//! Groups and their settings.

use axum::Json;
use postern_core::SessionApi;
use postern_model::Error;
use postern_model::address::Address;
use postern_model::group::{Group, GroupChange, MemberAddMode, NewGroupKind};
use postern_model::media::Purpose;
use postern_model::views::{GroupInfo, GroupSummary};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::contacts::Picture;
use super::{Created, Done, InSession, Paging, SUCCESS, Success, created};
use crate::Api;
use crate::error::ApiResult;
use crate::input::{Body, FileInput, In, Path, Query, WithFiles, page_of};
use crate::routes::{Route, table};

pub(super) fn routes() -> Vec<Route<Api>> {
    table![
        list_groups => session(GroupsRead),
        create_group => session(GroupsWrite),
        get_group => chat(GroupsRead),
        set_subject => session(GroupsWrite),
        set_description => session(GroupsWrite),
        set_member_label => session(GroupsWrite),
        leave_group => session(GroupsWrite),
        get_group_settings => chat(GroupsRead),
        set_group_settings => session(GroupsWrite),
        get_group_picture => session(GroupsRead),
        set_group_picture => session(GroupsWrite),
        delete_group_picture => session(GroupsWrite),
        group_join_info => session(GroupsRead),
    ]
}

/// A field left out stays as it is.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[serde(deny_unknown_fields)]
struct GroupSettings {
    /// Only admins may write.
    announce: Option<bool>,
    /// Only admins may change the name, the description and the picture.
    locked: Option<bool>,
    /// 0 for ever, 86400, 604800 or 7776000.
    ephemeral_seconds: Option<u32>,
    member_add_mode: Option<MemberAddMode>,
    /// Whoever has the invitation's link must be approved by an admin.
    join_approval: Option<bool>,
}

fn settings(group: &Group) -> GroupSettings {
    GroupSettings {
        announce: Some(group.announce),
        locked: Some(group.locked),
        ephemeral_seconds: Some(group.ephemeral_seconds),
        member_add_mode: Some(group.member_add_mode),
        join_approval: Some(group.join_approval),
    }
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase")]
#[into_params(parameter_in = Path)]
pub(super) struct InGroup {
    #[param(value_type = String)]
    pub group_id: Address,
}

pub(super) async fn change(session: &SessionApi, group: &Address, change: GroupChange) -> Done {
    session.change_group(group, change).await?;
    Ok(SUCCESS)
}

/// List the account's groups, oldest first
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/groups", tag = "Groups",
    params(InSession, Paging), responses((status = OK, body = [GroupSummary]))
)]
async fn list_groups(In(session): In, Query(paging): Query<Paging>) -> ApiResult<Json<Vec<GroupSummary>>> {
    Ok(Json(page_of(session.groups().await?, paging.page()?).map(GroupSummary::from).collect()))
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct NewGroup {
    name: String,
    participants: Option<Vec<Address>>,
    /// Makes it in this community.
    community_id: Option<Address>,
}

/// Create a group
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/groups", tag = "Groups",
    params(InSession), request_body = NewGroup, responses((status = CREATED, body = GroupSummary))
)]
async fn create_group(In(session): In, Body(body): Body<NewGroup>) -> Created<GroupSummary> {
    let kind = body.community_id.map_or(NewGroupKind::Group, NewGroupKind::InCommunity);
    created(GroupSummary::from(session.create_group(body.name, &body.participants.unwrap_or_default(), kind).await?))
}

/// Get a group with its members
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/groups/{groupId}", tag = "Groups",
    params(InSession, InGroup), responses((status = OK, body = GroupInfo))
)]
async fn get_group(In(session): In, Path(path): Path<InGroup>) -> ApiResult<Json<GroupInfo>> {
    Ok(Json(GroupInfo::from(session.group(&path.group_id).await?)))
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Subject {
    subject: String,
}

/// Rename a group
#[utoipa::path(
    put, path = "/api/sessions/{sessionId}/groups/{groupId}/subject", tag = "Groups",
    params(InSession, InGroup), request_body = Subject, responses((status = OK, body = Success))
)]
async fn set_subject(In(session): In, Path(path): Path<InGroup>, Body(body): Body<Subject>) -> Done {
    change(&session, &path.group_id, GroupChange::Subject(body.subject)).await
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Description {
    description: String,
}

/// Set a group's description. An empty one removes it
#[utoipa::path(
    put, path = "/api/sessions/{sessionId}/groups/{groupId}/description", tag = "Groups",
    params(InSession, InGroup), request_body = Description, responses((status = OK, body = Success))
)]
async fn set_description(In(session): In, Path(path): Path<InGroup>, Body(body): Body<Description>) -> Done {
    change(&session, &path.group_id, GroupChange::Description(body.description)).await
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct MemberLabel {
    label: String,
}

/// Set the account's own label in a group
#[utoipa::path(
    put, path = "/api/sessions/{sessionId}/groups/{groupId}/member-label", tag = "Groups",
    params(InSession, InGroup), request_body = MemberLabel, responses((status = OK, body = Success))
)]
async fn set_member_label(In(session): In, Path(path): Path<InGroup>, Body(body): Body<MemberLabel>) -> Done {
    change(&session, &path.group_id, GroupChange::MemberLabel(body.label)).await
}

/// Leave a group
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/groups/{groupId}/leave", tag = "Groups",
    params(InSession, InGroup), responses((status = OK, body = Success))
)]
async fn leave_group(In(session): In, Path(path): Path<InGroup>) -> Done {
    change(&session, &path.group_id, GroupChange::Leave).await
}

/// Get a group's settings
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/groups/{groupId}/settings", tag = "Groups",
    params(InSession, InGroup), responses((status = OK, body = GroupSettings))
)]
async fn get_group_settings(In(session): In, Path(path): Path<InGroup>) -> ApiResult<Json<GroupSettings>> {
    Ok(Json(settings(&session.group(&path.group_id).await?)))
}

/// Change a group's settings
#[utoipa::path(
    put, path = "/api/sessions/{sessionId}/groups/{groupId}/settings", tag = "Groups",
    params(InSession, InGroup), request_body = GroupSettings, responses((status = OK, body = Success))
)]
async fn set_group_settings(In(session): In, Path(path): Path<InGroup>, Body(body): Body<GroupSettings>) -> Done {
    let changes = [
        body.announce.map(GroupChange::Announce),
        body.locked.map(GroupChange::Locked),
        body.ephemeral_seconds.map(GroupChange::Ephemeral),
        body.member_add_mode.map(GroupChange::MemberAddMode),
        body.join_approval.map(GroupChange::JoinApproval),
    ];
    if changes.iter().all(Option::is_none) {
        return Err(Error::invalid("body", "must have at least one setting").into());
    }
    session.change_group_settings(&path.group_id, changes.into_iter().flatten().collect()).await?;
    Ok(SUCCESS)
}

/// Get the address of a group's picture
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/groups/{groupId}/picture", tag = "Groups",
    params(InSession, InGroup), responses((status = OK, body = Picture))
)]
async fn get_group_picture(In(session): In, Path(path): Path<InGroup>) -> ApiResult<Json<Picture>> {
    Ok(Json(Picture { url: session.picture_url(&path.group_id).await? }))
}

/// Set a group's picture
#[utoipa::path(
    put, path = "/api/sessions/{sessionId}/groups/{groupId}/picture", tag = "Groups",
    params(InSession, InGroup), request_body = FileInput, responses((status = OK, body = Success))
)]
async fn set_group_picture(
    In(session): In,
    Path(path): Path<InGroup>,
    WithFiles(file, uploads): WithFiles<FileInput>,
) -> Done {
    session.set_picture(Some(path.group_id), Some(&file.attach(&uploads, Purpose::Picture)?)).await?;
    Ok(SUCCESS)
}

/// Remove a group's picture
#[utoipa::path(
    delete, path = "/api/sessions/{sessionId}/groups/{groupId}/picture", tag = "Groups",
    params(InSession, InGroup), responses((status = OK, body = Success))
)]
async fn delete_group_picture(In(session): In, Path(path): Path<InGroup>) -> Done {
    session.set_picture(Some(path.group_id), None).await?;
    Ok(SUCCESS)
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct InviteQuery {
    /// The code, or the whole link.
    code: String,
}

/// See what an invitation is to, without joining
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/groups/join-info", tag = "Groups",
    params(InSession, InviteQuery), responses((status = OK, body = GroupInfo))
)]
async fn group_join_info(In(session): In, Query(query): Query<InviteQuery>) -> ApiResult<Json<GroupInfo>> {
    Ok(Json(GroupInfo::from(session.group_by_invite(&query.code).await?)))
}
