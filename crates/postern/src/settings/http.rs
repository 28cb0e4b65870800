//! Where the gateway listens, and how it treats connections and requests.

use std::net::IpAddr;
use std::path::PathBuf;

use anyhow::{Result, anyhow};
use postern_http::{EdgeOptions, ServerOptions};
use tracing::Level;
use url::Url;

use super::LogSettings;
use super::sources::Sources;
use super::values::{flag, list, milliseconds, parsed, positive, url};
use crate::tls::CertificateFiles;

pub(crate) struct HttpSettings {
    pub host: String,
    pub port: u16,
    base_url: Option<Url>,
    pub certificate: Option<CertificateFiles>,
    pub edge: EdgeOptions,
    /// Without its TLS, which is read from `certificate` when the gateway starts.
    pub server: ServerOptions,
}

impl HttpSettings {
    pub(super) fn load(sources: &mut Sources, log: LogSettings) -> Self {
        let (base_url, certificate) =
            (sources.get("BASE_URL", |text| url(text, ["http", "https"])), certificate(sources));
        let proxies = sources.get("TRUSTED_PROXIES", |text| list(text).map(parsed).collect::<Result<Vec<_>>>());
        let usual = ServerOptions::default();
        let mut count = |name, default| sources.get(name, positive).map_or(default, |count| count as usize);
        let server = ServerOptions {
            tls: None,
            most_connections: count("MAX_CONNECTIONS", usual.most_connections),
            most_connections_per_address: count("MAX_CONNECTIONS_PER_ADDRESS", usual.most_connections_per_address),
            patience: sources.get("CLIENT_TIMEOUT_MS", milliseconds).unwrap_or(usual.patience),
            trusted_proxies: proxies.unwrap_or_default(),
        };
        let edge = EdgeOptions {
            trusted_proxies: server.trusted_proxies.clone(),
            cors_origins: sources.get("CORS_ORIGINS", |text| list(text).map(origin).collect()).unwrap_or_default(),
            is_https: certificate.is_some() || base_url.as_ref().is_some_and(|url| url.scheme() == "https"),
            wraps_responses: sources.get("RESPONSE_ENVELOPE", flag).unwrap_or(false),
            logs_requests: sources.get("LOG_REQUESTS", flag).unwrap_or(log.is_json && log.level >= Level::INFO),
            patience: Some(server.patience),
        };
        let host = sources.get("HOST", |text| Ok(text.trim_matches(['[', ']']).to_owned()));
        let port = sources.get("PORT", |text| text.parse().map_err(|_| anyhow!("must be 0 to 65535")));
        Self {
            host: host.unwrap_or_else(|| "127.0.0.1".into()),
            port: port.unwrap_or(2785),
            base_url,
            certificate,
            edge,
            server,
        }
    }

    /// Where the world reaches the gateway when it listens on `port`.
    pub(crate) fn url(&self, port: u16) -> String {
        self.base_url.as_ref().map_or_else(|| self.local_url(port), |url| url.as_str().trim_end_matches('/').to_owned())
    }

    /// Where this machine does, past any proxy.
    pub(crate) fn local_url(&self, port: u16) -> String {
        let scheme = if self.certificate.is_some() { "https" } else { "http" };
        match self.host.as_str() {
            "0.0.0.0" => format!("{scheme}://127.0.0.1:{port}"),
            "::" => format!("{scheme}://[::1]:{port}"),
            host if host.contains(':') => format!("{scheme}://[{host}]:{port}"),
            host => format!("{scheme}://{host}:{port}"),
        }
    }

    pub(crate) fn is_on_loopback(&self) -> bool {
        self.host == "localhost" || self.host.parse().is_ok_and(|address: IpAddr| address.is_loopback())
    }
}

fn certificate(sources: &mut Sources) -> Option<CertificateFiles> {
    let [chain, key] = ["TLS_CERT_FILE", "TLS_KEY_FILE"].map(|name| sources.get(name, parsed::<PathBuf>));
    if chain.is_some() != key.is_some() {
        sources.complain("TLS needs both TLS_CERT_FILE and TLS_KEY_FILE");
    }
    Some(CertificateFiles { chain: chain?, key: key? })
}

/// A browser sends no path, so one that is given is dropped.
fn origin(text: &str) -> Result<String> {
    match text {
        "*" => Ok(text.to_owned()),
        _ if text.contains('*') => Err(anyhow!("must list whole origins, or be * alone")),
        _ => url(text, ["http", "https"]).map(|url| url.origin().ascii_serialization()),
    }
}
