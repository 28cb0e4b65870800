//! Taking over a device that another program linked.

use postern_model::session::{EngineKind, Session, SessionConfig, SessionStatus, check_free_name};
use postern_model::{Error, Secret};

use crate::access::offline_token;
use crate::ports::engine::{IMPORTED, ImportedDevice};
use crate::ports::store::{KeyWrite, Store};

#[derive(Debug, Default)]
pub struct Import {
    /// The default is the number.
    pub name: Option<String>,
    pub engine: Option<EngineKind>,
    /// Becomes its instance token.
    pub token: Option<Secret>,
    pub dry_run: bool,
}

impl Import {
    pub fn name_for(&self, device: &ImportedDevice) -> Result<String, Error> {
        let name = self.name.clone().unwrap_or_else(|| device.account.phone.to_string());
        check_free_name(&name).map(|()| name)
    }

    /// The session that it would make, stopped.
    pub(crate) async fn plan(
        &self,
        store: &dyn Store,
        default_engine: EngineKind,
        max_sessions: Option<usize>,
        device: &ImportedDevice,
    ) -> Result<Session, Error> {
        let name = self.name_for(device)?;
        if self.engine.is_some_and(|engine| engine.for_a_device() != engine) {
            return Err(Error::invalid("engine", "must be native or sandbox, as the Cloud API links no devices"));
        }
        let (others, (space, key)) = (store.sessions().await?, IMPORTED);
        let phone = &device.account.phone;
        for other in others.iter().filter(|it| it.state.account.as_ref().is_some_and(|it| it.phone == *phone)) {
            let identity = store.keys(&other.id, space, vec![key.to_owned()]).await?.pop().flatten();
            if identity.is_some_and(|identity| identity == device.identity) {
                return Err(Error::ImportRefused(format!(
                    "the device is here already, as the session \"{}\"",
                    other.name
                )));
            }
        }
        if others.iter().any(|other| other.name == name || other.id.as_str() == name) {
            return Err(Error::SessionNameTaken(name));
        }
        if let Some(limit) = max_sessions.filter(|limit| others.len() >= *limit) {
            return Err(Error::SessionLimit(limit));
        }
        let engine = self.engine.unwrap_or(default_engine.for_a_device());
        let mut session = Session::new(name, engine, SessionConfig::default(), None);
        (session.state.status, session.state.account) = (SessionStatus::Disconnected, Some(device.account.clone()));
        Ok(session)
    }

    /// For a store that no gateway is using.
    pub async fn offline(
        self,
        store: &dyn Store,
        default_engine: EngineKind,
        max_sessions: Option<usize>,
        device: ImportedDevice,
    ) -> Result<Session, Error> {
        let session = self.plan(store, default_engine, max_sessions, &device).await?;
        let credentials = match &self.token {
            Some(token) => offline_token(store, &session, token).await?,
            None => Vec::new(),
        };
        if !self.dry_run {
            device.save_as(store, &session).await?;
            if let Err(error) = store.save_credentials(credentials).await {
                store.delete_session(&session.id).await?;
                return Err(error.into());
            }
        }
        Ok(session)
    }
}

impl ImportedDevice {
    pub(crate) async fn save_as(mut self, store: &dyn Store, session: &Session) -> Result<(), Error> {
        let (space, name) = IMPORTED;
        self.keys.push(KeyWrite::Put { space, name: name.to_owned(), value: self.identity.into(), expires_at: None });
        Ok(store.create_session(session.clone(), self.keys, self.people).await?)
    }
}
