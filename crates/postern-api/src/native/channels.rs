//! Channels.

use axum::Json;
use postern_model::address::Address;
use postern_model::channel::{Channel, ChannelChange};
use postern_model::event::MessageEvent;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::members::Invitation;
use super::{Created, Done, InSession, SUCCESS, Success, created};
use crate::Api;
use crate::error::ApiResult;
use crate::input::{Body, In, Path, Query, page};
use crate::routes::{Route, table};

pub(super) fn routes() -> Vec<Route<Api>> {
    table![
        list_channels => session(GroupsRead),
        create_channel => session(GroupsWrite),
        follow_channel => session(GroupsWrite),
        get_channel => session(GroupsRead),
        unfollow_channel => session(GroupsWrite),
        delete_channel => session(GroupsWrite),
        mute_channel => session(GroupsWrite),
        demote_channel_admin => session(GroupsWrite),
        transfer_channel => session(GroupsWrite),
        channel_posts => session(MessagesRead),
    ]
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase")]
#[into_params(parameter_in = Path)]
struct InChannel {
    #[param(value_type = String)]
    channel_id: Address,
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct NewChannel {
    name: String,
    description: Option<String>,
}

/// List the channels that the account follows or runs
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/channels", tag = "Channels",
    params(InSession), responses((status = OK, body = [Channel]))
)]
async fn list_channels(In(session): In) -> ApiResult<Json<Vec<Channel>>> {
    Ok(Json(session.channels().await?))
}

/// Create a channel. Post in it with the send routes
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/channels", tag = "Channels",
    params(InSession), request_body = NewChannel, responses((status = CREATED, body = Channel))
)]
async fn create_channel(In(session): In, Body(body): Body<NewChannel>) -> Created<Channel> {
    created(session.create_channel(body.name, body.description).await?)
}

/// Follow a channel by its invitation
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/channels/subscribe", tag = "Channels",
    params(InSession), request_body = Invitation, responses((status = CREATED, body = Channel))
)]
async fn follow_channel(In(session): In, Body(body): Body<Invitation>) -> Created<Channel> {
    created(session.follow_channel(&body.invite_code).await?)
}

/// Get a channel
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/channels/{channelId}", tag = "Channels",
    params(InSession, InChannel), responses((status = OK, body = Channel))
)]
async fn get_channel(In(session): In, Path(path): Path<InChannel>) -> ApiResult<Json<Channel>> {
    Ok(Json(session.channel(&path.channel_id).await?))
}

/// Stop following a channel
#[utoipa::path(
    delete, path = "/api/sessions/{sessionId}/channels/{channelId}", tag = "Channels",
    params(InSession, InChannel), responses((status = OK, body = Success))
)]
async fn unfollow_channel(In(session): In, Path(path): Path<InChannel>) -> Done {
    session.change_channel(&path.channel_id, ChannelChange::Unfollow).await?;
    Ok(SUCCESS)
}

/// Delete a channel that the account owns, for good
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/channels/{channelId}/delete", tag = "Channels",
    params(InSession, InChannel), responses((status = OK, body = Success))
)]
async fn delete_channel(In(session): In, Path(path): Path<InChannel>) -> Done {
    session.change_channel(&path.channel_id, ChannelChange::Delete).await?;
    Ok(SUCCESS)
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct MuteChannel {
    mute: bool,
}

/// Mute or unmute a channel
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/channels/{channelId}/mute", tag = "Channels",
    params(InSession, InChannel), request_body = MuteChannel, responses((status = OK, body = Success))
)]
async fn mute_channel(In(session): In, Path(path): Path<InChannel>, Body(body): Body<MuteChannel>) -> Done {
    session.change_channel(&path.channel_id, ChannelChange::Mute(body.mute)).await?;
    Ok(SUCCESS)
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct ChannelAdmin {
    user_id: Address,
}

/// Make a channel's admin a follower
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/channels/{channelId}/admins/demote", tag = "Channels",
    params(InSession, InChannel), request_body = ChannelAdmin, responses((status = OK, body = Success))
)]
async fn demote_channel_admin(In(session): In, Path(path): Path<InChannel>, Body(body): Body<ChannelAdmin>) -> Done {
    session.demote_channel_admin(&path.channel_id, &body.user_id).await?;
    Ok(SUCCESS)
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct ChannelOwner {
    new_owner_id: Address,
}

/// Hand a channel to one of its admins, for good
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/channels/{channelId}/owner/transfer", tag = "Channels",
    params(InSession, InChannel), request_body = ChannelOwner, responses((status = OK, body = Success))
)]
async fn transfer_channel(In(session): In, Path(path): Path<InChannel>, Body(body): Body<ChannelOwner>) -> Done {
    session.transfer_channel(&path.channel_id, &body.new_owner_id).await?;
    Ok(SUCCESS)
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct PostQuery {
    /// The default is 50, and the most 100.
    limit: Option<u32>,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Post {
    #[serde(flatten)]
    message: MessageEvent,
    has_media: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    media_url: Option<String>,
}

/// List a channel's last posts, oldest first
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/channels/{channelId}/messages", tag = "Channels",
    params(InSession, InChannel, PostQuery), responses((status = OK, body = [Post]))
)]
async fn channel_posts(
    In(session): In,
    Path(path): Path<InChannel>,
    Query(query): Query<PostQuery>,
) -> ApiResult<Json<Vec<Post>>> {
    let post = |message: MessageEvent| {
        let media_url = message.details.media.as_ref().and_then(|media| media.url.clone());
        Post { has_media: media_url.is_some(), media_url, message }
    };
    Ok(Json(
        session
            .channel_posts(&path.channel_id, page(query.limit, None, 50, 100)?)
            .await?
            .into_iter()
            .map(post)
            .collect(),
    ))
}
