//! The sessions: creating, linking, supervising and ending them. This file holds the list of them.

mod api;
mod cloud;
mod engines;
mod handle;
mod handover;
mod import;
mod lifecycle;
mod linking;
mod lookup;
mod outbox;
mod policy;
mod qr;
mod queued_change;
mod recipients;
mod runtime_state;
mod supervisor;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::RwLock;
use postern_model::cloud::CredentialsChange;
use postern_model::engine::Capability;
use postern_model::session::{
    EngineKind, Proxy, Session, SessionConfig, SessionConfigChange, SessionId, SessionStatus, SessionView,
    check_free_name, check_name,
};
use postern_model::{Error, Timestamp};
use tokio_util::sync::CancellationToken;

pub use self::api::SessionApi;
pub(crate) use self::api::SessionApis;
use self::cloud::credentials_key;
pub use self::engines::Engines;
pub(crate) use self::handle::SessionHandle;
pub use self::import::Import;
pub use self::lookup::DefaultSessions;
pub(crate) use self::outbox::{Outcome, Ticket};
pub use self::qr::QrCode;
use self::recipients::Recipients;
pub(crate) use self::recipients::key_name;
use self::supervisor::Run;
use crate::access::SessionDirectory;
use crate::cluster::{Cluster, Ownership};
use crate::delivery::Webhooks;
use crate::media::{MediaSource, MediaSources};
use crate::ports::engine::ImportedDevice;
use crate::ports::hooks::{Hooks, SessionLife};
use crate::ports::lease::Tenure;
use crate::ports::shared_cache::SharedCache;
use crate::ports::store::Store;
use crate::task::to_completion;

/// The gap between sessions at boot, so that a thousand do not dial at once.
const BOOT_SPACING: Duration = Duration::from_millis(10);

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

pub(crate) struct SessionOptions {
    pub store: Arc<dyn Store>,
    pub engines: Engines,
    pub default_engine: EngineKind,
    pub defaults: DefaultSessions,
    pub max_sessions: Option<usize>,
    pub link_timeout: Duration,
    pub webhooks: Arc<Webhooks>,
    pub hooks: Arc<dyn Hooks>,
    pub ownership: Arc<Ownership>,
    pub cluster: Option<Arc<Cluster>>,
    pub shared_cache: Option<Arc<dyn SharedCache>>,
    pub closing: CancellationToken,
}

pub struct Sessions {
    options: SessionOptions,
    registry: RwLock<Registry>,
    creating: tokio::sync::Mutex<()>,
}

#[derive(Default)]
struct Registry {
    by_id: HashMap<String, Arc<SessionHandle>>,
    by_name: HashMap<String, Arc<SessionHandle>>,
}

impl Sessions {
    /// None of them runs before [`Self::resume_all`].
    pub(crate) async fn restore(options: SessionOptions) -> Result<Arc<Self>, Error> {
        let sessions = Arc::new(Self { options, registry: RwLock::default(), creating: tokio::sync::Mutex::new(()) });
        for session in sessions.options.store.sessions().await? {
            let tenure = sessions.options.ownership.tenure(&session.id);
            sessions.register(sessions.new_handle(session, tenure)).load_credentials().await?;
        }
        Ok(sessions)
    }

    /// Starts those that were running, oldest first.
    pub(crate) async fn resume_all(&self) {
        let running = self.list().into_iter().filter(|view| view.session.state.autostart);
        let handles = running.filter_map(|view| self.handle(view.session.id.as_str()).ok()).filter(|it| it.is_held());
        futures_util::future::join_all((0..).zip(handles).map(|(place, it)| self.resume(it, BOOT_SPACING * place)))
            .await;
    }

    async fn resume(&self, handle: Arc<SessionHandle>, spacing: Duration) {
        let mut run = handle.run.lock().await;
        let ban = handle.view().session.state.disconnect.filter(|last| !last.is_passing());
        let ban_left = ban.and_then(|ban| ban.retry_at).unwrap_or_default().since(Timestamp::now());
        if ban_left.is_zero() {
            let _ = handle.note(|change| change.set_status(SessionStatus::Initializing)).await;
        }
        *run = Some(self.supervise(&handle, spacing + ban_left));
    }

    fn supervise(&self, handle: &Arc<SessionHandle>, delay: Duration) -> Run {
        Run::spawn(handle.clone(), self.options.link_timeout, delay)
    }

