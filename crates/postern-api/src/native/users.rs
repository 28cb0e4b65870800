//! Managing the people who sign in.

use axum::extract::State;
use axum::http::StatusCode;
use axum::{Extension, Json};
use postern_core::access::{self, UserChange};
use postern_model::access::{GrantChange, Permission, Role};
use postern_model::address::Address;
use postern_model::session::nullable;
use postern_model::{Secret, Timestamp};
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::{IntoParams, ToSchema};

use super::keys::Rights;
use crate::Api;
use crate::error::ApiResult;
use crate::gate::{AuditNote, Who};
use crate::input::{Body, Path};
use crate::routes::{Route, table};

pub(super) fn routes() -> Vec<Route<Api>> {
    table![
        list_users => gateway(UsersManage),
        create_user => gateway(UsersManage),
        get_user => gateway(UsersManage),
        update_user => gateway(UsersManage),
        delete_user => gateway(UsersManage),
    ]
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct User {
    id: String,
    username: String,
    email: Option<String>,
    has_password: bool,
    #[serde(flatten)]
    rights: Rights,
    is_active: bool,
    last_login_at: Option<Timestamp>,
    created_at: Timestamp,
}

fn show(user: access::User) -> User {
    User {
        has_password: user.has_password(),
        id: user.id,
        username: user.username,
        email: user.email,
        rights: Rights::from(&user.grant),
        is_active: !user.is_disabled,
        last_login_at: user.last_login_at,
        created_at: user.created_at,
    }
}

fn noted(user: access::User) -> (Extension<AuditNote>, Json<User>) {
    let user = show(user);
    (AuditNote::of(json!({ "id": user.id, "username": user.username, "rights": user.rights })), Json(user))
}

/// A field left out keeps its value, or on creation gets its default.
#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct UserInput {
    /// Required on creation. Case does not count.
    #[schema(example = "support")]
    username: Option<String>,
    /// 10 to 256 characters. Null leaves only OpenID Connect. Setting it ends the user's logins.
    #[serde(default, deserialize_with = "nullable")]
    #[schema(value_type = Option<String>)]
    password: Option<Option<Secret>>,
    /// For OpenID Connect.
    #[serde(default, deserialize_with = "nullable")]
    email: Option<Option<String>>,
    /// The default is operator.
    role: Option<Role>,
    /// Narrows the role to these. `["*"]`, the default, is all that the role has.
    permissions: Option<Vec<Permission>>,
    /// Those that installed plugins declare, such as `pulse:view`.
    plugin_permissions: Option<Vec<String>>,
    /// Ids or names. An empty list allows all.
    allowed_sessions: Option<Vec<String>>,
    /// An empty list allows all.
    allowed_chats: Option<Vec<Address>>,
    is_active: Option<bool>,
}

impl From<UserInput> for UserChange {
    fn from(input: UserInput) -> Self {
        let UserInput { username, password, email, role, permissions, plugin_permissions, .. } = input;
        let grant = GrantChange {
            role,
            permissions,
            plugin_permissions,
            sessions: input.allowed_sessions,
            chats: input.allowed_chats,
        };
        Self { username, email, password, grant, is_disabled: input.is_active.map(|is_active| !is_active) }
    }
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase")]
#[into_params(parameter_in = Path)]
struct OfUser {
    /// The user's id or username.
    user_id: String,
}

/// List users
#[utoipa::path(get, path = "/api/auth/users", tag = "Access", responses((status = OK, body = [User])))]
async fn list_users(State(api): State<Api>) -> Json<Vec<User>> {
    Json(api.gateway.access.users().into_iter().map(show).collect())
}

/// Create a user
#[utoipa::path(post, path = "/api/auth/users", tag = "Access", request_body = UserInput, responses((status = CREATED, body = User)))]
async fn create_user(
    State(api): State<Api>,
    Who(caller): Who,
    Body(input): Body<UserInput>,
) -> ApiResult<(StatusCode, (Extension<AuditNote>, Json<User>))> {
    Ok((StatusCode::CREATED, noted(api.gateway.access.save_user(&caller, None, input.into()).await?)))
}

/// Get a user
#[utoipa::path(get, path = "/api/auth/users/{userId}", tag = "Access", params(OfUser), responses((status = OK, body = User)))]
async fn get_user(State(api): State<Api>, Path(path): Path<OfUser>) -> ApiResult<Json<User>> {
    Ok(Json(show(api.gateway.access.user(&path.user_id)?)))
}

/// Change a user, and end their open streams
#[utoipa::path(
    put, path = "/api/auth/users/{userId}", tag = "Access", params(OfUser),
    request_body = UserInput, responses((status = OK, body = User))
)]
async fn update_user(
    State(api): State<Api>,
    Who(caller): Who,
    Path(path): Path<OfUser>,
    Body(input): Body<UserInput>,
) -> ApiResult<(Extension<AuditNote>, Json<User>)> {
    Ok(noted(api.gateway.access.save_user(&caller, Some(&path.user_id), input.into()).await?))
}

/// Delete a user, and end their logins
#[utoipa::path(delete, path = "/api/auth/users/{userId}", tag = "Access", params(OfUser), responses((status = NO_CONTENT)))]
async fn delete_user(State(api): State<Api>, Who(caller): Who, Path(path): Path<OfUser>) -> ApiResult<StatusCode> {
    api.gateway.access.delete_user(&caller, &path.user_id).await?;
    Ok(StatusCode::NO_CONTENT)
}
