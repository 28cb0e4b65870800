//! The settings for a cluster, and for the services that a gateway can have beside it.

use anyhow::{Result, ensure};
use postern_brokers::{AmqpSettings, RedisCache};
use postern_model::Secret;
use postern_store::Database;

use super::Settings;
use super::sources::Sources;
use super::values::{flag, url};

const DEFAULT_AMQP_NAME: &str = "postern.events";

pub(crate) struct ClusterSettings {
    pub is_enabled: bool,
    /// With no slash at the end.
    pub node_url: Option<String>,
    pub redis_url: Option<Secret>,
    pub amqp: Option<AmqpSettings>,
}

impl ClusterSettings {
    pub(super) fn load(sources: &mut Sources) -> Self {
        let mut name = |setting| sources.get(setting, amqp_name).unwrap_or_else(|| DEFAULT_AMQP_NAME.to_owned());
        let (exchange, queue) = (name("AMQP_EXCHANGE"), Some(name("AMQP_QUEUE")).filter(|queue| queue != "none"));
        Self {
            is_enabled: sources.get("ENABLE_CLUSTER_MODE", flag).unwrap_or(false),
            node_url: sources.get("NODE_URL", node_url),
            redis_url: sources.secret("REDIS_URL", |text| {
                ensure!(RedisCache::check_url(text), "must be a URL such as redis://:password@host:6379/0");
                Ok(Secret::new(text))
            }),
            amqp: sources.secret("AMQP_URL", amqp_url).map(|url| AmqpSettings { url, exchange, queue }),
        }
    }
}

/// What a node cannot do without.
pub(super) fn check(settings: &Settings, sources: &mut Sources) {
    if !settings.cluster.is_enabled {
        return;
    }
    for (is_there, need) in [
        (
            matches!(settings.database, Database::Postgres(_)),
            "PostgreSQL, as nodes cannot share SQLite: set DATABASE_URL=postgres://user:password@host/database",
        ),
        (
            settings.cluster.node_url.is_some(),
            "NODE_URL, where the other nodes reach this one, such as http://10.0.0.5:2785",
        ),
        (
            settings.encryption_key.is_some(),
            "ENCRYPTION_KEY, the same on every node; each would otherwise make its own",
        ),
        (
            settings.access.master_key.is_some(),
            "API_MASTER_KEY, the same on every node; each would otherwise make its own",
        ),
    ] {
        if !is_there {
            sources.complain(format!("ENABLE_CLUSTER_MODE needs {need}"));
        }
    }
}

fn node_url(text: &str) -> Result<String> {
    let url = url(text, ["http", "https"])?;
    let is_bare = url.path() == "/" && url.query().is_none() && url.username().is_empty() && url.password().is_none();
    ensure!(is_bare, "must be a scheme, a host and a port alone, such as http://10.0.0.5:2785");
    Ok(url.origin().ascii_serialization())
}

fn amqp_url(text: &str) -> Result<url::Url> {
    let url = url(text, ["amqp", "amqps"])?;
    ensure!(url.has_host() && url.path().len() <= 255, "must be like amqp://user:password@host:5672/vhost");
    Ok(url)
}

fn amqp_name(text: &str) -> Result<String> {
    let is_plain = text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.:".contains(&byte));
    ensure!(
        is_plain && text.len() <= 255 && !text.starts_with("amq."),
        "must be up to 255 letters, digits or - _ . : and not begin with amq."
    );
    Ok(text.to_owned())
}
