//! What every request passes on its way to a handler: who it is from, whether they may, and how often.

mod audit;

use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::{FromRequestParts, RawPathParams, Request, State};
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderValue};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use axum::routing::MethodRouter;
use postern_core::access::{Allowance, Caller};
use postern_model::Error;
use postern_model::access::{Actor, Need, Permission};
use postern_model::cluster::LEADER;
use postern_model::session::SessionId;

pub use self::audit::AuditNote;
pub(crate) use self::audit::AuditTrail;
use crate::Api;
use crate::credentials::{Credential, is_same_secret};
use crate::dialect::Dialect;
use crate::edge::RequestInfo;
use crate::error::{ApiError, ApiResult};
use crate::placement::{Destination, Placement};
use crate::routes::{Policy, RatePolicy, Route};

struct Gate {
    api: Api,
    name: &'static str,
    policy: Policy,
}

/// The caller of a route that is not public.
pub struct Who(pub Caller);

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

pub fn guard_handler(api: &Api, name: &'static str, policy: Policy, handler: MethodRouter<Api>) -> MethodRouter<Api> {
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

async fn pass(State(gate): State<Arc<Gate>>, info: RequestInfo, request: Request, next: Next) -> Response {
    let (mut parts, body) = request.into_parts();
    let params = RawPathParams::from_request_parts(&mut parts, &()).await.ok();
    let named = |wanted: &str| Some(params.as_ref()?.iter().find(|(name, _)| *name == wanted)?.1);
    let (session, mut findings) = (named("sessionId"), Findings::default());
    let placement: Placement = parts.extensions.get().cloned().unwrap_or_default();
    let names = Names { session, plugin: named("pluginId"), webhook: named("webhookId") };
    let verdict = gate.check(&parts, &info, names, &placement, &mut findings).await;
    let session = findings.session.as_ref().map(SessionId::as_str).or(session);
    let audit = AuditTrail::begin(&gate.api, gate.name, gate.policy, &info, &parts, findings.actor, session);
    let mut response = match verdict {
        Ok(caller) => {
            caller.and_then(|caller| parts.extensions.insert(caller));
            findings.session.and_then(|session| parts.extensions.insert(Addressed(session)));
            next.run(Request::from_parts(parts, body)).await
        }
        Err(refusal) => ApiError::from(refusal).into_response(),
    };
    if placement.elsewhere().is_some() {
        findings.key.inspect(|key| gate.api.gateway.access.discount_use(key));
        audit.leave_to_holder();
        return response;
    }
    findings.allowance.inspect(|allowance| tell_allowance(response.headers_mut(), allowance));
    audit.end(&mut response).await;
    response
}

impl Gate {
    async fn check(
        &self,
        request: &Parts,
        &RequestInfo { address: from, dialect, .. }: &RequestInfo,
        names @ Names { session, plugin, .. }: Names<'_>,
        placement: &Placement,
        findings: &mut Findings,
    ) -> Result<Option<Caller>, Error> {
        let Some(need) = self.policy.need else {
            // A link to a file needs no key, and the file may have to be fetched from WhatsApp.
            if let Some(Ok(session)) = session.map(|named| self.api.gateway.sessions.id(named)) {
                placement.enter(Destination::HolderOf(session)).await?;
            }
            return self.spend(None, from, findings).await.map(|()| None);
        };
        let credential = dialect.credential(request);
        if self.is_metrics_scraper(credential.as_ref()) {
            return self.spend(None, from, findings).await.map(|()| None);
        }
        let caller = match Credential::caller(credential.as_ref(), &self.api.gateway.access, from) {
            Ok(caller) => caller,
            Err(refusal) => {
                findings.actor = credential.and_then(|credential| credential.owner(&self.api.gateway.access));
                return self.spend(None, from, findings).await.and(Err(refusal));
            }
        };
        findings.actor = Some(caller.actor().clone());
        if placement.is_in_cluster() {
            if let Some(Credential::Key(key)) = &credential {
                findings.key = Some(key.clone());
            }
            if need.permission == Some(Permission::MessagesSend) {
                placement.note_send(request.headers.contains_key("idempotency-key"));
            }
            if let Some(destination) = self.destination(&caller, names, dialect) {
                placement.enter(destination).await?;
            }
        }
        // These find their session only in the handler, so the first node has counted them.
        if !(placement.is_forwarded() && matches!(self.name, "send_routed" | "register_session")) {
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
    fn destination(&self, caller: &Caller, names: Names<'_>, dialect: &dyn Dialect) -> Option<Destination> {
        let leader = || SessionId::from(LEADER);
        match (names, self.name) {
            // A plugin's settings for a session are the plugin's, and so the leader's.
            (Names { plugin: Some(_), .. }, _) => None,
            (Names { session: Some(named), .. }, _) => {
                self.session(caller, named, dialect).ok().map(Destination::HolderOf)
            }
            (Names { webhook: Some(id), .. }, _) => Some(Destination::HolderOf(
                self.api.gateway.webhooks.get(None, id).ok()?.session.unwrap_or_else(leader),
            )),
            (_, "create_session") => Some(Destination::NewSession),
            // Imports take turns, so that no device becomes two sessions.
            (_, "import_session" | "create_webhook" | "update_webhook" | "redrive_delivery_failures") => {
                Some(Destination::HolderOf(leader()))
            }
            _ => None,
        }
    }

    fn session(&self, caller: &Caller, named: &str, dialect: &dyn Dialect) -> Result<SessionId, Error> {
        dialect.session(&self.api.gateway.sessions, caller, named)
    }

    fn is_metrics_scraper(&self, credential: Option<&Credential>) -> bool {
        let token = self.api.metrics_token.as_ref().filter(|_| self.name == "metrics");
        matches!((token, credential), (Some(token), Some(Credential::Key(given))) if is_same_secret(token.expose(), given))
    }

    async fn spend(&self, caller: Option<&Caller>, from: IpAddr, findings: &mut Findings) -> Result<(), Error> {
        let class = match self.policy.rate {
            RatePolicy::Unlimited if caller.is_some() || self.policy.need.is_none() => return Ok(()),
            // A request that is refused for its key has used nothing of what the class protects.
            RatePolicy::Class(class) if caller.is_some() || self.policy.need.is_none() => Some(class),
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
