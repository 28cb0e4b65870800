//! One session in memory, and the one way in which it is changed and stored.

use std::sync::Arc;

use async_trait::async_trait;
use postern_model::cloud::Credentials;
use postern_model::engine::Capability;
use postern_model::event::Event;
use postern_model::message::SendFailure;
use postern_model::rule::Rule;
use postern_model::session::{
    Restriction, RestrictionKind, Session, SessionConfig, SessionId, SessionStatus, SessionView,
};
use postern_model::{Error, StoreError, Timestamp};
use tokio::sync::{Mutex, MutexGuard, watch};

use super::outbox::Outbox;
use super::qr::QrCode;
use super::recipients::Recipients;
use super::runtime_state::RuntimeState;
use super::supervisor::Run;
use crate::media::DownloadPermits;
use crate::ports::engine::{Connection, Engine, Linking};
use crate::ports::lease::{Lease, Tenure};
use crate::ports::store::{DocumentKind, KeyWrite, Store, Urgency};

/// One session, in memory.
pub(crate) struct SessionHandle {
    pub id: SessionId,
    pub engine: Arc<dyn Engine>,
    pub store: Arc<dyn Store>,
    /// `None` for a session that another node holds, of which this is only a picture.
    pub tenure: Option<Tenure>,
    pub live: watch::Sender<Live>,
    pub config: watch::Sender<SessionConfig>,
    pub credentials: watch::Sender<Option<Arc<Credentials>>>,
    pub runtime: RuntimeState,
    pub recipients: Recipients,
    /// Held through start, stop, logout and delete, so that they take turns.
    pub run: Mutex<Option<Run>>,
    /// Held from reading the session to publishing its change. True once the session is deleted.
    deleted: Mutex<bool>,
}

pub(crate) struct Live {
    pub session: Session,
    /// Present while the session runs, connected or not.
    pub outbox: Option<Arc<Outbox>>,
    pub qr: Option<(QrCode, Arc<dyn Linking>)>,
}

/// A change to a session and the events that tell of it.
pub(crate) struct SessionUpdate {
    pub session: Session,
    pub events: Vec<Event>,
    /// Also removes the device's keys and fails what it has not sent.
    pub unlink: bool,
    /// The supervisor has ended.
    pub halted: bool,
    pub qr: Option<(QrCode, Arc<dyn Linking>)>,
}

impl SessionUpdate {
    pub(crate) fn set_status(&mut self, status: SessionStatus) {
        let state = &mut self.session.state;
        if state.status == status {
            return;
        }
        if state.status == SessionStatus::Ready {
            state.last_active = Some(Timestamp::now());
        }
        if status != SessionStatus::QrReady {
            self.qr = None;
        }
        state.status = status;
        self.events.push(Event::SessionStatus { session_id: self.session.id.clone(), status, on_request: self.halted });
    }

    pub(crate) fn set_restriction(&mut self, restriction: Option<Restriction>) {
        let before = std::mem::replace(&mut self.session.state.restriction, restriction.clone());
        if before != restriction {
            let active = restriction.is_some();
            let session_id = self.session.id.clone();
            let told = restriction.or(before);
            self.events.extend(told.map(|restriction| Event::SessionRestriction { session_id, active, restriction }));
        }
    }

    /// For news of the limit on new chats, which says nothing of a ban.
    pub(crate) fn set_timelock(&mut self, timelock: Option<Restriction>) {
        let is_banned = self.session.state.restriction.as_ref().is_some_and(|it| it.kind == RestrictionKind::TosBlock);
        if timelock.is_some() || !is_banned {
            self.set_restriction(timelock);
        }
    }

    pub(crate) fn unlink(&mut self) {
        self.unlink = true;
        self.session.state.account = None;
        self.session.state.connected_at = None;
        self.set_restriction(None);
    }
}

impl SessionHandle {
    pub(crate) fn new(
        session: Session,
        engine: Arc<dyn Engine>,
        store: Arc<dyn Store>,
        tenure: Option<Tenure>,
        recipients: Recipients,
    ) -> Arc<Self> {
        Arc::new(Self {
            id: session.id.clone(),
            engine,
            store,
            tenure,
            config: watch::Sender::new(session.config.clone()),
            credentials: watch::Sender::new(None),
            runtime: RuntimeState::default(),
            live: watch::Sender::new(Live { session, outbox: None, qr: None }),
            recipients,
            run: Mutex::new(None),
            deleted: Mutex::new(false),
        })
    }

    pub(crate) fn view(&self) -> SessionView {
        let live = self.live.borrow();
        let mut session = live.session.clone();
        let now = Timestamp::now();
        session.state.restriction.take_if(|restriction| restriction.expires_at.is_some_and(|end| end <= now));
        if session.state.status == SessionStatus::Ready {
            session.state.last_active = Some(now);
        }
        let runs_elsewhere =
            || session.state.autostart && session.state.disconnect.as_ref().is_none_or(|last| last.retry_at.is_some());
        SessionView { running: if self.is_held() { live.outbox.is_some() } else { runs_elsewhere() }, session }
    }

    pub(crate) fn can(&self, capability: Capability) -> bool {
        self.engine.capabilities().contains(&capability)
    }

