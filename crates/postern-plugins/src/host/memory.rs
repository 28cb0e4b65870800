//! `ctx.memory`.

use postern_memory::{DEFAULT_AGENT, Excerpt, Found, Query, SearchMode, WriteMode, Writing, Written};
use postern_model::Error;
use postern_model::audit::AuditEntry;
use serde::Deserialize;
use serde_json::json;

use super::Host;
use crate::manifest::Capability;

/// A field that is misspelt could widen the search, so it is refused.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(super) struct Search {
    query: String,
    agent: Option<String>,
    mode: Option<SearchMode>,
    limit: Option<u32>,
    min_score: Option<f32>,
    paths: Option<Vec<String>>,
    except: Option<Vec<String>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct NoteLines {
    path: String,
    agent: Option<String>,
    from: Option<u32>,
    lines: Option<u32>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(super) struct NoteText {
    text: String,
    agent: Option<String>,
    path: Option<String>,
    mode: Option<WriteMode>,
    if_version: Option<String>,
}

impl Host {
    /// It finds only the chats that the plugin could read anyway.
    pub(super) async fn search_memory(&self, search: Search) -> Result<Found, Error> {
        let Search { query: text, agent, mode, limit, min_score, paths, except } = search;
        let remembered = self.plugin.shared.gateway()?.sessions.remembered().into_iter().map(|(id, _)| id);
        let readable =
            remembered.filter(|id| self.may(Capability::ReadMessages) && self.session_api(id.as_str()).is_ok());
        let (mode, except, sessions) = (mode.unwrap_or_default(), except.unwrap_or_default(), Some(readable.collect()));
        let query = Query { text, mode, limit, min_score, paths, except, sessions };
        self.plugin.shared.options.memory.search(agent.as_deref(), query).await
    }

    /// `None` when there is no such note.
    pub(super) async fn read_note(
        &self,
        NoteLines { path, agent, from, lines }: NoteLines,
    ) -> Result<Option<Excerpt>, Error> {
        super::directory::or_none(self.plugin.shared.options.memory.read(agent.as_deref(), &path, from, lines).await)
    }

    pub(super) async fn write_note(
        &self,
        NoteText { text, agent, path, mode, if_version }: NoteText,
    ) -> Result<Written, Error> {
        let writing = Writing { path, text, mode: mode.unwrap_or_default(), if_version };
        let written = self.plugin.shared.options.memory.write(agent.as_deref(), writing).await?;
        let entry = AuditEntry {
            action: "note_written".to_owned(),
            actor: Some(self.caller.actor().clone()),
            metadata: Some(json!({ "agent": agent.as_deref().unwrap_or(DEFAULT_AGENT), "path": written.path })),
            ..AuditEntry::default()
        };
        self.plugin.shared.gateway()?.audit.record(entry).await;
        Ok(written)
    }
}
