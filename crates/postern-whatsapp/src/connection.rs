//! One client, from dialling to its end.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock, Weak};
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::{self, BoxFuture, Either, select};
use parking_lot::Mutex;
use postern_core::ports::engine::{ConnectionContext, Progress};
use postern_core::ports::store::Pending;
use postern_model::engine::Ending;
use postern_model::session::{Account, SessionConfig};
use tokio::sync::{Notify, mpsc, oneshot, watch};
use tokio::time::{Instant, sleep_until, timeout};
use wacore::iq::keepalive::KeepaliveSpec;
use wacore::runtime::AbortHandle;
use wacore::store::DeviceCommand;
use wacore::store::device::DevicePropsOverride;
use whatsapp_rust::Client;
use whatsapp_rust::store::persistence_manager::PersistenceManager;

use crate::calls::Calls;
use crate::commands::Commands;
use crate::events::Listener;
use crate::executor::{Executor, Spawner};
use crate::groups::StaleGroups;
use crate::jobs::app_state;
use crate::jobs::resend::Resends;
use crate::network::Network;
use crate::ratchets::Ratchets;
use crate::tokens::Flags;
use crate::trace::Trace;
use crate::transport::Dialer;
use crate::vault::Vault;
use crate::version::ClientVersion;

/// The device is saved whenever it changes; this is only the library's backstop.
const SAVE_INTERVAL: Duration = Duration::from_secs(3600);
const CLOSE_DEADLINE: Duration = Duration::from_secs(3);
/// As a multiple of the response timeout. A busy server is that late, and whatsmeow waits as long.
const ACK_PATIENCE: f32 = 7.5;

/// What the parts of one connection share.
pub(crate) struct Shared {
    pub spawner: Arc<Spawner>,
    pub vault: Arc<Vault>,
    pub client: OnceLock<Weak<Client>>,
    pub response_timeout: Duration,
    pub network: Network,
    pub config: watch::Receiver<SessionConfig>,
    pub progress: mpsc::Sender<Progress>,
    pub calls: Calls,
    pub ratchets: Ratchets,
    pub resends: Resends,
    pub flags: Flags,
    pub has_backlog_ended: AtomicBool,
    pub stale_groups: StaleGroups,
    /// With this connection's number in it.
    pub trace: (Arc<Trace>, u32),
    /// Ends the account's showing as online for the sake of typing. Replacing it starts the wait afresh.
    pub typing: Mutex<Option<AbortHandle>>,
    pub traffic: Mutex<Traffic>,
    pub stage: watch::Sender<Stage>,
    /// By the ids of the messages on the wire.
    pub awaiting_ack: Mutex<HashMap<String, AwaitedAck>>,
    unacknowledged_writes: Mutex<Vec<future::Shared<Pending<()>>>>,
    ending: Mutex<Option<Ending>>,
    abandoned: Notify,
    /// Set once we have asked to log out, and then true when the server has said that we are.
    logout: Mutex<Option<bool>>,
}

pub(crate) struct AwaitedAck {
    /// Gets the server's error code, if any.
    pub waiter: oneshot::Sender<Option<String>>,
    /// Whether the message is among the session's stored ones.
    pub is_stored: bool,
}

/// How far the connection has come. Only the latest matters.
#[derive(Clone, PartialEq)]
pub(crate) enum Stage {
    Dialling,
    ShowingQr(String),
    Paired,
    LoggedIn,
    /// With the account's name, so that a new name is a new stage.
    Ready(String),
}

pub(crate) struct Traffic {
    pub sent: u64,
    received: u64,
    last_received: Instant,
}

impl Traffic {
    fn new() -> Self {
        Self { sent: 0, received: 0, last_received: Instant::now() }
    }

    pub(crate) fn reset(&mut self) {
        *self = Self::new();
    }

    pub(crate) fn note_received(&mut self) {
        self.received += 1;
        self.last_received = Instant::now();
    }
}

impl Shared {
    pub(crate) fn client(&self) -> Option<Arc<Client>> {
        self.client.get()?.upgrade()
    }

    pub(crate) fn ack_timeout(&self) -> Duration {
        self.response_timeout.mul_f32(ACK_PATIENCE)
    }

    /// For a connection on which the library's first sync is not getting on. The stored jobs finish that.
    pub(crate) fn stop_waiting_for_sync(&self, client: &Client) {
        if *self.stage.borrow() == Stage::LoggedIn && self.has_backlog_ended.load(Ordering::Relaxed) {
            self.stage.send_replace(Stage::Ready(client.push_name()));
        }
    }

    /// Says why the client is about to stop by itself. The first reason given stands.
    pub(crate) fn explain(&self, ending: Ending) {
        let ending = match (&mut *self.logout.lock(), ending) {
            (Some(confirmed), ending) => {
                *confirmed |= ending == Ending::LoggedOut;
                Ending::Stopped
            }
            (None, ending) => ending,
        };
        self.ending.lock().get_or_insert(ending);
    }

    /// From here on, the end of the connection is one that was asked for.
    pub(crate) fn begin_logout(&self) {
        *self.logout.lock() = Some(false);
    }

