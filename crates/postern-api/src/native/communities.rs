//! Communities.

use axum::Json;
use postern_model::address::Address;
use postern_model::group::{GroupChange, NewGroupKind};
use postern_model::views::GroupSummary;
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};

use super::groups::{InGroup, change};
use super::{Created, Done, InSession, Success, created};
use crate::Api;
use crate::error::ApiResult;
use crate::input::{Body, In, Path};
use crate::routes::{Route, table};

pub(super) fn routes() -> Vec<Route<Api>> {
    table![
        list_communities => session(GroupsRead),
        create_community => session(GroupsWrite),
        deactivate_community => session(GroupsWrite),
        community_groups => session(GroupsRead),
        link_group => session(GroupsWrite),
        unlink_group => session(GroupsWrite),
    ]
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase")]
#[into_params(parameter_in = Path)]
struct InCommunity {
    #[param(value_type = String)]
    community_id: Address,
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct NewCommunity {
    name: String,
}

/// List the account's communities. The group routes work on them too
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/communities", tag = "Communities",
    params(InSession), responses((status = OK, body = [GroupSummary]))
)]
async fn list_communities(In(session): In) -> ApiResult<Json<Vec<GroupSummary>>> {
    Ok(Json(session.groups().await?.into_iter().filter(|group| group.is_community).map(GroupSummary::from).collect()))
}

/// Create a community
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/communities", tag = "Communities",
    params(InSession), request_body = NewCommunity, responses((status = CREATED, body = GroupSummary))
)]
async fn create_community(In(session): In, Body(body): Body<NewCommunity>) -> Created<GroupSummary> {
    created(GroupSummary::from(session.create_group(body.name, &[], NewGroupKind::Community).await?))
}

/// Deactivate a community. Its groups stay
#[utoipa::path(
    delete, path = "/api/sessions/{sessionId}/communities/{communityId}", tag = "Communities",
    params(InSession, InCommunity), responses((status = OK, body = Success))
)]
async fn deactivate_community(In(session): In, Path(path): Path<InCommunity>) -> Done {
    change(&session, &path.community_id, GroupChange::Deactivate).await
}

/// List those of a community's groups that the account is in
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/communities/{communityId}/groups", tag = "Communities",
    params(InSession, InCommunity), responses((status = OK, body = [GroupSummary]))
)]
async fn community_groups(In(session): In, Path(path): Path<InCommunity>) -> ApiResult<Json<Vec<GroupSummary>>> {
    let community = Some(session.group(&path.community_id).await?.id);
    Ok(Json(
        session
            .groups()
            .await?
            .into_iter()
            .filter(|group| group.community == community)
            .map(GroupSummary::from)
            .collect(),
    ))
}

/// Put a group in a community
#[utoipa::path(
    put, path = "/api/sessions/{sessionId}/communities/{communityId}/groups/{groupId}", tag = "Communities",
    params(InSession, InCommunity, InGroup), responses((status = OK, body = Success))
)]
async fn link_group(In(session): In, Path(path): Path<InCommunity>, Path(group): Path<InGroup>) -> Done {
    change(&session, &path.community_id, GroupChange::Link(group.group_id)).await
}

/// Take a group out of a community
#[utoipa::path(
    delete, path = "/api/sessions/{sessionId}/communities/{communityId}/groups/{groupId}", tag = "Communities",
    params(InSession, InCommunity, InGroup), responses((status = OK, body = Success))
)]
async fn unlink_group(In(session): In, Path(path): Path<InCommunity>, Path(group): Path<InGroup>) -> Done {
    change(&session, &path.community_id, GroupChange::Unlink(group.group_id)).await
}
