//! Values that people write in more than one way.

use std::collections::BTreeMap;

use postern_model::Timestamp;
use serde::de::Error;
use serde::{Deserialize, Deserializer};
use serde_json::Value;
use utoipa::ToSchema;

/// ISO 8601 with an offset, or Unix milliseconds or seconds.
#[derive(Debug, Clone, Copy, ToSchema)]
#[schema(value_type = String, example = "2030-01-31T09:00:00Z")]
pub struct Moment(pub Timestamp);

impl<'de> Deserialize<'de> for Moment {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let value = Value::deserialize(deserializer)?;
        let number = value
            .as_f64()
            .or_else(|| value.as_str()?.trim().parse().ok())
            .filter(|number| (0.0..1e15).contains(number));
        // As milliseconds, a number this small would be before 1974, so it is seconds.
        let counted =
            number.map(|number| Timestamp::from_millis(if number < 1e11 { number * 1000.0 } else { number } as i64));
        let moment = counted.or_else(|| Timestamp::deserialize(value).ok());
        moment.map(Self).ok_or_else(|| {
            D::Error::custom("must be like 2030-01-31T09:00:00Z, with its offset, or Unix milliseconds or seconds")
        })
    }
}

/// The values of placeholders. A number stands for its text.
#[derive(Debug, Clone, Default, ToSchema)]
pub(crate) struct Variables(pub BTreeMap<String, String>);

impl<'de> Deserialize<'de> for Variables {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = |(name, value): (String, Value)| match value {
            Value::String(text) => Ok((name, text)),
            Value::Number(_) | Value::Bool(_) => Ok((name, value.to_string())),
            _ => Err(D::Error::custom("must have strings or numbers as its values")),
        };
        BTreeMap::deserialize(deserializer)?.into_iter().map(text).collect::<Result<_, _>>().map(Self)
    }
}

/// A status post's, as ARGB. It is written like `#25D366`.
#[derive(Debug, Clone, Copy)]
pub struct Colour(pub u32);

impl Default for Colour {
    fn default() -> Self {
        Self(0xff12_8c7e)
    }
}

impl Colour {
    pub(crate) const RULE: &str = "must be like #25D366";

    pub(crate) fn read(text: &str) -> Option<Self> {
        let digits = Some(text.trim_start_matches('#'))
            .filter(|it| it.len() == 6 && it.bytes().all(|byte| byte.is_ascii_hexdigit()));
        Some(Self(0xff00_0000 | u32::from_str_radix(digits?, 16).ok()?))
    }
}

impl<'de> Deserialize<'de> for Colour {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::read(&String::deserialize(deserializer)?).ok_or_else(|| D::Error::custom(Self::RULE))
    }
}

/// Other gateways' clients still offer three fonts that WhatsApp has withdrawn. Those become the default.
pub fn status_font(font: Option<u8>) -> Option<u8> {
    font.filter(|font| !(3..=5).contains(font))
}
