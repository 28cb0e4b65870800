//! How nodes speak to each other.
//!
//! It is HTTP to their `NODE_URL`, with a token that only a holder of the encryption key can make. A token is good for
//! one request line, to one process, for a few minutes.

use std::net::IpAddr;
use std::time::Duration;

use async_trait::async_trait;
use axum::Json;
use axum::body::{Body, HttpBody, to_bytes};
use axum::http::header::{self, HeaderMap, HeaderName};
use axum::http::request::Parts;
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Response};
use hmac::{Hmac, KeyInit, Mac};
use hyper::upgrade::OnUpgrade;
use hyper_util::rt::TokioIo;
use postern_core::access::Caller;
use postern_core::ports::cluster::Peers;
use postern_model::cluster::{Call, Node};
use postern_model::{Error, Secret, Timestamp};
use postern_net::{RemoteError, direct_client};
use sha2::{Digest, Sha256};

use crate::Api;
use crate::credentials::is_same_secret;
use crate::error::ApiError;
use crate::native::attempts;

const PEER_TOKEN: &str = "x-postern-peer";
const INTERRUPTED: &str = "interrupted";
const CALL_PATH: &str = "/api/cluster/call";
const CLOCKS_WITHIN_SECONDS: u64 = 120;
const MOST_CALL_BYTES: usize = 32 << 20;
const CALL_DEADLINE: Duration = Duration::from_secs(120);
const CONNECT_DEADLINE: Duration = Duration::from_secs(2);
/// They are about one connection, and not about the request.
const OF_ONE_HOP: [HeaderName; 6] =
    [header::CONNECTION, header::TRANSFER_ENCODING, header::TE, header::TRAILER, header::EXPECT, header::UPGRADE];

pub struct PeerClient {
    client: reqwest::Client,
    key: Secret,
}

pub(super) enum PeerToken {
    /// A client's request, from this address.
    Client(IpAddr),
    /// A node's own, whose body has this digest.
    Call { digest: String },
    /// Or meant for a process that had this address before.
    Forged,
}

pub(super) enum Forwarded {
    Answered(Response),
    /// It did not arrive, or the node does not hold what it is about.
    Untouched,
    /// The node may have done some of it.
    Unanswered,
}

fn digest(body: &[u8]) -> String {
    hex::encode(Sha256::digest(body))
}

fn remove_hop_headers(headers: &mut HeaderMap) {
    OF_ONE_HOP.iter().for_each(|name| drop(headers.remove(name)));
}

impl PeerClient {
    pub fn new(key: Secret, tls: rustls::ClientConfig) -> Result<Self, reqwest::Error> {
        let client = direct_client(tls).connect_timeout(CONNECT_DEADLINE).pool_idle_timeout(Duration::from_secs(4));
        Ok(Self { client: client.build()?, key })
    }

    fn signature(&self, process: &str, method: &Method, target: &str, claim: &str) -> String {
        let mac = Hmac::<Sha256>::new_from_slice(self.key.expose().as_bytes());
        let signed = format!("{process}\n{method}\n{target}\n{claim}");
        mac.map(|mac| hex::encode(mac.chain_update(signed).finalize().into_bytes())).unwrap_or_default()
    }

    fn request(&self, node: &Node, method: Method, target: &str, about: &str) -> Option<reqwest::RequestBuilder> {
        // Parsing may spell the path another way, and it is that which arrives.
        let url = url::Url::parse(&format!("{}{target}", node.url)).ok()?;
        let claim = format!("{} {about}", Timestamp::now().seconds());
        let signature = self.signature(&node.process, &method, &url[url::Position::BeforePath..], &claim);
        Some(self.client.request(method, url).header(PEER_TOKEN, format!("{claim} {signature}")))
    }

    /// Takes the token out of the request, if it has one.
    pub(super) fn peer_token(&self, request: &mut Parts, own_process: &str) -> Option<PeerToken> {
        let given = request.headers.remove(PEER_TOKEN)?;
        let read = || {
            let (claim, signature) = given.to_str().ok()?.rsplit_once(' ')?;
            let (time, about) = claim.split_once(' ')?;
            let wanted = self.signature(own_process, &request.method, request.uri.path_and_query()?.as_str(), claim);
            let is_fresh = time.parse::<i64>().ok()?.abs_diff(Timestamp::now().seconds()) <= CLOCKS_WITHIN_SECONDS;
            let peer_token =
                about.parse().map_or_else(|_| PeerToken::Call { digest: about.to_owned() }, PeerToken::Client);
            (is_same_secret(signature, wanted) && is_fresh).then_some(peer_token)
        };
        Some(read().unwrap_or(PeerToken::Forged))
    }

