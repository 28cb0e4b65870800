//! Routes that outside services call, with a signature in place of a key. A delivery is stored before it is answered.

mod queue;
mod route;
mod signature;

use std::collections::BTreeMap;

use bytes::Bytes;
use http::{HeaderMap, Method, Response, StatusCode};
use postern_model::session::SessionStatus;
use postern_model::{Error, Missing, Timestamp};
use ring::digest::{SHA256, digest};

use self::queue::Entry;
pub(crate) use self::queue::{Inbox, work};
pub(crate) use self::route::Route;
use crate::Plugins;
use crate::pages::{header_texts, response};
use crate::plugin::Phase;

/// A browser or a proxy may add these, and they are not the plugin's to see.
const CREDENTIALS: [&str; 5] = ["authorization", "cookie", "proxy-authorization", "x-api-key", "x-csrf-token"];

pub struct Delivery<'a> {
    pub plugin: &'a str,
    pub instance: &'a str,
    pub route: &'a str,
    pub method: &'a Method,
    pub query: BTreeMap<String, String>,
    pub headers: &'a HeaderMap,
    pub body: Bytes,
}

fn plain(status: StatusCode, text: &str) -> Response<Bytes> {
    let headers = [("content-type".to_owned(), "text/plain; charset=utf-8".to_owned())].into();
    response(status, &headers, &["content-type"], text.to_owned().into())
}

fn sha256(bytes: &[u8]) -> String {
    hex::encode(digest(&SHA256, bytes))
}

impl Plugins {
    /// The answer is the plugin's, and must be served in a sandbox.
    pub async fn receive(&self, delivery: Delivery<'_>) -> Result<Response<Bytes>, Error> {
        let Delivery { method, query, headers, body, .. } = delivery;
        // A stranger learns nothing of what is installed.
        let unknown = || Missing::PluginRoute.named(delivery.route);
        let plugin = self.find(delivery.plugin).map_err(|_| unknown())?;
        let setup = plugin.setup();
        let instance = setup.state.instances.get(delivery.instance).filter(|it| it.is_enabled).ok_or_else(unknown)?;
        let route = setup.manifest().ingress.iter().find(|it| it.route == delivery.route).ok_or_else(unknown)?;
        if let Some(challenge) = route.challenge.as_ref().filter(|_| method == Method::GET) {
            return Ok(plain(StatusCode::OK, challenge.answer(&query, instance.verify_token.as_deref())?));
        }
        route.check_size(body.len())?;
        let mut headers = header_texts(headers, |_| true);
        let signed = route.signature.verify(&headers, &body, &instance.secret, Timestamp::now())?;
        headers.retain(|name, _| !CREDENTIALS.contains(&&**name) && !route.signature.is_carried_in(name));
        if matches!(*plugin.phase.borrow(), Phase::Stopped) {
            return Err(Error::PluginUnavailable(plugin.id.clone()));
        }
        if let Some(session) = instance.session.as_ref().filter(|_| route.needs_live_session())
            && !self
                .shared
                .gateway()?
                .sessions
                .get(session)
                .is_ok_and(|it| it.session.state.status == SessionStatus::Ready)
        {
            return Err(Error::WhatsAppUnavailable("the instance's session is not ready".to_owned()));
        }

        let id = signed.id.clone().unwrap_or_else(|| sha256(&[signed.timestamp.as_bytes(), &body].concat()));
        let text = String::from_utf8_lossy(&body).into_owned();
        let answer = route.acknowledgement(|template| signed.fill(template, &body, &id));
        let entry = Entry {
            lane: route.conversation(&headers, &text).map(|it| sha256(it.as_bytes())).unwrap_or_default(),
            instance: delivery.instance.to_owned(),
            route: route.route.clone(),
            delivery_id: id,
            method: method.to_string(),
            headers,
            query,
            body: text,
            is_verified: !route.is_unsigned(),
        };
        Ok(match plugin.enqueue(entry).await? {
            true => answer.unwrap_or_else(|| plain(StatusCode::ACCEPTED, "accepted")),
            false => answer.unwrap_or_else(|| plain(StatusCode::OK, "duplicate")),
        })
    }

    /// Queues again what the plugin had failed to handle. Gives how many that were.
    pub async fn redrive(&self, plugin: &str, instance: &str) -> Result<u64, Error> {
        self.instance(plugin, instance)?;
        self.find(plugin)?.revive(instance).await
    }
}
