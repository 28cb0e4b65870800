//! `/webhook/*`: one webhook for each instance.

use std::collections::BTreeMap;

use axum::extract::State;
use axum::{Json, Router};
use postern_api::Api;
use postern_api::gate::Who;
use postern_api::input::{Body, In};
use postern_core::WebhookChange;
use postern_core::access::Caller;
use postern_model::access::{Need, Permission, Reach};
use postern_model::event::{EventKind, EventPattern};
use postern_model::session::SessionId;
use postern_model::webhook::{EvolutionOptions, Webhook, WebhookFormat};
use postern_model::{Error, Secret};
use serde::Deserialize;
use serde_json::{Value, json};

use super::events::Topic;
use super::{Created, created, of_instance};
use crate::table::routes;

const SLOT: &str = "evolution";
/// Clients list these too. Nothing in Postern fires them.
const SILENT: [&str; 19] = [
    "APPLICATION_STARTUP",
    "MESSAGES_SET",
    "CONTACTS_SET",
    "CONTACTS_UPSERT",
    "CONTACTS_UPDATE",
    "CHATS_SET",
    "CHATS_UPSERT",
    "CHATS_UPDATE",
    "CHATS_DELETE",
    "LABELS_EDIT",
    "LABELS_ASSOCIATION",
    "TYPEBOT_START",
    "TYPEBOT_CHANGE_STATUS",
    "INSTANCE_CREATE",
    "INSTANCE_DELETE",
    "REMOVE_INSTANCE",
    "LOGOUT_INSTANCE",
    "STATUS_INSTANCE",
    "NEW_JWT_TOKEN",
];

pub(super) fn routes(api: &Api) -> Router<Api> {
    routes! { api;
        POST of_instance("/webhook/set"), update_session_webhook => session(WebhooksManage);
        GET of_instance("/webhook/find"), get_session_webhook => session(WebhooksManage);
    }
}

#[derive(Deserialize)]
struct Request {
    webhook: Hook,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Hook {
    enabled: Option<bool>,
    url: Option<String>,
    events: Option<Vec<String>>,
    headers: Option<BTreeMap<String, Secret>>,
    // Not aliases, as some clients send both spellings.
    by_events: Option<bool>,
    webhook_by_events: Option<bool>,
    base64: Option<bool>,
    webhook_base64: Option<bool>,
}

fn exposed(headers: &BTreeMap<String, Secret>) -> Value {
    headers.iter().map(|(name, value)| (name, value.expose())).collect()
}

impl Hook {
    pub(super) fn has_url(&self) -> bool {
        // To turn it off, clients send whatever gets past Evolution's check that there is one.
        let is_meant =
            |url: &String| if self.enabled == Some(false) { url.contains("://") } else { !url.trim().is_empty() };
        self.url.as_ref().is_some_and(is_meant)
    }

    fn options(&self) -> EvolutionOptions {
        EvolutionOptions {
            events: self.events.clone().unwrap_or_default(),
            by_events: self.by_events.or(self.webhook_by_events).unwrap_or(false),
            base64: self.base64.or(self.webhook_base64).unwrap_or(false),
        }
    }

    pub(super) fn change(&self, api: &Api, caller: &Caller) -> Result<WebhookChange, Error> {
        caller.check(Need { permission: Some(Permission::WebhooksManage), reach: Reach::Session })?;
        let (options, mut events) = (self.options(), Vec::new());
        if options.events.len() > 100 {
            return Err(Error::invalid("webhook.events", "must list at most 100"));
        }
        for name in options.events.iter().filter(|name| !SILENT.contains(&name.as_str())) {
            let unknown = || {
                Error::invalid(
                    "webhook.events",
                    format!("{:.64} is not one of Evolution's events, such as MESSAGES_UPSERT", name),
                )
            };
            for kind in Topic::named(name).ok_or_else(unknown)?.sources().iter().copied().map(EventPattern::Only) {
                events.extend(Some(kind).filter(|kind| !events.contains(kind)));
            }
        }
        if events.is_empty() {
            // A webhook has to listen to something, and the format leaves out what was not asked for.
            events.push(if options.events.is_empty() {
                EventPattern::All
            } else {
                EventPattern::Only(EventKind::SessionStatus)
            });
        }
        Ok(WebhookChange {
            url: self.url.clone().filter(|_| self.has_url()),
            events: Some(events),
            headers: self.headers.clone(),
            active: Some(self.enabled.unwrap_or(true)),
            format: Some(WebhookFormat::Evolution),
            evolution: Some(options),
            ..WebhookChange::by(caller, &api.gateway.access)
        })
    }

    /// As the answer to `create` has it.
    pub(super) fn echo(&self) -> Value {
        let (EvolutionOptions { by_events, base64, .. }, headers) =
            (self.options(), self.headers.as_ref().map(exposed));
        json!({ "webhookUrl": self.url, "webhookHeaders": headers, "webhookByEvents": by_events, "webhookBase64": base64 })
    }
}

pub(super) async fn set(api: &Api, caller: &Caller, session: &SessionId, hook: &Hook) -> Result<Webhook, Error> {
    let change = hook.change(api, caller)?;
    api.gateway
        .webhooks
        .place(Some(session.clone()), SLOT.to_owned(), change)
        .await
        .map_err(|error| error.within("webhook"))
}

fn show(api: &Api, caller: &Caller, webhook: &Webhook) -> Value {
    let options = &webhook.options.evolution;
    let shows_headers =
        !webhook.headers.is_empty() && api.gateway.access.may_read_tokens(caller, webhook.session.as_ref());
    json!({
        "id": webhook.id,
        "url": webhook.url.as_str(),
        "headers": shows_headers.then(|| exposed(&webhook.headers)),
        "enabled": webhook.options.active,
        "events": if options.events.is_empty() { json!(Topic::ALL.map(Topic::name)) } else { json!(options.events) },
        "webhookByEvents": options.by_events,
        "webhookBase64": options.base64,
        "createdAt": webhook.created_at,
        "updatedAt": webhook.updated_at,
        "instanceId": webhook.session,
    })
}

async fn update_session_webhook(
    State(api): State<Api>,
    In(session): In,
    Who(caller): Who,
    Body(Request { webhook }): Body<Request>,
) -> Created {
    let is_nothing = webhook.enabled == Some(false) && !webhook.has_url();
    if is_nothing && api.gateway.webhooks.in_slot(Some(session.id()), SLOT).is_none() {
        return created(json!({ "url": "", "enabled": false, "events": [], "instanceId": session.id() }));
    }
    created(show(&api, &caller, &set(&api, &caller, session.id(), &webhook).await?))
}

async fn get_session_webhook(State(api): State<Api>, In(session): In, Who(caller): Who) -> Json<Value> {
    Json(api.gateway.webhooks.in_slot(Some(session.id()), SLOT).map(|webhook| show(&api, &caller, &webhook)).into())
}
