//! Takes the files out of a JSON body as it arrives, so that they are never in memory whole.
//!
//! The string of each field named `base64` is decoded on the way, and a number that counts the files takes its place.
//! Evolution's fields have other names, and may hold a link, which stays where it is.

use base64::Engine;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use postern_model::Error;

const OWN_FIELDS: &[&str] = &["base64"];
const EVOLUTION_FIELDS: &[&str] = &["media", "audio", "sticker", "video", "image"];
/// Within this, a `data:` URL must have come to its comma.
const LONGEST_PREFIX: usize = 512;

#[derive(Debug, PartialEq)]
pub(super) enum Piece {
    Bytes(Vec<u8>),
    /// With the media type that a `data:` URL gave.
    EndOfFile(Option<String>),
}

#[derive(Default)]
pub(super) struct Splitter {
    /// The JSON so far, without the files.
    pub json: Vec<u8>,
    place: Place,
    files: usize,
    takes_links: bool,
    /// The last of the fields that hold a file.
    field: &'static str,
}

#[derive(Default)]
enum Place {
    #[default]
    Outside,
    InString {
        start: usize,
        is_escaped: bool,
    },
    AfterName,
    AfterColon,
    /// Its first bytes, until they show whether it is a link.
    InValue(Vec<u8>),
    InFile(Decoder),
}

#[derive(Default)]
struct Decoder {
    undecoded: Vec<u8>,
    /// What has followed a backslash.
    escape: Option<Vec<u8>>,
    mimetype: Option<String>,
    has_begun: bool,
}

fn not_base64() -> Error {
    Error::invalid("base64", "is not base64, or a data: URL that holds it")
}

/// Base64 has no colon.
pub(super) fn is_link(start: &[u8]) -> bool {
    let start = start.trim_ascii_start();
    [&b"http:"[..], b"https:"]
        .iter()
        .any(|scheme| start.get(..scheme.len()).is_some_and(|it| it.eq_ignore_ascii_case(scheme)))
}

impl Splitter {
    pub(super) fn for_evolution() -> Self {
        Self { takes_links: true, ..Self::default() }
    }

    pub(super) fn feed(&mut self, input: &[u8]) -> Result<Vec<Piece>, Error> {
        self.split(input).map_err(|error| {
            if self.takes_links { Error::invalid(self.field, "must be a URL or base64") } else { error }
        })
    }

    /// `quoted` is a string without its closing quote.
    fn field_named(&self, quoted: &[u8]) -> Option<&'static str> {
        let fields = if self.takes_links { EVOLUTION_FIELDS } else { OWN_FIELDS };
        fields.iter().copied().find(|field| field.as_bytes() == &quoted[1..])
    }

    fn begin_file(&mut self) -> Place {
        self.json.extend(self.files.to_string().bytes());
        self.files += 1;
        Place::InFile(Decoder::default())
    }

    fn split(&mut self, mut input: &[u8]) -> Result<Vec<Piece>, Error> {
        let mut pieces = Vec::new();
        while let [byte, rest @ ..] = input {
            if let Place::InValue(start) = &mut self.place {
                start.extend(Some(*byte).filter(|byte| !start.is_empty() || *byte != b' '));
                if *byte == b'"' || start.len() == "https:".len() {
                    let start = std::mem::take(start);
                    self.place = if is_link(&start) {
                        self.json.push(b'"');
                        Place::InString { start: self.json.len() - 1, is_escaped: false }
                    } else {
                        self.begin_file()
                    };
                    pieces.extend(self.split(&start)?);
                }
                input = rest;
                continue;
            }
            if let Place::InFile(decoder) = &mut self.place {
                let after = decoder.take(input)?;
                pieces.push(Piece::Bytes(decoder.decode(after.is_some())?));
                if after.is_some() {
                    pieces.push(Piece::EndOfFile(decoder.mimetype.take()));
                    self.place = Place::Outside;
                }
                input = after.unwrap_or_default();
                continue;
            }
            input = rest;
            self.json.push(*byte);
            self.place = match (std::mem::take(&mut self.place), byte) {
                (Place::InString { start, is_escaped: false }, b'"')
                    if let Some(field) = self.field_named(&self.json[start..self.json.len() - 1]) =>
                {
                    self.field = field;
                    Place::AfterName
                }
                (Place::InString { is_escaped: false, .. }, b'"') => Place::Outside,
                (Place::InString { start, is_escaped }, _) => {
                    Place::InString { start, is_escaped: !is_escaped && *byte == b'\\' }
                }
                (Place::AfterName, b':') => Place::AfterColon,
                (Place::AfterColon, b'"') => {
                    self.json.pop();
                    if self.takes_links { Place::InValue(Vec::new()) } else { self.begin_file() }
                }
                // It would be taken for the number of a file.
                (Place::AfterColon, b'0'..=b'9') => return Err(not_base64()),
                (_, b'"') => Place::InString { start: self.json.len() - 1, is_escaped: false },
                (place, _) if byte.is_ascii_whitespace() => place,
                _ => Place::Outside,
            };
        }
        Ok(pieces)
    }
}

