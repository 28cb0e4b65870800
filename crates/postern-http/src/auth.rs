//! The check of the API key, for every route and stream.

use axum::extract::FromRequestParts;
use axum::http::header::AUTHORIZATION;
use axum::http::request::Parts;
use axum::http::{HeaderMap, StatusCode};
use postern_core::Secret;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use crate::Api;
use crate::error::ApiError;

pub(crate) struct AdminKey([u8; 32]);

impl AdminKey {
    pub(crate) fn new(key: &Secret) -> Self {
        Self(Sha256::digest(key.expose()).into())
    }

    pub(crate) fn matches(&self, key: &[u8]) -> bool {
        Sha256::digest(key).as_slice().ct_eq(&self.0).into()
    }

    pub(crate) fn admits(&self, headers: &HeaderMap) -> bool {
        presented_key(headers).is_some_and(|key| self.matches(key))
    }
}

fn presented_key(headers: &HeaderMap) -> Option<&[u8]> {
    let bearer = || {
        let (scheme, key) = headers.get(AUTHORIZATION)?.as_bytes().split_at_checked("Bearer ".len())?;
        scheme.eq_ignore_ascii_case(b"Bearer ").then_some(key.trim_ascii())
    };
    headers.get("x-api-key").map(|key| key.as_bytes()).or_else(bearer)
}

/// Refuses a request that lacks the key.
pub(crate) struct Authorized;

impl FromRequestParts<Api> for Authorized {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, api: &Api) -> Result<Self, ApiError> {
        let message = match presented_key(&parts.headers) {
            Some(key) if api.admin_key.matches(key) => return Ok(Self),
            Some(_) => {
                "The API key is not valid. The admin key is API_MASTER_KEY, or else in the file .api-key in the data folder."
            }
            None => "An API key is required. Send it as the X-API-Key header, or as Authorization: Bearer.",
        };
        Err(ApiError::new(StatusCode::UNAUTHORIZED, "UNAUTHORIZED", message))
    }
}
