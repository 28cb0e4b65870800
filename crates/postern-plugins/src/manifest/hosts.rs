//! The hosts that a plugin may call. The address guard still has the last word.

use serde::{Deserialize, Serialize};
use url::{Host, Url};
use utoipa::ToSchema;

use super::Flaw;
use crate::schema::{Config, Schema};

#[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", default)]
#[schema(as = PluginHosts)]
pub(crate) struct Hosts {
    /// `host`, `host:port`, `*.domain` or `*`.
    allow: Vec<String>,
    /// The settings that hold a URL, whose host and port are allowed too.
    pub allow_config_hosts: Vec<String>,
}

/// The host, whether it stands for its subdomains, and the port.
fn parse(entry: &str) -> Option<(Host, bool, Option<u16>)> {
    let (name, port) = match entry.rsplit_once(':').filter(|_| !entry.ends_with(']')) {
        Some((name, port)) => (name, Some(port.parse().ok()?)),
        None => (entry, None),
    };
    let parent = name.strip_prefix("*.");
    Some((
        Host::parse(parent.unwrap_or(name)).ok().filter(|host| !host.to_string().contains('*'))?,
        parent.is_some(),
        port,
    ))
}

fn fits(entry: &str, url: &Url) -> bool {
    let (Some((host, is_parent, port)), Some(asked)) = (parse(entry), url.host_str()) else { return entry == "*" };
    let is_named = if is_parent {
        url.domain().is_some_and(|it| it.ends_with(&format!(".{host}")))
    } else {
        asked == host.to_string()
    };
    is_named && (port.is_none() || port == url.port_or_known_default())
}

impl Hosts {
    pub(super) fn check(&self, schema: Option<&Schema>) -> Result<(), Flaw> {
        if let Some(index) = self.allow.iter().position(|entry| entry != "*" && parse(entry).is_none()) {
            let rule = "must be host, host:port, *.domain or *, with no scheme or path";
            return Err(Flaw::in_manifest(format_args!("net.allow[{index}]"), rule));
        }
        match self.allow_config_hosts.iter().position(|name| !schema.is_some_and(|schema| schema.declares(name))) {
            Some(index) => {
                Err(Flaw::in_manifest(format_args!("net.allowConfigHosts[{index}]"), "is not in configSchema"))
            }
            None => Ok(()),
        }
    }

    pub(crate) fn admit<'a>(&self, url: &Url, configs: impl Iterator<Item = &'a Config>) -> bool {
        let is_same_server =
            |other: Url| other.host() == url.host() && other.port_or_known_default() == url.port_or_known_default();
        let mut named =
            configs.flat_map(|config| self.allow_config_hosts.iter().filter_map(|name| config.get(name)?.as_str()));
        matches!(url.scheme(), "http" | "https")
            && (self.allow.iter().any(|entry| fits(entry, url))
                || named.any(|text| text.parse().is_ok_and(is_same_server)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_named_hosts_are_admitted() {
        let allow = ["API.example.com", "pay.example.com:8443", "*.cdn.example", "[::1]:81"].map(String::from).to_vec();
        let hosts = Hosts { allow, allow_config_hosts: vec!["url".to_owned()] };
        let config =
            serde_json::from_str(r#"{"url": "https://own.example/x", "other": "https://other.example"}"#).unwrap();
        let admits = |url: &str| hosts.admit(&url.parse().unwrap(), [&config].into_iter());
        for url in [
            "http://api.example.com:9/a",
            "https://pay.example.com:8443",
            "https://a.b.cdn.example",
            "http://[::1]:81",
            "https://own.example:443/y",
        ] {
            assert!(admits(url), "{url}");
        }
        for url in [
            "https://api.example.com.evil.example",
            "https://api.example.com@evil.example",
            "https://evil.example#api.example.com",
            "https://xapi.example.com",
            "https://pay.example.com",
            "https://cdn.example",
            "https://evilcdn.example",
            "ftp://api.example.com",
            "http://own.example",
            "https://other.example",
        ] {
            assert!(!admits(url), "{url}");
        }
        assert_eq!(
            ["https://a.example", "a.example/x", "a.*.example", "a.example:x", ""].map(parse),
            [const { None }; 5]
        );
    }
}
