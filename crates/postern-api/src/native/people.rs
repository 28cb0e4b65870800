//! Exporting and erasing a person's data. The person is named in the body, as paths are kept in the logs.

use axum::extract::State;
use axum::response::{IntoResponse, Response};
use axum::{BoxError, Extension, Json};
use futures_util::StreamExt;
use postern_core::PersonRecord;
use postern_model::address::Address;
use postern_model::person::Erased;
use serde::Deserialize;
use serde_json::json;
use utoipa::ToSchema;

use crate::Api;
use crate::error::ApiResult;
use crate::gate::AuditNote;
use crate::input::Body;
use crate::routes::{Route, table};

pub(super) fn routes() -> Vec<Route<Api>> {
    table![
        export_person => gateway(PeopleManage),
        erase_person => gateway(PeopleManage),
    ]
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct OfPerson {
    /// A phone number as WhatsApp spells it, or a LID.
    person: Address,
}

/// Export all that the sessions have stored about a person
///
/// The answer has one JSON value a line. Its last line is `{"record":"end"}`.
#[utoipa::path(
    post, path = "/api/people/export", tag = "Contacts", request_body = OfPerson,
    responses((status = OK, content_type = "application/x-ndjson", body = PersonRecord))
)]
async fn export_person(State(api): State<Api>, Body(OfPerson { person }): Body<OfPerson>) -> ApiResult<Response> {
    let records = api.gateway.export_person(person).await?;
    let lines = records.map(|record| Ok::<_, BoxError>(serde_json::to_string(&record?)? + "\n"));
    Ok(([("content-type", "application/x-ndjson")], axum::body::Body::from_stream(lines)).into_response())
}

/// Erase a person from every session
///
/// Their messages, files, events and reactions go at once, with the deliveries that webhooks have yet to take, and what
/// the search and memory indexes hold of them. It cannot be undone, and changes nothing on any phone.
#[utoipa::path(
    post, path = "/api/people/erase", tag = "Contacts", request_body = OfPerson, responses((status = OK, body = Erased))
)]
async fn erase_person(
    State(api): State<Api>,
    Body(OfPerson { person }): Body<OfPerson>,
) -> ApiResult<(Extension<AuditNote>, Json<Erased>)> {
    let (erased, ids) = api.gateway.erase_person(person).await?;
    api.memory.erase(ids).await?;
    Ok((AuditNote::of(json!(erased)), Json(erased)))
}
