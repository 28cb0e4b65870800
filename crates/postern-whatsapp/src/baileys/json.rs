//! Bytes and numbers, in each of the ways that Baileys has written them. No error repeats a value, as each is a secret.

use anyhow::{Context, Result, anyhow, ensure};
use postern_model::text::Binary;
use serde::de::{DeserializeOwned, Error};
use serde::{Deserialize, Deserializer};
use serde_json::Value;
use wacore::libsignal::protocol::{KeyPair, PrivateKey};

pub(super) fn read<T: DeserializeOwned>(value: &Value) -> Result<T> {
    T::deserialize(value).map_err(|error| match error.to_string() {
        cause if cause.starts_with("missing field") => anyhow!(cause),
        _ => anyhow!("it does not have the shape that Baileys gives it"),
    })
}

#[derive(Default)]
pub(super) struct Blob(pub Vec<u8>);

impl Blob {
    pub(super) fn from_base64(text: &str) -> Result<Self> {
        Ok(Self(Binary::parse(text).context("it is not base64")?.0.0))
    }

    pub(super) fn of(value: &Value) -> Option<Self> {
        let byte = |value: &Value| u8::try_from(value.as_u64()?).ok();
        match value {
            Value::String(text) => Self::from_base64(text).ok(),
            Value::Array(bytes) => bytes.iter().map(byte).collect::<Option<_>>().map(Self),
            Value::Object(_) if value["type"] == "Buffer" => Self::of(&value["data"]),
            Value::Object(bytes) => {
                (0..bytes.len()).map(|at| byte(bytes.get(&at.to_string())?)).collect::<Option<_>>().map(Self)
            }
            _ => None,
        }
    }

    pub(super) fn sized<const N: usize>(self) -> Result<[u8; N]> {
        self.0.try_into().map_err(|bytes: Vec<u8>| anyhow!("{} bytes stand where there should be {N}", bytes.len()))
    }
}

impl<'de> Deserialize<'de> for Blob {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::of(&Value::deserialize(deserializer)?).ok_or_else(|| D::Error::custom("is not bytes"))
    }
}

impl From<Blob> for bytes::Bytes {
    fn from(blob: Blob) -> Self {
        blob.0.into()
    }
}

/// A number, its digits, or its two halves.
#[derive(Default)]
pub(super) struct Long(pub i64);

impl<'de> Deserialize<'de> for Long {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let value = Value::deserialize(deserializer)?;
        let halves = || Some(value["high"].as_i64()? << 32 | value["low"].as_i64()? & 0xffff_ffff);
        let number = value.as_i64().or_else(|| value.as_str()?.parse().ok()).or_else(halves);
        number.map(Self).ok_or_else(|| D::Error::custom("is not a whole number"))
    }
}

#[derive(Deserialize)]
pub(super) struct Pair {
    public: Blob,
    private: Blob,
}

impl Pair {
    pub(super) fn checked(self) -> Result<KeyPair> {
        let private = PrivateKey::deserialize(&self.private.sized::<32>()?)?;
        let public = private.public_key()?;
        ensure!(self.public.0.ends_with(public.public_key_bytes()), "the halves of a key pair do not match");
        Ok(KeyPair::new(public, private))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn every_spelling_of_bytes_reads_the_same() {
        let mut random = fastrand::Rng::with_seed(15);
        for _ in 0..300 {
            let bytes: Vec<u8> = (0..random.usize(..40)).map(|_| random.u8(..)).collect();
            let (text, indexed) = (
                json!(Binary(bytes.clone())),
                Value::from_iter(bytes.iter().enumerate().map(|(at, it)| (at.to_string(), *it))),
            );
            let buffer = |data: &Value| json!({"type": "Buffer", "data": data});
            for spelling in [buffer(&text), buffer(&json!(bytes)), text, json!(bytes), indexed] {
                assert_eq!(read::<Blob>(&spelling).unwrap().0, bytes);
            }
            let number = random.i64(..);
            let halves = json!({"low": number as i32, "high": (number >> 32) as i32});
            for spelling in [json!(number), json!(number.to_string()), halves] {
                assert_eq!(read::<Long>(&spelling).unwrap().0, number);
            }
        }
    }

    #[test]
    fn an_error_repeats_no_value() {
        let error =
            read::<std::collections::BTreeMap<String, u32>>(&json!({"a secret": "another secret"})).unwrap_err();
        assert!(!format!("{error:#}").contains("secret"));
    }
}
