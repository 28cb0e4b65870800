use std::sync::Arc;
use std::time::Duration;

use tokio_util::sync::CancellationToken;

use crate::engine::Engine;
use crate::session::EngineKind;
use crate::store::Store;
use crate::webhook::WebhookTransport;
use crate::{Error, EventLog, Messages, Sessions, Timestamp, Webhooks};

const SWEEP_INTERVAL: Duration = Duration::from_secs(600);

pub struct GatewayOptions {
    pub store: Arc<dyn Store>,
    pub native_engine: Arc<dyn Engine>,
    pub sandbox_engine: Arc<dyn Engine>,
    pub webhook_transport: Arc<dyn WebhookTransport>,
    pub default_engine: EngineKind,
    pub max_sessions: Option<usize>,
    /// How long a session waits for a phone to link it.
    pub link_timeout: Duration,
}

/// The services that every dialect calls.
pub struct Gateway {
    pub sessions: Arc<Sessions>,
    pub messages: Messages,
    pub webhooks: Arc<Webhooks>,
    pub events: EventLog,
    store: Arc<dyn Store>,
    closing: CancellationToken,
}

impl Gateway {
    /// Resumes the webhook backlogs and the sessions that were running.
    pub async fn start(options: GatewayOptions) -> Result<Self, Error> {
        let store = options.store.clone();
        let closing = CancellationToken::new();
        let webhooks = Webhooks::start(store.clone(), options.webhook_transport.clone()).await?;
        let sessions = Sessions::restore(options, webhooks.clone(), closing.clone()).await?;
        tokio::spawn(closing.clone().run_until_cancelled_owned(sweep(store.clone())));
        Ok(Self {
            messages: Messages { store: store.clone(), sessions: sessions.clone() },
            events: EventLog { store: store.clone(), closing: closing.clone() },
            sessions,
            webhooks,
            store,
            closing,
        })
    }

    pub async fn check_store(&self) -> Result<(), Error> {
        Ok(self.store.check().await?)
    }

    /// Ends the live streams and refuses to start sessions. Requests under way can still finish.
    pub fn begin_shutdown(&self) {
        self.closing.cancel();
    }

    pub async fn shutdown_begun(&self) {
        self.closing.cancelled().await;
    }

    pub fn is_shutting_down(&self) -> bool {
        self.closing.is_cancelled()
    }

    /// Closes every connection, gives webhooks a moment to take what is due, and commits the rest.
    pub async fn shut_down(&self) {
        self.begin_shutdown();
        self.sessions.suspend_all().await;
        self.webhooks.drain().await;
        self.store.close().await;
    }
}

async fn sweep(store: Arc<dyn Store>) {
    loop {
        // An error is left for the next round; the store has logged it.
        while let Ok(true) = store.remove_expired(Timestamp::now()).await {}
        tokio::time::sleep(SWEEP_INTERVAL).await;
    }
}
