//! The cloud engine: a client of Meta's Cloud API.
//!
//! It holds no socket. A session is connected once Meta has accepted its token, and what it receives comes by webhook.

mod business;
mod connection;
mod graph;
mod incoming;
mod lacking;
mod ledger;
mod outgoing;
mod refusals;
mod sending;

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use postern_core::ports::engine::{CloudEngine, ConnectionContext, Engine, Inbox, Progress, Received};
use postern_model::Error;
use postern_model::engine::{Capability, Ending};
use tokio::sync::mpsc;
use url::Url;

use self::connection::{CloudConnection, Trouble};
use self::graph::Graph;

pub const DEFAULT_URL: &str = "https://graph.facebook.com/v24.0";

pub struct CloudApi {
    /// With its version.
    pub url: Url,
    pub response_timeout: Duration,
    pub tls: rustls::ClientConfig,
}

impl CloudApi {
    async fn connect(&self, context: &ConnectionContext) -> Result<Ending, Ending> {
        let graph = Graph::new(self, context)?;
        let account = context.stop.run_until_cancelled(graph.account()).await.ok_or(Ending::Stopped)??;
        let (alarm, mut troubles) = mpsc::channel(1);
        let connection = Arc::new(CloudConnection::new(graph, context, alarm));
        connection.ledger.doubt_if_restored().await.map_err(|_| Ending::StorageFailed)?;
        let _ = context.progress.send(Progress::Ready { account, connection: connection.clone() }).await;
        let watching = async {
            loop {
                match troubles.recv().await {
                    Some(Trouble::Ends(ending)) => return ending,
                    Some(Trouble::TokenInDoubt) => match connection.graph.account().await {
                        Ok(_) => {}
                        Err(ending) => return ending,
                    },
                    None => return Ending::Stopped,
                }
            }
        };
        let ending = context.stop.run_until_cancelled(watching).await.unwrap_or(Ending::Stopped);
        connection.close().await;
        Ok(ending)
    }
}

#[async_trait]
impl Engine for CloudApi {
    async fn run(&self, context: ConnectionContext) -> Ending {
        self.connect(&context).await.unwrap_or_else(|ending| ending)
    }

    fn capabilities(&self) -> &[Capability] {
        Capability::OF_CLOUD_API
    }

    fn webhook_receiver(&self) -> Option<&dyn CloudEngine> {
        Some(self)
    }
}

#[async_trait]
impl CloudEngine for CloudApi {
    async fn receive(&self, body: &[u8], inboxes: &[Inbox]) -> Result<Received, Error> {
        incoming::receive(body, inboxes).await
    }
}
