//! The parts of `URL`, `node:crypto` and `Intl` that maintained crates do.

use md5::{Digest as _, Md5};
use postern_model::Error;
use postern_model::text::Binary;
use ring::signature::{self, RsaKeyPair};
use ring::{digest, hmac};
use rustls_pki_types::PrivateKeyDer;
use rustls_pki_types::pem::PemObject;
use serde::Deserialize;
use serde_json::{Value, json};
use url::{Url, quirks};

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Digest {
    Md5,
    Sha1,
    Sha256,
    Sha384,
    Sha512,
}

/// Its parts, after setting one of them. A setter that is refused changes nothing, as in a browser.
pub(super) fn url(input: &str, base: Option<&str>, set: Option<(String, String)>) -> Option<Value> {
    let base = base.map(Url::parse).transpose().ok()?;
    let mut url = Url::options().base_url(base.as_ref()).parse(input).ok()?;
    let (part, value) = set.unwrap_or_default();
    match &*part {
        "protocol" => quirks::set_protocol(&mut url, &value).unwrap_or_default(),
        "username" => quirks::set_username(&mut url, &value).unwrap_or_default(),
        "password" => quirks::set_password(&mut url, &value).unwrap_or_default(),
        "host" => quirks::set_host(&mut url, &value).unwrap_or_default(),
        "hostname" => quirks::set_hostname(&mut url, &value).unwrap_or_default(),
        "port" => quirks::set_port(&mut url, &value).unwrap_or_default(),
        "pathname" => quirks::set_pathname(&mut url, &value),
        "search" => quirks::set_search(&mut url, &value),
        "hash" => quirks::set_hash(&mut url, &value),
        _ => {}
    }
    Some(json!({
        "href": quirks::href(&url),
        "origin": quirks::origin(&url),
        "protocol": quirks::protocol(&url),
        "username": quirks::username(&url),
        "password": quirks::password(&url),
        "host": quirks::host(&url),
        "hostname": quirks::hostname(&url),
        "port": quirks::port(&url),
        "pathname": quirks::pathname(&url),
        "search": quirks::search(&url),
        "hash": quirks::hash(&url),
    }))
}

/// With a key, an HMAC.
pub(super) fn hash(algorithm: Digest, data: &[u8], key: Option<Binary>) -> Result<Binary, Error> {
    let keyed = match algorithm {
        Digest::Md5 if key.is_none() => return Ok(Binary(Md5::digest(data).to_vec())),
        Digest::Md5 => return Err(Error::invalid("algorithm", "is not offered for an HMAC")),
        Digest::Sha1 => hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY,
        Digest::Sha256 => hmac::HMAC_SHA256,
        Digest::Sha384 => hmac::HMAC_SHA384,
        Digest::Sha512 => hmac::HMAC_SHA512,
    };
    Ok(Binary(match key {
        Some(key) => hmac::sign(&hmac::Key::new(keyed, &key.0), data).as_ref().to_vec(),
        None => digest::digest(keyed.digest_algorithm(), data).as_ref().to_vec(),
    }))
}

pub(super) fn sign(algorithm: Digest, pem: &str, data: &[u8]) -> Result<Binary, Error> {
    let padding = match algorithm {
        Digest::Sha256 => &signature::RSA_PKCS1_SHA256,
        Digest::Sha384 => &signature::RSA_PKCS1_SHA384,
        Digest::Sha512 => &signature::RSA_PKCS1_SHA512,
        Digest::Md5 | Digest::Sha1 => return Err(Error::invalid("algorithm", "is too weak to sign with")),
    };
    let unusable =
        || Error::invalid("key", "must be an RSA private key of 2048 to 4096 bits, in PEM and with no passphrase");
    let key = match PrivateKeyDer::from_pem_slice(pem.as_bytes()) {
        Ok(PrivateKeyDer::Pkcs1(key)) => RsaKeyPair::from_der(key.secret_pkcs1_der()).ok(),
        Ok(PrivateKeyDer::Pkcs8(key)) => RsaKeyPair::from_pkcs8(key.secret_pkcs8_der()).ok(),
        _ => None,
    };
    let key = key.ok_or_else(unusable)?;
    let mut signature = vec![0; key.public().modulus_len()];
    key.sign(padding, &ring::rand::SystemRandom::new(), data, &mut signature).map_err(|_| unusable())?;
    Ok(Binary(signature))
}

/// A time zone at a moment in Unix milliseconds. The rules are those built in, as a container may have none.
pub(super) fn zone(name: &str, at: f64) -> Option<Value> {
    let zone = jiff::tz::db().get(name).ok().filter(|zone| !zone.is_unknown())?;
    let beyond = if at < 0.0 { jiff::Timestamp::MIN } else { jiff::Timestamp::MAX };
    let info = zone.to_offset_info(jiff::Timestamp::from_second((at / 1000.0).floor() as i64).unwrap_or(beyond));
    Some(
        json!({ "name": zone.iana_name(), "offsetSeconds": info.offset().seconds(), "abbreviation": info.abbreviation() }),
    )
}