impl Decoder {
    /// Returns what follows the string, if it ends here.
    fn take<'a>(&mut self, mut input: &'a [u8]) -> Result<Option<&'a [u8]>, Error> {
        while let [byte, rest @ ..] = input {
            match (&mut self.escape, byte) {
                (None, b'"') => return Ok(Some(rest)),
                (None, b'\\') => self.escape = Some(Vec::new()),
                (None, _) => self.undecoded.push(*byte),
                (Some(escape), _) => {
                    escape.push(*byte);
                    let meant = match escape.as_slice() {
                        [b'u', digits @ ..] if digits.len() < 4 => None,
                        [b'u', digits @ ..] => {
                            Some(u8::from_str_radix(&String::from_utf8_lossy(digits), 16).map_err(|_| not_base64())?)
                        }
                        b"n" | b"r" | b"t" => Some(b' '),
                        b"/" => Some(b'/'),
                        _ => return Err(not_base64()),
                    };
                    self.undecoded.extend(meant);
                    self.escape.take_if(|_| meant.is_some());
                }
            }
            input = rest;
        }
        Ok(None)
    }

    /// All that can be decoded yet.
    fn decode(&mut self, is_last: bool) -> Result<Vec<u8>, Error> {
        self.undecoded.retain(|byte| !byte.is_ascii_whitespace());
        if !self.has_begun {
            if self.undecoded.len() < LONGEST_PREFIX && !is_last {
                return Ok(Vec::new());
            }
            self.has_begun = true;
            if self.undecoded.starts_with(b"data:") {
                let comma =
                    self.undecoded.iter().take(LONGEST_PREFIX).position(|byte| *byte == b',').ok_or_else(not_base64)?;
                let prefix: String = self.undecoded.drain(..=comma).map(char::from).collect();
                let mimetype = prefix["data:".len()..].strip_suffix(";base64,").ok_or_else(not_base64)?;
                self.mimetype = Some(mimetype.to_owned()).filter(|mimetype| !mimetype.is_empty());
            }
        }
        // The last group is kept back, as only at the end may it be padded.
        let length = if is_last { self.undecoded.len() } else { self.undecoded.len().saturating_sub(1) / 4 * 4 };
        let standard = |byte| match byte {
            b'-' => b'+',
            b'_' => b'/',
            other => other,
        };
        let encoded: Vec<u8> = self.undecoded.drain(..length).map(standard).collect();
        let padding = if is_last { DecodePaddingMode::Indifferent } else { DecodePaddingMode::RequireNone };
        let engine = GeneralPurpose::new(
            &base64::alphabet::STANDARD,
            GeneralPurposeConfig::new().with_decode_padding_mode(padding),
        );
        engine.decode(encoded).map_err(|_| not_base64())
    }
}

