//! API keys, and the addresses that each may be used from.

use std::net::IpAddr;

use axum::extract::State;
use axum::http::StatusCode;
use axum::{Extension, Json};
use postern_core::access::{self, AllowedAddress, KeyChange};
use postern_model::access::{Grant, GrantChange, Network, Permission, Role};
use postern_model::address::Address;
use postern_model::session::{SessionId, nullable};
use postern_model::{Error, Timestamp};
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::{IntoParams, ToSchema};

use super::{Created, created};
use crate::Api;
use crate::error::ApiResult;
use crate::gate::{AuditNote, Who};
use crate::input::{Body, Moment, Path};
use crate::routes::{Route, table};

pub(super) fn routes() -> Vec<Route<Api>> {
    table![
        list_api_keys => gateway(KeysManage),
        create_api_key => gateway(KeysManage),
        get_api_key => gateway(KeysManage),
        update_api_key => gateway(KeysManage),
        delete_api_key => gateway(KeysManage),
        revoke_api_key => gateway(KeysManage),
        list_whitelist => gateway(KeysManage),
        create_whitelist_entry => gateway(KeysManage),
        delete_whitelist_entry => gateway(KeysManage),
    ]
}

/// What a key or a user may do.
#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub(super) struct Rights {
    role: Role,
    /// All that it has, whether by its role or by a list.
    permissions: Vec<Permission>,
    /// Those that plugins declare. Left out when it was granted none.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    plugin_permissions: Vec<String>,
    /// Left out when it may use all.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    allowed_sessions: Vec<SessionId>,
    /// Left out when it may reach all.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    allowed_chats: Vec<Address>,
}

impl From<&Grant> for Rights {
    fn from(grant: &Grant) -> Self {
        let (allowed_sessions, allowed_chats) = (grant.sessions.clone(), grant.chats.clone());
        let (permissions, plugin_permissions) = (grant.effective(), grant.plugin_permissions.clone());
        Self { role: grant.role, permissions, plugin_permissions, allowed_sessions, allowed_chats }
    }
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct ApiKey {
    id: String,
    name: String,
    key_prefix: String,
    /// The key itself, only in the answer that made it.
    #[serde(skip_serializing_if = "Option::is_none")]
    api_key: Option<String>,
    #[serde(flatten)]
    rights: Rights,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    allowed_ips: Vec<Network>,
    #[serde(skip_serializing_if = "Option::is_none")]
    rate_limit: Option<u32>,
    /// False once it is revoked.
    is_active: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    expires_at: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    last_used_at: Option<Timestamp>,
    usage_count: u64,
    /// The id of the key or user that made it.
    #[serde(skip_serializing_if = "Option::is_none")]
    created_by: Option<String>,
    created_at: Timestamp,
}

fn show(key: access::ApiKey) -> ApiKey {
    ApiKey {
        id: key.id,
        name: key.name,
        key_prefix: key.prefix,
        api_key: None,
        rights: Rights::from(&key.grant),
        allowed_ips: key.addresses.iter().map(|entry| entry.network).collect(),
        rate_limit: key.rate_limit,
        is_active: !key.is_revoked,
        expires_at: key.expires_at,
        last_used_at: key.last_used_at,
        usage_count: key.usage_count,
        created_by: key.created_by,
        created_at: key.created_at,
    }
}

fn note(key: &ApiKey) -> Extension<AuditNote> {
    let ApiKey { id, name, rights, allowed_ips, rate_limit, expires_at, .. } = key;
    let limits = json!({ "allowedIps": allowed_ips, "rateLimit": rate_limit, "expiresAt": expires_at });
    AuditNote::of(json!({ "id": id, "name": name, "rights": rights, "limits": limits }))
}

/// A field left out keeps its value, or on creation gets its default.
#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct KeyInput {
    /// 3 to 100 characters. Required on creation.
    #[schema(example = "billing")]
    name: Option<String>,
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
    /// An empty list allows all.
    allowed_ips: Option<Vec<Network>>,
    /// Requests a minute. Null is the gateway's limit for each key.
    #[serde(default, deserialize_with = "nullable")]
    rate_limit: Option<Option<u32>>,
    /// Null is never.
    #[serde(default, deserialize_with = "nullable")]
    expires_at: Option<Option<Moment>>,
}

