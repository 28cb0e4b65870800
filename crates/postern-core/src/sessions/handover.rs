//! Sessions in a cluster. Every node knows all of them, and runs those that it holds.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use postern_model::Error;
use postern_model::session::{SessionId, SessionStatus};
use tokio::sync::MutexGuard;
use tokio::time::timeout;

use super::handle::SessionHandle;
use super::linking::wait_while;
use super::{BOOT_SPACING, Sessions};
use crate::ports::lease::Tenure;

/// How long requests wait for a session that has moved here to connect.
const SETTLE_WAIT: Duration = Duration::from_secs(10);

/// Resources that have been taken, each with its session unless that is gone.
pub(crate) struct Adopted(Vec<(Tenure, Option<Arc<SessionHandle>>)>);

impl Sessions {
    /// While it is held, no session is made, and none is read again.
    pub(crate) async fn turn(&self) -> MutexGuard<'_, ()> {
        self.creating.lock().await
    }

    /// A session that waits for a phone would lose its code.
    pub(crate) fn can_move(&self, id: &SessionId) -> bool {
        let is_linking =
            |handle: Arc<SessionHandle>| handle.outbox().is_ok() && handle.view().session.state.account.is_none();
        self.registry.read().by_id.get(id.as_str()).cloned().is_some_and(|handle| !is_linking(handle))
    }

    /// Those that this node holds are left alone, as nobody else can have changed them.
    pub(crate) async fn reload(&self, only: Option<Vec<SessionId>>) -> Result<(), Error> {
        let _turn = self.turn().await;
        let is_held = |id: &SessionId| self.handle(id.as_str()).is_ok_and(|handle| handle.is_held());
        let only = only.map(|ids| Vec::from_iter(ids.into_iter().filter(|id| !is_held(id))));
        if only.as_ref().is_some_and(Vec::is_empty) {
            return Ok(());
        }
        let mut gone: HashSet<SessionId> = match &only {
            Some(ids) => ids.iter().cloned().collect(),
            None => self.handles().iter().map(|handle| handle.id.clone()).collect(),
        };
        for session in self.options.store.sessions_named(only).await? {
            gone.remove(&session.id);
            if !is_held(&session.id) {
                let handle = self.new_handle(session, None);
                handle.load_credentials().await?;
                self.register(handle);
            }
        }
        gone.iter().filter(|id| !is_held(id)).for_each(|id| self.unregister(id));
        Ok(())
    }

    /// Each starts afresh from the store, with nothing that an earlier tenure left in memory.
    pub(crate) async fn adopt(&self, tenures: &[(SessionId, Tenure)]) -> Result<Adopted, Error> {
        let _turn = self.turn().await;
        let found = self.options.store.sessions_named(Some(tenures.iter().map(|(id, _)| id.clone()).collect())).await?;
        let mut found: HashMap<_, _> = found.into_iter().map(|session| (session.id.clone(), session)).collect();
        let mut adopted = Vec::new();
        for (id, tenure) in tenures {
            let handle = found.remove(id).map(|session| self.new_handle(session, Some(tenure.clone())));
            if let Some(handle) = &handle {
                handle.load_credentials().await?;
                self.register(handle.clone());
            }
            adopted.push((tenure.clone(), handle));
        }
        Ok(Adopted(adopted))
    }

    pub(crate) fn resume_adopted(self: &Arc<Self>, Adopted(adopted): Adopted) {
        let mut spacing = Duration::ZERO;
        for (tenure, handle) in adopted {
            let Some(handle) = handle.filter(|handle| handle.live.borrow().session.state.autostart) else {
                tenure.settle();
                continue;
            };
            let this = self.clone();
            tokio::spawn(async move {
                this.resume(handle.clone(), spacing).await;
                let is_connecting =
                    |status| matches!(status, SessionStatus::Initializing | SessionStatus::Authenticating);
                tenure.while_open(timeout(SETTLE_WAIT, wait_while(&handle, is_connecting))).await;
                tenure.settle();
            });
            spacing += BOOT_SPACING;
        }
    }

    pub(crate) async fn suspend(&self, id: &SessionId) {
        let handle = self.registry.read().by_id.get(id.as_str()).cloned();
        if let Some(handle) = handle {
            handle.suspend().await;
        }
    }
}
