//! Takes each request to the node that can answer it.
//!
//! A request is always tried where it arrives. If it turns out to be another node's, nothing has been done, and it is
//! passed on as it came, with its own credentials. So every dialect is served, and the holder checks, counts and
//! audits it like any other.

mod peers;
mod place;
mod recording;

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
use self::peers::{Forwarded, Voucher};
pub(crate) use self::place::{Duty, Place, in_place};
use self::recording::Recording;
use crate::Api;
use crate::edge::{self, Peer};

/// A request that takes longer than the nodes of a rolling restart last would otherwise go round for ever.
const MOST_INTERRUPTIONS: u32 = 5;

struct Switchboard {
    api: Api,
    cluster: Arc<Cluster>,
    peers: Arc<PeerClient>,
    here: Router,
}

pub(crate) fn before(here: Router, api: Api) -> Router {
    let Some((cluster, peers)) = api.gateway.cluster.clone().zip(api.peers.clone()) else { return here };
    let board = Arc::new(Switchboard { api, cluster, peers, here });
    Router::new().fallback_service(tower::service_fn(move |request: Request| {
        let board = board.clone();
        async move { Ok(board.answer(request).await) }
    }))
}

impl Switchboard {
    async fn answer(&self, request: Request) -> Response {
        let (mut parts, body) = request.into_parts();
        match self.peers.voucher(&mut parts, self.cluster.process()) {
            None => self.answer_client(parts, body).await,
            Some(Voucher::Forged) => peers::misdirected(),
            Some(Voucher::Call { digest }) => peers::answer_call(&self.api, &digest, body).await,
            Some(Voucher::Client(address)) => {
                parts.extensions.insert(Peer(address));
                parts.headers.remove("x-forwarded-for");
                match self.try_here(parts, body, true).await {
                    (_, place) if place.was_interrupted() => peers::interrupted(),
                    (_, place) if place.elsewhere().is_some() => peers::misdirected(),
                    (response, _) => response,
                }
            }
        }
    }

    async fn try_here(&self, mut parts: Parts, body: Body, is_forwarded: bool) -> (Response, Place) {
        let place = Place::new(self.cluster.clone(), &parts, is_forwarded);
        parts.extensions.insert(place.clone());
        let Ok(response) = self.here.clone().oneshot(Request::from_parts(parts, body)).await;
        (response, place)
    }

    async fn answer_client(&self, parts: Parts, body: Body) -> Response {
        let body = Recording::new(body, self.api.gateway.media.clone());
        let peer = parts.extensions.get().map_or(Ipv4Addr::UNSPECIFIED.into(), |Peer(address)| *address);
        let client = edge::client_address::of(peer, &parts.headers, &self.api.edge.trusted_proxies);
        let (mut deadline, mut interruptions) = (None, 0);
        loop {
            // Its refusal is in the caller's dialect, and stands if no other node takes the request.
            let (refusal, place) = self.try_here(parts.clone(), body.replay(), false).await;
            let Some(duty) = place.elsewhere() else { return refusal };
            let mut was_interrupted = place.was_interrupted();
            let holder = match &duty {
                Duty::Of(duty) => self.cluster.holder(duty),
                Duty::NewSession => self.cluster.emptiest(),
            };
            if let Some(node) = holder {
                let forwarded = tokio::select! {
                    forwarded = self.peers.forward(&node, &parts, body.replay(), client) => forwarded,
                    () = self.cluster.loss_of(&node) => Forwarded::Unanswered,
                };
                match forwarded {
                    Forwarded::Answered(response) => return response,
                    Forwarded::Unanswered if !place.is_repeatable() => return self.report_loss(parts).await,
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
        parts.extensions.insert(place::Lost);
        self.try_here(parts, Body::empty(), false).await.0
    }
}