    pub(crate) fn was_logged_out(&self) -> bool {
        *self.logout.lock() == Some(true)
    }

    /// Ends the connection.
    pub(crate) fn abandon(&self, ending: Ending) {
        self.explain(ending);
        self.abandoned.notify_one();
    }

    pub(crate) fn is_ending(&self) -> bool {
        self.ending.lock().is_some()
    }

    /// For what the library acknowledges without waiting for us: nothing goes on the wire until `write` is durable.
    pub(crate) fn hold_wire_for(&self, write: Pending<()>) {
        self.unacknowledged_writes.lock().push(write.shared());
    }

    pub(crate) async fn await_unacknowledged_writes(&self) {
        self.vault.write_gathered();
        // Each stays listed until it is done, in case this is cancelled or a second frame comes meanwhile.
        let writes = self.unacknowledged_writes.lock().clone();
        for write in writes {
            self.vault.or_crash(Box::pin(write)).await;
        }
        self.unacknowledged_writes.lock().retain(|write| write.peek().is_none());
    }

    pub(crate) fn note_name(&self, name: &str) {
        if matches!(*self.stage.borrow(), Stage::Ready(_)) {
            self.stage.send_replace(Stage::Ready(name.to_owned()));
        }
    }

    /// The library announces itself as online, which silences the phone. This has the last word.
    pub(crate) async fn announce_presence(&self, client: &Client) {
        let online = self.config.borrow().online;
        let sent =
            if online { client.presence().set_available().await } else { client.presence().set_unavailable().await };
        if let Err(error) = sent {
            tracing::debug!(%error, "presence was not sent");
        }
    }
}

pub(crate) fn account(client: &Client) -> Option<Account> {
    let push_name = Some(client.push_name()).filter(|name| !name.is_empty());
    Some(Account { phone: client.pn()?.user.parse().ok()?, push_name })
}

pub(crate) async fn run(
    context: &ConnectionContext,
    vault: &Arc<Vault>,
    network: &Network,
    version: ClientVersion,
    trace: &Arc<Trace>,
) -> Ending {
    let (executor, spawner) = Executor::new();
    let shared = Arc::new(Shared {
        spawner,
        vault: vault.clone(),
        client: OnceLock::new(),
        response_timeout: network.response_timeout,
        network: network.clone(),
        config: context.config.clone(),
        progress: context.progress.clone(),
        calls: Calls::default(),
        ratchets: Ratchets::default(),
        resends: Resends::default(),
        flags: Flags::default(),
        has_backlog_ended: AtomicBool::new(false),
        stale_groups: StaleGroups::default(),
        trace: (trace.clone(), trace.next_connection()),
        typing: Mutex::default(),
        traffic: Mutex::new(Traffic::new()),
        stage: watch::Sender::new(Stage::Dialling),
        awaiting_ack: Mutex::default(),
        unacknowledged_writes: Mutex::default(),
        ending: Mutex::default(),
        abandoned: Notify::new(),
        logout: Mutex::default(),
    });
    let driver = Driver { shared: shared.clone(), stop: Box::pin(context.stop.clone().cancelled_owned()) };
    // Among the tasks, so that it is only polled when it has been woken.
    let driven = shared.spawner.call(Box::pin(driver.run(version)));
    tokio::select! {
        biased;
        never = executor => match never {},
        ending = driven => ending.unwrap_or(Ending::Stopped),
    }
}

struct Driver {
    shared: Arc<Shared>,
    stop: BoxFuture<'static, ()>,
}

impl Driver {
    async fn run(self, version: ClientVersion) -> Ending {
        let Self { shared, stop } = self;
        let client = match build_client(&shared, version).await {
            Ok(client) => client,
            Err(error) => return Ending::Rejected(format!("the session's keys cannot be loaded ({error:#}).")),
        };
        let _stanzas = client.acquire_raw_node_forwarding();
        let _subscription = client.subscribe_handler(Arc::new(Listener(shared.clone())));

        let mut serving = Box::pin(serve(&shared, &client));
        let finished = tokio::select! {
            biased;
            () = &mut serving => true,
            () = report(&shared, &client) => false,
            () = follow_presence(&shared, &client) => false,
            () = watch_for_silence(&shared, &client) => false,
            () = shared.abandoned.notified() => false,
            () = stop => {
                shared.explain(Ending::Stopped);
                false
            }
        };
        if !finished {
            // The library's loop may hold locks that closing needs, so it runs on meanwhile.
            let closing = std::pin::pin!(timeout(CLOSE_DEADLINE, client.disconnect()));
            if let Either::Right(((), closing)) = select(closing, serving).await {
                let _ = closing.await;
            }
        }
        let _ = client.persistence_manager().flush().await;
        shared.vault.write_gathered();
        let ending = shared.ending.lock().take();
        ending.unwrap_or_else(|| unexplained(&shared))
    }
}

