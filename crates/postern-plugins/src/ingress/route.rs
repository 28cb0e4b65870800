//! An ingress route, as a manifest declares it.

use std::collections::BTreeMap;

use bytes::Bytes;
use http::{Response, StatusCode};
use postern_core::ports::media::Limit;
use postern_model::Error;
use serde::Deserialize;

use super::signature::{Signature, is_same};
use crate::manifest::{Flaw, is_slug};
use crate::pages::response;

#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Route {
    pub route: String,
    pub(super) signature: Signature,
    pub(super) challenge: Option<Challenge>,
    max_body_bytes: Option<u64>,
    conversation_id: Option<Place>,
    #[serde(default)]
    response: Contract,
}

/// How a service checks that the address is ours.
#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Challenge {
    token_param: String,
    echo_param: String,
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Place {
    header: Option<String>,
    json_pointer: Option<String>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default)]
struct Contract {
    preflight: Vec<Preflight>,
    ack: Option<Ack>,
}

#[derive(Debug, Deserialize)]
#[serde(tag = "type", rename_all = "kebab-case")]
enum Preflight {
    SessionAlive,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default)]
struct Ack {
    status: Option<u16>,
    headers: BTreeMap<String, String>,
    body: String,
}

impl Challenge {
    pub(super) fn answer<'a>(
        &self,
        query: &'a BTreeMap<String, String>,
        token: Option<&str>,
    ) -> Result<&'a str, Error> {
        match (query.get(&self.token_param), token) {
            (Some(given), Some(token)) if is_same(given.as_bytes(), token.as_bytes()) => {
                Ok(query.get(&self.echo_param).map_or("", |it| it))
            }
            _ => Err(Error::Unauthorized("The challenge does not have the instance's verifyToken.")),
        }
    }
}

impl Route {
    pub(crate) fn check_all(routes: &[Self]) -> Result<(), Flaw> {
        routes.iter().enumerate().try_for_each(|(index, it)| {
            let (field, reason) = match it.response.ack.as_ref().and_then(|ack| ack.status) {
                _ if !is_slug(&it.route.to_ascii_lowercase()) => {
                    ("route", "must be letters, digits, dots, hyphens or underscores")
                }
                _ if routes[..index].iter().any(|other| other.route == it.route) => ("route", "is there twice"),
                Some(..200 | 300..) => ("response.ack.status", "must be from 200 to 299"),
                _ if let Err(fault) = it.signature.check() => fault,
                _ => return Ok(()),
            };
            Err(Flaw::in_manifest(format_args!("ingress[{index}].{field}"), reason))
        })
    }

    pub(crate) fn is_unsigned(&self) -> bool {
        self.signature.is_none()
    }

    pub(super) fn needs_live_session(&self) -> bool {
        !self.response.preflight.is_empty()
    }

    pub(super) fn check_size(&self, bytes: usize) -> Result<(), Error> {
        Limit { most_bytes: self.max_body_bytes.unwrap_or(u64::MAX), setting: "the plugin's maxBodyBytes" }
            .check(bytes as u64)
    }

    /// What the delivery belongs to. Those of one conversation are handled in order.
    pub(super) fn conversation(&self, headers: &BTreeMap<String, String>, body: &str) -> Option<String> {
        let Place { header, json_pointer } = self.conversation_id.as_ref()?;
        let in_body = || Some(postern_model::json::parse_ordinary(body)?.pointer(json_pointer.as_ref()?)?.to_string());
        header.as_ref().and_then(|name| headers.get(&name.to_ascii_lowercase()).cloned()).or_else(in_body)
    }

    pub(super) fn acknowledgement(&self, fill: impl FnOnce(&str) -> Vec<u8>) -> Option<Response<Bytes>> {
        let Ack { status, headers, body } = self.response.ack.as_ref()?;
        Some(response(StatusCode::from_u16(status.unwrap_or(202)).ok()?, headers, &["content-type"], fill(body).into()))
    }
}
