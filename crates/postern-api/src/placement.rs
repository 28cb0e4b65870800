//! Whether one attempt at a request is on the right node.

use std::convert::Infallible;
use std::sync::Arc;

use axum::extract::{FromRequestParts, Request};
use axum::http::HeaderValue;
use axum::http::header::CONNECTION;
use axum::http::request::Parts;
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use parking_lot::Mutex;
use postern_core::cluster::Cluster;
use postern_core::ports::lease::Stay;
use postern_model::Error;
use postern_model::cluster::LEADER;
use postern_model::session::SessionId;

use crate::error::ApiError;

/// What a handover can make of a request that is under way.
const INTERRUPTIONS: [&str; 6] = [
    "SESSION_MOVED",
    "SESSION_NOT_STARTED",
    "SESSION_NOT_READY",
    "SEND_UNCONFIRMED",
    "IDEMPOTENCY_KEY_IN_PROGRESS",
    "WHATSAPP_UNAVAILABLE",
];

/// The node that a request belongs on.
#[derive(Clone)]
pub enum Destination {
    /// The node that holds this session, or the leader.
    HolderOf(SessionId),
    /// The node that has the fewest sessions.
    NewSession,
}

/// Marks a request whose holder took it and did not answer.
#[derive(Clone)]
pub(crate) struct Lost;

/// Outside a cluster it is empty, and every request is in its place.
#[derive(Clone, Default)]
pub struct Placement(Option<Arc<Attempt>>);

struct Attempt {
    cluster: Arc<Cluster>,
    is_forwarded: bool,
    findings: Mutex<Findings>,
}

#[derive(Default)]
struct Findings {
    stay: Option<(SessionId, Stay)>,
    elsewhere: Option<Destination>,
    was_interrupted: bool,
    is_repeatable: bool,
    may_change_settings: bool,
}

impl<S: Sync> FromRequestParts<S> for Placement {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Infallible> {
        Ok(parts.extensions.get().cloned().unwrap_or_default())
    }
}

impl Placement {
    pub(super) fn new(cluster: Arc<Cluster>, request: &Parts, is_forwarded: bool) -> Self {
        let is_safe = request.method.is_safe();
        let may_change_settings = !is_safe || request.uri.path() == "/api/auth/oidc/callback";
        let findings = Findings { is_repeatable: is_safe, may_change_settings, ..Findings::default() }.into();
        Self(Some(Arc::new(Attempt { cluster, is_forwarded, findings })))
    }

    pub(crate) fn is_in_cluster(&self) -> bool {
        self.0.is_some()
    }

    pub(crate) fn is_forwarded(&self) -> bool {
        self.0.as_ref().is_some_and(|attempt| attempt.is_forwarded)
    }

    pub(crate) fn elsewhere(&self) -> Option<Destination> {
        self.0.as_ref()?.findings.lock().elsewhere.clone()
    }

    /// It is to be made again elsewhere, but part of it may have been done.
    pub(super) fn was_interrupted(&self) -> bool {
        self.0.as_ref().is_some_and(|attempt| attempt.findings.lock().was_interrupted)
    }

    pub(super) fn is_repeatable(&self) -> bool {
        self.0.as_ref().is_some_and(|attempt| attempt.findings.lock().is_repeatable)
    }

    /// A send need not wait for the other nodes, and with an idempotency key it can be made again.
    pub(crate) fn note_send(&self, has_key: bool) {
        if let Some(attempt) = &self.0 {
            let mut findings = attempt.findings.lock();
            (findings.is_repeatable, findings.may_change_settings) = (has_key, false);
        }
    }

    /// Before anything has been done. The session is not handed over until the request is answered, or has taken too long.
    pub async fn enter(&self, destination: Destination) -> Result<(), Error> {
        let Some(Attempt { cluster, is_forwarded, findings }) = self.0.as_deref() else { return Ok(()) };
        match &destination {
            Destination::HolderOf(id) if let Some(stay) = cluster.enter(id).await => {
                findings.lock().stay = Some((id.clone(), stay))
            }
            Destination::NewSession if !cluster.is_leaving() && (*is_forwarded || cluster.emptiest().is_none()) => {}
            _ => {
                findings.lock().elsewhere = Some(destination);
                return Err(Error::Elsewhere);
            }
        }
        Ok(())
    }
}

/// These have state in memory, or changes that must take turns: sign-ins, plugins, and Socket.IO over long polling.
fn is_for_leader(request: &Request) -> bool {
    let (path, query) = (request.uri().path(), request.uri().query().unwrap_or_default());
    match path {
        "/api/auth/me" | "/api/auth/validate" | "/api/auth/methods" => false,
        "/socket.io" | "/socket.io/" => query.split('&').any(|it| it == "transport=polling" || it.starts_with("sid=")),
        _ => ["/api/auth/", "/api/plugins", "/api/integration/", "/api/ingress/", "/plugin/"]
            .iter()
            .any(|start| path.starts_with(start)),
    }
}

pub(crate) async fn in_place(placement: &Placement, request: Request, next: Next) -> Response {
    match &placement.0 {
        Some(attempt) => Box::pin(attempt.run(placement, request, next)).await,
        None => next.run(request).await,
    }
}

impl Attempt {
    async fn run(&self, placement: &Placement, request: Request, next: Next) -> Response {
        let Self { cluster, findings, .. } = self;
        let is_probe =
            matches!(request.uri().path(), "/api/metrics" | "/api/health" | "/api/health/live" | "/api/health/ready");
        if !is_probe {
            cluster.await_first_join().await;
        }
        let (node, changes_before) = (cluster.node_id(), cluster.changes_made());
        let admitted = match &node {
            _ if request.extensions().get::<Lost>().is_some() => Err(Error::Moved),
            // It would go by keys that may have been revoked.
            None if !is_probe => {
                findings.lock().elsewhere = self.is_forwarded.then_some(Destination::NewSession);
                Err(Error::OutOfCluster)
            }
            _ if is_for_leader(&request) => placement.enter(Destination::HolderOf(LEADER.into())).await,
            _ => Ok(()),
        };
        let mut response = match admitted {
            Ok(()) => next.run(request).await,
            Err(refusal) => ApiError::from(refusal).into_response(),
        };
        let must_spread = {
            let mut findings = findings.lock();
            let code = response.extensions().get().map(ApiError::code);
            if let Some((id, stay)) = findings.stay.take()
                && findings.is_repeatable
                && !stay.tenure().is_open()
                && code.is_some_and(|code| INTERRUPTIONS.contains(&code))
            {
                (findings.elsewhere, findings.was_interrupted) = (Some(Destination::HolderOf(id)), true);
            }
            findings.may_change_settings && findings.elsewhere.is_none()
        };
        // Its client may use what it has made in its next request, which can come to any node.
        if must_spread && cluster.changes_made() != changes_before {
            cluster.spread().await;
        }
        if cluster.is_leaving() && !response.status().is_informational() {
            // Or the next request could be on its way just as the connection is closed.
            response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
        }
        if let Some(Ok(node)) = node.map(|node| node.as_str().parse()) {
            response.headers_mut().insert("x-postern-node", node);
        }
        response
    }
}
