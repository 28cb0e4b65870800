//! A webhook receiver on loopback.

use std::sync::Arc;

use axum::Router;
use axum::body::Bytes;
use axum::http::{HeaderMap, StatusCode};
use parking_lot::Mutex;

use super::{Value, until};

#[derive(Clone)]
pub(crate) struct Request {
    pub headers: HeaderMap,
    pub raw: Bytes,
    pub body: Value,
    pub status: u16,
}

type Script = Box<dyn Fn(&Value) -> u16 + Send>;

/// A webhook endpoint that answers as it is told to.
pub(crate) struct Receiver {
    pub url: String,
    state: Arc<Mutex<(Vec<Request>, Script)>>,
}

impl Receiver {
    pub(crate) async fn start() -> Self {
        let state = Arc::new(Mutex::new((Vec::new(), Box::new(|_: &Value| 200_u16) as Script)));
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}/hook", listener.local_addr().unwrap());
        let shared = state.clone();
        let receive = async move |headers: HeaderMap, raw: Bytes| {
            let body: Value = serde_json::from_slice(&raw).unwrap_or_default();
            let mut state = shared.lock();
            let status = (state.1)(&body);
            state.0.push(Request { headers, raw, body, status });
            (StatusCode::from_u16(status).unwrap(), [("location", "/elsewhere")])
        };
        tokio::spawn(axum::serve(listener, Router::new().fallback(receive)).into_future());
        Self { url, state }
    }

    pub(crate) fn answer(&self, script: impl Fn(&Value) -> u16 + Send + 'static) {
        self.state.lock().1 = Box::new(script);
    }

    pub(crate) fn requests(&self) -> Vec<Request> {
        self.state.lock().0.clone()
    }

    pub(crate) async fn await_requests(&self, count: usize) -> Vec<Request> {
        until(&format!("{count} requests"), async || Some(self.requests()).filter(|requests| requests.len() >= count))
            .await
    }

    /// The bodies that it answered 200 to.
    pub(crate) async fn await_taken(&self, count: usize) -> Vec<Value> {
        let taken = || self.requests().into_iter().filter(|it| it.status == 200).map(|it| it.body).collect::<Vec<_>>();
        until(&format!("{count} deliveries"), async || Some(taken()).filter(|taken| taken.len() >= count)).await
    }
}