async fn build_client(shared: &Arc<Shared>, version: ClientVersion) -> anyhow::Result<Arc<Client>> {
    shared.vault.renew_if_rolled_back().await?;
    shared.calls.restore(shared.vault.ringing_calls().await);
    let persistence = Arc::new(PersistenceManager::new(shared.vault.clone()).await?);
    persistence.process_command(DeviceCommand::SetDeviceProps(DevicePropsOverride::new().with_os("Postern"))).await;
    let build = Client::builder()
        .with_runtime_arc(shared.spawner.clone())
        .with_persistence_manager(persistence)
        .with_transport_factory(Dialer(shared.clone()))
        .with_http_client(shared.network.clone())
        .with_version_override(version.0)
        .with_inbound_durability_hook(Listener(shared.clone()))
        .with_background_saver_interval(SAVE_INTERVAL)
        .build();
    let client = build.await?.into_client();
    client.enable_auto_reconnect.store(false, Ordering::Relaxed);
    let _ = shared.client.set(Arc::downgrade(&client));
    shared.vault.attach(Arc::downgrade(shared));
    Ok(client)
}

async fn serve(shared: &Shared, client: &Arc<Client>) {
    client.run().await;
    // After pairing the server asks for a new connection (515). The same client must make it: it remembers that
    // the first sync is due.
    if *shared.stage.borrow() == Stage::Paired {
        let _ = client.persistence_manager().flush().await;
        shared.ending.lock().take_if(|ending| matches!(ending, Ending::Lost(_)));
        if !shared.is_ending() {
            client.run().await;
        }
    }
}

/// The library only logs why a handshake failed. But if it heard the server's first frame and said no more, that
/// frame, which holds the certificate, was the reason.
fn unexplained(shared: &Shared) -> Ending {
    let traffic = shared.traffic.lock();
    match (traffic.sent, traffic.received) {
        (1, 1) => Ending::UntrustedServer,
        (_, 0) => Ending::Unreachable("the server closed the socket".to_owned()),
        _ => Ending::Lost("the server asked for a new one".to_owned()),
    }
}

/// The library asks for the whole of the account's state only on the connection that follows the pairing.
async fn note_unsynced(vault: &Vault) {
    let jobs = app_state::jobs_for(vault.unsynced_collections().await);
    if !jobs.is_empty() {
        vault.or_crash(vault.record(jobs)).await;
    }
}

pub(crate) async fn tell_of_calls(shared: &Shared) {
    let (vault, calls) = (&shared.vault, shared.calls.end_of_backlog());
    if !calls.is_empty() {
        vault.or_crash(vault.record(calls)).await;
        drop(vault.save_ringing_calls(&shared.calls.ringing()));
    }
}

async fn report(shared: &Arc<Shared>, client: &Client) {
    let commands = Arc::new(Commands(shared.clone()));
    let (mut stages, mut was_ready) = (shared.stage.subscribe(), false);
    while stages.changed().await.is_ok() {
        let stage = stages.borrow_and_update().clone();
        // Whoever hears of a link or a login may restart the gateway at once, and expects it to last.
        let _ = client.persistence_manager().flush().await;
        let news = match (stage, account(client)) {
            (Stage::ShowingQr(code), _) => Progress::Qr { code, linking: commands.clone() },
            (Stage::Paired, Some(account)) => Progress::Linked(account),
            (Stage::LoggedIn, Some(account)) => Progress::LoggedIn { account, connection: commands.clone() },
            (Stage::Ready(_), Some(account)) if was_ready => Progress::Renamed(account),
            (Stage::Ready(_), Some(account)) => {
                was_ready = true;
                shared.flags.wait(shared.response_timeout).await;
                if shared.has_backlog_ended.load(Ordering::Relaxed) {
                    tell_of_calls(shared).await;
                }
                note_unsynced(&shared.vault).await;
                shared.announce_presence(client).await;
                Progress::Ready { account, connection: commands.clone() }
            }
            _ => continue,
        };
        let _ = shared.progress.send(news).await;
    }
}

async fn follow_presence(shared: &Shared, client: &Client) {
    let mut config = shared.config.clone();
    config.mark_unchanged();
    while config.changed().await.is_ok() {
        if client.is_logged_in() {
            shared.announce_presence(client).await;
        }
    }
}

/// Returns when the server has stopped answering. The library's own keepalive takes a minute to notice, and not
/// at all while a query is open.
async fn watch_for_silence(shared: &Shared, client: &Client) {
    let patience = shared.response_timeout;
    loop {
        let heard = shared.traffic.lock().last_received;
        sleep_until(heard + patience.mul_f32(1.5)).await;
        let is_quiet = || shared.traffic.lock().last_received == heard;
        if matches!(*shared.stage.borrow(), Stage::ShowingQr(_)) {
            // Nothing is expected until a phone scans, and the codes run out by themselves.
            shared.traffic.lock().last_received = Instant::now();
        } else if is_quiet() && client.is_logged_in() {
            let _ = timeout(patience * 2, client.execute(KeepaliveSpec::with_timeout(patience * 2))).await;
        }
        if is_quiet() {
            return shared.explain(Ending::Unresponsive);
        }
    }
}
