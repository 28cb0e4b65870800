//! UnoAPI's routes for sessions. Meta has `register` too, which here finds the number registered already.

use axum::extract::State;
use axum::{Json, Router};
use postern_api::Api;
use postern_api::edge::RequestInfo;
use postern_api::gate::Who;
use postern_api::input::{Body, In, Path};
use postern_api::placement::{Destination, Placement};
use postern_core::access::Caller;
use postern_core::{NewSession, WebhookChange};
use postern_model::access::{Need, Permission, RateClass, Reach};
use postern_model::address::PhoneNumber;
use postern_model::event::{EventKind, EventPattern};
use postern_model::session::{Proxy, SessionConfigChange, SessionId, SessionStatus, SessionView};
use postern_model::webhook::{Condition, FilterField, FilterOperator, FilterValue, Filters, WebhookFormat};
use postern_model::{Error, Secret};
use serde::Deserialize;
use serde_json::{Value, json};

use super::account::number_id;
use super::media::Node;
use super::{edge, success};
use crate::table::{Answer, routes};

const SLOT: &str = "unoapi ";

pub(super) fn routes(api: &Api) -> Router<Api> {
    routes! { api;
        POST "/v{version}/{phone}/register", register_session => session(SessionsWrite);
        POST edge("/deregister"), log_out_session => session(SessionsWrite);
        POST edge("/request_code"), request_pairing_code => session(SessionsWrite);
        GET "/sessions", list_sessions => chat(SessionsRead);
        GET "/sessions/{sessionId}", get_session => chat(SessionsRead);
        GET "/ping", ping => PUBLIC.counted_as(RateClass::Health);
    }
}

async fn ping() -> &'static str {
    "pong!"
}

pub(super) fn status(SessionView { session, running }: &SessionView) -> &'static str {
    match session.state.status {
        SessionStatus::Ready => "online",
        _ if *running => "connecting",
        _ if session.state.account.is_some() => "offline",
        _ => "disconnected",
    }
}

fn show(view @ SessionView { session, .. }: &SessionView) -> Value {
    let (id, config) = (number_id(session), &session.config);
    json!({
        "id": id, "display_phone_number": id, "label": session.name, "status": status(view),
        "rejectCalls": config.reject_call_text.as_deref().filter(|_| config.auto_reject_calls).unwrap_or_default(),
        "readOnReceipt": config.read_on_receipt,
        "ignoreGroupMessages": config.ignore_groups,
        "ignoreBroadcastStatuses": config.ignore_status,
        "ignoreNewsletterMessages": config.ignore_channels,
        "ignoreOwnMessages": config.ignore_own_messages,
    })
}

async fn list_sessions(State(api): State<Api>, Who(caller): Who) -> Json<Value> {
    Json(json!({ "data": Vec::from_iter(api.gateway.sessions_of(&caller).iter().map(show)) }))
}

async fn get_session(In(session): In) -> Json<Value> {
    Json(show(&session.view()))
}

