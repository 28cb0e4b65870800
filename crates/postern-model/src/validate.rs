//! Checks of the values that users give. Each error names the field.

use url::Url;

use crate::Error;
use crate::address::Address;

pub const MAX_TEXT: usize = 65_536;
const MAX_MENTIONS: usize = 1024;

pub fn check_mentions(mentions: &[Address]) -> Result<(), Error> {
    count("mentions", mentions.len(), 0..=MAX_MENTIONS)?;
    if !mentions.iter().all(Address::is_person) {
        return Err(Error::invalid("mentions", "must be phone numbers or LIDs"));
    }
    Ok(())
}

/// Checks that a number a user gave lies in `range`.
pub fn within<T>(field: &str, value: T, range: std::ops::RangeInclusive<T>) -> Result<T, Error>
where
    T: PartialOrd + std::fmt::Display,
{
    if range.contains(&value) {
        return Ok(value);
    }
    Err(Error::invalid(field, format!("must be between {} and {}, not {value}", range.start(), range.end())))
}

pub fn media_url(text: &str) -> Result<Url, Error> {
    let url = Url::parse(text.trim()).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    url.ok_or_else(|| Error::invalid("url", "must be a URL that begins with http:// or https://"))
}

/// The timers that WhatsApp offers.
pub fn check_timer(field: &str, seconds: u32) -> Result<u32, Error> {
    match seconds {
        0 | 86_400 | 604_800 | 7_776_000 => Ok(seconds),
        _ => Err(Error::invalid(field, "must be 0 (off), 86400, 604800 or 7776000")),
    }
}

/// The code in an invitation's link, or the code itself.
pub fn invite_code(field: &str, text: &str) -> Result<String, Error> {
    let code = text.trim().split(['?', '#']).next().unwrap_or_default().trim_end_matches('/').rsplit('/').next();
    let code =
        code.filter(|code| (1..=64).contains(&code.len()) && code.bytes().all(|byte| byte.is_ascii_alphanumeric()));
    code.map(str::to_owned).ok_or_else(|| Error::invalid(field, "must be an invitation's code or its link"))
}

pub fn at_most(field: &str, text: &str, most: usize) -> Result<(), Error> {
    match text.chars().count() {
        characters if characters > most => {
            Err(Error::invalid(field, format!("has {characters} characters; the most is {most}")))
        }
        _ => Ok(()),
    }
}

pub fn required(field: &str, text: &str, most: usize) -> Result<(), Error> {
    if text.trim().is_empty() {
        return Err(Error::invalid(field, "must not be empty"));
    }
    at_most(field, text, most)
}

pub fn count(field: &str, count: usize, allowed: std::ops::RangeInclusive<usize>) -> Result<(), Error> {
    if allowed.contains(&count) {
        return Ok(());
    }
    Err(Error::invalid(field, format!("must list {} to {}, not {count}", allowed.start(), allowed.end())))
}
