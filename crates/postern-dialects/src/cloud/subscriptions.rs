//! The calls with which clients tell Meta where their webhook is.

use axum::extract::State;
use axum::{Json, Router};
use postern_api::Api;
use postern_api::gate::Who;
use postern_api::input::{Body, In, Path, Query};
use postern_core::WebhookChange;
use postern_core::access::Caller;
use postern_model::webhook::WebhookFormat;
use postern_model::{Error, Secret};
use serde::Deserialize;
use serde_json::json;

use super::messages::given;
use super::{edge, success};
use crate::table::{Answer, routes};

const OVERRIDE: &str = "cloud";
const APP: &str = "cloud app ";

pub(super) fn routes(api: &Api) -> Router<Api> {
    routes! { api;
        GET edge("/subscribed_apps"), list_session_webhooks => session(WebhooksManage);
        POST edge("/subscribed_apps"), update_session_webhook => session(WebhooksManage);
        DELETE edge("/subscribed_apps"), delete_session_webhook => session(WebhooksManage);
        POST edge(""), update_session_webhook => session(WebhooksManage);
        POST edge("/"), update_session_webhook => session(WebhooksManage);
        GET "/v{version}/oauth/access_token", get_app_token => ANY_CALLER;
        POST "/v{version}/{appId}/subscriptions", update_webhook => session(WebhooksManage);
    }
}

/// Clients put these in the body or in the query.
#[derive(Deserialize)]
struct Callback {
    #[serde(alias = "callback_url")]
    override_callback_uri: Option<String>,
    webhook_configuration: Option<Box<Callback>>,
    access_token: Option<Secret>,
    subscribed_fields: Option<serde::de::IgnoredAny>,
    client_id: Option<String>,
    client_secret: Option<Secret>,
}

impl Callback {
    fn url(self) -> Option<String> {
        self.override_callback_uri.or_else(|| self.webhook_configuration?.override_callback_uri)
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct App {
    app_id: String,
}

fn change(api: &Api, caller: &Caller, url: String) -> WebhookChange {
    let (url, format) = (Some(url), Some(WebhookFormat::Cloud));
    WebhookChange { url, format, active: Some(true), ..WebhookChange::by(caller, &api.gateway.access) }
}

async fn list_session_webhooks(State(api): State<Api>, In(session): In) -> Answer {
    let app = api.gateway.webhooks.in_slot(Some(session.id()), OVERRIDE).map(|webhook| {
        let about = json!({ "id": webhook.id, "name": "Postern", "link": api.base_url });
        json!({ "whatsapp_business_api_data": about, "override_callback_uri": webhook.url.as_str() })
    });
    Ok(Json(json!({ "data": Vec::from_iter(app) })))
}

async fn update_session_webhook(
    State(api): State<Api>,
    In(session): In,
    Who(caller): Who,
    uri: axum::http::Uri,
    Query(query): Query<Callback>,
    Body(body): Body<Callback>,
) -> Answer {
    let is_bare =
        uri.path().ends_with("subscribed_apps") && body.subscribed_fields.or(query.subscribed_fields).is_none();
    // As at Meta, subscribing with nothing more removes the override.
    match body.url().or(query.url()).or_else(|| is_bare.then(String::new)) {
        Some(url) if url.is_empty() => return delete_session_webhook(State(api), In(session)).await,
        Some(url) => {
            // As at Meta, the app's secret signs it.
            let apps = api.gateway.webhooks.list(None).into_iter().rev().filter(|it| {
                it.options.slot.as_ref().is_some_and(|slot| slot.starts_with(APP))
                    && it.session.as_ref().is_none_or(|id| id == session.id())
            });
            let secret = apps.filter_map(|app| app.secret).next();
            let change = WebhookChange { secret, ..change(&api, &caller, url) };
            api.gateway.webhooks.place(Some(session.id().clone()), OVERRIDE.to_owned(), change).await?;
        }
        // It only subscribes the app, and every session is subscribed.
        None => {}
    }
    success()
}

async fn delete_session_webhook(State(api): State<Api>, In(session): In) -> Answer {
    if let Some(webhook) = api.gateway.webhooks.in_slot(Some(session.id()), OVERRIDE) {
        api.gateway.webhooks.delete(Some(session.id()), webhook.id.as_str()).await?;
    }
    success()
}

/// In Meta's own form of an app's token, which brings the secret to the call that needs it. It opens nothing.
async fn get_app_token(Query(app): Query<Callback>) -> Answer {
    let token =
        format!("{}|{}", given("client_id", app.client_id)?, given("client_secret", app.client_secret)?.expose());
    Ok(Json(json!({ "access_token": token, "token_type": "bearer" })))
}

async fn update_webhook(
    State(api): State<Api>,
    Who(caller): Who,
    Path(App { app_id }): Path<App>,
    Query(mut query): Query<Callback>,
    Body(mut body): Body<Callback>,
) -> Answer {
    if app_id.len() > 64 {
        return Err(Error::invalid("path", "has an app id of more than 64 characters").into());
    }
    let token = body.access_token.take().or(query.access_token.take());
    let secret = token.and_then(|token| Some(Secret::new(token.expose().split_once('|')?.1)));
    let url = given("callback_url", body.url().or(query.url()))?;
    let sessions = match caller.grant().is_scoped() {
        true => api.gateway.sessions_of(&caller).into_iter().map(|view| Some(view.session.id)).collect(),
        false => vec![None],
    };
    for session in sessions {
        let (secret, yields_to) = (secret.clone(), Some(OVERRIDE.to_owned()));
        let change = WebhookChange { secret, yields_to, ..change(&api, &caller, url.clone()) };
        api.gateway.webhooks.place(session, format!("{APP}{app_id}"), change).await?;
    }
    success()
}
