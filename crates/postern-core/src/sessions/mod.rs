//! Creating, starting, linking and ending sessions.

mod cloud;
mod finding;
mod handle;
mod moving;
mod policy;
mod supervisor;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::RwLock;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

pub use self::finding::DefaultSessions;
pub(crate) use self::handle::Handle;
use self::handle::Live;
pub use self::handle::SessionView;
use self::supervisor::Run;
use crate::address::PhoneNumber;
use crate::cloud::{CloudEngine, CredentialsChange};
use crate::cluster::{Cluster, Duties, Tenure};
use crate::engine::{Engine, Linking};
use crate::hooks::{Hooks, SessionLife};
use crate::import::{Import, ImportedDevice};
use crate::recipients::Recipients;
use crate::session::{
    DisconnectCode, EngineKind, PasskeyAnswer, PasskeyStep, Proxy, Session, SessionConfig, SessionConfigChange,
    SessionId, SessionStatus, check_free_name, check_name,
};
use crate::store::Store;
use crate::task::to_completion;
use crate::{Error, GatewayOptions, QrCode, SharedCache, Timestamp, Webhooks};

/// The gap between sessions at boot, so that a thousand do not dial at once.
const BOOT_SPACING: Duration = Duration::from_millis(10);
/// How long a request waits for a session to reach the state it needs. Clients commonly give up at 30 seconds.
const STATE_WAIT: Duration = Duration::from_secs(25);

#[derive(Debug, Default)]
pub struct NewSession {
    pub name: String,
    pub engine: Option<EngineKind>,
    pub config: SessionConfigChange,
    pub proxy: Option<Proxy>,
    pub credentials: Option<CredentialsChange>,
    /// Allows the names that other gateways do.
    pub has_free_name: bool,
}

pub struct Sessions {
    store: Arc<dyn Store>,
    native_engine: Arc<dyn Engine>,
    sandbox_engine: Arc<dyn Engine>,
    cloud_engine: Arc<dyn CloudEngine>,
    defaults: DefaultSessions,
    webhooks: Arc<Webhooks>,
    pub(crate) hooks: Arc<dyn Hooks>,
    default_engine: EngineKind,
    max_sessions: Option<usize>,
    link_timeout: Duration,
    closing: CancellationToken,
    duties: Arc<Duties>,
    cluster: Option<Arc<Cluster>>,
    shared_cache: Option<Arc<dyn SharedCache>>,
    registry: RwLock<Registry>,
    creating: tokio::sync::Mutex<()>,
}

#[derive(Default)]
struct Registry {
    by_id: HashMap<String, Arc<Handle>>,
    by_name: HashMap<String, Arc<Handle>>,
}

impl Sessions {
    pub(crate) async fn restore(
        options: &GatewayOptions,
        webhooks: Arc<Webhooks>,
        duties: Arc<Duties>,
        cluster: Option<Arc<Cluster>>,
        closing: CancellationToken,
    ) -> Result<Arc<Self>, Error> {
        let sessions = Arc::new(Self {
            store: options.store.clone(),
            native_engine: options.native_engine.clone(),
            sandbox_engine: options.sandbox_engine.clone(),
            cloud_engine: options.cloud_engine.clone(),
            defaults: options.default_sessions.clone(),
            webhooks,
            hooks: options.hooks.clone(),
            default_engine: options.default_engine,
            max_sessions: options.max_sessions,
            link_timeout: options.link_timeout,
            closing,
            duties,
            cluster,
            shared_cache: options.shared_cache.clone(),
            registry: RwLock::default(),
            creating: tokio::sync::Mutex::new(()),
        });
        let mut spacing = Duration::ZERO;
        let mut resuming = Vec::new();
        for session in sessions.store.sessions().await? {
            let (autostart, tenure) = (session.state.autostart, sessions.duties.tenure(&session.id));
            let handle = sessions.register(sessions.new_handle(session, tenure));
            handle.load_credentials().await?;
            if autostart && handle.is_held() {
                resuming.push(sessions.resume(handle, spacing));
                spacing += BOOT_SPACING;
            }
        }
        futures_util::future::join_all(resuming).await;
        Ok(sessions)
    }