#[derive(Deserialize)]
struct Number {
    phone: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Config {
    auth_token: Option<Secret>,
    reject_calls: Option<String>,
    read_on_receipt: Option<bool>,
    ignore_group_messages: Option<bool>,
    ignore_broadcast_statuses: Option<bool>,
    ignore_newsletter_messages: Option<bool>,
    ignore_own_messages: Option<bool>,
    proxy_url: Option<Secret>,
    webhooks: Option<Vec<Hook>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Hook {
    url: Option<String>,
    url_absolute: Option<String>,
    header: Option<String>,
    token: Option<Secret>,
    send_group_messages: Option<bool>,
    send_incoming_messages: Option<bool>,
    send_outgoing_messages: Option<bool>,
    send_update_messages: Option<bool>,
}

impl Config {
    fn session(&self) -> SessionConfigChange {
        SessionConfigChange {
            auto_reject_calls: self.reject_calls.as_ref().map(|text| Some(!text.is_empty())),
            reject_call_text: self.reject_calls.clone().map(Some),
            read_on_receipt: self.read_on_receipt.map(Some),
            ignore_groups: self.ignore_group_messages.map(Some),
            ignore_status: self.ignore_broadcast_statuses.map(Some),
            ignore_channels: self.ignore_newsletter_messages.map(Some),
            ignore_own_messages: self.ignore_own_messages.map(Some),
            ..SessionConfigChange::default()
        }
    }
}

impl Hook {
    /// `None` for one with no address, as UnoAPI's own default has.
    fn change(&self, phone: &str, base: WebhookChange) -> Option<WebhookChange> {
        use EventKind::*;
        let filled = |text: &Option<String>| text.clone().filter(|text| !text.is_empty());
        let url = filled(&self.url_absolute)
            .or_else(|| Some(format!("{}/{phone}", filled(&self.url)?.trim_end_matches('/'))))?;
        let kinds: [(_, &[_]); 3] = [
            (self.send_incoming_messages, &[MessageReceived, MessageReaction, MessageEdited, MessageRevoked]),
            (self.send_outgoing_messages, &[MessageSent]),
            (self.send_update_messages, &[MessageAck]),
        ];
        let kinds = kinds.into_iter().filter(|(is_wanted, _)| *is_wanted != Some(false)).flat_map(|(_, kinds)| kinds);
        let events: Vec<_> = kinds.copied().map(EventPattern::Only).collect();
        let no_groups = Condition {
            field: FilterField::IsGroup,
            operator: FilterOperator::Is,
            value: FilterValue::Flag(false),
            case_sensitive: None,
        };
        let token = self.token.clone().filter(|token| !token.expose().is_empty());
        Some(WebhookChange {
            url: Some(url),
            format: Some(WebhookFormat::Cloud),
            active: Some(!events.is_empty()),
            events: Some(events).filter(|events| !events.is_empty()),
            headers: Some(
                token
                    .map(|token| (filled(&self.header).unwrap_or_else(|| "Authorization".to_owned()), token))
                    .into_iter()
                    .collect(),
            ),
            filters: Some((self.send_group_messages == Some(false)).then(|| Filters { conditions: vec![no_groups] })),
            ..base
        })
    }
}

async fn replace_webhooks(
    api: &Api,
    caller: &Caller,
    id: &SessionId,
    phone: &str,
    hooks: &[Hook],
) -> Result<(), Error> {
    let (webhooks, mut kept) = (&api.gateway.webhooks, Vec::new());
    let changes = hooks.iter().filter_map(|hook| hook.change(phone, WebhookChange::by(caller, &api.gateway.access)));
    for (place, change) in Vec::from_iter(changes).into_iter().enumerate() {
        kept.push(webhooks.place(Some(id.clone()), format!("{SLOT}{place}"), change).await?.id);
    }
    for old in webhooks.list(Some(id)) {
        if old.options.slot.is_some_and(|slot| slot.starts_with(SLOT)) && !kept.contains(&old.id) {
            webhooks.delete(Some(id), old.id.as_str()).await?;
        }
    }
    Ok(())
}

/// All that can be is checked before anything is changed.
async fn register_session(
    State(api): State<Api>,
    Who(caller): Who,
    info: RequestInfo,
    placement: Placement,
    Path(Number { phone }): Path<Number>,
    Body(config): Body<Config>,
) -> Answer {
    let (sessions, access) = (&api.gateway.sessions, &api.gateway.access);
    let need = |permission, reach| caller.check(Need { permission: Some(permission), reach });
    let filled = |secret: &Option<Secret>| secret.clone().filter(|secret| !secret.expose().is_empty());
    let found = match sessions.by_number(&caller, &phone) {
        Err(Error::SessionNotFound(_)) => None,
        other => Some(other?),
    };
    placement.enter(found.clone().map_or(Destination::NewSession, Destination::HolderOf)).await?;
    // A client sends its whole configuration each time, with the token that it is using.
    let token = filled(&config.auth_token)
        .filter(|token| access.owner_of(token.expose().as_bytes()).as_ref() != Some(caller.actor()));
    token.iter().try_for_each(|token| access.check_token(&caller, token))?;
    let proxy = filled(&config.proxy_url)
        .map(|url| need(Permission::ProxiesManage, Reach::Gateway).and_then(|()| Proxy::parse(url.expose())))
        .transpose()?;
    config.webhooks.iter().try_for_each(|_| need(Permission::WebhooksManage, Reach::Session))?;
    for change in Vec::from_iter(
        config.webhooks.iter().flatten().filter_map(|hook| hook.change(&phone, WebhookChange::default())),
    ) {
        api.gateway.webhooks.check(change).await?;
    }
    let session = match found {
        Some(id) => sessions.configure(id.as_str(), config.session()).await?.session,
        None => {
            need(Permission::SessionsWrite, Reach::Gateway)?;
            access
                .spend(Some(&caller), info.address, Some(RateClass::SessionCreate))
                .await
                .map_or(Ok(()), |it| it.check())?;
            let name = phone
                .parse::<PhoneNumber>()
                .map_err(|problem| Error::invalid("phone", problem.to_string()))?
                .to_string();
            let engine = Some(sessions.default_engine().for_a_device());
            sessions
                .create(NewSession { name, engine, config: config.session(), ..NewSession::default() })
                .await?
                .session
        }
    };
    if proxy.is_some() {
        sessions.set_proxy(session.id.as_str(), proxy).await?;
    }
    if let Some(token) = token {
        access.set_token(&caller, &session, token).await?;
    }
    if let Some(hooks) = &config.webhooks {
        replace_webhooks(&api, &caller, &session.id, &phone, hooks).await?;
    }
    let mut answer = show(&sessions.ensure_started(session.id.as_str()).await?);
    answer["success"] = true.into();
    Ok(Json(answer))
}

async fn log_out_session(State(api): State<Api>, In(session): In) -> Answer {
    let (sessions, id) = (&api.gateway.sessions, session.id().as_str());
    match session.view().session.state.account {
        Some(_) => sessions.log_out(id, true).await?,
        None => sessions.stop(id).await?,
    };
    success()
}

async fn request_pairing_code(State(api): State<Api>, In(session): In, Path(node): Path<Node>) -> Answer {
    let phone =
        node.session_id.parse::<PhoneNumber>().map_err(|problem| Error::invalid("phone", problem.to_string()))?;
    api.gateway.sessions.ensure_started(session.id().as_str()).await?;
    Ok(Json(
        json!({ "success": true, "code": api.gateway.sessions.pairing_code(session.id().as_str(), &phone).await? }),
    ))
}
