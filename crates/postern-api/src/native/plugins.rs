//! Installing plugins, and running them.

use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use postern_core::access::Caller;
use postern_model::Error;
use postern_plugins::Ability::{Configure, View};
use postern_plugins::{Config, Health, Installation, LogLine, PluginView, Review};
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::{IntoParams, ToSchema};

use super::InSession;
use crate::Api;
use crate::error::ApiResult;
use crate::gate::{AuditNote, Who};
use crate::input::{Body, PackageInput, PackageUrl, Path, Query};
use crate::plugin_pages::sandboxed;
use crate::routes::{Route, table};

pub(super) fn routes() -> Vec<Route<Api>> {
    table![
        list_plugins => gateway(PluginsManage).or_who_may(View),
        plugin_catalog => gateway(PluginsManage),
        review_plugin => gateway(PluginsManage),
        install_plugin => gateway(PluginsManage),
        install_plugin_from_url => gateway(PluginsManage),
        get_plugin => gateway(PluginsManage).or_who_may(View),
        update_plugin => gateway(PluginsManage),
        delete_plugin => gateway(PluginsManage),
        enable_plugin => gateway(PluginsManage).or_who_may(Configure),
        disable_plugin => gateway(PluginsManage).or_who_may(Configure),
        reload_plugin => gateway(PluginsManage).or_who_may(Configure),
        update_plugin_config => gateway(PluginsManage).or_who_may(Configure),
        update_plugin_session_config => gateway(PluginsManage).or_who_may(Configure),
        update_plugin_sessions => gateway(PluginsManage),
        plugin_health => gateway(PluginsManage).or_who_may(Configure),
        plugin_config_ui => gateway(PluginsManage).or_who_may(Configure),
        plugin_logs => gateway(PluginsManage).or_who_may(Configure),
    ]
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase")]
#[into_params(parameter_in = Path)]
pub(super) struct OfPlugin {
    pub plugin_id: String,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Installing {
    /// Replaces a plugin of the same id, and keeps its settings and storage.
    update: Option<bool>,
}

/// The zip file can also be the whole body.
#[derive(ToSchema)]
#[expect(dead_code, reason = "it only describes the form")]
struct PackageForm {
    #[schema(format = Binary)]
    file: String,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct PluginConfig {
    /// A field left out keeps its value, as does a masked secret. Null removes one.
    #[schema(value_type = Object)]
    config: Config,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct PluginSessions {
    /// Ids, names or `*`. With none it serves no session.
    sessions: Vec<String>,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct LogFilter {
    /// The `id` of the last line that was read.
    after: Option<u64>,
}

#[derive(Serialize, ToSchema)]
struct PluginOutcome {
    /// False when the plugin failed to start, or refused its settings.
    success: bool,
    message: String,
}

type Outcome = ApiResult<(Extension<AuditNote>, Json<PluginOutcome>)>;

type Installed = ApiResult<(StatusCode, Extension<AuditNote>, Json<PluginView>)>;

/// OpenWA's clients expect what the plugin itself refuses to be a 200.
fn outcome(id: &str, deed: &str, result: Result<(), Error>) -> Outcome {
    let (success, message) = match result {
        Ok(()) => (true, format!("The plugin {id} is {deed}.")),
        Err(error @ Error::PluginFailed { .. }) => (false, error.to_string()),
        Err(error) => return Err(error.into()),
    };
    let note = AuditNote { has_failed: !success, ..AuditNote::of(json!({ "pluginId": id })).0 };
    Ok((Extension(note), Json(PluginOutcome { success, message })))
}

impl Installing {
    fn how(&self) -> Installation<'static> {
        if self.update == Some(true) { Installation::NewOrUpdate } else { Installation::New }
    }
}

async fn install(
    api: &Api,
    caller: &Caller,
    PackageInput { zip, source }: PackageInput,
    how: Installation<'_>,
) -> Installed {
    let plugin = api.plugins.get(caller, &api.plugins.install(zip, &source, how).await?).await?;
    let shown = json!(plugin);
    let note = json!({ "pluginId": shown["id"], "version": shown["version"], "permissions": shown["permissions"], "net": shown["net"] });
    Ok((StatusCode::CREATED, AuditNote::of(note), Json(plugin)))
}

/// List the plugins that the caller may view
#[utoipa::path(
    get, path = "/api/plugins", tag = "Plugins",
    responses((status = OK, body = [PluginView]))
)]
async fn list_plugins(State(api): State<Api>, Who(caller): Who) -> Json<Vec<PluginView>> {
    Json(api.plugins.list(&caller).await)
}

/// List the plugins that PLUGIN_CATALOG_URL offers
#[utoipa::path(
    get, path = "/api/plugins/catalog", tag = "Plugins",
    responses((status = OK, body = [Object]))
)]
async fn plugin_catalog(State(api): State<Api>) -> ApiResult<Json<Vec<Config>>> {
    let Some(url) = api.plugin_catalog.clone() else { return Ok(Json(Vec::new())) };
    Ok(Json(api.plugins.catalog(url).await?))
}

