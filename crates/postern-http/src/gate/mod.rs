//! What every request passes on its way to a handler: who it is from, whether they may, and how often.

mod credentials;
mod trail;

use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::{FromRequestParts, RawPathParams, Request, State};
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderValue};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use axum::routing::MethodRouter;
use postern_core::access::{Actor, Allowance, Caller, Need, Permission};
use postern_core::cluster::LEAD;
use postern_core::session::SessionId;
use postern_core::{Error, Missing};

pub(crate) use self::credentials::{Credential, LOGIN_COOKIE, cookie, is_same_secret};
pub(crate) use self::trail::{Note, Trail};
use crate::Api;
use crate::cluster::{Duty, Place};
use crate::dialects::Dialect;
use crate::edge::Visit;
use crate::error::{ApiError, ApiResult};
use crate::routes::{Pace, Policy, Route};

struct Gate {
    api: Api,
    name: &'static str,
    policy: Policy,
}

/// The caller of a route that is not public.
pub(crate) struct Who(pub Caller);

impl<S: Sync> FromRequestParts<S> for Who {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> ApiResult<Self> {
        Ok(Self(parts.extensions.get().cloned().ok_or(Error::Unauthorized("An API key is required."))?))
    }
}

/// The session that the route names.
#[derive(Clone)]
pub(crate) struct Addressed(pub SessionId);

pub(crate) fn guard(api: &Api, Route { name, policy, handler, .. }: Route<Api>) -> MethodRouter<Api> {
    guard_handler(api, name, policy, handler)
}

pub(crate) fn guard_handler(
    api: &Api,
    name: &'static str,
    policy: Policy,
    handler: MethodRouter<Api>,
) -> MethodRouter<Api> {
    handler.route_layer(from_fn_with_state(Arc::new(Gate { api: api.clone(), name, policy }), pass))
}

/// What the checks learn on their way, whether or not the request gets through.
#[derive(Default)]
struct Findings {
    actor: Option<Actor>,
    allowance: Option<Allowance>,
    session: Option<SessionId>,
    /// Only in a cluster.
    key: Option<Vec<u8>>,
}

/// What a route's path names.
#[derive(Clone, Copy)]
struct Names<'a> {
    session: Option<&'a str>,
    plugin: Option<&'a str>,
    webhook: Option<&'a str>,
}

async fn pass(State(gate): State<Arc<Gate>>, visit: Visit, request: Request, next: Next) -> Response {
    let (mut parts, body) = request.into_parts();
    let params = RawPathParams::from_request_parts(&mut parts, &()).await.ok();
    let named = |wanted: &str| Some(params.as_ref()?.iter().find(|(name, _)| *name == wanted)?.1);
    let (session, mut findings) = (named("sessionId"), Findings::default());
    let place: Place = parts.extensions.get().cloned().unwrap_or_default();
    let names = Names { session, plugin: named("pluginId"), webhook: named("webhookId") };
    let verdict = gate.check(&parts, &visit, names, &place, &mut findings).await;
    let session = findings.session.as_ref().map(SessionId::as_str).or(session);
    let trail = Trail::begin(&gate.api, gate.name, gate.policy, &visit, &parts, findings.actor, session);
    let mut response = match verdict {
        Ok(caller) => {
            caller.and_then(|caller| parts.extensions.insert(caller));
            findings.session.and_then(|session| parts.extensions.insert(Addressed(session)));
            next.run(Request::from_parts(parts, body)).await
        }
        Err(refusal) => ApiError::from(refusal).into_response(),
    };
    if place.elsewhere().is_some() {
        findings.key.inspect(|key| gate.api.gateway.access.discount_use(key));
        trail.leave_to_holder();
        return response;
    }
    findings.allowance.inspect(|allowance| tell_allowance(response.headers_mut(), allowance));
    trail.end(&mut response).await;
    response
}

