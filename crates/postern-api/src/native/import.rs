//! Taking over a device that Baileys linked.

use axum::extract::State;
use axum::http::StatusCode;
use axum::{Extension, Json};
use postern_core::Import;
use postern_model::import::BaileysState;
use postern_model::session::EngineKind;
use postern_model::{Error, Secret};
use serde::Deserialize;
use serde_json::json;
use utoipa::ToSchema;

use super::sessions::{Session, show};
use crate::Api;
use crate::error::ApiResult;
use crate::gate::{AuditNote, Who};
use crate::input::LargeBody;
use crate::routes::{Route, table};

pub(super) fn routes() -> Vec<Route<Api>> {
    table![import_session => gateway(SessionsWrite)]
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct ImportSession {
    /// The default is the number.
    name: Option<String>,
    engine: Option<EngineKind>,
    /// Becomes its instance token, which takes `keys:manage`.
    #[schema(value_type = Option<String>)]
    token: Option<Secret>,
    /// Checks everything, stores nothing, and answers 200.
    dry_run: Option<bool>,
    baileys: BaileysState,
}

/// Make a stopped session from the keys of a device that Baileys linked
#[utoipa::path(
    post, path = "/api/import/baileys", tag = "Sessions", request_body = ImportSession,
    responses((status = CREATED, body = Session), (status = OK, body = Session))
)]
async fn import_session(
    State(api): State<Api>,
    Who(caller): Who,
    LargeBody(ImportSession { name, engine, token, dry_run, baileys }): LargeBody<ImportSession>,
) -> ApiResult<(StatusCode, Extension<AuditNote>, Json<Session>)> {
    let (access, read, dry_run) = (&api.gateway.access, api.read_baileys, dry_run.unwrap_or(false));
    token.iter().try_for_each(|token| access.check_token(&caller, token))?;
    let device = tokio::task::spawn_blocking(move || read(baileys)).await;
    let device = device.map_err(|_| Error::ImportRefused("the keys could not be read".to_owned()))??;
    let view = api.gateway.sessions.import(Import { name, engine, token: None, dry_run }, device).await?;
    if let Some(token) = token.filter(|_| !dry_run)
        && let Err(error) = access.set_token(&caller, &view.session, token).await
    {
        api.gateway.sessions.delete(view.session.id.as_str()).await?;
        return Err(error.into());
    }
    let note = AuditNote::of(json!({ "id": view.session.id, "name": view.session.name, "dryRun": dry_run }));
    Ok((if dry_run { StatusCode::OK } else { StatusCode::CREATED }, note, show(view)))
}