/// See what a package asks for, without installing it
#[utoipa::path(
    post, path = "/api/plugins/review", tag = "Plugins",
    request_body(content((PackageUrl = "application/json"), (PackageForm = "multipart/form-data"))), responses((status = OK, body = Review))
)]
async fn review_plugin(State(api): State<Api>, package: PackageInput) -> ApiResult<Json<Review>> {
    Ok(Json(api.plugins.review(package.zip, &package.source).await?))
}

/// Install a plugin. It does not run until it is enabled
#[utoipa::path(
    post, path = "/api/plugins/install", tag = "Plugins", params(Installing),
    request_body(content((PackageUrl = "application/json"), (PackageForm = "multipart/form-data"))), responses((status = CREATED, body = PluginView))
)]
async fn install_plugin(
    State(api): State<Api>,
    Who(caller): Who,
    Query(query): Query<Installing>,
    package: PackageInput,
) -> Installed {
    install(&api, &caller, package, query.how()).await
}

/// Install a plugin from a URL
#[utoipa::path(
    post, path = "/api/plugins/install-url", tag = "Plugins", params(Installing),
    request_body = PackageUrl, responses((status = CREATED, body = PluginView))
)]
async fn install_plugin_from_url(
    State(api): State<Api>,
    Who(caller): Who,
    Query(query): Query<Installing>,
    package: PackageInput,
) -> Installed {
    install(&api, &caller, package, query.how()).await
}

/// Get a plugin, with its state and what it uses
#[utoipa::path(
    get, path = "/api/plugins/{pluginId}", tag = "Plugins", params(OfPlugin),
    responses((status = OK, body = PluginView))
)]
async fn get_plugin(
    State(api): State<Api>,
    Path(path): Path<OfPlugin>,
    Who(caller): Who,
) -> ApiResult<Json<PluginView>> {
    Ok(Json(api.plugins.get(&caller, &path.plugin_id).await?))
}

/// Update a plugin. If the new version does not start, the old one runs on
#[utoipa::path(
    post, path = "/api/plugins/{pluginId}/update", tag = "Plugins", params(OfPlugin),
    request_body(content((PackageUrl = "application/json"), (PackageForm = "multipart/form-data"))), responses((status = CREATED, body = PluginView))
)]
async fn update_plugin(
    State(api): State<Api>,
    Path(path): Path<OfPlugin>,
    Who(caller): Who,
    package: PackageInput,
) -> Installed {
    install(&api, &caller, package, Installation::UpdateOf(&path.plugin_id)).await
}

/// Remove a plugin, with its settings and storage
#[utoipa::path(
    delete, path = "/api/plugins/{pluginId}", tag = "Plugins", params(OfPlugin),
    responses((status = OK, body = PluginOutcome))
)]
async fn delete_plugin(State(api): State<Api>, Path(path): Path<OfPlugin>) -> Outcome {
    outcome(&path.plugin_id, "removed", api.plugins.remove(&path.plugin_id).await)
}

/// Start a plugin, now and whenever the gateway starts
#[utoipa::path(
    post, path = "/api/plugins/{pluginId}/enable", tag = "Plugins", params(OfPlugin),
    responses((status = OK, body = PluginOutcome))
)]
async fn enable_plugin(State(api): State<Api>, Path(path): Path<OfPlugin>) -> Outcome {
    outcome(&path.plugin_id, "enabled", api.plugins.enable(&path.plugin_id).await)
}

