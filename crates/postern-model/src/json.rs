//! Limits on the shape of JSON from outside. Parsed, a few bytes of it can take a hundred times their size.

use serde::de::IgnoredAny;
use serde_json::Value;

use crate::Error;

/// How many parts a JSON text has, or may have.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Shape {
    /// Objects and lists that are not empty, which take about 600 bytes each.
    pub containers: usize,
    /// Fields and items, which take about 100.
    pub values: usize,
}

impl Shape {
    /// For anything but a list of recipients or a device's keys. It takes 10 MB at most.
    pub const ORDINARY: Self = Self { containers: 8_000, values: 50_000 };

    /// It needs no memory, and does not check that the text is JSON.
    pub fn of(json: &[u8]) -> Self {
        let (mut shape, mut bytes, mut has_opened) = (Self::default(), json.iter(), false);
        while let Some(byte) = bytes.by_ref().find(|byte| !byte.is_ascii_whitespace()) {
            let is_first = std::mem::replace(&mut has_opened, matches!(byte, b'{' | b'[')) && !b"}]".contains(byte);
            shape.containers += usize::from(is_first);
            shape.values += usize::from(is_first || *byte == b',');
            if *byte == b'"' {
                while bytes.by_ref().find(|byte| b"\"\\".contains(byte)) == Some(&b'\\') {
                    bytes.next();
                }
            }
        }
        shape
    }

    /// Refuses JSON that has more parts than this.
    pub fn check(self, field: &str, json: &[u8]) -> Result<(), Error> {
        let Self { containers, values } = self;
        // Each takes two bytes at least, so most texts need no counting.
        let found = if json.len() > 2 * containers.min(values) { Self::of(json) } else { Self::default() };
        if found.containers <= containers && found.values <= values {
            return Ok(());
        }
        Err(match serde_json::from_slice::<IgnoredAny>(json.strip_prefix("\u{feff}".as_bytes()).unwrap_or(json)) {
            Ok(_) => Error::TooLarge(format!(
                "{field}: has more than {containers} objects and lists, or more than {values} fields and items."
            )),
            Err(error) => Error::invalid(field, format!("is not valid JSON: {error}")),
        })
    }
}

/// `None` for what is not JSON, or is beyond [`Shape::ORDINARY`].
pub fn parse_ordinary(json: &str) -> Option<Value> {
    Shape::ORDINARY.check("", json.as_bytes()).ok().and_then(|()| serde_json::from_str(json).ok())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn random_value(random: &mut fastrand::Rng, depth: u32, shape: &mut Shape) -> Value {
        let text = |random: &mut fastrand::Rng| -> String {
            (0..random.usize(..6)).filter_map(|_| random.choice(['{', '[', ',', '"', '\\', ']', 'é', ' '])).collect()
        };
        let (kind, length) = (random.u8(..if depth > 0 { 4 } else { 2 }), random.usize(..5));
        if kind >= 2 {
            shape.containers += usize::from(length > 0);
            shape.values += length;
        }
        match kind {
            0 => random.i32(..).into(),
            1 => text(random).into(),
            2 => (0..length).map(|_| random_value(random, depth - 1, shape)).collect(),
            _ => {
                (0..length).map(|n| (format!("{n}{}", text(random)), random_value(random, depth - 1, shape))).collect()
            }
        }
    }

    #[test]
    fn the_parts_are_counted_exactly_whatever_the_strings_hold() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let mut shape = Shape::default();
            let value = random_value(&mut random, 4, &mut shape);
            assert_eq!(Shape::of(value.to_string().as_bytes()), shape, "{value}");
            assert_eq!(Shape::of(format!("{value:#}").as_bytes()), shape, "{value:#}");
        }
    }
}
