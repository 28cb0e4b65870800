//! `/instance/*`.

use axum::extract::State;
use axum::{Extension, Json, Router};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use postern_api::Api;
use postern_api::error::ApiResult;
use postern_api::gate::{AuditNote, Who};
use postern_api::input::{Body, In, Query, read_as};
use postern_core::NewSession;
use postern_core::access::{Access, Caller};
use postern_model::access::{Need, Permission, RateClass, Reach};
use postern_model::address::PhoneNumber;
use postern_model::arrival::PresenceState;
use postern_model::engine::Capability;
use postern_model::session::{Proxy, Session, SessionStatus, SessionView};
use postern_model::{Error, Secret};
use serde::Deserialize;
use serde_json::{Value, json};

use super::names::jid;
use super::settings::{self, Settings};
use super::webhooks::{self, Hook};
use super::{Created, created, of_instance};
use crate::table::{Answer, routes};

const INTEGRATION: &str = "WHATSAPP-BAILEYS";

pub(super) fn routes(api: &Api) -> Router<Api> {
    routes! { api;
        POST "/instance/create", create_session => gateway(SessionsWrite).counted_as(RateClass::SessionCreate);
        GET "/instance/fetchInstances", list_sessions => session(SessionsRead).in_no_class();
        GET of_instance("/instance/connect"), start_session => session(SessionsWrite);
        GET of_instance("/instance/connectionState"), get_session => chat(SessionsRead).in_no_class();
        POST of_instance("/instance/restart"), restart_session => session(SessionsWrite);
        PUT of_instance("/instance/restart"), restart_session => session(SessionsWrite);
        DELETE of_instance("/instance/logout"), log_out_session => session(SessionsWrite);
        DELETE of_instance("/instance/delete"), delete_session => session(SessionsWrite);
        POST of_instance("/instance/setPresence"), set_presence => session(ProfileWrite);
    }
}

fn state(view: &SessionView) -> &'static str {
    match view.session.state.status {
        SessionStatus::Ready => "open",
        _ if view.running => "connecting",
        _ => "close",
    }
}

fn show_state(view: &SessionView) -> Value {
    json!({ "instance": { "instanceName": view.session.name, "state": state(view) } })
}

