//! The ports that render a delivery in a dialect's format, and post it.

use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use http::HeaderMap;
use postern_model::event::LoggedEvent;
use postern_model::guard::Refused;
use postern_model::webhook::Webhook;
use postern_model::{Error, Secret};
use url::Url;

#[async_trait]
pub trait Formats: Send + Sync {
    /// `None` when the webhook's format leaves the event out. After an error the delivery stays queued.
    async fn render(&self, webhook: &Webhook, event: &LoggedEvent) -> Result<Option<Rendered>, Error>;
}

#[derive(Debug, Default)]
pub struct Rendered {
    pub body: String,
    /// A segment to add to the webhook's URL.
    pub path: Option<String>,
    pub headers: Vec<(&'static str, String)>,
    /// A token in the body, which the log of attempts must not show.
    pub token: Option<Secret>,
}

/// The port through which deliveries leave. It applies the address guard and follows no redirect.
#[async_trait]
pub trait WebhookTransport: Send + Sync {
    /// Tells the user early that a URL would be refused. Passing this admits nothing by itself.
    async fn check(&self, url: &Url) -> Result<(), Refused>;
    async fn post(&self, url: &Url, headers: HeaderMap, body: Bytes) -> (Reply, Answer);
    /// Waits this long for the answer. The default is for a transport that has a limit of its own.
    async fn post_within(&self, url: &Url, headers: HeaderMap, body: Bytes, _timeout: Duration) -> (Reply, Answer) {
        self.post(url, headers, body).await
    }
}

/// What came with a status, for people to read.
#[derive(Debug, Clone, Default)]
pub struct Answer {
    pub headers: Vec<(String, String)>,
    /// Its first [`Answer::MOST_BYTES`].
    pub body: Vec<u8>,
}

impl Answer {
    pub const MOST_BYTES: usize = 4096;
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Reply {
    Status {
        code: u16,
        retry_after: Option<Duration>,
    },
    /// No answer, and why.
    None(String),
}

impl Reply {
    pub fn status(&self) -> Option<u16> {
        match self {
            Self::Status { code, .. } => Some(*code),
            Self::None(_) => None,
        }
    }

    /// `None` when the endpoint took the delivery.
    pub fn error(&self) -> Option<String> {
        match self {
            Self::Status { code: 200..=299, .. } => None,
            Self::Status { code: code @ 300..=399, .. } => Some(format!("HTTP {code}; redirects are not followed")),
            Self::Status { code, .. } => Some(format!("HTTP {code}")),
            Self::None(cause) => Some(cause.clone()),
        }
    }
}
