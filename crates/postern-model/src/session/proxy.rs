//! A session's proxy.

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use url::Url;

use crate::{Error, Secret};

/// The proxy that carries all of a session's traffic.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Proxy {
    url: Secret,
    scheme: &'static str,
    host: String,
    has_credentials: bool,
    is_loopback: bool,
}

impl Proxy {
    /// No error repeats the URL, which may hold a password.
    pub fn parse(text: &str) -> Result<Self, Error> {
        let invalid = |problem: &str| {
            Error::invalid("proxyUrl", format!("{problem}; write it like socks5://user:password@host:1080"))
        };
        let url = Url::parse(text.trim()).map_err(|error| invalid(&format!("is not a URL ({error})")))?;
        let (scheme, default_port) = match url.scheme() {
            "http" => ("http", 80),
            "https" => ("https", 443),
            "socks4" | "socks4a" => ("socks4", 1080),
            "socks5" | "socks5h" => ("socks5", 1080),
            _ => return Err(invalid("must begin with http, https, socks4 or socks5")),
        };
        let host = url.host_str().filter(|host| !host.is_empty()).ok_or_else(|| invalid("has no host"))?;
        if !matches!(url.path(), "" | "/") || url.query().is_some() || url.fragment().is_some() {
            return Err(invalid("has text after the port (percent-encode /, ? and # in a password)"));
        }
        Ok(Self {
            scheme,
            host: format!("{host}:{}", url.port().unwrap_or(default_port)),
            has_credentials: !url.username().is_empty() || url.password().is_some(),
            is_loopback: crate::guard::is_loopback(&url),
            url: Secret::new(url),
        })
    }

    pub fn url(&self) -> &Secret {
        &self.url
    }

    pub fn scheme(&self) -> &'static str {
        self.scheme
    }

    /// With the port.
    pub fn host(&self) -> &str {
        &self.host
    }

    pub fn has_credentials(&self) -> bool {
        self.has_credentials
    }

    pub fn is_loopback(&self) -> bool {
        self.is_loopback
    }
}

/// Its JSON is its URL, password included.
impl Serialize for Proxy {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.url.expose())
    }
}

impl<'de> Deserialize<'de> for Proxy {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::parse(&String::deserialize(deserializer)?).map_err(serde::de::Error::custom)
    }
}