impl From<KeyInput> for KeyChange {
    fn from(input: KeyInput) -> Self {
        let KeyInput { role, permissions, allowed_sessions: sessions, allowed_chats: chats, .. } = input;
        Self {
            name: input.name,
            grant: GrantChange { role, permissions, sessions, chats, plugin_permissions: input.plugin_permissions },
            networks: input.allowed_ips,
            rate_limit: input.rate_limit,
            expires_at: input.expires_at.map(|end| end.map(|Moment(end)| end)),
        }
    }
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase")]
#[into_params(parameter_in = Path)]
struct OfKey {
    key_id: String,
}

/// List API keys
#[utoipa::path(get, path = "/api/auth/api-keys", tag = "Access", responses((status = OK, body = [ApiKey])))]
async fn list_api_keys(State(api): State<Api>) -> ApiResult<Json<Vec<ApiKey>>> {
    api.gateway.access.read_usage().await?;
    Ok(Json(api.gateway.access.keys().into_iter().map(show).collect()))
}

/// Create an API key, which is shown this once
#[utoipa::path(post, path = "/api/auth/api-keys", tag = "Access", request_body = KeyInput, responses((status = CREATED, body = ApiKey)))]
async fn create_api_key(
    State(api): State<Api>,
    Who(caller): Who,
    Body(input): Body<KeyInput>,
) -> ApiResult<(StatusCode, Extension<AuditNote>, Json<ApiKey>)> {
    let (key, secret) = api.gateway.access.create_key(&caller, input.into()).await?;
    let key = ApiKey { api_key: Some(secret.expose().to_owned()), ..show(key) };
    Ok((StatusCode::CREATED, note(&key), Json(key)))
}

/// Get an API key
#[utoipa::path(get, path = "/api/auth/api-keys/{keyId}", tag = "Access", params(OfKey), responses((status = OK, body = ApiKey)))]
async fn get_api_key(State(api): State<Api>, Path(path): Path<OfKey>) -> ApiResult<Json<ApiKey>> {
    api.gateway.access.read_usage().await?;
    Ok(Json(show(api.gateway.access.key(&path.key_id)?)))
}

/// Change an API key, and end its open streams
#[utoipa::path(
    put, path = "/api/auth/api-keys/{keyId}", tag = "Access", params(OfKey),
    request_body = KeyInput, responses((status = OK, body = ApiKey))
)]
async fn update_api_key(
    State(api): State<Api>,
    Who(caller): Who,
    Path(path): Path<OfKey>,
    Body(input): Body<KeyInput>,
) -> ApiResult<(Extension<AuditNote>, Json<ApiKey>)> {
    let key = show(api.gateway.access.change_key(&caller, &path.key_id, input.into()).await?);
    Ok((note(&key), Json(key)))
}

/// Delete an API key
#[utoipa::path(delete, path = "/api/auth/api-keys/{keyId}", tag = "Access", params(OfKey), responses((status = NO_CONTENT)))]
async fn delete_api_key(State(api): State<Api>, Who(caller): Who, Path(path): Path<OfKey>) -> ApiResult<StatusCode> {
    api.gateway.access.delete_key(&caller, &path.key_id).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Revoke an API key for good, and end its open streams
#[utoipa::path(post, path = "/api/auth/api-keys/{keyId}/revoke", tag = "Access", params(OfKey), responses((status = OK, body = ApiKey)))]
async fn revoke_api_key(State(api): State<Api>, Who(caller): Who, Path(path): Path<OfKey>) -> ApiResult<Json<ApiKey>> {
    Ok(Json(show(api.gateway.access.revoke_key(&caller, &path.key_id).await?)))
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct WhitelistEntry {
    id: String,
    api_key_id: String,
    #[schema(value_type = String)]
    ip_address: IpAddr,
    #[serde(skip_serializing_if = "Option::is_none")]
    cidr_range: Option<Network>,
    #[serde(skip_serializing_if = "Option::is_none")]
    description: Option<String>,
    /// Always true.
    active: bool,
    created_at: Timestamp,
}

fn show_entry(key: &OfKey, AllowedAddress { id, network, description, created_at }: AllowedAddress) -> WhitelistEntry {
    let (ip_address, cidr_range) = (network.first(), Some(network).filter(Network::is_range));
    WhitelistEntry { id, api_key_id: key.key_id.clone(), ip_address, cidr_range, description, active: true, created_at }
}

#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct NewWhitelistEntry {
    ip_address: Option<Network>,
    /// It outranks `ipAddress`.
    cidr_range: Option<Network>,
    description: Option<String>,
}

/// List the addresses that a key may be used from
#[utoipa::path(get, path = "/api/auth/api-keys/{keyId}/whitelist", tag = "Access", params(OfKey), responses((status = OK, body = [WhitelistEntry])))]
async fn list_whitelist(State(api): State<Api>, Path(path): Path<OfKey>) -> ApiResult<Json<Vec<WhitelistEntry>>> {
    let entries = api.gateway.access.key(&path.key_id)?.addresses;
    Ok(Json(entries.into_iter().map(|entry| show_entry(&path, entry)).collect()))
}

/// Add an address or a range to them
#[utoipa::path(
    post, path = "/api/auth/api-keys/{keyId}/whitelist", tag = "Access", params(OfKey),
    request_body = NewWhitelistEntry, responses((status = CREATED, body = WhitelistEntry))
)]
async fn create_whitelist_entry(
    State(api): State<Api>,
    Who(caller): Who,
    Path(path): Path<OfKey>,
    Body(new): Body<NewWhitelistEntry>,
) -> Created<WhitelistEntry> {
    let network = new.cidr_range.or(new.ip_address).ok_or_else(|| Error::invalid("ipAddress", "is required"))?;
    created(show_entry(&path, api.gateway.access.allow_address(&caller, &path.key_id, network, new.description).await?))
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase")]
#[into_params(parameter_in = Path)]
struct OfEntry {
    entry_id: String,
}

/// Remove one. With none left, the key can be used from anywhere
#[utoipa::path(
    delete, path = "/api/auth/api-keys/{keyId}/whitelist/{entryId}", tag = "Access",
    params(OfKey, OfEntry), responses((status = NO_CONTENT))
)]
async fn delete_whitelist_entry(
    State(api): State<Api>,
    Who(caller): Who,
    Path(key): Path<OfKey>,
    Path(entry): Path<OfEntry>,
) -> ApiResult<StatusCode> {
    api.gateway.access.disallow_address(&caller, &key.key_id, entry.entry_id).await?;
    Ok(StatusCode::NO_CONTENT)
}
