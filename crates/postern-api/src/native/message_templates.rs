//! Templates in Meta's form.

use axum::Json;
use axum::http::StatusCode;
use postern_model::message_template::MessageTemplate;
use serde::Deserialize;
use utoipa::IntoParams;

use super::{Created, InSession, created};
use crate::Api;
use crate::error::ApiResult;
use crate::input::{Body, In, Path};
use crate::routes::{Route, table};

pub(super) fn routes() -> Vec<Route<Api>> {
    table![
        list_message_templates => session(MessagesRead),
        create_message_template => session(AutomationManage),
        delete_message_template => session(AutomationManage),
    ]
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
struct Named {
    name: String,
}

/// List templates in Meta's form: the business account's for a cloud session, and else the gateway's
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/message-templates", tag = "Cloud", params(InSession),
    responses((status = OK, body = [MessageTemplate]))
)]
async fn list_message_templates(In(session): In) -> ApiResult<Json<Vec<MessageTemplate>>> {
    Ok(Json(session.message_templates().await?))
}

/// Add a template in Meta's form
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/message-templates", tag = "Cloud", params(InSession),
    request_body = MessageTemplate, responses((status = CREATED, body = MessageTemplate))
)]
async fn create_message_template(In(session): In, Body(template): Body<MessageTemplate>) -> Created<MessageTemplate> {
    created(session.save_message_template(template, false).await?)
}

/// Delete a template in all of its languages
#[utoipa::path(
    delete, path = "/api/sessions/{sessionId}/message-templates/{name}", tag = "Cloud", params(InSession, Named),
    responses((status = NO_CONTENT))
)]
async fn delete_message_template(In(session): In, Path(Named { name }): Path<Named>) -> ApiResult<StatusCode> {
    session.delete_message_template(&name, None).await?;
    Ok(StatusCode::NO_CONTENT)
}
