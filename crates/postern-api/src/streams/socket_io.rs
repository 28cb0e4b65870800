//! OpenWA's realtime protocol: Socket.IO, namespace `/events`, and every frame an event named `message`.

use std::collections::HashMap;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::http::request::Parts;
use parking_lot::Mutex;
use postern_core::EventTail;
use postern_core::access::Caller;
use postern_model::event::{EventPattern, LoggedEvent};
use postern_model::session::SessionId;
use postern_model::{Error, Timestamp};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use socketioxide::extract::{AckSender, SocketRef, TryData};
use socketioxide::handler::ConnectHandler;
use socketioxide::socket::Sid;
use socketioxide::{SendError, SocketError, SocketIo};
use tokio::sync::mpsc;

use crate::Api;
use crate::credentials::Credential;
use crate::edge::RequestInfo;
use crate::gate::AuditTrail;
use crate::routes::ANY_CALLER;

const MAX_SUBSCRIPTIONS: usize = 1000;
const WAITING_REQUESTS: usize = 64;
/// What a client that does not read holds in memory. The rest of its events wait in the log.
const WAITING_FRAMES: usize = 32;
const MAX_FRAME_BYTES: usize = 64 * 1024;

#[derive(Default, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Credentials {
    api_key: Option<String>,
    /// Beside a login cookie.
    csrf_token: Option<String>,
}

#[derive(Deserialize)]
#[serde(tag = "type", rename_all = "lowercase", rename_all_fields = "camelCase")]
enum Request {
    Subscribe { session_id: Option<String>, events: Option<Vec<String>> },
    Unsubscribe { session_id: String },
    Ping,
}

