//! Postern's own API, which is OpenWA's with a few additions.

mod automation;
mod batches;
mod catalog;
mod changes;
mod channels;
mod chats;
mod communities;
mod contacts;
mod downloads;
mod envelope;
mod events;
mod groups;
mod health;
mod labels;
mod media;
mod members;
mod messages;
mod passkey;
mod profile;
pub(crate) mod sandbox;
mod search;
mod sending;
mod sessions;
mod stats;
mod status;
mod webhooks;

use axum::Router;
use axum::http::StatusCode;
use axum::middleware::from_extractor_with_state;
use axum::response::Redirect;
use axum::routing::get;
use postern_core::address::Address;
use serde::{Deserialize, Serialize};
use utoipa::openapi::security::{ApiKey, ApiKeyValue, SecurityScheme};
use utoipa::openapi::{ContentBuilder, Ref, RefOr, ResponseBuilder};
use utoipa::{IntoParams, OpenApi, ToSchema};
use utoipa_axum::router::OpenApiRouter;
use utoipa_swagger_ui::{Config, SwaggerUi};

use crate::Api;
use crate::auth::Authorized;
use crate::error::{ApiResult, ErrorBody};

const DOCUMENT_PATH: &str = "/api/openapi.json";

#[derive(OpenApi)]
#[openapi(
    info(title = "Postern", description = "A self-hosted WhatsApp gateway.", license(name = "MIT")),
    security(("apiKey" = [])),
    components(schemas(
        ErrorBody,
        postern_core::event::MessageEvent,
        postern_core::event::AckEvent,
        postern_core::event::ChangeEvent,
        postern_core::event::ReceiptEvent,
        postern_core::event::GroupEvent,
        postern_core::event::CallEvent,
        postern_core::event::PresenceEvent,
        postern_core::profile::Audience,
        postern_core::message::MessageKind,
        messages::Direction,
        messages::Order,
    ))
)]
struct Document;

pub(crate) fn router(api: &Api) -> Router {
    let keyed = OpenApiRouter::new()
        .merge(sessions::routes())
        .merge(passkey::routes())
        .merge(sending::routes())
        .merge(media::routes())
        .merge(batches::routes())
        .merge(messages::routes())
        .merge(changes::routes())
        .merge(downloads::routes())
        .merge(search::routes())
        .merge(chats::routes())
        .merge(contacts::routes())
        .merge(labels::routes())
        .merge(groups::routes())
        .merge(members::routes())
        .merge(communities::routes())
        .merge(channels::routes())
        .merge(status::routes())
        .merge(profile::routes())
        .merge(catalog::routes())
        .merge(automation::routes())
        .merge(stats::routes())
        .merge(webhooks::routes())
        .merge(events::routes())
        .merge(sandbox::gateway_routes())
        .merge(health::keyed_routes())
        .route_layer(from_extractor_with_state::<Authorized, _>(api.clone()));
    let (router, mut document) = OpenApiRouter::with_openapi(Document::openapi())
        .merge(keyed)
        .merge(health::public_routes())
        .merge(downloads::public_routes())
        .split_for_parts();
    complete(&mut document, api.version);

    // Without these, the page would send the document's address to an outside validator.
    let config = Config::new([DOCUMENT_PATH]).validator_url("none").use_base_layout().persist_authorization(false);
    let document = axum::body::Bytes::from(document.to_json().unwrap_or_default());
    router
        .route(DOCUMENT_PATH, get(async move || ([("content-type", "application/json")], document)))
        .route("/", get(async || Redirect::temporary("/api/docs/")))
        .merge(SwaggerUi::new("/api/docs").config(config))
        .with_state(api.clone())
}

/// Adds what every operation has in common.
fn complete(document: &mut utoipa::openapi::OpenApi, version: &str) {
    version.clone_into(&mut document.info.version);
    let scheme = SecurityScheme::ApiKey(ApiKey::Header(ApiKeyValue::new("X-API-Key")));
    document.components.get_or_insert_default().add_security_scheme("apiKey", scheme);
    let body = ContentBuilder::new().schema(Some(Ref::from_schema_name("ErrorBody"))).build();
    let error = ResponseBuilder::new().description("An error").content("application/json", body).build();
    for item in document.paths.paths.values_mut() {
        for operation in
            [&mut item.get, &mut item.post, &mut item.put, &mut item.patch, &mut item.delete].into_iter().flatten()
        {
            for (status, response) in &mut operation.responses.responses {
                if let RefOr::T(response) = response
                    && response.description.is_empty()
                {
                    let name = status.parse().ok().and_then(|status: StatusCode| status.canonical_reason());
                    name.unwrap_or("The answer").clone_into(&mut response.description);
                }
            }
            operation.responses.responses.insert("default".to_owned(), error.clone().into());
        }
    }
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
    fn page(&self) -> Result<postern_core::message::Page, postern_core::Error> {
        list_page(self.limit, self.offset)
    }
}

const LONGEST_LIST: u32 = 1000;

fn list_page(limit: Option<u32>, offset: Option<u32>) -> Result<postern_core::message::Page, postern_core::Error> {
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