    async fn resume(&self, handle: Arc<Handle>, spacing: Duration) {
        let mut run = handle.run.lock().await;
        let ban = handle.view().session.state.disconnect.filter(|last| last.code == DisconnectCode::TemporaryBan);
        let ban_left = ban.and_then(|ban| ban.retry_at).unwrap_or_default().since(Timestamp::now());
        if ban_left.is_zero() {
            let _ = handle.note(|change| change.set_status(SessionStatus::Initializing)).await;
        }
        *run = Some(self.supervise(&handle, spacing + ban_left));
    }

    fn supervise(&self, handle: &Arc<Handle>, delay: Duration) -> Run {
        let engine = match handle.live.borrow().session.engine {
            EngineKind::Native => self.native_engine.clone(),
            EngineKind::Sandbox => self.sandbox_engine.clone(),
            EngineKind::Cloud => self.cloud_engine.clone(),
        };
        Run::spawn(handle.clone(), engine, self.link_timeout, delay)
    }

    fn new_handle(&self, session: Session, tenure: Option<Tenure>) -> Arc<Handle> {
        let recipients = Recipients::new(session.id.clone(), self.shared_cache.clone());
        Handle::new(session, self.store.clone(), tenure, recipients)
    }

    fn register(&self, handle: Arc<Handle>) -> Arc<Handle> {
        let name = handle.live.borrow().session.name.clone();
        let mut registry = self.registry.write();
        registry.by_id.insert(handle.id.to_string(), handle.clone());
        registry.by_name.insert(name, handle.clone());
        handle
    }

    fn unregister(&self, id: &SessionId) {
        let mut registry = self.registry.write();
        registry.by_id.remove(id.as_str());
        registry.by_name.retain(|_, handle| handle.id != *id);
        drop(registry);
        self.webhooks.forget_session(id);
    }

    /// `storing` must not have begun before.
    async fn admit(
        &self,
        session: &Session,
        storing: impl Future<Output = Result<(), Error>>,
    ) -> Result<Arc<Handle>, Error> {
        let tenure = self.duties.first_tenure().ok_or(Error::Elsewhere)?;
        if let Err(error) = storing.await {
            // Another node may have been quicker.
            let others = if self.store.is_shared() { self.store.sessions().await? } else { Vec::new() };
            let is_taken = others.iter().any(|other| other.name == session.name && other.id != session.id);
            return Err(if is_taken { Error::SessionNameTaken(session.name.clone()) } else { error });
        }
        let handle = self.register(self.new_handle(session.clone(), Some(tenure.clone())));
        self.duties.hold([(session.id.clone(), tenure)]);
        Ok(handle)
    }

    pub(crate) fn handle(&self, id_or_name: &str) -> Result<Arc<Handle>, Error> {
        let registry = self.registry.read();
        let found = registry.by_id.get(id_or_name).or_else(|| registry.by_name.get(id_or_name));
        found.cloned().ok_or_else(|| Error::SessionNotFound(id_or_name.to_owned()))
    }

    fn handles(&self) -> Vec<Arc<Handle>> {
        self.registry.read().by_id.values().cloned().collect()
    }

    pub fn default_engine(&self) -> EngineKind {
        self.default_engine
    }

    pub fn id(&self, id_or_name: &str) -> Result<SessionId, Error> {
        Ok(self.handle(id_or_name)?.id.clone())
    }

    pub fn id_and_name(&self, id_or_name: &str) -> Option<(SessionId, String)> {
        let handle = self.handle(id_or_name).ok()?;
        let name = handle.live.borrow().session.name.clone();
        Some((handle.id.clone(), name))
    }

    pub fn get(&self, id_or_name: &str) -> Result<SessionView, Error> {
        Ok(self.handle(id_or_name)?.view())
    }

