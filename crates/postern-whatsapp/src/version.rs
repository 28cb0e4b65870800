//! The client version that WhatsApp currently accepts, looked up once for all sessions.

use std::str::FromStr;
use std::time::Duration;

use anyhow::{Context, ensure};
use tokio::sync::Mutex;
use tokio::time::Instant;
use wacore::net::{HttpClient, HttpRequest};

use crate::network::Network;
use crate::vault::Vault;

const FRESH_FOR: Duration = Duration::from_secs(24 * 3600);
const RETRY_AFTER: Duration = Duration::from_secs(60);
/// The page is only served to what looks like a browser.
const BROWSER: &str = "Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0";

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct ClientVersion(pub(crate) (u32, u32, u32));

#[derive(Debug, thiserror::Error)]
#[error("must be three numbers, such as 2.3000.1042742319")]
pub struct BadVersion;

impl FromStr for ClientVersion {
    type Err = BadVersion;

    fn from_str(text: &str) -> Result<Self, BadVersion> {
        let parts: Vec<u32> = text.split('.').map(str::parse).collect::<Result<_, _>>().map_err(|_| BadVersion)?;
        Ok(Self(<[u32; 3]>::try_from(parts).map_err(|_| BadVersion)?.into()))
    }
}

pub(crate) struct Versions {
    pinned: Option<ClientVersion>,
    known: Mutex<Known>,
}

#[derive(Default)]
struct Known {
    last_good: Option<ClientVersion>,
    next_look: Option<Instant>,
}

impl Versions {
    pub(crate) fn new(pinned: Option<ClientVersion>) -> Self {
        Self { pinned, known: Mutex::default() }
    }

    /// When the look-up fails, the last good version serves: this process's, or the one the device last used.
    pub(crate) async fn current(&self, network: &Network, vault: &Vault) -> ClientVersion {
        if let Some(pinned) = self.pinned {
            return pinned;
        }
        let last_good = {
            let mut known = self.known.lock().await;
            if known.next_look.is_none_or(|next| next <= Instant::now()) {
                known.refresh(network).await;
            }
            known.last_good
        };
        match last_good {
            Some(version) => version,
            None => {
                let device = vault.device().await.ok().flatten().unwrap_or_default();
                ClientVersion((device.app_version_primary, device.app_version_secondary, device.app_version_tertiary))
            }
        }
    }

    pub(crate) async fn newer_than(&self, refused: ClientVersion, network: &Network) -> Option<ClientVersion> {
        if self.pinned.is_some() {
            return None;
        }
        let mut known = self.known.lock().await;
        if known.last_good <= Some(refused) {
            known.refresh(network).await;
        }
        known.last_good.filter(|version| *version > refused)
    }
}

impl Known {
    async fn refresh(&mut self, network: &Network) {
        let fetched = tokio::time::timeout(network.response_timeout, fetch(network)).await;
        let fetched = fetched.context("no answer").flatten();
        self.next_look = Some(Instant::now() + if fetched.is_ok() { FRESH_FOR } else { RETRY_AFTER });
        match fetched {
            Ok(version) => self.last_good = Some(version),
            Err(error) => tracing::warn!("cannot look up WhatsApp's client version: {}", error.root_cause()),
        }
    }
}

async fn fetch(network: &Network) -> anyhow::Result<ClientVersion> {
    let request = HttpRequest::get(network.server.join("/sw.js")?);
    let response =
        network.execute(request.with_header("sec-fetch-site", "none").with_header("user-agent", BROWSER)).await?;
    ensure!(response.status_code == 200, "HTTP {}", response.status_code);
    let version = wacore::version::parse_sw_js(&response.body_string()?).filter(|version| version.2 > 0);
    version.map(ClientVersion).context("the page names no version")
}