fn done(message: &str) -> Answer {
    Ok(Json(json!({ "status": "SUCCESS", "error": false, "response": { "message": message } })))
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct NewInstance {
    instance_name: String,
    integration: Option<String>,
    token: Option<Secret>,
    number: Option<Value>,
    qrcode: Option<bool>,
    webhook: Option<Hook>,
    proxy_host: Option<String>,
    proxy_port: Option<Value>,
    proxy_protocol: Option<String>,
    proxy_username: Option<String>,
    proxy_password: Option<Secret>,
}

impl NewInstance {
    fn proxy(&self) -> Result<Option<Proxy>, Error> {
        let filled = |text: Option<&str>| text.filter(|text| !text.is_empty()).map(str::to_owned);
        let Some(host) = filled(self.proxy_host.as_deref()) else { return Ok(None) };
        let port =
            self.proxy_port.as_ref().map(|port| format!(":{}", port.to_string().trim_matches('"'))).unwrap_or_default();
        let [user, password] = [self.proxy_username.as_deref(), self.proxy_password.as_ref().map(Secret::expose)]
            .map(|part| utf8_percent_encode(part.unwrap_or_default(), NON_ALPHANUMERIC));
        let scheme = filled(self.proxy_protocol.as_deref())
            .map_or("http".to_owned(), |it| if it == "socks" { "socks5".to_owned() } else { it });
        Proxy::parse(&format!("{scheme}://{user}:{password}@{host}{port}")).map(Some)
    }
}

fn phone(number: Option<Value>) -> Result<Option<PhoneNumber>, Error> {
    number.filter(|number| number != "").map(|number| read_as(number, "number")).transpose()
}

async fn create_session(
    State(api): State<Api>,
    Who(caller): Who,
    Body(body): Body<Value>,
) -> ApiResult<(Extension<AuditNote>, Created)> {
    let (mut new, wishes): (NewInstance, Settings) = (read_as(body.clone(), "body")?, read_as(body, "body")?);
    if new.integration.as_ref().is_some_and(|name| name != INTEGRATION) {
        let problem = format!("must be {INTEGRATION}. Make a session on Meta's Cloud API with POST /api/sessions");
        return Err(Error::invalid("integration", problem).into());
    }
    let (sessions, proxy, phone) = (&api.gateway.sessions, new.proxy()?, phone(new.number.take())?);
    let token = new.token.filter(|token| !token.expose().is_empty()).unwrap_or_else(Access::new_token);
    let hook = new.webhook.filter(Hook::has_url);
    api.gateway.access.check_token(&caller, &token)?;
    caller.check(Need { permission: proxy.as_ref().map(|_| Permission::ProxiesManage), reach: Reach::Gateway })?;
    if let Some(hook) = &hook {
        api.gateway.webhooks.check(hook.change(&api, &caller)?).await?;
    }
    let engine = Some(sessions.default_engine().for_a_device());
    let new_session = NewSession {
        name: new.instance_name,
        engine,
        config: wishes.into(),
        proxy,
        credentials: None,
        has_free_name: true,
    };
    let session = sessions
        .create(new_session)
        .await
        .map_err(|error| match error {
            Error::Invalid { field, problem } if field == "name" => Error::invalid("instanceName", problem),
            other => other,
        })?
        .session;
    if let Err(error) = equip(&api, &caller, &session, token.clone(), hook.as_ref()).await {
        api.gateway.delete_session(session.id.as_str()).await?;
        return Err(error.into());
    }
    let (mut answer, off) = (json!({}), json!({ "enabled": false }));
    if new.qrcode == Some(true) {
        answer["qrcode"] = connect(&api, &session, phone).await;
    }
    let status = state(&sessions.get(session.id.as_str())?);
    answer["instance"] =
        json!({ "instanceName": session.name, "instanceId": session.id, "integration": INTEGRATION, "status": status });
    answer["hash"] = token.expose().into();
    answer["webhook"] = hook.map_or_else(|| json!({}), |hook| hook.echo());
    answer["settings"] = settings::show(&session.config);
    ["websocket", "rabbitmq", "nats", "sqs"].into_iter().for_each(|broker| answer[broker] = off.clone());
    Ok((AuditNote::of(json!({ "id": session.id, "name": session.name })), created(answer)))
}

async fn equip(api: &Api, caller: &Caller, session: &Session, token: Secret, hook: Option<&Hook>) -> Result<(), Error> {
    api.gateway.access.set_token(caller, session, token).await?;
    if let Some(hook) = hook {
        webhooks::set(api, caller, &session.id, hook).await?;
    }
    Ok(())
}

/// Evolution answers a failure here with 200.
async fn connect(api: &Api, session: &Session, phone: Option<PhoneNumber>) -> Value {
    let (sessions, id) = (&api.gateway.sessions, session.id.as_str());
    let attempt = async {
        sessions.ensure_started(id).await?;
        let view = sessions.settled(id).await?;
        Ok::<_, Error>(match (view.session.state.status, &view.session.state.disconnect) {
            (SessionStatus::QrReady, _) => {
                let code = match &phone {
                    Some(phone) => Some(sessions.pairing_code(id, phone).await?),
                    None => None,
                };
                let qr = sessions.qr(id)?;
                json!({ "pairingCode": code, "code": qr.text, "base64": qr.image, "count": 1 })
            }
            (_, Some(disconnect)) => json!({ "error": true, "message": disconnect.message }),
            _ => show_state(&view),
        })
    };
    attempt.await.unwrap_or_else(|error| json!({ "error": true, "message": error.to_string() }))
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Wanted {
    instance_name: Option<String>,
    instance_id: Option<String>,
    number: Option<Value>,
}

async fn start_session(State(api): State<Api>, In(session): In, Query(wanted): Query<Wanted>) -> Answer {
    Ok(Json(connect(&api, &session.view().session, phone(wanted.number)?).await))
}

async fn restart_session(State(api): State<Api>, In(session): In) -> Answer {
    let stopped = api.gateway.sessions.stop(session.id().as_str()).await?.session;
    Ok(Json(connect(&api, &stopped, None).await))
}

async fn get_session(In(session): In) -> Json<Value> {
    Json(show_state(&session.view()))
}

async fn log_out_session(State(api): State<Api>, In(session): In) -> Answer {
    let (sessions, id, view) = (&api.gateway.sessions, session.id().as_str(), session.view());
    match view.session.state.account {
        None if view.running => sessions.stop(id).await?,
        _ => sessions.log_out(id, false).await?,
    };
    done("Instance logged out")
}

async fn delete_session(State(api): State<Api>, In(session): In) -> Answer {
    api.gateway.delete_session(session.id().as_str()).await?;
    done("Instance deleted")
}

#[derive(Deserialize)]
struct Presence {
    presence: PresenceState,
}

async fn set_presence(State(api): State<Api>, In(session): In, Body(Presence { presence }): Body<Presence>) -> Created {
    api.gateway.sessions.set_online(session.id().as_str(), presence != PresenceState::Unavailable).await?;
    created(json!({ "presence": presence }))
}

async fn list_sessions(State(api): State<Api>, Who(caller): Who, Query(wanted): Query<Wanted>) -> Answer {
    let (gateway, phone) = (&api.gateway, phone(wanted.number)?);
    let mut views = match wanted.instance_name.or(wanted.instance_id) {
        Some(name) => vec![gateway.session_api(&caller, &name)?.view()],
        None => gateway.sessions_of(&caller),
    };
    views.retain(|view| {
        phone.is_none() || view.session.state.account.as_ref().map(|account| &account.phone) == phone.as_ref()
    });
    let mut instances = Vec::new();
    for view @ SessionView { session, .. } in &views {
        let Some(session_api) = gateway.own_session_api(&session.id) else { continue };
        let (account, counts) = (session.state.account.as_ref(), session_api.counts().await?);
        let token = gateway.access.token_of(&session.id, &gateway.access.token_reader(&caller));
        let proxy = session.proxy.as_ref().and_then(|proxy| Some((proxy.scheme(), proxy.host().rsplit_once(':')?)));
        instances.push(json!({
            "id": session.id,
            "name": session.name,
            "connectionStatus": state(view),
            "ownerJid": account.map(|account| jid(format!("{}@c.us", account.phone))),
            "profileName": account.map(|account| &account.push_name),
            "profilePicUrl": null,
            "integration": if session_api.can(Capability::BusinessAccount) { "WHATSAPP-BUSINESS" } else { INTEGRATION },
            "number": account.map(|account| &account.phone),
            "token": token.as_ref().map(Secret::expose),
            "disconnectionAt": session.state.disconnect.as_ref().map(|it| it.at),
            "createdAt": session.created_at,
            "updatedAt": session.updated_at,
            "Setting": settings::show(&session.config),
            "Proxy": proxy.map(|(protocol, (host, port))| json!({ "enabled": true, "protocol": protocol, "host": host, "port": port })),
            "_count": { "Message": counts.messages, "Contact": counts.contacts, "Chat": counts.chats },
        }));
    }
    Ok(Json(instances.into()))
}