    /// Oldest first.
    pub fn list(&self) -> Vec<SessionView> {
        let mut views: Vec<_> = self.handles().iter().map(|handle| handle.view()).collect();
        views.sort_by(|a, b| (a.session.created_at, &a.session.name).cmp(&(b.session.created_at, &b.session.name)));
        views
    }

    /// The sessions whose chats are to be indexed, each with its agent.
    pub fn remembered(&self) -> Vec<(SessionId, String)> {
        let of =
            |handle: &Arc<Handle>| Some((handle.id.clone(), handle.live.borrow().session.config.memory_agent.clone()?));
        self.handles().iter().filter_map(of).collect()
    }

    pub async fn create(self: &Arc<Self>, new: NewSession) -> Result<SessionView, Error> {
        (if new.has_free_name { check_free_name } else { check_name })(&new.name)?;
        let credentials =
            new.credentials.map(|it| it.applied_to(None).map_err(|error| error.within("cloud"))).transpose()?;
        let engine = match (new.engine, &credentials) {
            (None | Some(EngineKind::Cloud), Some(_)) => EngineKind::Cloud,
            (Some(_), Some(_)) => return Err(Error::invalid("cloud", "is only for \"engine\": \"cloud\"")),
            (engine, None) => engine.unwrap_or(self.default_engine),
        };
        let session = Session::new(new.name, engine, SessionConfig::default().changed(&new.config)?, new.proxy);
        let this = self.clone();
        to_completion(async move {
            let turn = this.creating.lock().await;
            if this.handle(&session.name).is_ok() {
                return Err(Error::SessionNameTaken(session.name));
            }
            if let Some(limit) = this.max_sessions.filter(|limit| this.registry.read().by_id.len() >= *limit) {
                return Err(Error::SessionLimit(limit));
            }
            let keys = credentials.iter().map(|credentials| credentials.to_key()).collect();
            let storing = async { Ok(this.store.create_session(session.clone(), keys, Vec::new()).await?) };
            let handle = this.admit(&session, storing).await?;
            handle.credentials.send_replace(credentials.map(Arc::new));
            drop(turn);
            Ok(this.announce(&handle).await)
        })
        .await
    }

    /// The session is left stopped, as the program that it came from may still be running.
    pub async fn import(self: &Arc<Self>, import: Import, device: ImportedDevice) -> Result<SessionView, Error> {
        let this = self.clone();
        to_completion(async move {
            let turn = this.creating.lock().await;
            let session = import.plan(&*this.store, this.default_engine, this.max_sessions, &device).await?;
            if import.dry_run {
                return Ok(SessionView { session, running: false });
            }
            let handle = this.admit(&session, device.save_as(&*this.store, &session)).await?;
            drop(turn);
            Ok(this.announce(&handle).await)
        })
        .await
    }

    async fn announce(&self, handle: &Handle) -> SessionView {
        let view = handle.view();
        self.hooks.note_session(&view.session, SessionLife::Created).await;
        view
    }

    pub async fn configure(&self, id_or_name: &str, config: SessionConfigChange) -> Result<SessionView, Error> {
        self.edit(id_or_name, move |session| {
            session.config = session.config.changed(&config)?;
            Ok(())
        })
        .await
    }

    /// Takes effect at the next connection.
    pub async fn set_proxy(&self, id_or_name: &str, proxy: Option<Proxy>) -> Result<SessionView, Error> {
        self.edit(id_or_name, move |session| {
            session.proxy = proxy;
            Ok(())
        })
        .await
    }

    /// Shows the account as online or offline, now and after every reconnect.
    pub async fn set_online(&self, id_or_name: &str, online: bool) -> Result<SessionView, Error> {
        if self.handle(id_or_name)?.connection()?.business().is_some() {
            return Err(Error::NotOnCloud("show as online"));
        }
        self.configure(id_or_name, SessionConfigChange { online: Some(Some(online)), ..Default::default() }).await
    }

