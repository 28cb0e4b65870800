//! The OpenAPI document, and the page that shows it.

use std::sync::Arc;

use axum::Router;
use axum::body::Bytes;
use axum::http::StatusCode;
use axum::routing::get;
use postern_model::access::{Need, Permission, Reach};
use tokio::sync::OnceCell;
use utoipa::OpenApi;
use utoipa::openapi::extensions::ExtensionsBuilder;
use utoipa::openapi::path::Operation;
use utoipa::openapi::security::{ApiKey, ApiKeyValue, SecurityScheme};
use utoipa::openapi::{ContentBuilder, Ref, RefOr, ResponseBuilder};
use utoipa_axum::router::OpenApiRouter;
use utoipa_swagger_ui::{Config, SwaggerUi};

use super::messages;
use crate::Api;
use crate::error::ErrorBody;

const PATH: &str = "/api/openapi.json";

#[derive(OpenApi)]
#[openapi(
    info(title = "Postern", description = "A self-hosted WhatsApp gateway.", license(name = "MIT")),
    security(("apiKey" = [])),
    components(schemas(
        ErrorBody,
        postern_model::event::MessageEvent,
        postern_model::event::AckEvent,
        postern_model::event::ChangeEvent,
        postern_model::event::ReceiptEvent,
        postern_model::event::GroupEvent,
        postern_model::event::CallEvent,
        postern_model::event::PresenceEvent,
        postern_model::history::HistoryEvent,
        postern_model::profile::Audience,
        postern_model::message::MessageKind,
        postern_model::audit::Severity,
        messages::Direction,
        messages::Order,
    ))
)]
struct Document;

pub(super) fn router(version: &'static str) -> Router<Api> {
    let made = Arc::new(OnceCell::new());
    let document = async move || {
        let make = async || tokio::task::spawn_blocking(|| Bytes::from(openapi(version))).await.unwrap_or_default();
        ([("content-type", "application/json")], made.get_or_init(make).await.clone())
    };
    // Without these, the page would send the document's address to an outside validator.
    let config = Config::new([PATH]).validator_url("none").use_base_layout().persist_authorization(false);
    Router::new().route(PATH, get(document)).merge(SwaggerUi::new("/api/docs").config(config))
}

/// The OpenAPI document, in JSON.
pub fn openapi(version: &str) -> String {
    let mut all = OpenApiRouter::with_openapi(Document::openapi());
    for route in super::routes() {
        let (schemas, mut paths, handler) = (route.describe)();
        for item in paths.paths.values_mut() {
            let operations = [&mut item.get, &mut item.post, &mut item.put, &mut item.patch, &mut item.delete];
            operations.into_iter().flatten().for_each(|operation| complete(operation, route.policy.need));
        }
        all = all.routes((schemas, paths, handler));
    }
    let mut document = all.into_openapi();
    version.clone_into(&mut document.info.version);
    let scheme = SecurityScheme::ApiKey(ApiKey::Header(ApiKeyValue::new("X-API-Key")));
    document.components.get_or_insert_default().add_security_scheme("apiKey", scheme);
    document.to_json().unwrap_or_default()
}

/// Adds who may call it, and the errors that any operation can answer.
fn complete(operation: &mut Operation, need: Option<Need>) {
    let permission = need.map_or("public", |need| need.permission.map_or("any", Permission::name));
    let scope = need.map(|need| match need.reach {
        Reach::Gateway => "gateway",
        Reach::Session => "session",
        Reach::Chat => "chat",
    });
    operation.extensions = Some(ExtensionsBuilder::new().add("x-permission", permission).add("x-scope", scope).build());
    if let Some(permission) = need.and_then(|need| need.permission) {
        let before = operation.description.take().map(|text| text + "\n\n").unwrap_or_default();
        operation.description = Some(format!("{before}Needs `{permission}` ({}).", permission.least_role()));
    }

    let responses = &mut operation.responses.responses;
    for (status, response) in responses.iter_mut() {
        if let RefOr::T(response) = response
            && response.description.is_empty()
        {
            let name = status.parse().ok().and_then(|status: StatusCode| status.canonical_reason());
            name.unwrap_or("The answer").clone_into(&mut response.description);
        }
    }
    // No catch-all, so that a test against the document notices a 500.
    for (status, meaning) in [
        ("4XX", "The request was refused. `code` says why."),
        ("501", "The session's engine cannot do this."),
        ("502", "WhatsApp or the identity provider did not finish."),
        ("503", "The database, the storage or WhatsApp is not available."),
    ] {
        let body = ContentBuilder::new().schema(Some(Ref::from_schema_name("ErrorBody"))).build();
        let error = ResponseBuilder::new().description(meaning).content("application/json", body).build();
        responses.entry(status.to_owned()).or_insert(error.into());
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    /// utoipa does not read serde's `rename_all_fields`, and would describe fields that are never sent.
    #[test]
    fn every_field_is_described_in_camel_case() {
        fn check(value: &serde_json::Value) {
            let fields = value["properties"].as_object().into_iter().flat_map(|fields| fields.keys());
            fields.for_each(|name| assert!(!name.contains('_'), "{name}"));
            value.as_array().into_iter().flatten().for_each(check);
            value.as_object().into_iter().flat_map(|fields| fields.values()).for_each(check);
        }
        check(&serde_json::from_str(&super::openapi("1")).unwrap());
    }

    #[test]
    fn no_two_types_share_a_name_in_the_document() {
        let mut seen: HashMap<_, _> =
            <super::Document as utoipa::OpenApi>::openapi().components.unwrap().schemas.into_iter().collect();
        for (name, schema) in super::super::routes().into_iter().flat_map(|route| (route.describe)().0) {
            assert!(seen.insert(name.clone(), schema.clone()).is_none_or(|other| other == schema), "{name}");
        }
    }
}
