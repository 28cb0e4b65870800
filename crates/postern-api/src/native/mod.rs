//! Postern's own API, which is OpenWA's with a few additions.

pub(crate) mod attempts;
mod audit;
mod automation;
mod batches;
mod catalog;
mod changes;
mod channels;
mod chats;
mod cloud;
mod cluster;
mod communities;
mod contacts;
mod diagnostics;
mod document;
mod downloads;
mod envelope;
mod events;
mod failures;
mod groups;
mod health;
mod import;
mod integrations;
mod jobs;
mod keys;
mod labels;
mod logins;
mod media;
mod members;
mod memory;
mod message_templates;
mod messages;
mod passkey;
mod people;
mod plugins;
mod profile;
mod routed;
pub(crate) mod sandbox;
mod search;
mod sending;
mod sessions;
mod sheets;
mod stats;
mod status;
mod users;
mod webhooks;

use axum::Router;
use axum::http::StatusCode;
use postern_model::Error;
use postern_model::address::Address;
use postern_model::message::Page;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

pub use self::document::openapi;
pub use self::logins::setup_url;
use crate::error::ApiResult;
use crate::routes::{Route, mount};
use crate::{Api, gate};

fn routes() -> Vec<Route<Api>> {
    let tables = [
        sessions::routes,
        passkey::routes,
        diagnostics::routes,
        import::routes,
        cloud::routes,
        message_templates::routes,
        routed::routes,
        sending::routes,
        media::routes,
        batches::routes,
        sheets::routes,
        messages::routes,
        changes::routes,
        downloads::routes,
        search::routes,
        memory::routes,
        chats::routes,
        contacts::routes,
        people::routes,
        labels::routes,
        groups::routes,
        members::routes,
        communities::routes,
        channels::routes,
        status::routes,
        profile::routes,
        catalog::routes,
        automation::routes,
        stats::routes,
        webhooks::routes,
        failures::routes,
        attempts::routes,
        events::routes,
        jobs::routes,
        keys::routes,
        users::routes,
        logins::routes,
        audit::routes,
        plugins::routes,
        integrations::routes,
        sandbox::gateway_routes,
        health::routes,
        cluster::routes,
    ];
    tables.into_iter().flat_map(|table| table()).collect()
}

pub(crate) fn router(api: &Api) -> Router {
    mount(routes(), |route| gate::guard(api, route)).merge(document::router(api.version)).with_state(api.clone())
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase")]
#[into_params(parameter_in = Path)]
struct InSession {
    /// The session's id or name.
    session_id: String,
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase")]
#[into_params(parameter_in = Path)]
struct InChat {
    #[param(value_type = String)]
    chat_id: Address,
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase")]
#[into_params(parameter_in = Path)]
struct OfMessage {
    message_id: String,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Paging {
    /// The default and the most is 1000.
    limit: Option<u32>,
    offset: Option<u32>,
}

impl Paging {
    fn page(&self) -> Result<Page, Error> {
        list_page(self.limit, self.offset)
    }
}

const LONGEST_LIST: u32 = 1000;

fn list_page(limit: Option<u32>, offset: Option<u32>) -> Result<Page, Error> {
    crate::input::page(limit, offset, LONGEST_LIST, LONGEST_LIST)
}

#[derive(Serialize, ToSchema)]
struct Success {
    success: bool,
}

const SUCCESS: axum::Json<Success> = axum::Json(Success { success: true });

type Done = ApiResult<axum::Json<Success>>;

type Created<T> = ApiResult<(StatusCode, axum::Json<T>)>;

fn created<T>(value: T) -> Created<T> {
    Ok((StatusCode::CREATED, axum::Json(value)))
}
