//! Templates and automatic replies.

use axum::Json;
use axum::http::StatusCode;
use postern_model::rule::{Rule, RuleChange};
use postern_model::template::{Template, TemplateChange};
use serde::Deserialize;
use utoipa::IntoParams;

use super::{Created, InSession, created};
use crate::Api;
use crate::error::ApiResult;
use crate::input::{Body, In, Path};
use crate::routes::{Route, table};

pub(super) fn routes() -> Vec<Route<Api>> {
    table![
        list_templates => session(MessagesRead),
        create_template => session(AutomationManage),
        get_template => session(MessagesRead),
        update_template => session(AutomationManage),
        delete_template => session(AutomationManage),
        list_rules => session(AutomationManage),
        create_rule => session(AutomationManage),
        get_rule => session(AutomationManage),
        update_rule => session(AutomationManage),
        delete_rule => session(AutomationManage),
    ]
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase")]
#[into_params(parameter_in = Path)]
struct OfTemplate {
    template_id: String,
}

/// List templates, oldest first
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/templates", tag = "Templates",
    params(InSession), responses((status = OK, body = [Template]))
)]
async fn list_templates(In(session): In) -> ApiResult<Json<Vec<Template>>> {
    Ok(Json(session.templates().await?))
}

/// Create a template
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/templates", tag = "Templates",
    params(InSession), request_body = TemplateChange, responses((status = CREATED, body = Template))
)]
async fn create_template(In(session): In, Body(body): Body<TemplateChange>) -> Created<Template> {
    created(session.save_template(None, body).await?)
}

/// Get a template
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/templates/{templateId}", tag = "Templates",
    params(InSession, OfTemplate), responses((status = OK, body = Template))
)]
async fn get_template(In(session): In, Path(path): Path<OfTemplate>) -> ApiResult<Json<Template>> {
    Ok(Json(session.template(&path.template_id).await?))
}

/// Change a template
#[utoipa::path(
    put, path = "/api/sessions/{sessionId}/templates/{templateId}", tag = "Templates",
    params(InSession, OfTemplate), request_body = TemplateChange, responses((status = OK, body = Template))
)]
async fn update_template(
    In(session): In,
    Path(path): Path<OfTemplate>,
    Body(body): Body<TemplateChange>,
) -> ApiResult<Json<Template>> {
    Ok(Json(session.save_template(Some(&path.template_id), body).await?))
}

/// Delete a template
#[utoipa::path(
    delete, path = "/api/sessions/{sessionId}/templates/{templateId}", tag = "Templates",
    params(InSession, OfTemplate), responses((status = NO_CONTENT))
)]
async fn delete_template(In(session): In, Path(path): Path<OfTemplate>) -> ApiResult<StatusCode> {
    session.delete_template(&path.template_id).await?;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase")]
#[into_params(parameter_in = Path)]
struct OfRule {
    rule_id: String,
}

/// List automatic replies, oldest first
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/automation-rules", tag = "Automation",
    params(InSession), responses((status = OK, body = [Rule]))
)]
async fn list_rules(In(session): In) -> ApiResult<Json<Vec<Rule>>> {
    Ok(Json(session.rules().await?))
}

/// Create an automatic reply
#[utoipa::path(
    post, path = "/api/sessions/{sessionId}/automation-rules", tag = "Automation",
    params(InSession), request_body = RuleChange, responses((status = CREATED, body = Rule))
)]
async fn create_rule(In(session): In, Body(body): Body<RuleChange>) -> Created<Rule> {
    created(session.save_rule(None, body).await?)
}

/// Get an automatic reply
#[utoipa::path(
    get, path = "/api/sessions/{sessionId}/automation-rules/{ruleId}", tag = "Automation",
    params(InSession, OfRule), responses((status = OK, body = Rule))
)]
async fn get_rule(In(session): In, Path(path): Path<OfRule>) -> ApiResult<Json<Rule>> {
    Ok(Json(session.rule(&path.rule_id).await?))
}

/// Change an automatic reply
#[utoipa::path(
    put, path = "/api/sessions/{sessionId}/automation-rules/{ruleId}", tag = "Automation",
    params(InSession, OfRule), request_body = RuleChange, responses((status = OK, body = Rule))
)]
async fn update_rule(In(session): In, Path(path): Path<OfRule>, Body(body): Body<RuleChange>) -> ApiResult<Json<Rule>> {
    Ok(Json(session.save_rule(Some(&path.rule_id), body).await?))
}

/// Delete an automatic reply
#[utoipa::path(
    delete, path = "/api/sessions/{sessionId}/automation-rules/{ruleId}", tag = "Automation",
    params(InSession, OfRule), responses((status = NO_CONTENT))
)]
async fn delete_rule(In(session): In, Path(path): Path<OfRule>) -> ApiResult<StatusCode> {
    session.delete_rule(&path.rule_id).await?;
    Ok(StatusCode::NO_CONTENT)
}
