//! The settings for language models: where each is, and what it is used for. None is used unless it is named.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use postern_core::ports::media::Limit;
use postern_model::Secret;
use postern_models::{EndpointSettings, LocalEmbedder};
use reqwest::header::{HeaderMap, HeaderName, HeaderValue};
use url::Url;

use super::sources::Sources;
use super::values::{milliseconds, positive, text, token, url};

const OPENAI_URL: &str = "https://api.openai.com/v1";
const GEMINI_URL: &str = "https://generativelanguage.googleapis.com/v1beta";
/// Its own 3,072 would take four times the memory.
const GEMINI_DIMENSIONS: usize = 768;

pub(crate) struct RemoteModel {
    pub endpoint: EndpointSettings,
    pub name: String,
}

pub(crate) enum Embeddings {
    OpenAi(RemoteModel, Option<usize>),
    Gemini(RemoteModel, Option<usize>),
    Local(PathBuf),
}

pub(crate) struct ModelSettings {
    /// The provider, and then its fallback.
    pub embeddings: Vec<Embeddings>,
    pub transcription: Option<RemoteModel>,
    pub transcription_language: Option<String>,
    pub description: Option<RemoteModel>,
    pub description_prompt: Option<String>,
    pub audio_limit: Limit,
    pub image_limit: Limit,
    pub video_limit: Limit,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    OpenAi,
    Gemini,
    Local,
    None,
}

/// A provider's usual address and key.
struct Account {
    url: Option<Url>,
    key: Option<Secret>,
    key_setting: &'static str,
    default_url: &'static str,
    timeout: Duration,
}

fn web_address(text: &str) -> Result<Url> {
    url(text, ["https", "http"])
}

fn kind(text: &str) -> Result<Kind> {
    Ok(match text.to_ascii_lowercase().as_str() {
        "openai" => Kind::OpenAi,
        "gemini" => Kind::Gemini,
        "local" => Kind::Local,
        "none" => Kind::None,
        _ => bail!("must be openai, gemini, local or none"),
    })
}

fn headers(text: &str) -> Result<HeaderMap> {
    let header = |line: &str| {
        let (name, value) = line.split_once(':')?;
        let mut value = HeaderValue::from_str(value.trim()).ok()?;
        value.set_sensitive(true);
        Some((HeaderName::try_from(name.trim()).ok()?, value))
    };
    let lines = text.split([';', '\n']).filter(|line| !line.trim().is_empty());
    lines.map(header).collect::<Option<_>>().context("must be like X-Project: one; X-Team: two")
}

impl Account {
    /// From `<prefix>_URL`, `_API_KEY` and `_HEADERS`. The account's key never goes to another server than its own.
    /// The names are asked for whether or not the model `is_used`, so that they count as settings.
    fn endpoint(&self, sources: &mut Sources, prefix: &str, is_used: bool) -> Option<EndpointSettings> {
        let own_url = sources.get(&format!("{prefix}_URL"), web_address);
        let own_key = sources.secret(&format!("{prefix}_API_KEY"), token);
        let headers = sources.secret(&format!("{prefix}_HEADERS"), headers).unwrap_or_default();
        let (default_url, usual_url): (Url, _) = (self.default_url.parse().ok().filter(|_| is_used)?, self.url.clone());
        let usual_url = usual_url.unwrap_or_else(|| default_url.clone());
        let url = own_url.unwrap_or_else(|| usual_url.clone());
        let key = own_key.or_else(|| self.key.clone().filter(|_| url.origin() == usual_url.origin()));
        if key.is_none() && url.origin() == default_url.origin() {
            let key_setting = self.key_setting;
            sources
                .complain(format!("{prefix}_API_KEY or {key_setting} is needed, or {prefix}_URL for another server"));
        }
        Some(EndpointSettings { url, key, headers, timeout: self.timeout })
    }

    fn model(&self, sources: &mut Sources, prefix: &str) -> Option<RemoteModel> {
        let name = sources.get(&format!("{prefix}_MODEL"), text);
        Some(RemoteModel { endpoint: self.endpoint(sources, prefix, name.is_some())?, name: name? })
    }
}

fn embeddings(sources: &mut Sources, prefix: &str, [openai, gemini]: [&Account; 2]) -> Option<Embeddings> {
    let kind = sources.get(&format!("{prefix}_PROVIDER"), kind);
    let name = sources.get(&format!("{prefix}_MODEL"), text);
    let dimensions = sources.get(&format!("{prefix}_DIMENSIONS"), |text| {
        let dimensions = positive(text)?;
        ensure!(dimensions <= 8192, "must be 8192 or less");
        Ok(dimensions as usize)
    });
    let account = if kind == Some(Kind::Gemini) { gemini } else { openai };
    let endpoint = account.endpoint(sources, prefix, matches!(kind, Some(Kind::OpenAi | Kind::Gemini)));
    let remote = |default: &str| {
        Some(RemoteModel { endpoint: endpoint?, name: name.clone().unwrap_or_else(|| default.to_owned()) })
    };
    match kind {
        Some(Kind::OpenAi) => Some(Embeddings::OpenAi(remote("text-embedding-3-small")?, dimensions)),
        Some(Kind::Gemini) => {
            Some(Embeddings::Gemini(remote("gemini-embedding-001")?, dimensions.or(Some(GEMINI_DIMENSIONS))))
        }
        Some(Kind::Local) => {
            let folder = PathBuf::from(name.unwrap_or_default());
            let found = LocalEmbedder::find(&folder).map(drop).map_err(|error| error.to_string());
            let found =
                if folder.as_os_str().is_empty() { Err("must name the model's folder".to_owned()) } else { found };
            found.inspect_err(|problem| sources.complain(format!("{prefix}_MODEL {problem}"))).ok()?;
            Some(Embeddings::Local(folder))
        }
        None if name.is_some() => {
            sources.report.notices.push(format!("{prefix}_MODEL has no effect without {prefix}_PROVIDER"));
            None
        }
        None | Some(Kind::None) => None,
    }
}

impl ModelSettings {
    pub(super) fn load(sources: &mut Sources) -> Self {
        let timeout = sources.get("MODEL_TIMEOUT_MS", milliseconds).unwrap_or(Duration::from_secs(60));
        let (url, key) = (sources.get("OPENAI_BASE_URL", web_address), sources.secret("OPENAI_API_KEY", token));
        let openai = Account { url, key, key_setting: "OPENAI_API_KEY", default_url: OPENAI_URL, timeout };
        let key = sources.secret("GEMINI_API_KEY", token);
        let gemini = Account { url: None, key, key_setting: "GEMINI_API_KEY", default_url: GEMINI_URL, timeout };
        let providers =
            ["EMBEDDING", "EMBEDDING_FALLBACK"].map(|prefix| embeddings(sources, prefix, [&openai, &gemini]));
        let mut limit = |setting, default| Limit {
            most_bytes: u64::from(sources.get(setting, positive).unwrap_or(default)) << 20,
            setting,
        };
        Self {
            audio_limit: limit("TRANSCRIPTION_MAX_MB", 20),
            image_limit: limit("DESCRIPTION_MAX_IMAGE_MB", 10),
            video_limit: limit("DESCRIPTION_MAX_VIDEO_MB", 50),
            embeddings: providers.into_iter().flatten().collect(),
            transcription: openai.model(sources, "TRANSCRIPTION"),
            transcription_language: sources.get("TRANSCRIPTION_LANGUAGE", text),
            description: openai.model(sources, "DESCRIPTION"),
            description_prompt: sources.get("DESCRIPTION_PROMPT", text),
        }
    }
}
