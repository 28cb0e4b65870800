//! The settings, checked.

mod access;
mod cluster;
mod env_file;
mod files;
mod http;
mod media;
mod memory;
mod models;
mod plugins;
mod report;
mod sources;
mod strays;
mod toml_file;
mod values;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, anyhow, bail, ensure};
use postern_core::{DefaultSessions, GatewayConfig};
use postern_model::Secret;
use postern_model::guard::{AddressGuard, is_loopback};
use postern_model::retention::Retention;
use postern_model::session::EngineKind;
use postern_sandbox::Conditions;
use postern_store::{Database, EncryptionKey, LocalDisk, Sealing};
use postern_whatsapp::ClientVersion;
use tracing::Level;
use url::Url;

use self::access::AccessSettings;
use self::cluster::ClusterSettings;
pub(crate) use self::files::read_text;
use self::http::HttpSettings;
use self::media::MediaSettings;
use self::memory::{McpSettings, MemorySettings};
use self::models::ModelSettings;
pub(crate) use self::models::{Embeddings, RemoteModel};
use self::plugins::PluginSettings;
pub(crate) use self::report::Report;
use self::sources::Sources;
pub(crate) use self::strays::fix;
use self::values::{flag, milliseconds, parsed, seconds, text, url, whole_number};

pub(crate) struct Settings {
    pub http: HttpSettings,
    pub access: AccessSettings,
    pub cluster: ClusterSettings,
    pub data_dir: PathBuf,
    pub database: Database,
    pub encryption_key: Option<EncryptionKey>,
    /// For `postern secrets rotate` alone.
    pub new_encryption_key: Option<EncryptionKey>,
    pub seals_messages: bool,
    pub retention: Retention,
    pub engine: EngineKind,
    pub default_sessions: DefaultSessions,
    pub max_sessions: Option<usize>,
    pub guard: AddressGuard,
    pub media: MediaSettings,
    pub plugins: PluginSettings,
    pub models: ModelSettings,
    pub memory: MemorySettings,
    pub mcp: McpSettings,
    pub sandbox_url: Option<Url>,
    pub sandbox: Conditions,
    pub whatsapp_url: Option<Url>,
    pub whatsapp_version: Option<ClientVersion>,
    pub cloud_api_url: Option<Url>,
    pub response_timeout: Duration,
    pub link_timeout: Duration,
    pub auto_reply_max_age: Duration,
    /// In bytes.
    disk_reserve: Option<u64>,
    pub log: LogSettings,
}

#[derive(Clone, Copy)]
pub(crate) struct LogSettings {
    pub level: Level,
    pub is_json: bool,
    /// Whether `postern serve` also writes it to the data folder.
    pub is_kept: bool,
}

impl Settings {
    /// A setting that is wrong has its default, which is good enough for the commands that find out what is wrong.
    pub(crate) fn read() -> (Self, Report) {
        let sources = &mut Sources::load();
        notice_openwa_settings(sources);
        let data_dir = sources.get("DATA_DIR", parsed::<PathBuf>).unwrap_or_else(|| "./data".into());
        let log = LogSettings {
            level: sources.get("LOG_LEVEL", log_level).unwrap_or(Level::INFO),
            is_json: sources.get("LOG_FORMAT", is_json).unwrap_or(false),
            is_kept: sources.get("LOG_TO_FILE", flag).unwrap_or(true),
        };
        let settings = Self {
            http: HttpSettings::load(sources, log),
            access: AccessSettings::load(sources),
            cluster: ClusterSettings::load(sources),
            database: database(sources).unwrap_or_else(|| Database::Sqlite(data_dir.join("postern.db"))),
            data_dir,
            encryption_key: sources.secret("ENCRYPTION_KEY", parsed),
            new_encryption_key: sources.secret("NEW_ENCRYPTION_KEY", parsed),
            seals_messages: sources.get("SEAL_MESSAGES", flag).unwrap_or(false),
            retention: retention(sources),
            engine: engine(sources).unwrap_or(EngineKind::Native),
            default_sessions: DefaultSessions {
                cloud: sources.get("DEFAULT_CLOUD_SESSION", text),
                native: sources.get("DEFAULT_NATIVE_SESSION", text),
            },
            max_sessions: sources.get("MAX_SESSIONS", whole_number).filter(|most| *most > 0).map(|most| most as usize),
            guard: sources.get("SSRF_ALLOWED_HOSTS", parsed).unwrap_or_default(),
            media: MediaSettings::load(sources),
            plugins: PluginSettings::load(sources),
            models: ModelSettings::load(sources),
            memory: MemorySettings::load(sources),
            mcp: McpSettings::load(sources),
            sandbox_url: sources.get("SANDBOX_URL", sandbox_url),
            sandbox: Conditions::default()
                .strict(sources.get("SANDBOX_STRICT", flag).unwrap_or(false))
                .latency(sources.get("SANDBOX_LATENCY_MS", delay).unwrap_or_default())
                .jitter(sources.get("SANDBOX_JITTER_MS", delay).unwrap_or_default()),
            whatsapp_url: sources.get("WHATSAPP_WS_URL", |text| url(text, ["ws", "wss"])),
            whatsapp_version: sources.get("WHATSAPP_VERSION", parsed),
            cloud_api_url: sources.get("CLOUD_API_URL", |text| url(text, ["https", "http"])),
            response_timeout: sources.get("WHATSAPP_TIMEOUT_MS", milliseconds).unwrap_or(Duration::from_secs(10)),
            link_timeout: sources.get("LINK_TIMEOUT_MS", milliseconds).unwrap_or(GatewayConfig::DEFAULT_LINK_TIMEOUT),
            auto_reply_max_age: sources
                .get("AUTO_REPLY_MAX_AGE_SECONDS", seconds)
                .unwrap_or(GatewayConfig::DEFAULT_AUTO_REPLY_MAX_AGE),
            disk_reserve: sources.get("DISK_RESERVE_MB", whole_number).map(|megabytes| u64::from(megabytes) << 20),
            log,
        };
        cluster::check(&settings, sources);
        (settings, sources.finish())
    }

