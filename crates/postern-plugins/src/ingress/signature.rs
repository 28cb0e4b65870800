//! The ways that services sign what they deliver.

use std::collections::BTreeMap;

use base64::prelude::*;
use postern_model::text::Binary;
use postern_model::{Error, Timestamp};
use ring::digest::{SHA256, digest};
use ring::hmac;
use serde::Deserialize;
use subtle::ConstantTimeEq;

const USUAL_TOLERANCE_SECONDS: u32 = 300;
/// More would let a template multiply a body.
const MOST_PLACEHOLDERS: usize = 8;

#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Scheme {
    HmacSha256,
    SharedSecret,
    StandardWebhooks,
    None,
}

#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Encoding {
    Hex,
    Base64,
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Signature {
    scheme: Scheme,
    header: Option<String>,
    content_template: Option<String>,
    encoding: Option<Encoding>,
    prefix: Option<String>,
    timestamp_header: Option<String>,
    tolerance_sec: Option<u32>,
    dedup_header: Option<String>,
}

/// What a delivery says of itself.
pub(super) struct Signed {
    pub id: Option<String>,
    pub timestamp: String,
}

impl Signed {
    /// In one pass, so that a body is never read as a placeholder.
    pub(super) fn fill(&self, template: &str, body: &[u8], id: &str) -> Vec<u8> {
        let values = [("rawBody}", body), ("timestamp}", self.timestamp.as_bytes()), ("id}", id.as_bytes())];
        let (mut pieces, mut filled) = (template.split('{'), 0);
        let mut bytes = pieces.next().unwrap_or_default().as_bytes().to_vec();
        for piece in pieces {
            let found = values.iter().find_map(|(name, value)| Some((*value, piece.strip_prefix(name)?)));
            filled += usize::from(found.is_some());
            let (value, rest) = found.filter(|_| filled <= MOST_PLACEHOLDERS).unwrap_or((b"{", piece));
            bytes.extend([value, rest.as_bytes()].concat());
        }
        bytes
    }
}

/// In constant time, whatever their lengths.
pub(super) fn is_same(one: &[u8], other: &[u8]) -> bool {
    digest(&SHA256, one).as_ref().ct_eq(digest(&SHA256, other).as_ref()).into()
}

fn mac(key: &[u8], content: &[u8]) -> hmac::Tag {
    hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key), content)
}

impl Signature {
    /// The field that is wrong, and why.
    pub(super) fn check(&self) -> Result<(), (&'static str, &'static str)> {
        match self.scheme {
            _ if self.tolerance_sec == Some(0) => Err(("signature.toleranceSec", "must be above 0")),
            Scheme::HmacSha256 | Scheme::SharedSecret if self.header.is_none() => {
                Err(("signature.header", "is required"))
            }
            Scheme::HmacSha256 if self.content_template.as_ref().is_some_and(|it| !it.contains("{rawBody}")) => {
                Err(("signature.contentTemplate", "must have {rawBody}, or the body is not signed"))
            }
            _ => Ok(()),
        }
    }

    pub(super) fn is_none(&self) -> bool {
        self.scheme == Scheme::None
    }

    pub(super) fn is_carried_in(&self, header: &str) -> bool {
        self.header.as_ref().is_some_and(|own| own.eq_ignore_ascii_case(header))
    }

    pub(super) fn verify(
        &self,
        headers: &BTreeMap<String, String>,
        body: &[u8],
        secret: &str,
        now: Timestamp,
    ) -> Result<Signed, Error> {
        let header = |name: Option<&str>| headers.get(&name?.to_ascii_lowercase()).map(String::as_str);
        let (timestamp_header, usual_id_header) = match self.scheme {
            Scheme::StandardWebhooks => (Some("webhook-timestamp"), "webhook-id"),
            _ => (self.timestamp_header.as_deref(), "x-delivery"),
        };
        let id = header(self.dedup_header.as_deref().or(Some(usual_id_header))).filter(|id| !id.is_empty());
        let signed =
            Signed { id: id.map(str::to_owned), timestamp: header(timestamp_header).unwrap_or_default().to_owned() };
        let given =
            header(self.header.as_deref()).and_then(|it| it.strip_prefix(self.prefix.as_deref().unwrap_or_default()));
        let is_right = match self.scheme {
            Scheme::None => true,
            Scheme::SharedSecret => given.is_some_and(|given| is_same(given.as_bytes(), secret.as_bytes())),
            Scheme::HmacSha256 => {
                let content =
                    signed.fill(self.content_template.as_deref().unwrap_or("{rawBody}"), body, id.unwrap_or_default());
                let given = given.and_then(|given| match self.encoding.unwrap_or(Encoding::Hex) {
                    Encoding::Hex => hex::decode(given).ok(),
                    Encoding::Base64 => Binary::parse(given).map(|(bytes, _)| bytes.0),
                });
                given.is_some_and(|given| is_same(&given, mac(secret.as_bytes(), &content).as_ref()))
            }
            Scheme::StandardWebhooks => {
                let key = Binary::parse(secret.trim_start_matches("v1,").trim_start_matches("whsec_"))
                    .filter(|(key, _)| !key.0.is_empty());
                let content =
                    signed.fill("{id}.{timestamp}.{rawBody}", body, header(Some("webhook-id")).unwrap_or_default());
                let right = key.map(|(key, _)| format!("v1,{}", BASE64_STANDARD.encode(mac(&key.0, &content))));
                let mut offered = header(Some("webhook-signature")).unwrap_or_default().split(' ');
                right.is_some_and(|right| offered.any(|given| is_same(given.as_bytes(), right.as_bytes())))
            }
        };
        if !is_right {
            return Err(Error::Unauthorized("The signature is missing or wrong. Check the instance's secret."));
        }
        let tolerance = self.tolerance_sec.unwrap_or(USUAL_TOLERANCE_SECONDS).into();
        if timestamp_header.is_some()
            && !signed.timestamp.parse::<i64>().is_ok_and(|at| at.abs_diff(now.seconds()) <= tolerance)
        {
            return Err(Error::Unauthorized(
                "The delivery's timestamp is missing, or too far from now. Check the clocks.",
            ));
        }
        Ok(signed)
    }
}
