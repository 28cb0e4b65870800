//! Starting, stopping, logging out and deleting a session.

use std::sync::Arc;
use std::time::Duration;

use postern_model::Error;
use postern_model::session::{SessionStatus, SessionView};
use tokio::time::timeout;

use super::Sessions;
use super::handle::SessionHandle;
use super::supervisor::Run;
use crate::ports::hooks::SessionLife;
use crate::task::to_completion;

impl Sessions {
    pub async fn start(self: &Arc<Self>, id_or_name: &str) -> Result<SessionView, Error> {
        let (this, handle) = (self.clone(), self.handle(id_or_name)?);
        to_completion(async move {
            let mut run = handle.run.lock().await;
            if this.options.closing.is_cancelled() {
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
            // A full disk takes no note of the halt, but lets the session be deleted.
            let _ = halt(&handle, &mut run, if logged_out { Halt::Unlink } else { Halt::Kill }).await;
            let session = handle.view().session;
            handle.delete().await?;
            this.unregister(&handle.id);
            this.options.hooks.note_session(&session, SessionLife::Deleted).await;
            Ok(())
        })
        .await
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

async fn halt(handle: &SessionHandle, run: &mut Option<Run>, how: Halt) -> Result<SessionView, Error> {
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
