//! The agents' workspaces. None is opened, and so none takes memory, until it has a folder or is asked for.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use parking_lot::Mutex;
use postern_core::Gateway;
use postern_model::person::PersonIds;
use postern_model::session::check_agent;
use postern_model::{Error, Missing};
use tokio::sync::OnceCell;

use crate::notes::{NotePath, agents};
use crate::workspace::Workspace;
use crate::{
    DEFAULT_AGENT, Excerpt, Found, MemoryOptions, NoteSummary, Query, Status, WriteMode, Writing, Written, blocking,
    unavailable,
};

const MOST_AGENTS: usize = 64;
const LOOK_FOR_AGENTS_EVERY: Duration = Duration::from_secs(30);

/// Where no agent is named, it is [`DEFAULT_AGENT`].
pub struct Memory {
    /// Or what would turn it on.
    options: Result<Arc<MemoryOptions>, &'static str>,
    gateway: OnceLock<Arc<Gateway>>,
    workspaces: Mutex<HashMap<String, Arc<OnceCell<Arc<Workspace>>>>>,
}

impl Memory {
    pub fn new(options: Result<MemoryOptions, &'static str>) -> Arc<Self> {
        Arc::new(Self { options: options.map(Arc::new), gateway: OnceLock::new(), workspaces: Mutex::default() })
    }

    pub fn start(self: &Arc<Self>, gateway: Arc<Gateway>) {
        let (this, _) = (self.clone(), self.gateway.set(gateway.clone()));
        tokio::spawn(async move {
            let mut last_failures = Vec::new();
            while this.options.is_ok() && !gateway.is_shutting_down() {
                let mut failures = Vec::new();
                for agent in this.agents().await.unwrap_or_default() {
                    let opened = Box::pin(this.open(&agent)).await.map(|workspace| workspace.follow_sessions());
                    failures
                        .extend(opened.err().map(|error| format!("the memory of {agent} cannot be opened: {error}")));
                }
                failures
                    .iter()
                    .filter(|it| !last_failures.contains(*it))
                    .for_each(|failure| tracing::warn!("{failure}"));
                last_failures = failures;
                tokio::time::sleep(LOOK_FOR_AGENTS_EVERY).await;
            }
        });
    }

    fn parts(&self) -> Result<(Arc<MemoryOptions>, Arc<Gateway>), Error> {
        Ok((self.options.clone().map_err(Error::MemoryOff)?, self.gateway.get().ok_or(Error::ShuttingDown)?.clone()))
    }

    /// Those that have a folder, and those that a session names.
    async fn agents(&self) -> Result<Vec<String>, Error> {
        let (options, gateway) = self.parts()?;
        let mut names = blocking(move || Ok(agents(&options.workspaces))).await?;
        names.extend(gateway.sessions.remembered().into_iter().map(|(_, agent)| agent));
        names.sort();
        names.dedup();
        Ok(names)
    }

    async fn open(&self, agent: &str) -> Result<Arc<Workspace>, Error> {
        let (options, gateway) = self.parts()?;
        check_agent("agent", agent)?;
        let cell = {
            let mut workspaces = self.workspaces.lock();
            if workspaces.len() >= MOST_AGENTS && !workspaces.contains_key(agent) {
                let advice = "Use one of them, or remove a folder and restart";
                return Err(Error::MemoryLimit(format!("There can be {MOST_AGENTS} agents. {advice}.")));
            }
            workspaces.entry(agent.to_owned()).or_default().clone()
        };
        if let Some(workspace) = cell.get() {
            return Ok(workspace.clone());
        }
        // In a task, so that a caller who leaves does not cause it to be opened twice.
        let agent = agent.to_owned();
        let opening = async move { cell.get_or_try_init(|| Workspace::open(agent, options, gateway)).await.cloned() };
        tokio::spawn(opening).await.map_err(unavailable)?
    }

    /// Only a write makes a new agent.
    async fn find(&self, agent: Option<&str>) -> Result<Arc<Workspace>, Error> {
        let agent = agent.unwrap_or(DEFAULT_AGENT);
        self.parts()?;
        check_agent("agent", agent)?;
        let is_open = self.workspaces.lock().contains_key(agent);
        if !is_open && agent != DEFAULT_AGENT && !self.agents().await?.iter().any(|it| it == agent) {
            return Err(Missing::Agent.named(agent));
        }
        self.open(agent).await
    }

    pub async fn search(&self, agent: Option<&str>, query: Query) -> Result<Found, Error> {
        query.check()?;
        self.find(agent).await?.search(query).await
    }

    /// In the order of their paths.
    pub async fn notes(&self, agent: Option<&str>) -> Result<Vec<NoteSummary>, Error> {
        self.find(agent).await?.in_background(Workspace::list_notes).await
    }

    pub async fn read(
        &self,
        agent: Option<&str>,
        path: &str,
        from: Option<u32>,
        lines: Option<u32>,
    ) -> Result<Excerpt, Error> {
        let path = NotePath::parse(path)?;
        if let Some((field, _)) = [("from", from), ("lines", lines)].into_iter().find(|(_, value)| *value == Some(0)) {
            return Err(Error::invalid(field, "must be 1 or more"));
        }
        let (from, lines) = (from.unwrap_or(1), lines.map_or(usize::MAX, |lines| lines as usize));
        self.find(agent).await?.in_background(move |workspace| workspace.read_note(&path, from, lines)).await
    }

    pub async fn write(&self, agent: Option<&str>, writing: Writing) -> Result<Written, Error> {
        let path = match (&writing.path, writing.mode) {
            (Some(path), _) => NotePath::parse(path)?,
            (None, WriteMode::Append) => NotePath::of_today(),
            (None, WriteMode::Replace) => return Err(Error::invalid("path", "is required to replace a note")),
        };
        if writing.text.contains('\0') || (writing.mode == WriteMode::Append && writing.text.trim().is_empty()) {
            return Err(Error::invalid("text", "must be text, and not be blank"));
        }
        let workspace = match writing.if_version.as_deref() {
            None | Some("") => self.open(agent.unwrap_or(DEFAULT_AGENT)).await?,
            Some(_) => self.find(agent).await?,
        };
        workspace.in_background(move |workspace| workspace.write_note(&path, writing)).await
    }

    pub async fn delete(&self, agent: Option<&str>, path: &str) -> Result<(), Error> {
        let path = NotePath::parse(path)?;
        self.find(agent).await?.in_background(move |workspace| workspace.delete_note(&path)).await
    }

    /// From every agent's index and notes. With memory off it does nothing.
    pub async fn erase(&self, person: PersonIds) -> Result<(), Error> {
        if self.options.is_ok() {
            for agent in self.agents().await? {
                self.open(&agent).await?.erase(person.clone()).await?;
            }
        }
        Ok(())
    }

    pub async fn status(&self, agent: Option<&str>) -> Result<Status, Error> {
        let workspace = self.find(agent).await?;
        workspace.follow_sessions();
        let agents = self.agents().await?;
        workspace.in_background(|workspace| Ok(workspace.status(agents))).await
    }

    /// Begins to bring the index up to date, or to make it and its vectors anew. The status tells when that is done.
    pub async fn index(&self, agent: Option<&str>, from_nothing: bool) -> Result<Status, Error> {
        self.find(agent).await?.in_background(move |workspace| workspace.index_again(from_nothing)).await?;
        self.status(agent).await
    }
}