#[derive(Serialize)]
#[serde(tag = "type", rename_all = "lowercase", rename_all_fields = "camelCase")]
enum Reply {
    Subscribed { session_id: String, events: Vec<EventPattern> },
    Unsubscribed { session_id: String },
    Pong,
    Error { code: &'static str, message: String },
    Event { payload: Value },
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Frame {
    #[serde(flatten)]
    reply: Reply,
    #[serde(skip_serializing_if = "Option::is_none")]
    request_id: Option<Value>,
    timestamp: Timestamp,
}

impl Frame {
    fn new(reply: Reply, request_id: Option<Value>) -> Self {
        Self { reply, request_id, timestamp: Timestamp::now() }
    }
}

fn error(code: &'static str, message: impl ToString) -> Reply {
    Reply::Error { code, message: message.to_string() }
}

pub(crate) fn router(api: Api) -> Router {
    let (service, io) = SocketIo::builder()
        .max_payload(MAX_FRAME_BYTES as u64)
        .max_buffer_size(WAITING_FRAMES)
        .ws_read_buffer_size(4096)
        .ws_max_message_size(MAX_FRAME_BYTES)
        .build_svc();
    // Listening starts before the client is told that it is connected, or its first request could be missed.
    let (door, closer) = (api.clone(), io.clone());
    let refusals = Arc::<Mutex<HashMap<Sid, Reply>>>::default();
    let noted = refusals.clone();
    let listen = async move |socket: SocketRef, TryData(credentials): TryData<Credentials>| {
        match admit(&door, socket.req_parts(), credentials.unwrap_or_default()).await {
            Ok(caller) => Client::attach(door.clone(), caller, socket),
            Err(refusal) => drop(noted.lock().insert(socket.id, refusal)),
        }
        Ok::<_, Infallible>(())
    };
    let refuse = async move |socket: SocketRef| {
        if let Some(refusal) = refusals.lock().remove(&socket.id) {
            dismiss(socket, refusal);
        }
    };
    io.ns("/events", refuse.with(listen));
    tokio::spawn(async move {
        api.gateway.shutdown_begun().await;
        closer.close().await;
    });
    Router::new().route_service("/socket.io/", service.clone()).route_service("/socket.io", service)
}

async fn admit(api: &Api, handshake: &Parts, given: Credentials) -> Result<Caller, Reply> {
    let (info, key) = (RequestInfo::of(handshake), given.api_key.map(|key| Credential::Key(key.into_bytes())));
    let credential = key.or_else(|| Credential::in_headers(&handshake.headers));
    let admitted = async {
        let caller = Credential::caller(credential.as_ref(), &api.gateway.access, info.address)?;
        api.gateway
            .access
            .spend(Some(&caller), info.address, None)
            .await
            .map_or(Ok(()), |allowance| allowance.check())?;
        credential.iter().try_for_each(|it| it.check_intent(given.csrf_token.as_ref().map(String::as_bytes)))?;
        Ok::<_, Error>(caller)
    };
    let cause = match admitted.await {
        Ok(caller) => return Ok(caller),
        Err(cause) => cause,
    };
    let owner = credential.and_then(|credential| credential.owner(&api.gateway.access));
    AuditTrail::begin(api, "connect", ANY_CALLER, &info, handshake, owner, None).refuse(cause.clone()).await;
    Err(match cause {
        Error::RateLimited { .. } | Error::LockedOut { .. } => error("RATE_LIMITED", cause),
        Error::CrossSite => {
            error("UNAUTHORIZED", "Beside a login cookie, give the csrfToken of GET /api/auth/me as auth.csrfToken.")
        }
        _ => error("UNAUTHORIZED", format!("{cause} Give a valid API key as auth.apiKey, or as the X-API-Key header.")),
    })
}

fn dismiss(socket: SocketRef, reason: Reply) {
    let _ = socket.emit("message", &Frame::new(reason, None));
    let _ = socket.disconnect();
}

struct Client {
    api: Api,
    caller: Caller,
    socket: SocketRef,
    /// `None` stands for every session.
    subscriptions: HashMap<Option<SessionId>, Vec<EventPattern>>,
    tail: Option<EventTail>,
}

impl Client {
    fn attach(api: Api, caller: Caller, socket: SocketRef) {
        let (requests, inbox) = mpsc::channel(WAITING_REQUESTS);
        let (left, gone) = mpsc::channel::<()>(1);
        socket.on("message", async move |socket: SocketRef, TryData(frame): TryData<Value>, ack: AckSender| {
            if requests.try_send((frame.unwrap_or_default(), ack)).is_err() {
                let _ =
                    socket.emit("message", &Frame::new(error("RATE_LIMITED", "Wait for the replies so far."), None));
            }
        });
        socket.on_disconnect(async move || left.try_send(()).unwrap_or(()));
        tokio::spawn(Self { api, caller, socket, subscriptions: HashMap::new(), tail: None }.run(inbox, gone));
    }

    async fn run(mut self, mut inbox: mpsc::Receiver<(Value, AckSender)>, mut gone: mpsc::Receiver<()>) {
        let caller = self.caller.clone();
        loop {
            tokio::select! {
                _ = gone.recv() => return,
                () = caller.ended() => {
                    return dismiss(self.socket, error("UNAUTHORIZED", "The key or login has ended or changed."));
                }
                Some((frame, ack)) = inbox.recv() => {
                    let request_id = frame.get("requestId").cloned();
                    let reply = Frame::new(self.answer(frame).await, request_id);
                    self.emit(&reply).await;
                    let _ = ack.send(&reply);
                }
                Some(event) = async { self.tail.as_mut()?.next().await } => self.forward(&event).await,
            }
        }
    }

    fn session(&self, name: &str) -> Result<Option<SessionId>, Reply> {
        let id = match name {
            "*" if self.caller.grant().sessions.is_empty() => Ok(None),
            "*" => Err(Error::OutsideSessions),
            name => self.caller.session(&self.api.gateway.sessions, name).map(Some),
        };
        id.map_err(|cause| match cause {
            Error::OutsideSessions => error("FORBIDDEN_SESSION", cause),
            _ => error("INVALID_SESSION", cause),
        })
    }

    async fn answer(&mut self, frame: Value) -> Reply {
        match serde_json::from_value(frame) {
            Ok(Request::Ping) => Reply::Pong,
            Ok(Request::Subscribe { session_id, events }) => {
                let subscribed = self.subscribe(session_id.unwrap_or_default(), &events.unwrap_or_default()).await;
                subscribed.unwrap_or_else(|refusal| refusal)
            }
            Ok(Request::Unsubscribe { session_id }) => {
                if session_id == "*" {
                    self.subscriptions.clear();
                }
                self.subscriptions.remove(&self.session(&session_id).unwrap_or(Some(session_id.as_str().into())));
                self.tail.take_if(|_| self.subscriptions.is_empty());
                Reply::Unsubscribed { session_id }
            }
            Err(cause) => error("INVALID_MESSAGE", format!("Send subscribe, unsubscribe or ping ({cause}).")),
        }
    }

    async fn subscribe(&mut self, session_id: String, names: &[String]) -> Result<Reply, Reply> {
        let session = self.session(&session_id)?;
        let mut events: Vec<_> = names.iter().filter_map(|name| EventPattern::from_name(name)).collect();
        if events.is_empty() {
            return Err(error("INVALID_EVENTS", "Name at least one known event, or \"*\"."));
        }
        events.retain(|pattern| !matches!(pattern, EventPattern::Only(kind) if !self.caller.may_hear(*kind)));
        if events.is_empty() {
            return Err(error("FORBIDDEN_EVENTS", "This key's permissions allow none of these events."));
        }
        if self.subscriptions.len() >= MAX_SUBSCRIPTIONS && !self.subscriptions.contains_key(&session) {
            return Err(error("TOO_MANY_SUBSCRIPTIONS", "Subscribe to the session \"*\" instead."));
        }
        if self.tail.is_none() {
            let tail = self.api.gateway.events.tail(&self.caller, None, self.caller.grant().sessions.clone()).await;
            self.tail = Some(tail.map_err(|cause| error("INTERNAL_ERROR", cause))?);
        }
        let wanted = self.subscriptions.entry(session).or_default();
        for event in &events {
            if !wanted.contains(event) {
                wanted.push(*event);
            }
        }
        Ok(Reply::Subscribed { session_id, events })
    }

    async fn forward(&self, event: &LoggedEvent) {
        let patterns = [None, Some(event.session_id.clone())].map(|session| self.subscriptions.get(&session));
        if patterns.into_iter().flatten().flatten().any(|pattern| pattern.matches(event.event)) {
            self.emit(&Frame::new(Reply::Event { payload: serde_json::to_value(event).unwrap_or_default() }, None))
                .await;
        }
    }

    /// Waits for a slow client, whose events meanwhile wait in the log. One that has stopped reading altogether
    /// fails the protocol's heartbeat.
    async fn emit(&self, frame: &Frame) {
        while let Err(SendError::Socket(SocketError::InternalChannelFull)) = self.socket.emit("message", frame) {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }
}