    pub(crate) fn workspaces(&self) -> PathBuf {
        self.memory.workspaces.clone().unwrap_or_else(|| self.data_dir.join("workspaces"))
    }

    pub(crate) fn disk(&self) -> LocalDisk {
        LocalDisk::new(self.data_dir.clone(), self.disk_reserve)
    }

    pub(crate) fn sealing(&self, key: EncryptionKey) -> Sealing {
        Sealing { key, messages: self.seals_messages }
    }
}

/// Those who come from OpenWA would otherwise believe these to be in force.
fn notice_openwa_settings(sources: &mut Sources) {
    for (name, advice) in [
        ("WEBHOOK_SSRF_PROTECT", "list private hosts in SSRF_ALLOWED_HOSTS"),
        ("MAX_CONCURRENT_SESSIONS", "MAX_SESSIONS limits how many may exist"),
        ("AUTO_START_SESSIONS", "sessions that were running always start again"),
        ("SIMULATE_TYPING", "ask for it in a request, with simulateTyping"),
    ] {
        let is_set = std::env::var_os(name).is_some_and(|value| !value.is_empty());
        sources.report.notices.extend(is_set.then(|| format!("{name} has no effect; {advice}")));
    }
}

fn retention(sources: &mut Sources) -> Retention {
    const AUDIT_DAYS: u64 = 90;
    let days = |text: &str| {
        let days = text.parse::<f64>().ok().filter(|days| (0.0..=36_500.0).contains(days));
        let days = days.ok_or_else(|| anyhow!("must be a number of days, or 0 to keep for ever"))?;
        Ok((days > 0.0).then(|| Duration::from_secs_f64(days * 86_400.0)))
    };
    let all = sources.get("RETENTION_DAYS", days);
    let mut of = |name, default| sources.get(name, days).unwrap_or(default);
    let messages = of("MESSAGE_RETENTION_DAYS", all.flatten());
    Retention {
        messages,
        media: of("MEDIA_RETENTION_DAYS", messages),
        // They repeat what the messages say.
        events: of("EVENT_RETENTION_DAYS", messages),
        audit: of("AUDIT_RETENTION_DAYS", all.unwrap_or(Some(Duration::from_secs(AUDIT_DAYS * 86_400)))),
    }
}

fn delay(text: &str) -> Result<Duration> {
    let millis = text.parse().ok().filter(|millis| *millis <= 60_000);
    millis.map(Duration::from_millis).ok_or_else(|| anyhow!("is in milliseconds, and must be 0 to 60000"))
}

fn sandbox_url(text: &str) -> Result<Url> {
    let url = url(text, ["http", "https"])?;
    ensure!(is_loopback(&url), "must be on this machine, such as http://127.0.0.1:2786");
    Ok(url)
}

fn database(sources: &mut Sources) -> Option<Database> {
    let database = sources.secret("DATABASE_URL", |text| match text.split_once(':') {
        Some(("postgres" | "postgresql", _)) => Ok(Database::Postgres(Secret::new(text))),
        Some(("sqlite", path)) if !matches!(path.trim_matches('/'), "" | ":memory:") => {
            Ok(Database::Sqlite(path.strip_prefix("//").unwrap_or(path).into()))
        }
        _ => bail!("must be postgres://user:password@host/database, or sqlite: and the path of a file"),
    });
    let wants_postgres = sources.get("DATABASE_TYPE", |text| Ok(text.to_lowercase().starts_with("postgres")));
    if wants_postgres == Some(true) && !matches!(database, Some(Database::Postgres(_))) {
        sources.complain("DATABASE_TYPE asks for PostgreSQL; set DATABASE_URL=postgres://user:password@host/database");
    }
    database
}

fn engine(sources: &mut Sources) -> Option<EngineKind> {
    let (kind, notice) = sources.get("ENGINE_TYPE", |text| match text.to_ascii_lowercase().as_str() {
        name if let Some(kind) = EngineKind::from_name(name) => Ok((kind, None)),
        "mock" => Ok((EngineKind::Sandbox, None)),
        "baileys" | "whatsapp-web.js" => {
            Ok((EngineKind::Native, Some(format!("ENGINE_TYPE={text} selects Postern's native engine"))))
        }
        _ => bail!("must be native, sandbox or cloud"),
    })?;
    sources.report.notices.extend(notice);
    Some(kind)
}

fn log_level(text: &str) -> Result<Level> {
    text.replace("verbose", "debug").parse().map_err(|_| anyhow!("must be error, warn, info or debug"))
}

fn is_json(format: &str) -> Result<bool> {
    match format.to_ascii_lowercase().as_str() {
        "json" => Ok(true),
        "text" | "pretty" => Ok(false),
        _ => bail!("must be text or json"),
    }
}
