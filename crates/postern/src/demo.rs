//! What `postern serve --demo` starts with.

use anyhow::{Result, ensure};
use postern_core::ports::sandbox::Sandbox;
use postern_core::{Gateway, NewSession};
use postern_model::Error;
use postern_model::sandbox::PhoneSetup;
use postern_model::session::{EngineKind, SessionStatus};

pub(crate) const SESSION: &str = "demo";
const ACCOUNT: &str = "15550100001";
pub(crate) const CONTACT: &str = "15550100002";

/// Makes only what an earlier run has not left.
pub(crate) async fn set_up(gateway: &Gateway, sandbox: &dyn Sandbox) -> Result<()> {
    let sessions = &gateway.sessions;
    let contact = PhoneSetup::new(CONTACT.parse()?);
    sandbox.put_phone(PhoneSetup { name: Some("Echo".to_owned()), auto_reply: Some(true), ..contact }).await?;
    let view = match sessions.get(SESSION) {
        Ok(view) => view,
        Err(_) => {
            let engine = Some(EngineKind::Sandbox);
            sessions.create(NewSession { name: SESSION.to_owned(), engine, ..NewSession::default() }).await?
        }
    };
    ensure!(
        view.session.engine == EngineKind::Sandbox,
        "the session \"{SESSION}\" is a real one; use another DATA_DIR"
    );
    if !view.running {
        sessions.start(SESSION).await?;
    }
    let view = match sessions.link_sandbox_phone(SESSION, &ACCOUNT.parse()?, None).await {
        Err(Error::AlreadyLinked) => sessions.get(SESSION)?,
        linked => linked?,
    };
    let state = view.session.state;
    if state.status != SessionStatus::Ready {
        tracing::warn!(
            "the demo session is {}: {}",
            state.status,
            state.disconnect.map(|it| it.message).unwrap_or_default()
        );
    }
    Ok(())
}
