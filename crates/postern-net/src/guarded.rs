//! Posts webhooks, to addresses that the guard admits.

use std::error::Error;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use async_trait::async_trait;
use bytes::Bytes;
use http::HeaderMap;
use http::header::{RETRY_AFTER, SET_COOKIE};
use postern_core::ports::webhook::{Answer, Reply, WebhookTransport};
use postern_model::guard::{AddressGuard, Refused};
use postern_model::webhook::WebhookOptions;
use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use tokio::time::timeout;
use url::Url;

use crate::{cause, direct_client};

const CHECK_DEADLINE: Duration = Duration::from_secs(2);
/// A short body is read so that the connection can serve again; a long one is not worth it.
const BODY_WORTH_READING: u64 = 64 * 1024;

pub struct GuardedTransport {
    pub(super) client: reqwest::Client,
    pub(super) guard: Arc<AddressGuard>,
}

impl GuardedTransport {
    pub fn new(guard: AddressGuard, tls: rustls::ClientConfig) -> Result<Self, reqwest::Error> {
        let guard = Arc::new(guard);
        let client = direct_client(tls).dns_resolver(GuardedResolver(guard.clone()));
        // Node closes an idle connection after five seconds; leaving first avoids posting into a closing one.
        Ok(Self { client: client.pool_idle_timeout(Duration::from_secs(4)).build()?, guard })
    }
}

/// The client dials only what this returns, so a name cannot pass the check and then lead elsewhere.
struct GuardedResolver(Arc<AddressGuard>);

impl Resolve for GuardedResolver {
    fn resolve(&self, name: Name) -> Resolving {
        let guard = self.0.clone();
        Box::pin(async move {
            let admitted = guard.admit(name.as_str(), look_up(name.as_str()).await?)?;
            Ok::<Addrs, Box<dyn Error + Send + Sync>>(Box::new(admitted.into_iter().map(|ip| SocketAddr::new(ip, 0))))
        })
    }
}

async fn look_up(host: &str) -> std::io::Result<Vec<IpAddr>> {
    Ok(tokio::net::lookup_host((host, 0)).await?.map(|address| address.ip()).collect())
}

#[async_trait]
impl WebhookTransport for GuardedTransport {
    async fn check(&self, url: &Url) -> Result<(), Refused> {
        let Some(host) = url.domain() else { return self.guard.admit_literal(url) };
        match timeout(CHECK_DEADLINE, look_up(host)).await {
            Ok(Ok(addresses)) => self.guard.admit(host, addresses).map(drop),
            // It may not be set up yet. Every delivery is checked anyway.
            _ => Ok(()),
        }
    }

    async fn post(&self, url: &Url, headers: HeaderMap, body: Bytes) -> (Reply, Answer) {
        self.post_within(url, headers, body, Duration::from_secs(WebhookOptions::DEFAULT_TIMEOUT_SECONDS.into())).await
    }

    async fn post_within(&self, url: &Url, headers: HeaderMap, body: Bytes, deadline: Duration) -> (Reply, Answer) {
        let unanswered = |cause: String| (Reply::None(cause), Answer::default());
        if url.scheme().starts_with("amqp") {
            return unanswered("AMQP_URL is not set here. Set it again, or delete this webhook".to_owned());
        }
        if let Err(refused) = self.guard.admit_literal(url) {
            return unanswered(refused.to_string());
        }
        let request = self.client.post(url.clone()).headers(headers).body(body).timeout(deadline);
        let mut response = match request.send().await {
            Ok(response) => response,
            Err(error) if error.is_timeout() => {
                return unanswered(format!("no answer within {} seconds", deadline.as_secs()));
            }
            Err(error) => return unanswered(cause(&error)),
        };
        let retry_after = response.headers().get(RETRY_AFTER).and_then(|value| value.to_str().ok());
        let retry_after = retry_after.and_then(|value| parse_retry_after(value, SystemTime::now()));
        // Copies, as the originals would keep the connection's whole buffer alive.
        let headers = response.headers().iter().filter(|(name, _)| *name != SET_COOKIE);
        let headers = headers.map(|(name, value)| (name.to_string(), String::from_utf8_lossy(value.as_bytes()).into()));
        let (mut answer, mut unread) = (Answer { headers: headers.collect(), body: Vec::new() }, BODY_WORTH_READING);
        while unread > 0
            && let Ok(Some(chunk)) = response.chunk().await
        {
            answer.body.extend(chunk.iter().take(Answer::MOST_BYTES - answer.body.len()));
            unread = unread.saturating_sub(chunk.len() as u64);
        }
        (Reply::Status { code: response.status().as_u16(), retry_after }, answer)
    }
}

fn parse_retry_after(value: &str, now: SystemTime) -> Option<Duration> {
    let date = || httpdate::parse_http_date(value).ok()?.duration_since(now).ok();
    value.trim().parse().ok().map(Duration::from_secs).or_else(date)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retry_after_is_seconds_or_a_date() {
        let now = httpdate::parse_http_date("Fri, 18 Dec 2026 10:00:00 GMT").unwrap();
        assert_eq!(parse_retry_after("120", now), Some(Duration::from_secs(120)));
        assert_eq!(parse_retry_after("Fri, 18 Dec 2026 10:00:30 GMT", now), Some(Duration::from_secs(30)));
        for useless in ["Fri, 18 Dec 2026 09:00:00 GMT", "-1", "soon", ""] {
            assert_eq!(parse_retry_after(useless, now), None);
        }
    }
}
