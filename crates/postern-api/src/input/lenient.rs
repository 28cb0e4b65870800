//! Reads JSON into typed values the way people send it, and explains what it refuses.
//!
//! Booleans and numbers may come as strings, and a single value may stand for a list of one.

use std::fmt;

use postern_model::Error;
use serde::de::value::StringDeserializer;
use serde::de::{self, DeserializeOwned, DeserializeSeed, Deserializer, Visitor};
use serde_json::Value;

/// `whole` is what to call the value itself, when the fault is not in one of its fields.
pub fn read<T: DeserializeOwned>(value: Value, whole: &str) -> Result<T, Error> {
    T::deserialize(Lenient(value)).map_err(|Problem { path, text }| {
        Error::invalid(if path.is_empty() { whole } else { path.trim_start_matches('.') }, text)
    })
}

#[derive(Debug)]
struct Problem {
    path: String,
    text: String,
}

impl Problem {
    fn within(mut self, step: fmt::Arguments<'_>) -> Self {
        self.path.insert_str(0, &step.to_string());
        self
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl std::error::Error for Problem {}

impl de::Error for Problem {
    fn custom<T: fmt::Display>(text: T) -> Self {
        Self { path: String::new(), text: text.to_string() }
    }

    fn missing_field(field: &'static str) -> Self {
        Self::custom("is required").within(format_args!(".{field}"))
    }

    fn unknown_field(field: &str, known: &'static [&'static str]) -> Self {
        match nearest(field, known) {
            Some(nearest) => {
                Self::custom(format!("is not a known field; did you mean {nearest}? ({})", known.join(", ")))
            }
            None => Self::custom("is not a known field; this takes none"),
        }
    }

    fn unknown_variant(given: &str, known: &'static [&'static str]) -> Self {
        let nearest = nearest(given, known).unwrap_or_default();
        Self::custom(format!("\"{}\" is not known; did you mean {nearest}? ({})", shortened(given), known.join(", ")))
    }

    fn invalid_value(given: de::Unexpected<'_>, _: &dyn de::Expected) -> Self {
        Self::custom(format!("is out of range ({given})"))
    }
}

fn shortened(text: &str) -> String {
    text.chars().take(64).collect()
}

fn nearest(given: &str, known: &[&'static str]) -> Option<&'static str> {
    let given = shortened(given).to_lowercase();
    let likeness = |name: &str| strsim::jaro_winkler(&given, &name.to_lowercase());
    known.iter().copied().rev().max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
}

struct Lenient(Value);

impl Lenient {
    /// Never repeats the value, which may be a secret in the wrong place.
    fn must_be(&self, wanted: &str) -> Problem {
        let given = match self.0 {
            Value::Null => "null",
            Value::Bool(_) => "a boolean",
            Value::Number(_) => "this number",
            Value::String(_) => "this string",
            Value::Array(_) => "a list",
            Value::Object(_) => "an object",
        };
        de::Error::custom(format!("must be {wanted}, not {given}"))
    }

    fn number(&self) -> Option<serde_json::Number> {
        match &self.0 {
            Value::Number(number) => Some(number.clone()),
            Value::String(text) => text.trim().parse().ok(),
            _ => None,
        }
    }
}

macro_rules! same_as {
    ($target:ident: $($method:ident)+) => {
        $(fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
            self.$target(visitor)
        })+
    };
}

impl<'de> Deserializer<'de> for Lenient {
    type Error = Problem;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
        self.0.deserialize_any(visitor).map_err(de::Error::custom)
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
        let spelled = self.0.as_str().map_or_else(|| self.0.to_string(), |text| text.trim().to_lowercase());
        match spelled.as_str() {
            "true" | "1" => visitor.visit_bool(true),
            "false" | "0" => visitor.visit_bool(false),
            _ => Err(self.must_be("true or false")),
        }
    }

    fn deserialize_i64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
        const EXACT_BELOW: f64 = (1_u64 << 53) as f64;
        let whole = |float: f64| (float.fract() == 0.0 && float.abs() < EXACT_BELOW).then_some(float as i64);
        let number = self.number().and_then(|number| number.as_i64().or_else(|| whole(number.as_f64()?)));
        visitor.visit_i64(number.ok_or_else(|| self.must_be("a whole number"))?)
    }

    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
        visitor.visit_f64(self.number().and_then(|number| number.as_f64()).ok_or_else(|| self.must_be("a number"))?)
    }

    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
        match self.0 {
            Value::String(text) => visitor.visit_string(text),
            _ => Err(self.must_be("a string")),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
        if self.0.is_null() { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
        let items = match self.0 {
            Value::Array(items) => items,
            Value::String(_) | Value::Number(_) => vec![self.0],
            _ => return Err(self.must_be("a list")),
        };
        visitor.visit_seq(Items(items.into_iter().enumerate()))
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
        match self.0 {
            Value::Object(fields) => visitor.visit_map(Fields { rest: fields.into_iter(), current: None }),
            _ => Err(self.must_be("an object")),
        }
    }

    fn deserialize_struct<V: Visitor<'de>>(self, _: &str, _: &[&str], visitor: V) -> Result<V::Value, Problem> {
        self.deserialize_map(visitor)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &str, visitor: V) -> Result<V::Value, Problem> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_enum<V: Visitor<'de>>(self, _: &str, names: &[&str], visitor: V) -> Result<V::Value, Problem> {
        match self.0 {
            Value::String(name) => visitor.visit_enum(StringDeserializer::new(name)),
            _ => Err(self.must_be(&format!("one of {}", names.join(", ")))),
        }
    }

    same_as!(deserialize_i64: deserialize_i8 deserialize_i16 deserialize_i32);
    same_as!(deserialize_i64: deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64);
    same_as!(deserialize_f64: deserialize_f32);
    same_as!(deserialize_string: deserialize_str deserialize_char);
    serde::forward_to_deserialize_any!(bytes byte_buf unit unit_struct tuple tuple_struct identifier ignored_any);
}

