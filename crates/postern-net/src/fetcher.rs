//! Fetches the files and pages that users name.

use std::path::Path;
use std::time::Duration;

use async_trait::async_trait;
use percent_encoding::percent_decode_str;
use postern_core::ports::media::{Fetcher, Limit};
use postern_model::Error;
use postern_model::guard::Refused;
use postern_model::media::Claims;
use reqwest::Response;
use reqwest::header::{self, HeaderName};
use tokio::io::AsyncWriteExt;
use tokio::time::timeout;
use url::Url;

use crate::cause;
use crate::guarded::GuardedTransport;

const MOST_REDIRECTS: usize = 5;
const LONGEST_SILENCE: Duration = Duration::from_secs(20);
const DEADLINE: Duration = Duration::from_secs(600);
const USER_AGENT: &str = concat!("Mozilla/5.0 (compatible; Postern/", env!("CARGO_PKG_VERSION"), ")");

pub(crate) fn failed(error: reqwest::Error) -> Error {
    let refusal = std::iter::successors(std::error::Error::source(&error), |cause| (*cause).source())
        .find_map(|cause| cause.downcast_ref::<Refused>());
    refusal.map_or_else(|| Error::FetchFailed(cause(&error)), |refused| refused.clone().into())
}

async fn in_time<T>(step: impl Future<Output = reqwest::Result<T>>) -> Result<T, Error> {
    let silent = |_| Error::FetchFailed(format!("nothing came for {} seconds", LONGEST_SILENCE.as_secs()));
    timeout(LONGEST_SILENCE, step).await.map_err(silent)?.map_err(|error| failed(error.without_url()))
}

fn header_text(response: &Response, name: HeaderName) -> Option<String> {
    Some(String::from_utf8_lossy(response.headers().get(name)?.as_bytes()).into_owned())
}

impl GuardedTransport {
    /// Redirects are followed here, so that each address passes the guard.
    async fn get(&self, mut url: Url) -> Result<Response, Error> {
        for _ in 0..=MOST_REDIRECTS {
            if !matches!(url.scheme(), "http" | "https") {
                return Err(Error::FetchFailed("it leads to an address that is not HTTP".to_owned()));
            }
            self.guard.admit_literal(&url)?;
            let response =
                in_time(self.client.get(url.clone()).header(header::USER_AGENT, USER_AGENT).timeout(DEADLINE).send())
                    .await?;
            let next = header_text(&response, header::LOCATION).and_then(|location| url.join(&location).ok());
            match next.filter(|_| response.status().is_redirection()) {
                Some(next) => url = next,
                None if response.status().is_success() => return Ok(response),
                None => return Err(Error::FetchFailed(format!("the server answered {}", response.status()))),
            }
        }
        Err(Error::FetchFailed(format!("it redirects more than {MOST_REDIRECTS} times")))
    }
}

#[async_trait]
impl Fetcher for GuardedTransport {
    async fn fetch(&self, url: Url, path: &Path, limit: Limit, keep_start: bool) -> Result<(Url, Claims), Error> {
        let mut response = self.get(url.clone()).await?;
        limit.check(response.content_length().filter(|_| !keep_start).unwrap_or(0))?;
        let given = header_text(&response, header::CONTENT_DISPOSITION).and_then(|header| name_in_header(&header));
        let names = [name_in_url(response.url()), name_in_url(&url)];
        let filename = given.or_else(|| names.iter().flatten().find(|name| name.contains('.')).cloned());
        let (claims, mut size) = (Claims { mimetype: header_text(&response, header::CONTENT_TYPE), filename }, 0);
        let mut file = tokio::io::BufWriter::with_capacity(256 * 1024, tokio::fs::File::create(path).await?);
        while let Some(chunk) = in_time(response.chunk()).await? {
            size += chunk.len() as u64;
            file.write_all(&chunk).await?;
            match limit.check(size) {
                Err(_) if keep_start => break,
                checked => checked?,
            }
        }
        file.flush().await?;
        Ok((response.url().clone(), claims))
    }
}

fn decoded(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}

fn name_in_url(url: &Url) -> Option<String> {
    Some(decoded(url.path_segments()?.next_back()?))
}

fn name_in_header(header: &str) -> Option<String> {
    let after = |name: &str| header.to_ascii_lowercase().find(name).map(|at| header[at + name.len()..].trim_start());
    let extended = after("filename*=")
        .and_then(|value| value.split(';').next()?.splitn(3, '\'').nth(2))
        .map(|name| decoded(name.trim()));
    let plain = || {
        after("filename=").and_then(|value| {
            value.strip_prefix('"').map_or(value.split(';').next(), |quoted| quoted.split('"').next())
        })
    };
    extended.or_else(|| plain().map(str::to_owned)).filter(|name| !name.is_empty())
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_name_is_read_from_either_form_of_the_header() {
        for (header, name) in [
            ("attachment; filename=\"a; b.pdf\"; size=1", Some("a; b.pdf")),
            ("attachment; FILENAME=é.pdf; size=1", Some("é.pdf")),
            ("attachment; filename=a.pdf; filename*=UTF-8'pt'Relat%C3%B3rio%201.docx", Some("Relatório 1.docx")),
            ("inline", None),
        ] {
            assert_eq!(super::name_in_header(header).as_deref(), name);
        }
    }
}