#[cfg(test)]
mod tests {
    use base64::prelude::*;
    use serde_json::{Value, json};

    use super::*;

    type File = (Vec<u8>, Option<String>);

    fn split(body: &str, random: &mut fastrand::Rng) -> Result<(Value, Vec<File>), Error> {
        split_with(Splitter::default(), body, random)
    }

    fn split_with(mut splitter: Splitter, body: &str, random: &mut fastrand::Rng) -> Result<(Value, Vec<File>), Error> {
        let (mut rest, mut files, mut file) = (body.as_bytes(), Vec::new(), Vec::new());
        while !rest.is_empty() {
            let chunk;
            (chunk, rest) = rest.split_at(random.usize(1..=rest.len().min(700)));
            for piece in splitter.feed(chunk)? {
                match piece {
                    Piece::Bytes(bytes) => file.extend(bytes),
                    Piece::EndOfFile(mimetype) => files.push((std::mem::take(&mut file), mimetype)),
                }
            }
        }
        Ok((serde_json::from_slice(&splitter.json).unwrap(), files))
    }

    #[test]
    fn every_spelling_gives_the_same_bytes_wherever_the_body_is_cut() {
        let mut random = fastrand::Rng::with_seed(3);
        for _ in 0..500 {
            let bytes: Vec<u8> = (0..random.usize(..2000)).map(|_| random.u8(..)).collect();
            let engine = [&BASE64_STANDARD, &BASE64_STANDARD_NO_PAD, &BASE64_URL_SAFE_NO_PAD][random.usize(..3)];
            let wrapped = Vec::from_iter(
                engine.encode(&bytes).as_bytes().chunks(random.usize(1..200)).map(String::from_utf8_lossy),
            )
            .join("\\r\\n");
            let escaped = if random.bool() { wrapped.replace('/', "\\/").replace('+', "\\u002B") } else { wrapped };
            let mimetype = random.bool().then(|| "application/pdf".to_owned());
            let prefix = mimetype.as_ref().map(|mimetype| format!("data:{mimetype};base64,")).unwrap_or_default();
            let body = format!(
                r#"{{"a": "\"base64\": \"x\\", "b": ["base64", "y"], "c": {{"base64" : "{prefix}{escaped}"}}, "base64": null}}"#
            );
            let rest = json!({"a": "\"base64\": \"x\\", "b": ["base64", "y"], "c": {"base64": 0}, "base64": null});
            assert_eq!(split(&body, &mut random).unwrap(), (rest, vec![(bytes, mimetype)]));
        }
    }

    #[test]
    fn a_link_stays_where_a_file_might_be() {
        let body = r#"{"media": "http:\/\/a/\"", "audio": "httpQQ", "image": "", "video": " HTTPS://b", "sticker": "QQ", "base64": "!"}"#;
        let rest =
            json!({"media": "http://a/\"", "audio": 0, "image": 1, "video": "HTTPS://b", "sticker": 2, "base64": "!"});
        let files = ["httpQQ", "", "QQ"].map(|text| (BASE64_STANDARD_NO_PAD.decode(text).unwrap(), None)).to_vec();
        for seed in 0..200 {
            let split = split_with(Splitter::for_evolution(), body, &mut fastrand::Rng::with_seed(seed));
            assert_eq!(split.unwrap(), (rest.clone(), files.clone()));
        }
    }

    #[test]
    fn junk_names_the_field() {
        let padded_early = format!("\"QQ=={}\"", "A".repeat(4000));
        for junk in
            ["\"not base64!\"", "\"data:text/plain,hello\"", "\"A\"", "\"é\"", "\"\\u20ac\"", "0", &padded_early]
        {
            let error = split(&format!(r#"{{"base64": {junk}}}"#), &mut fastrand::Rng::with_seed(4)).unwrap_err();
            assert!(error.to_string().starts_with("base64: "), "{junk}");
        }
    }
}