    async fn edit(
        &self,
        id_or_name: &str,
        edit: impl FnOnce(&mut Session) -> Result<(), Error> + Send + 'static,
    ) -> Result<SessionView, Error> {
        let handle = self.handle(id_or_name)?;
        to_completion(async move {
            handle.save(|change| edit(&mut change.session)).await?;
            Ok(handle.view())
        })
        .await
    }

    pub async fn start(self: &Arc<Self>, id_or_name: &str) -> Result<SessionView, Error> {
        let (this, handle) = (self.clone(), self.handle(id_or_name)?);
        to_completion(async move {
            let mut run = handle.run.lock().await;
            if this.closing.is_cancelled() {
                return Err(Error::ShuttingDown);
            }
            if handle.outbox().is_ok() {
                return Err(Error::AlreadyStarted);
            }
            handle
                .save(|change| {
                    change.session.state.autostart = true;
                    change.session.state.disconnect = None;
                    change.set_status(SessionStatus::Initializing);
                    Ok(())
                })
                .await?;
            *run = Some(this.supervise(&handle, Duration::ZERO));
            Ok(handle.view())
        })
        .await
    }

    pub async fn ensure_started(self: &Arc<Self>, id_or_name: &str) -> Result<SessionView, Error> {
        match self.start(id_or_name).await {
            Err(Error::AlreadyStarted) => self.get(id_or_name),
            other => other,
        }
    }

    /// Closes the connection and keeps the keys. Stopping a stopped session changes nothing.
    pub async fn stop(&self, id_or_name: &str) -> Result<SessionView, Error> {
        let handle = self.handle(id_or_name)?;
        to_completion(async move { halt(&handle, &mut *handle.run.lock().await, Halt::Stop).await }).await
    }

    /// Drops the connection without waiting for it to close.
    pub async fn kill(&self, id_or_name: &str) -> Result<SessionView, Error> {
        let handle = self.handle(id_or_name)?;
        handle.outbox()?;
        to_completion(async move { halt(&handle, &mut *handle.run.lock().await, Halt::Kill).await }).await
    }

    /// Removes the device from the account, and its keys from the store. With `force`, the keys go even when
    /// WhatsApp cannot be told, and the phone may go on listing the device.
    pub async fn log_out(&self, id_or_name: &str, force: bool) -> Result<SessionView, Error> {
        let handle = self.handle(id_or_name)?;
        to_completion(async move {
            let mut run = handle.run.lock().await;
            let is_linked = handle.view().session.state.account.is_some();
            if force && is_linked {
                if let Ok(connection) = handle.connection() {
                    let _ = connection.log_out().await;
                }
                return halt(&handle, &mut run, Halt::Unlink).await;
            }
            handle.outbox()?;
            if !is_linked {
                return Err(Error::NotLinked);
            }
            match handle.connection()?.log_out().await {
                Ok(()) => halt(&handle, &mut run, Halt::Unlink).await,
                Err(error) => {
                    halt(&handle, &mut run, Halt::Stop).await?;
                    Err(error)
                }
            }
        })
        .await
    }

    pub async fn delete(self: &Arc<Self>, id_or_name: &str) -> Result<(), Error> {
        let (this, handle) = (self.clone(), self.handle(id_or_name)?);
        to_completion(async move {
            let mut run = handle.run.lock().await;
            // Its keys are about to go, so the phone should not keep listing the device.
            let logged_out = match handle.connection() {
                Ok(connection) => matches!(timeout(Duration::from_secs(2), connection.log_out()).await, Ok(Ok(()))),
                Err(_) => false,
            };
            let session = halt(&handle, &mut run, if logged_out { Halt::Unlink } else { Halt::Kill }).await?.session;
            handle.delete().await?;
            this.unregister(&handle.id);
            this.hooks.note_session(&session, SessionLife::Deleted).await;
            Ok(())
        })
        .await
    }

    pub fn qr(&self, id_or_name: &str) -> Result<QrCode, Error> {
        Ok(waiting_for_phone(&self.handle(id_or_name)?.live.borrow())?.0)
    }

