//! The native engine: a linked device, on whatsapp-rust.
//!
//! It is built to be crashed. Each connection gets a new client, whose tasks all run inside one future and whose
//! writes all go under one lease. When anything goes wrong with storage the whole of it is dropped, and the next
//! connection starts from what is on disk while WhatsApp redelivers what was not acknowledged.

mod baileys;
mod calls;
mod commands;
mod connection;
mod content;
mod events;
mod executor;
mod free_text;
mod groups;
mod jobs;
mod names;
mod naming;
mod network;
mod notices;
mod plaintexts;
mod protobuf;
mod ratchets;
mod sandbox_link;
mod sealed;
mod standing;
mod stanzas;
mod tokens;
mod trace;
mod transport;
mod vault;
mod version;

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use postern_core::ports::engine::{ConnectionContext, Engine};
use postern_core::ports::sandbox::Sandbox;
use postern_model::engine::{Capability, Ending};
use postern_model::guard::is_loopback;
use url::Url;

pub use self::baileys::{is_baileys_key_used, read_baileys};
use self::network::Network;
use self::trace::Trace;
use self::vault::Vault;
pub use self::version::ClientVersion;
use self::version::Versions;

/// Whether this build accepts any server's certificate. Such a build dials loopback only.
pub const INSECURE_TEST_CERTS: bool = cfg!(feature = "insecure-test-certs");
pub const LIBRARY: &str = "whatsapp-rust 0.7";
pub const DEFAULT_URL: &str = wacore::net::WHATSAPP_WEB_WS_URL;

pub enum Server {
    WhatsApp(Url),
    Sandbox(Arc<dyn Sandbox>),
}

pub struct NativeOptions {
    pub server: Server,
    /// In place of the version that the server publishes.
    pub version: Option<ClientVersion>,
    /// How long the server may take to answer before the connection counts as dead.
    pub response_timeout: Duration,
    pub tls: rustls::ClientConfig,
}

pub struct NativeEngine {
    options: NativeOptions,
    versions: Versions,
    capabilities: Vec<Capability>,
    trace: Arc<Trace>,
}

impl NativeEngine {
    pub fn new(options: NativeOptions) -> Self {
        plaintexts::install();
        let mut capabilities = Capability::OF_LINKED_DEVICE.to_vec();
        capabilities.extend(matches!(options.server, Server::Sandbox(_)).then_some(Capability::LinkSimulatedPhone));
        Self { versions: Versions::new(options.version), options, capabilities, trace: Arc::default() }
    }

    async fn connect(&self, context: &ConnectionContext) -> Result<Ending, Ending> {
        let vault = Arc::new(Vault::new(context.store.clone(), context.lease.clone()));
        let prepare = async {
            let url = match &self.options.server {
                Server::WhatsApp(url) if INSECURE_TEST_CERTS => {
                    require_loopback("this test build", Some(url), context)?;
                    url.clone()
                }
                Server::WhatsApp(url) => url.clone(),
                Server::Sandbox(sandbox) => {
                    require_loopback("a sandbox session", None, context)?;
                    let url = sandbox_link::prepare(sandbox, &vault, &context.progress).await?;
                    require_loopback("a sandbox session", Some(&url), context)?;
                    url
                }
            };
            let network = Network::new(&url, context.proxy.as_ref(), &self.options.tls, self.options.response_timeout)?;
            let version = self.versions.current(&network, &vault).await;
            Ok((network, version))
        };
        let (network, version) = context.stop.run_until_cancelled(prepare).await.unwrap_or(Err(Ending::Stopped))?;

        let ending = connection::run(context, &vault, &network, version, &self.trace).await;
        if ending == Ending::Outdated
            && let Some(newer) = self.versions.newer_than(version, &network).await
        {
            vault.settle().await;

            return Ok(connection::run(context, &vault, &network, newer, &self.trace).await);
        }
        Ok(ending)
    }
}

#[async_trait]
impl Engine for NativeEngine {
    async fn run(&self, context: ConnectionContext) -> Ending {
        tokio::select! {
            biased;
            () = context.lease.revoked() => Ending::StorageFailed,
            ended = self.connect(&context) => ended.unwrap_or_else(|ending| ending),
        }
    }

    fn capabilities(&self) -> &[Capability] {
        &self.capabilities
    }

    fn recent_traffic(&self) -> Vec<String> {
        self.trace.lines()
    }
}

fn require_loopback(who: &str, server: Option<&Url>, context: &ConnectionContext) -> Result<(), Ending> {
    let outside = match (server, &context.proxy) {
        (_, Some(proxy)) if !proxy.is_loopback() => proxy.host().to_owned(),
        (Some(server), _) if !is_loopback(server) => server.host_str().unwrap_or_default().to_owned(),
        _ => return Ok(()),
    };
    Err(Ending::Rejected(format!("{who} dials loopback addresses only, and {outside} is not one.")))
}
