//! Linking a phone: the QR code, the pairing code and the passkey.

use std::sync::Arc;
use std::time::Duration;

use postern_model::Error;
use postern_model::address::PhoneNumber;
use postern_model::engine::Capability;
use postern_model::session::{PasskeyAnswer, PasskeyStep, SessionStatus, SessionView};
use tokio::time::timeout;

use super::Sessions;
use super::handle::SessionHandle;
use super::qr::QrCode;
use crate::ports::engine::Linking;

/// How long a request waits for a session to reach the state it needs. Clients commonly give up at 30 seconds.
const STATE_WAIT: Duration = Duration::from_secs(25);

impl Sessions {
    pub fn qr(&self, id_or_name: &str) -> Result<QrCode, Error> {
        Ok(waiting_for_phone(&*self.handle(id_or_name)?)?.0)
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
        self.handle(id_or_name)?.runtime.passkey.lock().clone().ok_or(Error::NoPasskeyRequest)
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
        if !handle.can(Capability::LinkSimulatedPhone) {
            return Err(Error::NotSandbox);
        }
        linking(&handle).await?.link_sandbox_phone(phone, pairing_code).await?;
        wait_while(&handle, |status| matches!(status, SessionStatus::QrReady | SessionStatus::Authenticating)).await;
        Ok(handle.view())
    }
}

fn waiting_for_phone(handle: &SessionHandle) -> Result<(QrCode, Arc<dyn Linking>), Error> {
    let live = handle.live.borrow();
    match (&live.qr, &live.outbox) {
        _ if !handle.can(Capability::LinkPhone) => Err(Error::NotOnCloud("link a phone")),
        (_, None) => Err(Error::NotStarted),
        (Some(waiting), _) => Ok(waiting.clone()),
        (None, _) if live.session.state.account.is_some() => Err(Error::AlreadyLinked),
        (None, _) => Err(Error::NoQrCode(live.session.state.status)),
    }
}

/// Allows for a request that follows `start` at once.
async fn linking(handle: &SessionHandle) -> Result<Arc<dyn Linking>, Error> {
    wait_while(handle, |status| status == SessionStatus::Initializing).await;
    match waiting_for_phone(handle) {
        Ok((_, linking)) => Ok(linking),
        Err(Error::NoQrCode(status)) => Err(Error::NotReady(status)),
        Err(error) => Err(error),
    }
}

pub(super) async fn wait_while(handle: &SessionHandle, passing: impl Fn(SessionStatus) -> bool) {
    let mut live = handle.live.subscribe();
    let _ = timeout(STATE_WAIT, live.wait_for(|live| !passing(live.session.state.status))).await.is_ok();
}
