//! The settings, checked.

mod env_file;
mod media;
mod sources;

use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Result, anyhow, bail, ensure};
use postern_core::Secret;
use postern_core::guard::{AddressGuard, is_loopback};
use postern_core::session::EngineKind;
use postern_store::{Database, EncryptionKey};
use postern_whatsapp::ClientVersion;
use tracing::Level;
use url::Url;

use self::media::MediaSettings;
use self::sources::Sources;
pub(crate) use self::sources::read_text;

pub(crate) struct Settings {
    pub host: String,
    pub port: u16,
    base_url: Option<Url>,
    pub data_dir: PathBuf,
    pub database: Database,
    pub api_key: Option<Secret>,
    pub encryption_key: Option<EncryptionKey>,
    pub engine: EngineKind,
    pub max_sessions: Option<usize>,
    pub guard: AddressGuard,
    pub media: MediaSettings,
    pub sandbox_url: Option<Url>,
    pub whatsapp_url: Url,
    pub whatsapp_version: Option<ClientVersion>,
    pub response_timeout: Duration,
    pub link_timeout: Duration,
    pub log_level: Level,
    /// What the operator should know about how the settings were read.
    pub notices: Vec<String>,
}

impl Settings {
    pub(crate) fn load() -> Result<Self> {
        let mut sources = Sources::load()?;
        let mut notices = Vec::new();
        notice_openwa_settings(&mut sources, &mut notices)?;
        let data_dir = sources.get("DATA_DIR", parsed::<PathBuf>)?.unwrap_or_else(|| "./data".into());
        let whatsapp_url = sources.get("WHATSAPP_WS_URL", |text| url(text, ["ws", "wss"]))?;
        let settings = Self {
            host: sources
                .get("HOST", |text| Ok(text.trim_matches(['[', ']']).to_owned()))?
                .unwrap_or_else(|| "127.0.0.1".into()),
            port: sources.get("PORT", |text| text.parse().map_err(|_| anyhow!("must be 0 to 65535")))?.unwrap_or(2785),
            base_url: sources.get("BASE_URL", |text| url(text, ["http", "https"]))?,
            database: sources
                .secret("DATABASE_URL", database)?
                .unwrap_or_else(|| Database::Sqlite(data_dir.join("postern.db"))),
            data_dir,
            api_key: sources.secret("API_MASTER_KEY", api_key)?,
            encryption_key: sources.secret("ENCRYPTION_KEY", parsed)?,
            engine: sources.get("ENGINE_TYPE", |text| engine(text, &mut notices))?.unwrap_or(EngineKind::Native),
            max_sessions: sources
                .get("MAX_SESSIONS", whole_number)?
                .filter(|limit| *limit > 0)
                .map(|limit| limit as usize),
            guard: sources.get("SSRF_ALLOWED_HOSTS", parsed)?.unwrap_or_default(),
            media: MediaSettings::load(&mut sources)?,
            sandbox_url: sources.get("SANDBOX_URL", sandbox_url)?,
            whatsapp_url: whatsapp_url.map_or_else(|| postern_whatsapp::DEFAULT_URL.parse(), Ok)?,
            whatsapp_version: sources.get("WHATSAPP_VERSION", parsed)?,
            response_timeout: sources.get("WHATSAPP_TIMEOUT_MS", milliseconds)?.unwrap_or(Duration::from_secs(10)),
            link_timeout: sources.get("LINK_TIMEOUT_MS", milliseconds)?.unwrap_or(Duration::from_secs(600)),
            log_level: sources.get("LOG_LEVEL", log_level)?.unwrap_or(Level::INFO),
            notices,
        };
        let wants_postgres = sources.get("DATABASE_TYPE", |text| Ok(text.to_lowercase().starts_with("postgres")))?;
        ensure!(
            wants_postgres != Some(true) || matches!(settings.database, Database::Postgres(_)),
            "DATABASE_TYPE asks for PostgreSQL; set DATABASE_URL=postgres://user:password@host/database"
        );
        sources.refuse_unknown()?;
        Ok(settings)
    }

