//! Reading a key or a login from a request.

use std::net::IpAddr;

use axum::http::HeaderMap;
use axum::http::header::{AUTHORIZATION, COOKIE};
use postern_core::access::{Access, Caller, csrf_token};
use postern_model::access::Actor;
use postern_model::{Error, Secret};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

pub(crate) const LOGIN_COOKIE: &str = "postern_login";

pub enum Credential {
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
    pub fn in_headers(headers: &HeaderMap) -> Option<Self> {
        let bearer = || {
            let (scheme, key) = headers.get(AUTHORIZATION)?.as_bytes().split_at_checked("Bearer ".len())?;
            scheme.eq_ignore_ascii_case(b"Bearer ").then_some(key.trim_ascii())
        };
        let key = headers.get("x-api-key").map(|key| key.as_bytes()).or_else(bearer).filter(|key| !key.is_empty());
        let login = || cookie(headers, LOGIN_COOKIE).map(|token| Self::Login(Secret::new(token)));
        key.map(|key| Self::Key(key.to_vec())).or_else(login)
    }

    /// For a dialect that does not check for forgery, and so must take no cookie.
    pub fn key_in_headers(headers: &HeaderMap) -> Option<Self> {
        Self::in_headers(headers).filter(|it| matches!(it, Self::Key(_)))
    }

    pub fn caller(credential: Option<&Self>, access: &Access, from: IpAddr) -> Result<Caller, Error> {
        match credential {
            Some(Self::Key(key)) => access.by_key(key, from),
            Some(Self::Login(token)) => access.by_login(token),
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
    pub(crate) fn owner(&self, access: &Access) -> Option<Actor> {
        if let Self::Key(key) = self { access.owner_of(key) } else { None }
    }
}
