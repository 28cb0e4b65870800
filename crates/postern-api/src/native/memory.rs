//! The agents' notes, and search over them. They belong to no session, so a caller with a scope reaches none.

use axum::extract::State;
use axum::http::StatusCode;
use axum::{Extension, Json};
use postern_memory::{self as memory, Excerpt, Found, NoteSummary, SearchMode, Status, WriteMode, Writing, Written};
use postern_model::access::Permission;
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::{IntoParams, ToSchema};

use super::list_page;
use crate::Api;
use crate::error::ApiResult;
use crate::gate::{AuditNote, Who};
use crate::input::{Body, Query, page_of};
use crate::routes::{Route, table};

pub(super) fn routes() -> Vec<Route<Api>> {
    table![
        search_memory => gateway(MemoryRead),
        list_notes => gateway(MemoryRead),
        get_note => gateway(MemoryRead),
        write_note => gateway(MemoryWrite),
        delete_note => gateway(MemoryWrite),
        memory_status => gateway(MemoryRead),
        index_memory => gateway(MemoryWrite),
    ]
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct OfAgent {
    /// The default is `main`.
    agent: Option<String>,
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Search {
    /// A question, some words, or an id.
    q: String,
    agent: Option<String>,
    /// The default is `hybrid`.
    mode: Option<SearchMode>,
    /// The default is 6, and the most 50.
    limit: Option<u32>,
    min_score: Option<f64>,
    /// Only this note or folder. `chats` is the chats, and `memory` the notes but for `MEMORY.md`.
    path: Option<String>,
}

/// Search notes and indexed chats, by keywords and by meaning
///
/// Chats are searched only for a caller who also has `messages:search`.
#[utoipa::path(get, path = "/api/memory/search", tag = "Memory", params(Search), responses((status = OK, body = Found)))]
async fn search_memory(
    State(api): State<Api>,
    Who(caller): Who,
    Query(asked): Query<Search>,
) -> ApiResult<Json<Found>> {
    let query = memory::Query {
        text: asked.q,
        mode: asked.mode.unwrap_or_default(),
        limit: asked.limit,
        min_score: asked.min_score.map(|score| score as f32),
        paths: asked.path.map(|path| vec![path]),
        except: Vec::new(),
        sessions: (!caller.grant().has(Permission::MessagesSearch)).then(Vec::new),
    };
    Ok(Json(api.memory.search(asked.agent.as_deref(), query).await?))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct NotePage {
    agent: Option<String>,
    /// The default and the most is 1000.
    limit: Option<u32>,
    offset: Option<u32>,
}

#[derive(Serialize, ToSchema)]
struct NoteList {
    notes: Vec<NoteSummary>,
    /// On all pages.
    total: usize,
}

/// List an agent's notes, in the order of their paths
#[utoipa::path(get, path = "/api/memory/notes", tag = "Memory", params(NotePage), responses((status = OK, body = NoteList)))]
async fn list_notes(State(api): State<Api>, Query(asked): Query<NotePage>) -> ApiResult<Json<NoteList>> {
    let (page, notes) = (list_page(asked.limit, asked.offset)?, api.memory.notes(asked.agent.as_deref()).await?);
    Ok(Json(NoteList { total: notes.len(), notes: page_of(notes, page).collect() }))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Lines {
    /// `MEMORY.md`, or a `.md` file under `memory/`.
    path: String,
    agent: Option<String>,
    /// The first line, counted from 1.
    from: Option<u32>,
    /// The default is all the rest.
    lines: Option<u32>,
}

/// Read a note, or some of its lines
#[utoipa::path(get, path = "/api/memory/note", tag = "Memory", params(Lines), responses((status = OK, body = Excerpt)))]
async fn get_note(State(api): State<Api>, Query(asked): Query<Lines>) -> ApiResult<Json<Excerpt>> {
    Ok(Json(api.memory.read(asked.agent.as_deref(), &asked.path, asked.from, asked.lines).await?))
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct WriteNote {
    /// Markdown.
    text: String,
    /// The default is today's `memory/YYYY-MM-DD.md`, in UTC.
    path: Option<String>,
    /// One that is new gets a workspace.
    agent: Option<String>,
    /// The default is `append`.
    mode: Option<WriteMode>,
    /// Writes only if the note still has this `version`. An empty one asks that there be no such note yet.
    if_version: Option<String>,
}

/// Add to a note, or replace it
#[utoipa::path(post, path = "/api/memory/note", tag = "Memory", request_body = WriteNote, responses((status = OK, body = Written)))]
async fn write_note(
    State(api): State<Api>,
    Body(body): Body<WriteNote>,
) -> ApiResult<(Extension<AuditNote>, Json<Written>)> {
    let WriteNote { text, path, agent, mode, if_version } = body;
    let written =
        api.memory.write(agent.as_deref(), Writing { path, text, mode: mode.unwrap_or_default(), if_version }).await?;
    Ok((audited(agent, &written.path), Json(written)))
}

fn audited(agent: Option<String>, path: &str) -> Extension<AuditNote> {
    AuditNote::of(json!({ "agent": agent.as_deref().unwrap_or(memory::DEFAULT_AGENT), "path": path }))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct OneNote {
    path: String,
    agent: Option<String>,
}

/// Delete a note
#[utoipa::path(delete, path = "/api/memory/note", tag = "Memory", params(OneNote), responses((status = NO_CONTENT)))]
async fn delete_note(
    State(api): State<Api>,
    Query(asked): Query<OneNote>,
) -> ApiResult<(Extension<AuditNote>, StatusCode)> {
    api.memory.delete(asked.agent.as_deref(), &asked.path).await?;
    Ok((audited(asked.agent, &asked.path), StatusCode::NO_CONTENT))
}

/// Show what an agent's index holds, and how far it has come
#[utoipa::path(get, path = "/api/memory/status", tag = "Memory", params(OfAgent), responses((status = OK, body = Status)))]
async fn memory_status(State(api): State<Api>, Query(asked): Query<OfAgent>) -> ApiResult<Json<Status>> {
    Ok(Json(api.memory.status(asked.agent.as_deref()).await?))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct IndexMemory {
    agent: Option<String>,
    /// Makes the index anew, and has every chunk embedded again.
    force: Option<bool>,
}

/// Bring an agent's index up to date
///
/// It answers at once. The status tells when it is done.
#[utoipa::path(
    post, path = "/api/memory/index", tag = "Memory",
    request_body = IndexMemory, responses((status = ACCEPTED, body = Status))
)]
async fn index_memory(State(api): State<Api>, Body(body): Body<IndexMemory>) -> ApiResult<(StatusCode, Json<Status>)> {
    Ok((StatusCode::ACCEPTED, Json(api.memory.index(body.agent.as_deref(), body.force == Some(true)).await?)))
}
