//! Evolution API v2, and a hosted variant of it.

mod chats;
mod dialect;
mod errors;
pub(crate) mod events;
mod groups;
pub(crate) mod hosted;
mod instances;
mod messages;
mod names;
mod prompts;
mod record;
mod searches;
mod settings;
mod webhooks;

use axum::http::StatusCode;
use axum::{Json, Router};
use postern_api::Api;
use postern_api::error::ApiResult;
use serde_json::Value;

pub(crate) use self::dialect::{Evolution, Sage};

pub(crate) fn routes(api: &Api) -> Router<Api> {
    let tables =
        [instances::routes, settings::routes, webhooks::routes, chats::routes, searches::routes, groups::routes];
    let sends = messages::routes(api, |name| of_instance(&format!("/message/{name}")));
    tables.into_iter().fold(sends, |router, table| router.merge(table(api)))
}

/// Nearly every path ends in the instance's name.
fn of_instance(path: &str) -> String {
    format!("{path}/{{sessionId}}")
}

type Created = ApiResult<(StatusCode, Json<Value>)>;

fn created(body: Value) -> Created {
    Ok((StatusCode::CREATED, Json(body)))
}
