//! Message templates.

use axum::extract::{OriginalUri, State};
use axum::{Json, Router};
use base64::prelude::*;
use postern_api::Api;
use postern_api::input::{Body, In, Query, page};
use postern_model::message_template::MessageTemplate;
use postern_model::{Error, Missing};
use serde::Deserialize;
use serde_json::{Value, json};

use super::messages::given;
use super::{edge, success};
use crate::table::{Answer, routes};

/// As Meta allows a verified business.
const TEMPLATE_LIMIT: usize = 6000;

pub(super) fn routes(api: &Api) -> Router<Api> {
    routes! { api;
        GET edge("/message_templates"), list_message_templates => session(MessagesRead);
        POST edge("/message_templates"), create_message_template => session(AutomationManage);
        DELETE edge("/message_templates"), delete_message_template => session(AutomationManage);
        POST edge("/templates"), update_message_template => session(AutomationManage);
    }
}

#[derive(Deserialize)]
struct Wanted {
    limit: Option<u32>,
    after: Option<String>,
    before: Option<String>,
    name: Option<String>,
    status: Option<String>,
    language: Option<String>,
    category: Option<String>,
    hsm_id: Option<String>,
}

impl Wanted {
    /// Each filter is one value, or a list of them in any usual spelling.
    fn matches(&self, template: &MessageTemplate) -> bool {
        let allows = |filter: &Option<String>, value: &str| {
            filter
                .as_ref()
                .is_none_or(|all| all.split(['[', ']', ',', '"', '\'', ' ']).any(|one| one.eq_ignore_ascii_case(value)))
        };
        self.name.as_ref().is_none_or(|part| template.name.contains(part))
            && allows(&self.status, &template.status)
            && allows(&self.language, &template.language)
            && allows(&self.category, &template.category)
    }
}

fn show(
    MessageTemplate { id, name, language, status, category, parameter_format, components, .. }: &MessageTemplate,
) -> Value {
    json!({
        "id": id, "name": name, "language": language, "status": status, "category": category,
        "parameter_format": parameter_format, "components": components,
    })
}

fn cursor(place: usize) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(place.to_string())
}

fn place(field: &str, cursor: Option<&String>) -> Result<Option<usize>, Error> {
    let read = |cursor| String::from_utf8(BASE64_URL_SAFE_NO_PAD.decode(cursor).ok()?).ok()?.parse().ok();
    cursor.map(|cursor| read(cursor).ok_or_else(|| Error::invalid(field, "is not a cursor of this list"))).transpose()
}

async fn list_message_templates(
    State(api): State<Api>,
    In(session): In,
    OriginalUri(uri): OriginalUri,
    Query(wanted): Query<Wanted>,
) -> Answer {
    let mut templates = session.message_templates().await?;
    let count = templates.len();
    templates.retain(|template| wanted.matches(template));
    // Chatwoot takes the first for the one that it named.
    templates.sort_by_key(|template| wanted.name.as_ref() != Some(&template.name));
    let (limit, total) = (page(wanted.limit, None, 25, 1000)?.limit as usize, templates.len());
    let (start, end) = match (place("after", wanted.after.as_ref())?, place("before", wanted.before.as_ref())?) {
        (None, Some(before)) => (before.min(total).saturating_sub(limit), before.min(total)),
        (after, _) => (after.unwrap_or(0).min(total), after.unwrap_or(0).saturating_add(limit).min(total)),
    };
    let link = |name: &str, place: usize| {
        let others = form_urlencoded::parse(uri.query().unwrap_or_default().as_bytes())
            .filter(|(name, _)| name != "after" && name != "before");
        let query = form_urlencoded::Serializer::new(String::new())
            .extend_pairs(others)
            .append_pair(name, &cursor(place))
            .finish();
        format!("{}{}?{query}", api.base_url, uri.path())
    };
    let mut paging = json!({ "cursors": { "before": cursor(start) } });
    // Chatwoot asks again for as long as there is an `after`, so the last page has none.
    if end < total {
        (paging["cursors"]["after"], paging["next"]) = (cursor(end).into(), link("after", end).into());
    }
    if start > 0 {
        paging["previous"] = link("before", start).into();
    }
    let summary = json!({
        "total_count": total, "message_template_count": count, "message_template_limit": TEMPLATE_LIMIT, "are_translations_complete": true,
    });
    Ok(Json(
        json!({ "data": Vec::from_iter(templates[start..end].iter().map(show)), "paging": paging, "summary": summary }),
    ))
}

async fn create_message_template(In(session): In, Body(template): Body<MessageTemplate>) -> Answer {
    let MessageTemplate { id, status, category, .. } = session.save_message_template(template, false).await?;
    Ok(Json(json!({ "id": id, "status": status, "category": category })))
}

async fn update_message_template(In(session): In, Body(template): Body<MessageTemplate>) -> Answer {
    Ok(Json(show(&session.save_message_template(template, true).await?)))
}

async fn delete_message_template(In(session): In, Query(Wanted { name, hsm_id, .. }): Query<Wanted>) -> Answer {
    let name = match (name, &hsm_id) {
        (None, Some(id)) => {
            session
                .message_templates()
                .await?
                .into_iter()
                .find(|it| it.id == *id)
                .ok_or_else(|| Missing::Template.named(id))?
                .name
        }
        (name, _) => given("name", name)?,
    };
    session.delete_message_template(&name, hsm_id.as_deref()).await?;
    success()
}
