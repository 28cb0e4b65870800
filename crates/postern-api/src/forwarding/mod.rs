//! Takes each request to the node that can answer it.
//!
//! A request is always tried where it arrives. If it turns out to be another node's, nothing has been done, and it is
//! passed on as it came, with its own credentials. So every dialect is served, and the holder checks, counts and
//! audits it like any other.

mod peers;
mod replay;

use std::net::Ipv4Addr;
use std::sync::Arc;

use axum::Router;
use axum::body::Body;
use axum::extract::Request;
use axum::http::request::Parts;
use axum::response::Response;
use postern_core::cluster::{Cluster, HOLDER_WAIT};
use tokio::time::Instant;
use tower::ServiceExt;

pub use self::peers::PeerClient;
use self::peers::{Forwarded, PeerToken};
use self::replay::ReplayableBody;
use crate::Api;
use crate::edge::{self, PeerAddress};
use crate::placement::{Destination, Lost, Placement};

/// A request that takes longer than the nodes of a rolling restart last would otherwise go round for ever.
const MOST_INTERRUPTIONS: u32 = 5;

struct Forwarder {
    api: Api,
    cluster: Arc<Cluster>,
    peers: Arc<PeerClient>,
    here: Router,
}

/// Outside a cluster it gives `here` as it is.
pub fn before(here: Router, api: Api, peers: Option<Arc<PeerClient>>) -> Router {
    let Some((cluster, peers)) = api.gateway.cluster.clone().zip(peers) else { return here };
    let forwarder = Arc::new(Forwarder { api, cluster, peers, here });
    Router::new().fallback_service(tower::service_fn(move |request: Request| {
        let forwarder = forwarder.clone();
        async move { Ok(forwarder.answer(request).await) }
    }))
}

impl Forwarder {
    async fn answer(&self, request: Request) -> Response {
        let (mut parts, body) = request.into_parts();
        match self.peers.peer_token(&mut parts, self.cluster.process()) {
            None => self.answer_client(parts, body).await,
            Some(PeerToken::Forged) => peers::misdirected(),
            Some(PeerToken::Call { digest }) => peers::answer_call(&self.api, &digest, body).await,
            Some(PeerToken::Client(address)) => {
                parts.extensions.insert(PeerAddress(address));
                parts.headers.remove("x-forwarded-for");
                match self.try_here(parts, body, true).await {
                    (_, placement) if placement.was_interrupted() => peers::interrupted(),
                    (_, placement) if placement.elsewhere().is_some() => peers::misdirected(),
                    (response, _) => response,
                }
            }
        }
    }

    async fn try_here(&self, mut parts: Parts, body: Body, is_forwarded: bool) -> (Response, Placement) {
        let placement = Placement::new(self.cluster.clone(), &parts, is_forwarded);
        parts.extensions.insert(placement.clone());
        let Ok(response) = self.here.clone().oneshot(Request::from_parts(parts, body)).await;
        (response, placement)
    }

    async fn answer_client(&self, parts: Parts, body: Body) -> Response {
        let body = ReplayableBody::new(body, self.api.gateway.media.clone());
        let peer = parts.extensions.get().map_or(Ipv4Addr::UNSPECIFIED.into(), |PeerAddress(address)| *address);
        let client = edge::client_address::of(peer, &parts.headers, &self.api.edge.trusted_proxies);
        let (mut deadline, mut interruptions) = (None, 0);
        loop {
            // Its refusal is in the caller's dialect, and stands if no other node takes the request.
            let (refusal, placement) = self.try_here(parts.clone(), body.replay(), false).await;
            let Some(destination) = placement.elsewhere() else { return refusal };
            let mut was_interrupted = placement.was_interrupted();
            let holder = match &destination {
                Destination::HolderOf(id) => self.cluster.holder(id),
                Destination::NewSession => self.cluster.emptiest(),
            };
            if let Some(node) = holder {
                let forwarded = tokio::select! {
                    forwarded = self.peers.forward(&node, &parts, body.replay(), client) => forwarded,
                    () = self.cluster.loss_of(&node) => Forwarded::Unanswered,
                };
                match forwarded {
                    Forwarded::Answered(response) => return response,
                    Forwarded::Unanswered if !placement.is_repeatable() => return self.report_loss(parts).await,
                    Forwarded::Unanswered => was_interrupted = true,
                    Forwarded::Untouched => {}
                }
            }
            if was_interrupted {
                (deadline, interruptions) = (None, interruptions + 1);
            }
            let is_late = Instant::now() >= *deadline.get_or_insert_with(|| Instant::now() + HOLDER_WAIT);
            if is_late || interruptions > MOST_INTERRUPTIONS || self.cluster.is_closing_down() {
                return if interruptions > 0 { self.report_loss(parts).await } else { refusal };
            }
            self.cluster.next_change().await;
        }
    }

    async fn report_loss(&self, mut parts: Parts) -> Response {
        parts.extensions.insert(Lost);
        self.try_here(parts, Body::empty(), false).await.0
    }
}