    pub(crate) fn is_held(&self) -> bool {
        self.tenure.as_ref().is_some_and(|tenure| !tenure.has_ended())
    }

    /// Closes its connection, and leaves it marked to start again.
    pub(crate) async fn suspend(&self) {
        if let Some(run) = self.run.lock().await.take() {
            run.end(true).await;
        }
        self.live.send_modify(|live| live.outbox = None);
    }

    /// Resolves with the right to write for the session.
    async fn turn(&self) -> Result<MutexGuard<'_, bool>, Error> {
        match self.deleted.lock().await {
            deleted if *deleted => Err(Error::SessionNotFound(self.id.to_string())),
            _ if !self.is_held() => Err(Error::Moved),
            turn => Ok(turn),
        }
    }

    pub(crate) fn outbox(&self) -> Result<Arc<Outbox>, Error> {
        let is_open = self.tenure.as_ref().is_some_and(Tenure::is_open);
        self.live.borrow().outbox.clone().ok_or(if is_open { Error::NotStarted } else { Error::Moved })
    }

    pub(crate) fn connection(&self) -> Result<Arc<dyn Connection>, Error> {
        self.outbox()?.connection().ok_or_else(|| self.not_ready())
    }

    /// Allows for work that begins while the session is still taking in its backlog.
    pub(crate) async fn connection_soon(&self) -> Result<Arc<dyn Connection>, Error> {
        let mut live = self.live.subscribe();
        let has_settled =
            live.wait_for(|live| live.outbox.is_none() || live.session.state.status == SessionStatus::Ready);
        let _ = tokio::time::timeout(std::time::Duration::from_secs(15), has_settled).await.is_ok();
        self.connection()
    }

    pub(crate) fn not_ready(&self) -> Error {
        match self.live.borrow().session.state.status {
            // The connection has just ended, and that is still being stored.
            SessionStatus::Ready => Error::NotReady(SessionStatus::Disconnected),
            status => Error::NotReady(status),
        }
    }

    /// Makes a change that a user asked for. If it cannot be stored, it does not happen.
    pub(crate) async fn save(&self, edit: impl FnOnce(&mut SessionUpdate) -> Result<(), Error>) -> Result<(), Error> {
        self.change(edit, false).await
    }

    /// Notes something that has happened. It shows in memory even if it cannot be stored.
    pub(crate) async fn note(&self, edit: impl FnOnce(&mut SessionUpdate)) -> Result<(), Error> {
        let edit = |change: &mut SessionUpdate| {
            edit(change);
            Ok(())
        };
        self.change(edit, true).await
    }

    async fn change(
        &self,
        edit: impl FnOnce(&mut SessionUpdate) -> Result<(), Error>,
        fact: bool,
    ) -> Result<(), Error> {
        let _turn = self.turn().await?;
        let mut change = {
            let live = self.live.borrow();
            SessionUpdate {
                session: live.session.clone(),
                events: vec![],
                unlink: false,
                halted: false,
                qr: live.qr.clone(),
            }
        };
        edit(&mut change)?;
        change.session.updated_at = Timestamp::now();

        let SessionUpdate { session, events, unlink, halted, qr } = change;
        let stored = if unlink {
            let failure = SendFailure::new("logged_out", "The session was logged out before the message was sent.");
            self.store.unlink_session(session.clone(), events, failure).await
        } else {
            self.store.save_session(session.clone(), events).await
        };
        if stored.is_ok() || fact {
            self.config.send_if_modified(|config| std::mem::replace(config, session.config.clone()) != *config);
            self.credentials.send_if_modified(|credentials| credentials.take_if(|_| unlink).is_some());
            self.live.send_modify(|live| {
                live.session = session;
                live.qr = qr;
                live.outbox.take_if(|_| halted);
            });
        }
        Ok(stored?)
    }

    /// The rules for automatic replies, oldest first.
    pub(crate) async fn rules(&self) -> Result<Arc<[Rule]>, Error> {
        if let Some(rules) = self.runtime.rules.lock().clone() {
            return Ok(rules);
        }
        let _turn = self.runtime.saving_document.lock().await;
        let stored = self.store.documents(&self.id, DocumentKind::Rules).await?;
        let rules: Result<_, _> = stored.iter().map(|json| serde_json::from_str(json)).collect();
        let rules = rules.map_err(|error| StoreError::Corrupt(error.to_string()))?;
        Ok(self.runtime.rules.lock().insert(rules).clone())
    }

    /// For keys that are the gateway's own, and no connection's.
    pub(crate) async fn write_keys(&self, writes: Vec<KeyWrite>) -> Result<(), Error> {
        let _turn = self.turn().await?;
        Ok(self.store.write_keys(&Lease::new(self.id.clone()), writes, Urgency::Now).await?)
    }

    pub(crate) async fn delete(&self) -> Result<(), Error> {
        let mut deleted = self.deleted.lock().await;
        self.store.delete_session(&self.id).await?;
        *deleted = true;
        Ok(())
    }
}

#[async_trait]
impl crate::media::MediaSource for SessionHandle {
    fn download_permits(&self) -> &DownloadPermits {
        &self.runtime.download_permits
    }

    async fn connection(&self) -> Result<Arc<dyn Connection>, Error> {
        self.connection_soon().await
    }
}