    fn new_handle(&self, session: Session, tenure: Option<Tenure>) -> Arc<SessionHandle> {
        let engine = self.options.engines.get(session.engine);
        let recipients = Recipients::new(self.options.shared_cache.clone());
        SessionHandle::new(session, engine, self.options.store.clone(), tenure, recipients)
    }

    fn register(&self, handle: Arc<SessionHandle>) -> Arc<SessionHandle> {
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
        self.options.webhooks.forget_session(id);
    }

    /// `storing` must not have begun before.
    async fn admit(
        &self,
        session: &Session,
        storing: impl Future<Output = Result<(), Error>>,
    ) -> Result<Arc<SessionHandle>, Error> {
        let tenure = self.options.ownership.first_tenure().ok_or(Error::Elsewhere)?;
        if let Err(error) = storing.await {
            // Another node may have been quicker.
            let others = if self.options.store.is_shared() { self.options.store.sessions().await? } else { Vec::new() };
            let is_taken = others.iter().any(|other| other.name == session.name && other.id != session.id);
            return Err(if is_taken { Error::SessionNameTaken(session.name.clone()) } else { error });
        }
        let handle = self.register(self.new_handle(session.clone(), Some(tenure.clone())));
        self.options.ownership.hold([(session.id.clone(), tenure)]);
        Ok(handle)
    }

    pub(crate) fn handle(&self, id_or_name: &str) -> Result<Arc<SessionHandle>, Error> {
        let registry = self.registry.read();
        let found = registry.by_id.get(id_or_name).or_else(|| registry.by_name.get(id_or_name));
        found.cloned().ok_or_else(|| Error::SessionNotFound(id_or_name.to_owned()))
    }

    fn handles(&self) -> Vec<Arc<SessionHandle>> {
        self.registry.read().by_id.values().cloned().collect()
    }

    pub fn default_engine(&self) -> EngineKind {
        self.options.default_engine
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
        let of = |handle: &Arc<SessionHandle>| {
            Some((handle.id.clone(), handle.live.borrow().session.config.memory_agent.clone()?))
        };
        self.handles().iter().filter_map(of).collect()
    }

    pub async fn create(self: &Arc<Self>, new: NewSession) -> Result<SessionView, Error> {
        (if new.has_free_name { check_free_name } else { check_name })(&new.name)?;
        let credentials =
            new.credentials.map(|it| it.applied_to(None).map_err(|error| error.within("cloud"))).transpose()?;
        let engine = match (new.engine, &credentials) {
            (engine, None) => engine.unwrap_or(self.options.default_engine),
            (named, Some(_)) => {
                let mut suitable = self.options.engines.that_can(Capability::UseCredentials);
                let found = suitable.find(|kind| named.is_none_or(|named| named == *kind));
                found.ok_or_else(|| Error::invalid("cloud", "is only for \"engine\": \"cloud\""))?
            }
        };
        let session = Session::new(new.name, engine, SessionConfig::default().changed(&new.config)?, new.proxy);
        let this = self.clone();
        to_completion(async move {
            let turn = this.creating.lock().await;
            if this.handle(&session.name).is_ok() {
                return Err(Error::SessionNameTaken(session.name));
            }
            if let Some(limit) = this.options.max_sessions.filter(|limit| this.registry.read().by_id.len() >= *limit) {
                return Err(Error::SessionLimit(limit));
            }
            let keys = credentials.iter().map(credentials_key).collect();
            let storing = async { Ok(this.options.store.create_session(session.clone(), keys, Vec::new()).await?) };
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
            let session = import
                .plan(&*this.options.store, this.options.default_engine, this.options.max_sessions, &device)
                .await?;
            if import.dry_run {
                return Ok(SessionView { session, running: false });
            }
            let handle = this.admit(&session, device.save_as(&*this.options.store, &session)).await?;
            drop(turn);
            Ok(this.announce(&handle).await)
        })
        .await
    }

    async fn announce(&self, handle: &SessionHandle) -> SessionView {
        let view = handle.view();
        self.options.hooks.note_session(&view.session, SessionLife::Created).await;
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
        let handle = self.handle(id_or_name)?;
        handle.connection()?;
        if !handle.can(Capability::ShowOnline) {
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
}

impl SessionDirectory for Sessions {
    fn find(&self, id_or_name: &str) -> Option<SessionId> {
        self.id(id_or_name).ok()
    }
}

impl MediaSources for Sessions {
    fn source(&self, session: &SessionId) -> Result<Arc<dyn MediaSource>, Error> {
        Ok(self.handle(session.as_str())?)
    }
}
