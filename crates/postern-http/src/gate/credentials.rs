//! Reading a key or a login from a request.

use std::net::IpAddr;

use axum::http::HeaderMap;
use axum::http::header::{AUTHORIZATION, COOKIE};
use axum::http::request::Parts;
use postern_core::access::{Actor, Caller, csrf_token};
use postern_core::{Error, Secret};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use crate::Api;
use crate::dialects::Dialect;

pub(crate) const LOGIN_COOKIE: &str = "postern_login";

pub(crate) enum Credential {
    Key(Vec<u8>),
    Login(Secret),
}

pub(crate) fn cookie<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    let pairs = headers.get_all(COOKIE).into_iter().flat_map(|line| line.as_bytes().split(|byte| *byte == b';'));
    pairs
        .filter_map(|pair| str::from_utf8(pair).ok())
        .find_map(|pair| pair.trim().strip_prefix(name)?.strip_prefix('='))
}

pub(crate) fn is_same_secret(one: impl AsRef<[u8]>, other: impl AsRef<[u8]>) -> bool {
    Sha256::digest(one).as_slice().ct_eq(&Sha256::digest(other)).into()
}

impl Credential {
    pub(crate) fn in_headers(headers: &HeaderMap) -> Option<Self> {
        let bearer = || {
            let (scheme, key) = headers.get(AUTHORIZATION)?.as_bytes().split_at_checked("Bearer ".len())?;
            scheme.eq_ignore_ascii_case(b"Bearer ").then_some(key.trim_ascii())
        };
        let key = headers.get("x-api-key").map(|key| key.as_bytes()).or_else(bearer).filter(|key| !key.is_empty());
        let login = || cookie(headers, LOGIN_COOKIE).map(|token| Self::Login(Secret::new(token)));
        key.map(|key| Self::Key(key.to_vec())).or_else(login)
    }

    /// Evolution has routes that change things by GET, so only the APIs that check for forgery take a cookie.
    pub(crate) fn in_request(request: &Parts, dialect: Dialect) -> Option<Self> {
        let (headers, usual) = (&request.headers, Self::in_headers(&request.headers));
        let header = |name: &str| headers.get(name).map(|key| key.as_bytes().to_vec()).filter(|key| !key.is_empty());
        let in_query = || {
            let mut pairs = form_urlencoded::parse(request.uri.query()?.as_bytes());
            pairs.find(|(name, _)| name == "access_token").map(|(_, key)| key.as_bytes().to_vec())
        };
        let own = match dialect {
            Dialect::Native | Dialect::Sage => return usual,
            Dialect::Evolution => header("apikey"),
            Dialect::Cloud if matches!(usual, Some(Self::Key(_))) => None,
            Dialect::Cloud => {
                let bare = header("authorization").map(|key| key.strip_prefix(b"OAuth ").unwrap_or(&key).to_vec());
                bare.or_else(in_query)
            }
        };
        own.map(Self::Key).or(usual.filter(|it| matches!(it, Self::Key(_))))
    }

    pub(crate) fn caller(credential: Option<&Self>, api: &Api, from: IpAddr) -> Result<Caller, Error> {
        match credential {
            Some(Self::Key(key)) => api.gateway.access.by_key(key, from),
            Some(Self::Login(token)) => api.gateway.access.by_login(token),
            None => Err(Error::Unauthorized(
                "An API key is required. Send it as the X-API-Key header, or as Authorization: Bearer.",
            )),
        }
    }

    /// Another site can make a browser send its cookie, but not a key, and not this token.
    pub(crate) fn check_intent(&self, token: Option<&[u8]>) -> Result<(), Error> {
        match self {
            Self::Login(login) if !token.is_some_and(|token| is_same_secret(token, csrf_token(login))) => {
                Err(Error::CrossSite)
            }
            _ => Ok(()),
        }
    }

    /// Of a key that was refused.
    pub(crate) fn owner(&self, api: &Api) -> Option<Actor> {
        if let Self::Key(key) = self { api.gateway.access.owner_of(key) } else { None }
    }
}
