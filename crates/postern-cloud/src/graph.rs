//! Requests to Meta's Graph API, and the three ways in which one fails.

use std::sync::Arc;
use std::time::Duration;

use postern_core::ports::engine::ConnectionContext;
use postern_model::Error;
use postern_model::cloud::Credentials;
use postern_model::engine::Ending;
use postern_model::session::{Account, SessionConfig};
use reqwest::{Method, RequestBuilder, Response};
use serde_json::Value;
use tokio::sync::watch;
use url::Url;

use crate::CloudApi;
use crate::refusals::{Cause, Refusal};

/// For what a request is waiting on.
const TRIES: u32 = 3;
const MOST_PAGES: usize = 200;
const MOST_ANSWER_BYTES: usize = 16 << 20;

pub(crate) struct Graph {
    client: reqwest::Client,
    base: Url,
    credentials: watch::Receiver<Option<Arc<Credentials>>>,
    config: watch::Receiver<SessionConfig>,
    pub number_id: String,
    pub timeout: Duration,
}

#[derive(Debug)]
pub(crate) enum Fault {
    /// The request did not leave.
    Unreachable(String),
    /// It may have taken effect.
    Unanswered(String),
    Refused(Refusal),
}

impl From<reqwest::Error> for Fault {
    fn from(error: reqwest::Error) -> Self {
        let (has_left, error) = (!error.is_connect() && !error.is_builder(), error.without_url());
        let innermost = std::iter::successors(Some(&error as &dyn std::error::Error), |cause| cause.source()).last();
        let cause = innermost.map(ToString::to_string).unwrap_or_default();
        if has_left { Self::Unanswered(cause) } else { Self::Unreachable(cause) }
    }
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        match fault {
            Fault::Unreachable(cause) | Fault::Unanswered(cause) => Self::WhatsAppUnavailable(cause),
            Fault::Refused(refusal) if refusal.is_passing() => Self::WhatsAppUnavailable(refusal.to_string()),
            Fault::Refused(Refusal { code, text }) => Self::MetaRefused { code, text },
        }
    }
}

async fn read_json(mut response: Response) -> Result<Value, Fault> {
    let (status, mut body) = (response.status(), Vec::new());
    while let Some(chunk) = response.chunk().await?.filter(|_| body.len() < MOST_ANSWER_BYTES) {
        body.extend(chunk);
    }
    let json = serde_json::from_slice::<Value>(&body).ok();
    match (json.as_ref().and_then(|json| Refusal::read(&json["error"])), json) {
        (Some(refusal), _) => Err(Fault::Refused(refusal)),
        (None, Some(json)) if status.is_success() => Ok(json),
        _ if status.is_client_error() => Err(Fault::Refused(Refusal::of_status(status))),
        // Something between here and Meta answered, and cannot say what became of the request.
        _ => Err(Fault::Unanswered(format!("HTTP {status}"))),
    }
}

impl Graph {
    pub(crate) fn new(options: &CloudApi, context: &ConnectionContext) -> Result<Self, Ending> {
        let missing = "the session has no credentials. Set them with PUT /api/sessions/{id}/cloud, and start it again.";
        let credentials = context.credentials.borrow().clone().ok_or_else(|| Ending::Rejected(missing.to_owned()))?;
        let build = || {
            let client = reqwest::Client::builder().tls_backend_preconfigured(options.tls.clone()).no_proxy();
            let client = match &context.proxy {
                Some(proxy) => client.proxy(reqwest::Proxy::all(proxy.url().expose())?),
                None => client,
            };
            // A message written into a connection that Meta is closing could not be sent again.
            let client = client.pool_idle_timeout(Duration::from_secs(4)).redirect(reqwest::redirect::Policy::none());
            client.connect_timeout(options.response_timeout / 2).build()
        };
        Ok(Self {
            client: build().map_err(|error| Ending::Rejected(error.without_url().to_string()))?,
            base: options.url.clone(),
            credentials: context.credentials.clone(),
            config: context.config.clone(),
            number_id: credentials.phone_number_id.clone(),
            timeout: options.response_timeout,
        })
    }

    pub(crate) fn business_account(&self) -> Result<String, Error> {
        let id = self.credentials.borrow().as_ref().and_then(|it| it.business_account_id.clone());
        id.ok_or_else(|| {
            Error::invalid("businessAccountId", "is needed for this; set it with PUT /api/sessions/{id}/cloud")
        })
    }