/// Stop a plugin
#[utoipa::path(
    post, path = "/api/plugins/{pluginId}/disable", tag = "Plugins", params(OfPlugin),
    responses((status = OK, body = PluginOutcome))
)]
async fn disable_plugin(State(api): State<Api>, Path(path): Path<OfPlugin>) -> Outcome {
    outcome(&path.plugin_id, "disabled", api.plugins.disable(&path.plugin_id).await)
}

/// Start a plugin anew, with no event missing its hooks
#[utoipa::path(
    post, path = "/api/plugins/{pluginId}/reload", tag = "Plugins", params(OfPlugin),
    responses((status = OK, body = PluginOutcome))
)]
async fn reload_plugin(State(api): State<Api>, Path(path): Path<OfPlugin>) -> Outcome {
    outcome(&path.plugin_id, "reloaded", api.plugins.reload(&path.plugin_id).await)
}

/// Change a plugin's settings
#[utoipa::path(
    put, path = "/api/plugins/{pluginId}/config", tag = "Plugins", params(OfPlugin),
    request_body = PluginConfig, responses((status = OK, body = PluginOutcome))
)]
async fn update_plugin_config(
    State(api): State<Api>,
    Path(path): Path<OfPlugin>,
    Who(caller): Who,
    Body(body): Body<PluginConfig>,
) -> Outcome {
    outcome(&path.plugin_id, "configured", api.plugins.configure(&caller, &path.plugin_id, None, body.config).await)
}

/// Change them for one session. An empty config clears the session's own
#[utoipa::path(
    put, path = "/api/plugins/{pluginId}/config/{sessionId}", tag = "Plugins", params(OfPlugin, InSession),
    request_body = PluginConfig, responses((status = OK, body = PluginOutcome))
)]
async fn update_plugin_session_config(
    State(api): State<Api>,
    Path(path): Path<OfPlugin>,
    Path(session): Path<InSession>,
    Who(caller): Who,
    Body(body): Body<PluginConfig>,
) -> Outcome {
    let configured = api.plugins.configure(&caller, &path.plugin_id, Some(&session.session_id), body.config);
    outcome(&path.plugin_id, "configured", configured.await)
}

/// Choose the sessions that a plugin serves
#[utoipa::path(
    put, path = "/api/plugins/{pluginId}/sessions", tag = "Plugins", params(OfPlugin),
    request_body = PluginSessions, responses((status = OK, body = PluginView))
)]
async fn update_plugin_sessions(
    State(api): State<Api>,
    Path(path): Path<OfPlugin>,
    Who(caller): Who,
    Body(body): Body<PluginSessions>,
) -> ApiResult<Json<PluginView>> {
    api.plugins.activate(&path.plugin_id, &body.sessions).await?;
    Ok(Json(api.plugins.get(&caller, &path.plugin_id).await?))
}

/// Ask a plugin whether it is healthy
#[utoipa::path(
    get, path = "/api/plugins/{pluginId}/health", tag = "Plugins", params(OfPlugin),
    responses((status = OK, body = Health))
)]
async fn plugin_health(State(api): State<Api>, Path(path): Path<OfPlugin>) -> ApiResult<Json<Health>> {
    Ok(Json(api.plugins.health(&path.plugin_id).await?))
}

/// Get a plugin's own page for editing its settings
#[utoipa::path(
    get, path = "/api/plugins/{pluginId}/config-ui", tag = "Plugins", params(OfPlugin),
    responses((status = OK, body = String, content_type = "text/html"))
)]
async fn plugin_config_ui(State(api): State<Api>, Path(path): Path<OfPlugin>) -> ApiResult<Response> {
    let page = sandboxed(Response::new(api.plugins.config_ui(&path.plugin_id)?));
    Ok(([(CONTENT_TYPE, "text/html; charset=utf-8")], page).into_response())
}

/// List a plugin's last 500 lines of log, oldest first
#[utoipa::path(
    get, path = "/api/plugins/{pluginId}/logs", tag = "Plugins", params(OfPlugin, LogFilter),
    responses((status = OK, body = [LogLine]))
)]
async fn plugin_logs(
    State(api): State<Api>,
    Path(path): Path<OfPlugin>,
    Query(filter): Query<LogFilter>,
) -> ApiResult<Json<Vec<LogLine>>> {
    Ok(Json(api.plugins.logs(&path.plugin_id, filter.after.unwrap_or(0))?))
}
