//! Meta's Cloud API, with UnoAPI's additions.

mod account;
mod dialect;
mod directory;
mod errors;
pub(crate) mod events;
mod interactive;
mod media;
mod messages;
mod people;
mod registration;
mod subscriptions;
mod templates;

use axum::{Json, Router};
use postern_api::Api;
use serde_json::json;

pub(crate) use self::dialect::Cloud;
use crate::table::Answer;

pub(crate) fn routes(api: &Api) -> Router<Api> {
    let tables = [
        messages::routes,
        media::routes,
        templates::routes,
        account::routes,
        subscriptions::routes,
        directory::routes,
        registration::routes,
    ];
    tables.into_iter().fold(Router::new(), |router, table| router.merge(table(api)))
}

/// The path of something that a number has. The gate finds the session.
fn edge(name: &str) -> String {
    format!("/v{{version}}/{{sessionId}}{name}")
}

fn success() -> Answer {
    Ok(Json(json!({ "success": true })))
}
