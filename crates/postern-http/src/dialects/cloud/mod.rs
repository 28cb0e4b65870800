//! Meta's Cloud API, with UnoAPI's additions.

mod account;
mod directory;
pub(super) mod errors;
pub(super) mod events;
mod interactive;
mod media;
mod messages;
mod people;
mod registration;
mod subscriptions;
mod templates;

use axum::{Json, Router};
use serde_json::json;

use super::Answer;
use crate::Api;

pub(super) fn routes(api: &Api) -> Router<Api> {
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
