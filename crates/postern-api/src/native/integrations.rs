//! Plugins' accounts with outside services, and the routes that those services call.

use axum::Json;
use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::response::Response;
use axum::routing::{MethodFilter, on};
use postern_plugins::{Delivery, InstanceChange, InstanceView};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::plugins::OfPlugin;
use super::{Created, created};
use crate::Api;
use crate::error::ApiResult;
use crate::input::{Body, Path, read_raw};
use crate::plugin_pages::sandboxed;
use crate::routes::{Route, table};

pub(super) fn routes() -> Vec<Route<Api>> {
    let managing = table![
        list_plugin_instances => gateway(PluginsManage),
        create_plugin_instance => gateway(PluginsManage),
        get_plugin_instance => gateway(PluginsManage),
        update_plugin_instance => gateway(PluginsManage),
        delete_plugin_instance => gateway(PluginsManage),
        rotate_plugin_instance_secret => gateway(PluginsManage),
        redrive_plugin_instance => gateway(PluginsManage),
    ];
    // The service chooses the method. The document shows the usual one.
    let methods = [MethodFilter::GET, MethodFilter::PUT, MethodFilter::PATCH, MethodFilter::DELETE];
    let handler = on(methods.into_iter().fold(MethodFilter::POST, MethodFilter::or), receive_ingress);
    let receiving: Vec<Route<Api>> = table![receive_ingress => PUBLIC];
    receiving.into_iter().map(|route| Route { handler: handler.clone(), ..route }).chain(managing).collect()
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase")]
#[into_params(parameter_in = Path)]
struct OfInstance {
    plugin_id: String,
    instance_id: String,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
struct OfRoute {
    route: String,
}

#[derive(Serialize, ToSchema)]
struct IngressRedrive {
    redriven: u64,
}

/// List a plugin's instances
#[utoipa::path(
    get, path = "/api/integration/plugins/{pluginId}/instances", tag = "Plugins", params(OfPlugin),
    responses((status = OK, body = [InstanceView]))
)]
async fn list_plugin_instances(
    State(api): State<Api>,
    Path(path): Path<OfPlugin>,
) -> ApiResult<Json<Vec<InstanceView>>> {
    Ok(Json(api.plugins.instances(&path.plugin_id)?))
}

/// Create an instance, whose secret is shown this once
#[utoipa::path(
    post, path = "/api/integration/plugins/{pluginId}/instances", tag = "Plugins", params(OfPlugin),
    request_body = InstanceChange, responses((status = CREATED, body = InstanceView))
)]
async fn create_plugin_instance(
    State(api): State<Api>,
    Path(path): Path<OfPlugin>,
    Body(body): Body<InstanceChange>,
) -> Created<InstanceView> {
    created(api.plugins.create_instance(&path.plugin_id, body).await?)
}

/// Get an instance
#[utoipa::path(
    get, path = "/api/integration/plugins/{pluginId}/instances/{instanceId}", tag = "Plugins", params(OfInstance),
    responses((status = OK, body = InstanceView))
)]
async fn get_plugin_instance(State(api): State<Api>, Path(path): Path<OfInstance>) -> ApiResult<Json<InstanceView>> {
    Ok(Json(api.plugins.instance(&path.plugin_id, &path.instance_id)?))
}

/// Change an instance
#[utoipa::path(
    patch, path = "/api/integration/plugins/{pluginId}/instances/{instanceId}", tag = "Plugins", params(OfInstance),
    request_body = InstanceChange, responses((status = OK, body = InstanceView))
)]
async fn update_plugin_instance(
    State(api): State<Api>,
    Path(path): Path<OfInstance>,
    Body(body): Body<InstanceChange>,
) -> ApiResult<Json<InstanceView>> {
    Ok(Json(api.plugins.change_instance(&path.plugin_id, &path.instance_id, body).await?))
}

/// Delete an instance
#[utoipa::path(
    delete, path = "/api/integration/plugins/{pluginId}/instances/{instanceId}", tag = "Plugins", params(OfInstance),
    responses((status = NO_CONTENT))
)]
async fn delete_plugin_instance(State(api): State<Api>, Path(path): Path<OfInstance>) -> ApiResult<StatusCode> {
    api.plugins.delete_instance(&path.plugin_id, &path.instance_id).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Give an instance a new secret, which is shown this once
#[utoipa::path(
    post, path = "/api/integration/plugins/{pluginId}/instances/{instanceId}/regenerate-secret", tag = "Plugins", params(OfInstance),
    responses((status = OK, body = InstanceView))
)]
async fn rotate_plugin_instance_secret(
    State(api): State<Api>,
    Path(path): Path<OfInstance>,
) -> ApiResult<Json<InstanceView>> {
    Ok(Json(api.plugins.renew_instance_secret(&path.plugin_id, &path.instance_id).await?))
}

/// Queue again the deliveries that the plugin failed to handle
#[utoipa::path(
    post, path = "/api/integration/plugins/{pluginId}/instances/{instanceId}/redrive", tag = "Plugins", params(OfInstance),
    responses((status = OK, body = IngressRedrive))
)]
async fn redrive_plugin_instance(
    State(api): State<Api>,
    Path(path): Path<OfInstance>,
) -> ApiResult<Json<IngressRedrive>> {
    Ok(Json(IngressRedrive { redriven: api.plugins.redrive(&path.plugin_id, &path.instance_id).await? }))
}

/// Deliver to a plugin, with the signature that its manifest names
#[utoipa::path(
    post, path = "/api/ingress/{pluginId}/{instanceId}/{route}", tag = "Plugins", params(OfInstance, OfRoute),
    security(()), responses((status = ACCEPTED, description = "It is stored."), (status = OK, description = "It has come before."))
)]
async fn receive_ingress(
    State(api): State<Api>,
    Path(path): Path<OfInstance>,
    Path(OfRoute { route }): Path<OfRoute>,
    request: Request,
) -> ApiResult<Response> {
    let ((parts, query, body), OfInstance { plugin_id, instance_id }) = (read_raw(request).await?, path);
    let (method, headers) = (&parts.method, &parts.headers);
    let delivery = Delivery { plugin: &plugin_id, instance: &instance_id, route: &route, method, query, headers, body };
    Ok(sandboxed(api.plugins.receive(delivery).await?))
}