struct Items(std::iter::Enumerate<std::vec::IntoIter<Value>>);

impl<'de> de::SeqAccess<'de> for Items {
    type Error = Problem;

    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>, Problem> {
        let Some((index, item)) = self.0.next() else { return Ok(None) };
        seed.deserialize(Lenient(item)).map(Some).map_err(|problem| problem.within(format_args!("[{index}]")))
    }
}

struct Fields {
    rest: serde_json::map::IntoIter,
    current: Option<(String, Value)>,
}

impl<'de> de::MapAccess<'de> for Fields {
    type Error = Problem;

    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>, Problem> {
        self.current = self.rest.next();
        let Some((name, _)) = &self.current else { return Ok(None) };
        let key = seed.deserialize(de::value::StrDeserializer::<Problem>::new(name));
        key.map(Some).map_err(|problem| problem.within(format_args!(".{}", shortened(name))))
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, Problem> {
        let (name, value) = self.current.take().unwrap_or_default();
        seed.deserialize(Lenient(value)).map_err(|problem| problem.within(format_args!(".{}", shortened(&name))))
    }
}

#[cfg(test)]
mod tests {
    use postern_core::address::Address;
    use postern_core::session::EngineKind;
    use serde::Deserialize;
    use serde_json::json;

    use super::*;

    #[derive(Debug, Default, PartialEq, Deserialize)]
    #[serde(rename_all = "camelCase", deny_unknown_fields)]
    struct Request {
        flag: Option<bool>,
        delay: Option<u32>,
        chat_id: Option<Address>,
        engine: Option<EngineKind>,
        items: Option<Vec<Item>>,
    }

    #[derive(Debug, PartialEq, Deserialize)]
    struct Item {
        name: String,
    }

    #[test]
    fn loose_types_are_read_as_meant() {
        for flag in [json!(false), json!("false"), json!("0"), json!(0), json!(" FALSE ")] {
            let request: Request =
                read(json!({"flag": flag, "delay": "1200", "chatId": 15550100001_u64}), "body").unwrap();
            let chat_id = "15550100001@c.us".parse().ok();
            assert_eq!(request, Request { flag: Some(false), delay: Some(1200), chat_id, ..Request::default() });
        }
    }

    #[test]
    fn a_refusal_names_the_field_and_the_cause() {
        for (input, message) in [
            (json!({"flag": "maybe"}), "flag: must be true or false"),
            (json!({"delay": -1}), "delay: is out of range"),
            (json!({"delay": 1.5}), "delay: must be a whole number"),
            (json!({"chat_id": "1"}), "chat_id: is not a known field; did you mean chatId?"),
            (json!({"chatId": true}), "chatId: must be a phone number"),
            (json!({"engine": "sandbx"}), "engine: \"sandbx\" is not known; did you mean sandbox?"),
            (json!({"items": [{"name": "a"}, {}]}), "items[1].name: is required"),
            (json!({"items": [{"name": 1}]}), "items[0].name: must be a string"),
            (json!([]), "body: must be an object"),
        ] {
            let error = read::<Request>(input, "body").unwrap_err().to_string();
            assert!(error.starts_with(message), "{error}");
        }
    }

    #[test]
    fn any_json_is_read_or_refused_under_one_of_its_own_fields() {
        const NAMES: [&str; 7] = ["flag", "delay", "chatId", "engine", "items", "name", "é"];
        fn any(rng: &mut fastrand::Rng, depth: u32) -> Value {
            match rng.u32(..if depth == 0 { 5 } else { 7 }) {
                0 => Value::Null,
                1 => rng.bool().into(),
                2 => (rng.i64(..) >> rng.u32(..64)).into(),
                3 => (rng.f64() * 1e300).into(),
                4 => rng.choice(["", "1", "-0", "1e999", "native", "15550100001", "\0"]).unwrap().into(),
                5 => (0..rng.usize(..3)).map(|_| any(rng, depth - 1)).collect(),
                _ => (0..rng.usize(..3)).map(|_| (rng.choice(NAMES).unwrap(), any(rng, depth - 1))).collect(),
            }
        }
        let mut rng = fastrand::Rng::with_seed(5);
        for _ in 0..20_000 {
            let name = rng.choice(NAMES).unwrap();
            if let Err(error) = read::<Request>(json!({ name: any(&mut rng, 3) }), "body") {
                assert!(matches!(&error, Error::Invalid { field, .. } if field.starts_with(name)), "{error}");
            }
        }
    }
}