    /// Where the gateway is reached when it listens on `port`.
    pub(crate) fn url(&self, port: u16) -> String {
        match (&self.base_url, self.host.as_str()) {
            (Some(url), _) => url.as_str().trim_end_matches('/').to_owned(),
            (None, "0.0.0.0") => format!("http://127.0.0.1:{port}"),
            (None, "::") => format!("http://[::1]:{port}"),
            (None, host) if host.contains(':') => format!("http://[{host}]:{port}"),
            (None, host) => format!("http://{host}:{port}"),
        }
    }
}

/// Those who come from OpenWA would otherwise believe these to be in force.
fn notice_openwa_settings(sources: &mut Sources, notices: &mut Vec<String>) -> Result<()> {
    for (name, advice) in [
        ("WEBHOOK_SSRF_PROTECT", "list private hosts in SSRF_ALLOWED_HOSTS"),
        ("MAX_CONCURRENT_SESSIONS", "MAX_SESSIONS limits how many may exist"),
        ("AUTO_START_SESSIONS", "sessions that were running always start again"),
        ("SIMULATE_TYPING", "ask for it in a request, with simulateTyping"),
    ] {
        notices.extend(sources.get(name, |_| Ok(format!("{name} has no effect; {advice}")))?);
    }
    Ok(())
}

fn parsed<T: FromStr<Err: std::error::Error + Send + Sync + 'static>>(text: &str) -> Result<T> {
    Ok(text.parse()?)
}

fn whole_number(text: &str) -> Result<u32> {
    text.parse().map_err(|_| anyhow!("must be a whole number, in digits alone"))
}

fn milliseconds(text: &str) -> Result<Duration> {
    let millis = whole_number(text)?;
    ensure!(millis >= 100, "is in milliseconds, and must be 100 or more");
    Ok(Duration::from_millis(millis.into()))
}

fn url(text: &str, schemes: [&str; 2]) -> Result<Url> {
    let url = Url::parse(text).ok().filter(|url| schemes.contains(&url.scheme()));
    url.ok_or_else(|| anyhow!("must be a URL that begins with {}:// or {}://", schemes[0], schemes[1]))
}

fn sandbox_url(text: &str) -> Result<Url> {
    let url = url(text, ["http", "https"])?;
    ensure!(is_loopback(&url), "must be on this machine, such as http://127.0.0.1:2786");
    Ok(url)
}

fn database(text: &str) -> Result<Database> {
    match text.split_once(':') {
        Some(("postgres" | "postgresql", _)) => Ok(Database::Postgres(Secret::new(text))),
        Some(("sqlite", path)) if !matches!(path.trim_matches('/'), "" | ":memory:") => {
            Ok(Database::Sqlite(path.strip_prefix("//").unwrap_or(path).into()))
        }
        _ => bail!("must be postgres://user:password@host/database, or sqlite: and the path of a file"),
    }
}

fn api_key(text: &str) -> Result<Secret> {
    ensure!(
        text.bytes().all(|byte| byte.is_ascii_graphic()),
        "must be visible ASCII with no spaces, to fit in a header"
    );
    Ok(Secret::new(text))
}

fn engine(text: &str, notices: &mut Vec<String>) -> Result<EngineKind> {
    match text.to_ascii_lowercase().as_str() {
        "native" => Ok(EngineKind::Native),
        "sandbox" | "mock" => Ok(EngineKind::Sandbox),
        "baileys" | "whatsapp-web.js" => {
            notices.push(format!("ENGINE_TYPE={text} selects Postern's native engine"));
            Ok(EngineKind::Native)
        }
        _ => bail!("must be native or sandbox"),
    }
}

fn log_level(text: &str) -> Result<Level> {
    text.parse().map_err(|_| anyhow!("must be error, warn, info or debug"))
}