impl Gate {
    async fn check(
        &self,
        request: &Parts,
        &Visit { address: from, dialect, .. }: &Visit,
        names @ Names { session, plugin, .. }: Names<'_>,
        place: &Place,
        findings: &mut Findings,
    ) -> Result<Option<Caller>, Error> {
        let Some(need) = self.policy.need else {
            // A link to a file needs no key, and the file may have to be fetched from WhatsApp.
            if let Some(Ok(session)) = session.map(|named| self.api.gateway.sessions.id(named)) {
                place.enter(Duty::Of(session)).await?;
            }
            return self.spend(None, from, findings).await.map(|()| None);
        };
        let credential = Credential::in_request(request, dialect);
        if self.is_metrics_scraper(credential.as_ref()) {
            return self.spend(None, from, findings).await.map(|()| None);
        }
        let caller = match Credential::caller(credential.as_ref(), &self.api, from) {
            Ok(caller) => caller,
            Err(refusal) => {
                findings.actor = credential.and_then(|credential| credential.owner(&self.api));
                return self.spend(None, from, findings).await.and(Err(refusal));
            }
        };
        findings.actor = Some(caller.actor().clone());
        if place.is_in_cluster() {
            if let Some(Credential::Key(key)) = &credential {
                findings.key = Some(key.clone());
            }
            if need.permission == Some(Permission::MessagesSend) {
                place.note_send(request.headers.contains_key("idempotency-key"));
            }
            if let Some(duty) = self.duty(&caller, names, dialect) {
                place.enter(duty).await?;
            }
        }
        // These find their session only in the handler, so the first node has counted them.
        if !(place.is_forwarded() && matches!(self.name, "send_routed" | "register_session")) {
            self.spend(Some(&caller), from, findings).await?;
        }
        if let Some(credential) = credential.filter(|_| !request.method.is_safe()) {
            credential.check_intent(request.headers.get("x-csrf-token").map(HeaderValue::as_bytes))?;
        }
        let is_delegate =
            self.policy.delegated.is_some_and(|ability| self.api.plugins.allows(&caller, plugin, ability));
        let need = Need { permission: need.permission.filter(|_| !is_delegate), ..need };
        caller.check(need)?;
        if matches!(self.name, "list_sessions" | "session_stats" | "stats_overview") {
            // Its client may have just heard of a change from the session's own node.
            let _ = self.api.gateway.catch_up().await;
        }
        findings.session = session.map(|named| self.session(&caller, named, dialect)).transpose()?;
        Ok(Some(caller))
    }

    /// Whose request it is, unless any node can answer it.
    fn duty(&self, caller: &Caller, names: Names<'_>, dialect: Dialect) -> Option<Duty> {
        let lead = || SessionId::from(LEAD);
        match (names, self.name) {
            // A plugin's settings for a session are the plugin's, and so the lead's.
            (Names { plugin: Some(_), .. }, _) => None,
            (Names { session: Some(named), .. }, _) => self.session(caller, named, dialect).ok().map(Duty::Of),
            (Names { webhook: Some(id), .. }, _) => {
                Some(Duty::Of(self.api.gateway.webhooks.get(None, id).ok()?.session.unwrap_or_else(lead)))
            }
            (_, "create_session") => Some(Duty::NewSession),
            // Imports take turns, so that no device becomes two sessions.
            (_, "import_session" | "create_webhook" | "update_webhook" | "redrive_delivery_failures") => {
                Some(Duty::Of(lead()))
            }
            _ => None,
        }
    }

    fn session(&self, caller: &Caller, named: &str, dialect: Dialect) -> Result<SessionId, Error> {
        let sessions = &self.api.gateway.sessions;
        match dialect {
            Dialect::Cloud if let Ok(media) = named.parse() => {
                sessions.of_media(caller, media).ok_or_else(|| Missing::Upload.named(named))
            }
            Dialect::Cloud => sessions.by_number(caller, named),
            _ => caller.session(sessions, named),
        }
    }

    fn is_metrics_scraper(&self, credential: Option<&Credential>) -> bool {
        let token = self.api.metrics_token.as_ref().filter(|_| self.name == "metrics");
        matches!((token, credential), (Some(token), Some(Credential::Key(given))) if is_same_secret(token.expose(), given))
    }

    async fn spend(&self, caller: Option<&Caller>, from: IpAddr, findings: &mut Findings) -> Result<(), Error> {
        let class = match self.policy.pace {
            Pace::Unlimited if caller.is_some() || self.policy.need.is_none() => return Ok(()),
            // A request that is refused for its key has used nothing of what the class protects.
            Pace::Class(class) if caller.is_some() || self.policy.need.is_none() => Some(class),
            _ => None,
        };
        findings.allowance = self.api.gateway.access.spend(caller, from, class).await;
        findings.allowance.map_or(Ok(()), |allowance| allowance.check())
    }
}

fn tell_allowance(headers: &mut HeaderMap, allowance: &Allowance) {
    headers.insert("x-ratelimit-limit", allowance.limit.into());
    headers.insert("x-ratelimit-remaining", allowance.remaining.into());
    headers.insert("x-ratelimit-reset", (allowance.resets_at.seconds() + 1).into());
}
