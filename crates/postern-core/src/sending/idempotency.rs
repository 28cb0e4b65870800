//! Idempotency keys, which make a repeated request send nothing.

use postern_model::Error;
use postern_model::message::IdempotencyKey;
use serde::Serialize;
use sha2::{Digest, Sha256};

pub(super) fn fingerprint(request: &impl Serialize) -> Vec<u8> {
    Sha256::digest(serde_json::to_vec(request).unwrap_or_default())[..16].to_vec()
}

pub(super) fn idempotency_key(key: Option<String>, request: &impl Serialize) -> Result<Option<IdempotencyKey>, Error> {
    let Some(key) = key else { return Ok(None) };
    if !(1..=255).contains(&key.len()) || !key.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Err(Error::IdempotencyKeyInvalid);
    }
    Ok(Some(IdempotencyKey { key, fingerprint: fingerprint(request) }))
}
