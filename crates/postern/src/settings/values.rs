//! The kinds of value that settings have. No error repeats the value, which may be a secret.

use std::str::FromStr;
use std::time::Duration;

use anyhow::{Result, anyhow, bail, ensure};
use postern_model::Secret;
use url::Url;

pub(super) fn parsed<T: FromStr<Err: std::error::Error + Send + Sync + 'static>>(text: &str) -> Result<T> {
    Ok(text.parse()?)
}

pub(super) fn whole_number(text: &str) -> Result<u32> {
    text.parse().map_err(|_| anyhow!("must be a whole number, in digits alone"))
}

pub(super) fn milliseconds(text: &str) -> Result<Duration> {
    let millis = whole_number(text)?;
    ensure!(millis >= 100, "is in milliseconds, and must be 100 or more");
    Ok(Duration::from_millis(millis.into()))
}

pub(super) fn url(text: &str, schemes: [&str; 2]) -> Result<Url> {
    let url = Url::parse(text).ok().filter(|url| schemes.contains(&url.scheme()));
    url.ok_or_else(|| anyhow!("must be a URL that begins with {}:// or {}://", schemes[0], schemes[1]))
}

pub(super) fn positive(text: &str) -> Result<u32> {
    let number = whole_number(text)?;
    ensure!(number > 0, "must be 1 or more");
    Ok(number)
}

pub(super) fn seconds(text: &str) -> Result<Duration> {
    Ok(Duration::from_secs(positive(text)?.into()))
}

pub(super) fn flag(text: &str) -> Result<bool> {
    match text.to_ascii_lowercase().as_str() {
        "true" | "yes" | "on" | "1" => Ok(true),
        "false" | "no" | "off" | "0" => Ok(false),
        _ => bail!("must be true or false"),
    }
}

pub(super) fn text(text: &str) -> Result<String> {
    Ok(text.to_owned())
}

pub(super) fn list(text: &str) -> impl Iterator<Item = &str> {
    text.split([',', ' ', '\n']).map(str::trim).filter(|item| !item.is_empty())
}

pub(super) fn token(text: &str) -> Result<Secret> {
    ensure!(
        text.bytes().all(|byte| byte.is_ascii_graphic()),
        "must be visible ASCII with no spaces, to fit in a header"
    );
    Ok(Secret::new(text))
}