    pub(crate) fn first_wait(&self) -> Duration {
        Duration::from_millis(self.config.borrow().reconnect_base_delay.into())
    }

    fn authorized(&self, method: Method, url: Url) -> RequestBuilder {
        let credentials = self.credentials.borrow();
        self.client.request(method, url).bearer_auth(credentials.as_ref().map_or("", |it| it.access_token.expose()))
    }

    pub(crate) fn request(&self, method: Method, path: &[&str]) -> RequestBuilder {
        let mut url = self.base.clone();
        if let Ok(mut segments) = url.path_segments_mut() {
            segments.pop_if_empty().extend(path);
        }
        self.authorized(method, url).timeout(self.timeout)
    }

    pub(crate) async fn once(&self, request: RequestBuilder) -> Result<Value, Fault> {
        read_json(request.send().await?).await
    }

    /// Tries again after a refusal that Meta says will pass.
    pub(crate) async fn patiently<T, F>(&self, attempt: impl Fn() -> F) -> Result<T, Fault>
    where
        F: Future<Output = Result<T, Fault>>,
    {
        for tried in 0..TRIES - 1 {
            match attempt().await {
                Err(Fault::Refused(it)) if it.is_passing() => {
                    tokio::time::sleep(self.first_wait() * (1 << tried)).await
                }
                other => return other,
            }
        }
        attempt().await
    }

    pub(crate) async fn call(&self, request: impl Fn() -> RequestBuilder + Sync) -> Result<Value, Fault> {
        self.patiently(|| self.once(request())).await
    }

    /// Every page. It follows the cursor, as the `next` address would take the token wherever it points.
    pub(crate) async fn list(&self, path: &[&str], query: &[(&str, &str)]) -> Result<Vec<Value>, Error> {
        let (mut items, mut after) = (Vec::new(), None::<String>);
        for _ in 0..MOST_PAGES {
            let request = || {
                self.request(Method::GET, path)
                    .query(query)
                    .query(&[("limit", Some("100")), ("after", after.as_deref())])
            };
            let mut page = self.call(request).await?;
            items.append(page["data"].as_array_mut().unwrap_or(&mut Vec::new()));
            let next = page["paging"]["cursors"]["after"].as_str().filter(|_| page["paging"]["next"].is_string());
            match next {
                Some(next) => after = Some(next.to_owned()),
                None => return Ok(items),
            }
        }
        Err(Error::WhatsAppUnavailable(format!("its list goes on for more than {MOST_PAGES} pages")))
    }

    /// The token goes along, so only over TLS or back to where the address came from.
    pub(crate) async fn file(&self, url: &str) -> Result<Response, Fault> {
        let url = Url::parse(url).ok().filter(|url| url.scheme() == "https" || url.origin() == self.base.origin());
        let url = url.ok_or_else(|| Fault::Unreachable("the file's address is not HTTPS".to_owned()))?;
        // Meta's file server turns away a request with no user agent.
        let request = self.authorized(Method::GET, url).header("user-agent", "Postern");
        let late = |_| Fault::Unanswered("the file's server is silent".to_owned());
        let response = tokio::time::timeout(self.timeout, request.send()).await.map_err(late)??;
        match response.status() {
            status if status.is_success() => Ok(response),
            status => Err(Fault::Refused(Refusal::of_status(status))),
        }
    }

    pub(crate) async fn account(&self) -> Result<Account, Ending> {
        let request =
            self.request(Method::GET, &[&self.number_id]).query(&[("fields", "display_phone_number,verified_name")]);
        let number = self.once(request).await.map_err(|fault| match fault {
            Fault::Unreachable(cause) | Fault::Unanswered(cause) => Ending::Unreachable(cause),
            // Giving up turns the session off until someone notices, so only what cannot pass is final.
            Fault::Refused(refusal) if refusal.cause() != Cause::Token && refusal.code != 100 => Ending::Unreachable(refusal.to_string()),
            Fault::Refused(refusal) => Ending::Rejected(format!(
                "Meta said {refusal}. Check accessToken and phoneNumberId with PUT /api/sessions/{{id}}/cloud, and start the session again."
            )),
        })?;
        let phone = number["display_phone_number"].as_str().and_then(|phone| phone.parse().ok());
        let phone =
            phone.ok_or_else(|| Ending::Rejected("phoneNumberId is not the id of a phone number.".to_owned()))?;
        Ok(Account { phone, push_name: number["verified_name"].as_str().map(str::to_owned) })
    }
}