    /// Waits until a session that is starting has a QR code, is ready or has failed.
    pub async fn settled(&self, id_or_name: &str) -> Result<SessionView, Error> {
        let handle = self.handle(id_or_name)?;
        wait_while(&handle, |status| matches!(status, SessionStatus::Initializing | SessionStatus::Authenticating))
            .await;
        Ok(handle.view())
    }

    pub async fn pairing_code(&self, id_or_name: &str, phone: &PhoneNumber) -> Result<String, Error> {
        linking(&*self.handle(id_or_name)?).await?.pairing_code(phone).await
    }

    pub fn passkey_step(&self, id_or_name: &str) -> Result<PasskeyStep, Error> {
        self.handle(id_or_name)?.memory.passkey.lock().clone().ok_or(Error::NoPasskeyRequest)
    }

    pub async fn answer_passkey(&self, id_or_name: &str, answer: PasskeyAnswer) -> Result<(), Error> {
        self.passkey_step(id_or_name)?;
        linking(&*self.handle(id_or_name)?).await?.answer_passkey(answer).await
    }

    /// Has a simulated phone link a sandbox session, and waits until the session is ready.
    pub async fn link_sandbox_phone(
        &self,
        id_or_name: &str,
        phone: &PhoneNumber,
        pairing_code: Option<&str>,
    ) -> Result<SessionView, Error> {
        let handle = self.handle(id_or_name)?;
        if handle.view().session.engine != EngineKind::Sandbox {
            return Err(Error::NotSandbox);
        }
        linking(&handle).await?.link_sandbox_phone(phone, pairing_code).await?;
        wait_while(&handle, |status| matches!(status, SessionStatus::QrReady | SessionStatus::Authenticating)).await;
        Ok(handle.view())
    }

    /// Closes every connection and leaves each session marked to start with the gateway.
    pub(crate) async fn suspend_all(&self) {
        let closing = self.handles().into_iter().map(|handle| async move { handle.suspend().await });
        futures_util::future::join_all(closing).await;
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Halt {
    Stop,
    Kill,
    Unlink,
}

async fn halt(handle: &Handle, run: &mut Option<Run>, how: Halt) -> Result<SessionView, Error> {
    if let Some(run) = run.take() {
        run.end(how == Halt::Stop).await;
    }
    let before = handle.view();
    if before.running || before.session.state.autostart || how == Halt::Unlink {
        handle
            .note(|change| {
                change.halted = true;
                change.session.state.autostart = false;
                change.session.state.disconnect = None;
                change.set_status(SessionStatus::Disconnected);
                if how == Halt::Unlink {
                    change.unlink();
                }
            })
            .await?;
    }
    Ok(handle.view())
}

fn waiting_for_phone(live: &Live) -> Result<(QrCode, Arc<dyn Linking>), Error> {
    match (&live.qr, &live.outbox) {
        _ if live.session.engine == EngineKind::Cloud => Err(Error::NotOnCloud("link a phone")),
        (_, None) => Err(Error::NotStarted),
        (Some(waiting), _) => Ok(waiting.clone()),
        (None, _) if live.session.state.account.is_some() => Err(Error::AlreadyLinked),
        (None, _) => Err(Error::NoQrCode(live.session.state.status)),
    }
}

/// Allows for a request that follows `start` at once.
async fn linking(handle: &Handle) -> Result<Arc<dyn Linking>, Error> {
    wait_while(handle, |status| status == SessionStatus::Initializing).await;
    match waiting_for_phone(&handle.live.borrow()) {
        Ok((_, linking)) => Ok(linking),
        Err(Error::NoQrCode(status)) => Err(Error::NotReady(status)),
        Err(error) => Err(error),
    }
}

async fn wait_while(handle: &Handle, passing: impl Fn(SessionStatus) -> bool) {
    let mut live = handle.live.subscribe();
    let _ = timeout(STATE_WAIT, live.wait_for(|live| !passing(live.session.state.status))).await.is_ok();
}
