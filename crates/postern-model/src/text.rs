//! Small rules for text and bytes that users give.

use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use base64::prelude::*;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::Error;
use crate::validate::MAX_TEXT;

/// Bytes, whose text form is base64.
#[derive(Debug, Clone, Default, PartialEq, Eq, utoipa::ToSchema)]
#[schema(value_type = String, format = Byte)]
pub struct Binary(pub Vec<u8>);

impl Binary {
    /// Reads base64 that may be wrapped, unpadded, URL-safe or a `data:` URL. Also returns that URL's media type.
    pub fn parse(text: &str) -> Option<(Self, Option<&str>)> {
        let text = text.trim();
        let (mimetype, encoded) = match text.split_once(',') {
            Some((head, encoded)) => (Some(head.strip_prefix("data:")?.strip_suffix(";base64")?), encoded),
            None => (None, text),
        };
        let standard = encoded.bytes().filter(|byte| !byte.is_ascii_whitespace()).map(|byte| match byte {
            b'-' => b'+',
            b'_' => b'/',
            other => other,
        });
        let config = GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent);
        let bytes =
            GeneralPurpose::new(&base64::alphabet::STANDARD, config).decode(standard.collect::<Vec<_>>()).ok()?;
        Some((Self(bytes), mimetype.filter(|mimetype| !mimetype.is_empty())))
    }
}

impl Serialize for Binary {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        crate::wire::bytes::serialize(&self.0, serializer)
    }
}

impl<'de> Deserialize<'de> for Binary {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let parsed = Self::parse(&String::deserialize(deserializer)?).map(|(bytes, _)| bytes);
        parsed.ok_or_else(|| serde::de::Error::custom("is not base64"))
    }
}

/// The text before its first `{{name}}`, that name, and the text after it.
fn split_at_placeholder(text: &str) -> Option<(&str, &str, &str)> {
    let is_name = |name: &str| !name.is_empty() && name.chars().all(|it| it.is_alphanumeric() || "_.-".contains(it));
    text.match_indices('{').find_map(|(at, _)| {
        let inside = text[at..].strip_prefix("{{")?;
        let name = inside.split(['{', '}']).next()?;
        let rest = inside[name.len()..].strip_prefix("}}")?;
        is_name(name.trim()).then(|| (&text[..at], name.trim(), rest))
    })
}

/// Each once, in the order in which they first appear.
pub(crate) fn placeholders(mut text: &str) -> Vec<&str> {
    let mut names = Vec::new();
    while let Some((_, name, rest)) = split_at_placeholder(text) {
        if !names.contains(&name) {
            names.push(name);
        }
        text = rest;
    }
    names
}

/// Replaces each `{{name}}` in one pass, so that a value is never read as a placeholder. `field` holds the values.
pub fn fill(template: &str, field: &str, values: &std::collections::BTreeMap<String, String>) -> Result<String, Error> {
    let (mut filled, mut rest) = (String::new(), template);
    while let Some((before, name, after)) = split_at_placeholder(rest) {
        let missing = || Error::invalid(format!("{field}.{name}"), "is required by the text");
        filled.extend([before, values.get(name).ok_or_else(missing)?]);
        if filled.len() > MAX_TEXT * size_of::<char>() {
            return Err(Error::invalid(field, format!("make the text longer than {MAX_TEXT} characters")));
        }
        rest = after;
    }
    Ok(filled + rest)
}

/// What follows each `@` that begins a word, as far as letters and digits go.
pub fn mention_tokens(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let begins_word = |(at, _): &(usize, &str)| !text[..*at].ends_with(char::is_alphanumeric);
    let token =
        |(at, _): (usize, &str)| (at + 1, text[at + 1..].split(|it: char| !it.is_alphanumeric()).next().unwrap_or(""));
    text.match_indices('@').filter(begins_word).map(token)
}

/// The one that a preview is made of.
pub fn first_link(text: &str) -> Option<&str> {
    let start = ["https://", "http://"].iter().filter_map(|scheme| text.find(scheme)).min()?;
    Some(text[start..].split_whitespace().next()?.trim_end_matches(['.', ',', '!', '?', ')', '"', '>']))
}

/// For JSON whose readers tell a field that is null from one that is left out.
pub fn without_nulls(mut json: serde_json::Value) -> serde_json::Value {
    let mut unvisited = vec![&mut json];
    while let Some(value) = unvisited.pop() {
        match value {
            serde_json::Value::Array(items) => unvisited.extend(items),
            serde_json::Value::Object(fields) => {
                fields.retain(|_, value| !value.is_null());
                unvisited.extend(fields.values_mut());
            }
            _ => {}
        }
    }
    json
}

/// A file's name without folders or control characters, so that whoever saves the file under it stays in their folder.
pub fn base_name(path: &str) -> Option<String> {
    let name = path.rsplit(['/', '\\']).next()?.replace(char::is_control, "");
    Some(name.trim().to_owned()).filter(|name| !name.trim_matches('.').is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn base64_is_read_however_it_was_written() {
        let mut rng = fastrand::Rng::with_seed(8);
        for _ in 0..500 {
            let bytes: Vec<u8> = (0..rng.usize(1..200)).map(|_| rng.u8(..)).collect();
            let plain = BASE64_STANDARD.encode(&bytes);
            let wrapped: Vec<_> = plain.as_bytes().chunks(76).map(String::from_utf8_lossy).collect();
            for text in
                [wrapped.join("\r\n"), BASE64_URL_SAFE_NO_PAD.encode(&bytes), format!("data:a/b;base64,{plain}")]
            {
                assert_eq!(Binary::parse(&text).unwrap().0.0, bytes);
            }
        }
        assert_eq!(["not base64!", "data:text/plain,abcd", "a"].map(Binary::parse), [None, None, None]);
    }

    #[test]
    fn placeholders_are_filled_once() {
        let values = [("a".to_owned(), "{{b}}".to_owned())].into();
        assert_eq!(fill("{{ a }} {{{a}}} {{not one}} {{", "vars", &values).unwrap(), "{{b}} {{{b}}} {{not one}} {{");
        assert_eq!(fill("{{b}}", "vars", &values).unwrap_err().to_string(), "vars.b: is required by the text");
        assert!(fill(&"{{a}}".repeat(100_000), "vars", &values).unwrap_err().to_string().contains("longer than"));
        let mut rng = fastrand::Rng::with_seed(9);
        for _ in 0..5000 {
            let text: String = (0..rng.usize(..9)).map(|_| rng.choice(['{', '}', '!', '€', ' ']).unwrap()).collect();
            assert_eq!(fill(&text, "vars", &values).unwrap(), text);
        }
    }

    #[test]
    fn an_address_is_no_mention() {
        let tokens: Vec<_> = mention_tokens("@all, hi @155é (@1555) ann@1555.example").map(|it| it.1).collect();
        assert_eq!(tokens, ["all", "155é", "1555"]);
    }
}