    pub(super) async fn forward(&self, node: &Node, parts: &Parts, body: Body, client: IpAddr) -> Forwarded {
        let (mut headers, upgrade) = (parts.headers.clone(), parts.extensions.get::<OnUpgrade>().cloned());
        if upgrade.is_none() {
            remove_hop_headers(&mut headers);
        }
        let target = parts.uri.path_and_query().map_or("/", |target| target.as_str());
        let Some(request) = self.request(node, parts.method.clone(), target, &client.to_string()) else {
            return Forwarded::Untouched;
        };
        let request = match body.is_end_stream() {
            true => request.headers(headers),
            false => request.headers(headers).body(reqwest::Body::wrap_stream(body.into_data_stream())),
        };
        let answer = match request.send().await {
            Ok(answer) if is_misdirected(&answer) && answer.headers()[PEER_TOKEN] == INTERRUPTED => {
                return Forwarded::Unanswered;
            }
            Ok(answer) if is_misdirected(&answer) => return Forwarded::Untouched,
            Ok(answer) => answer,
            Err(error) if error.is_connect() => return Forwarded::Untouched,
            Err(_) => return Forwarded::Unanswered,
        };
        let (status, mut headers) = (answer.status(), answer.headers().clone());
        if let Some(upgrade) = upgrade.filter(|_| status == StatusCode::SWITCHING_PROTOCOLS) {
            tokio::spawn(async move {
                if let (Ok(client), Ok(mut node)) = tokio::join!(upgrade, answer.upgrade()) {
                    let _ = tokio::io::copy_bidirectional(&mut TokioIo::new(client), &mut node).await;
                }
            });
            return Forwarded::Answered((status, headers, Body::empty()).into_response());
        }
        // The client must still be told when the rest of its body will not be read.
        let closes = headers.get(header::CONNECTION).filter(|_| !status.is_success()).cloned();
        remove_hop_headers(&mut headers);
        headers.extend(closes.map(|closes| (header::CONNECTION, closes)));
        Forwarded::Answered((status, headers, Body::from_stream(answer.bytes_stream())).into_response())
    }
}

#[async_trait]
impl Peers for PeerClient {
    async fn call(&self, node: &Node, call: &Call) -> Result<String, Error> {
        let body = serde_json::to_vec(call).unwrap_or_default();
        let request = self.request(node, Method::POST, CALL_PATH, &digest(&body)).ok_or(Error::Elsewhere)?;
        let sent = request.body(body).timeout(CALL_DEADLINE).send().await;
        let answer = sent.map_err(|error| if error.is_connect() { Error::Elsewhere } else { Error::Moved })?;
        if answer.status().is_success() {
            return answer.text().await.map_err(|_| Error::Moved);
        }
        // Whatever answers a ping in any other way is not this node.
        if is_misdirected(&answer) && !matches!(call, Call::Ping) {
            return Err(Error::Elsewhere);
        }
        let (status_code, mut body) =
            (answer.status().as_u16(), answer.json::<RemoteError>().await.unwrap_or_default());
        if body.message.is_empty() {
            (body.status_code, body.message) = (status_code, format!("it answers HTTP {status_code}"));
        }
        Err(body.into())
    }
}

/// A plugin's route could answer with the status, but not with the header.
fn is_misdirected(answer: &reqwest::Response) -> bool {
    answer.status() == StatusCode::MISDIRECTED_REQUEST && answer.headers().contains_key(PEER_TOKEN)
}

pub(super) fn misdirected() -> Response {
    let message = "This is not the node that the request is for, or the nodes' clocks are minutes apart.";
    let body = ApiError::new(StatusCode::MISDIRECTED_REQUEST, "MISDIRECTED", message).into_body("");
    (StatusCode::MISDIRECTED_REQUEST, [(PEER_TOKEN, "untouched")], Json(body)).into_response()
}

pub(super) fn interrupted() -> Response {
    (StatusCode::MISDIRECTED_REQUEST, [(PEER_TOKEN, INTERRUPTED)]).into_response()
}

pub(super) async fn answer_call(api: &Api, signed_digest: &str, body: Body) -> Response {
    let body = to_bytes(body, MOST_CALL_BYTES).await.ok().filter(|body| digest(body) == signed_digest);
    let Some(call) = body.and_then(|body| serde_json::from_slice(&body).ok()) else { return misdirected() };
    let answer = match call {
        Call::Attempts { webhook, may_link, errand: command } => {
            attempts::run_here(api, &Caller::webhook_manager(may_link), &webhook, &command)
                .await
                .map(|it| it.to_string())
        }
        other => api.gateway.answer_peer(other).await,
    };
    match answer {
        Ok(answer) => answer.into_response(),
        Err(Error::Elsewhere) => misdirected(),
        Err(error) => {
            let error = ApiError::from(error);
            (error.status(), Json(error.into_body(""))).into_response()
        }
    }
}
