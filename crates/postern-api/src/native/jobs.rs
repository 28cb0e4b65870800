//! The stored jobs: what waits to be done, and what keeps failing.

use axum::Json;
use axum::extract::State;
use postern_model::Timestamp;
use postern_model::job::{self, JobKind, JobQuery};
use postern_model::session::SessionId;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::Api;
use crate::error::ApiResult;
use crate::gate::Who;
use crate::input::{Body, Query, page};
use crate::routes::{Route, table};

pub(super) fn routes() -> Vec<Route<Api>> {
    table![
        list_jobs => session(SessionsRead),
        retry_jobs => session(SessionsWrite),
    ]
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct JobFilter {
    /// A session's id or name.
    session_id: Option<String>,
    kind: Option<JobKind>,
    /// Only those that have failed three times, or were given up on.
    failing: Option<bool>,
    /// The default is 100, and the most 1000.
    limit: Option<u32>,
    offset: Option<u32>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Job {
    id: i64,
    session_id: SessionId,
    kind: JobKind,
    /// The `recordId` of the message that it is for.
    record_id: Option<String>,
    /// Those that have failed.
    attempts: u32,
    last_error: Option<String>,
    created_at: Timestamp,
    /// Null once it has been given up on. A job also waits for its session to be ready.
    next_attempt_at: Option<Timestamp>,
}

impl From<job::Job> for Job {
    fn from(job::Job { id, session, kind, message, attempts, last_error, created_at, due_at, .. }: job::Job) -> Self {
        let (record_id, next_attempt_at) = (message.map(|row| row.to_string()), due_at.map(|due| due.max(created_at)));
        Self { id, session_id: session, kind, record_id, attempts, last_error, created_at, next_attempt_at }
    }
}

#[derive(Serialize, ToSchema)]
struct JobList {
    jobs: Vec<Job>,
    /// How many jobs of these sessions and this kind are still to be tried.
    pending: u64,
    /// How many of their jobs keep failing, or were given up on.
    failing: u64,
}

/// List the stored jobs, oldest first
///
/// Downloads, automatic replies, read receipts, transcripts, history and the like are jobs until they are done.
#[utoipa::path(get, path = "/api/jobs", tag = "Sessions", params(JobFilter), responses((status = OK, body = JobList)))]
async fn list_jobs(
    State(api): State<Api>,
    Who(caller): Who,
    Query(filter): Query<JobFilter>,
) -> ApiResult<Json<JobList>> {
    let (sessions, kind) = (caller.sessions(&api.gateway.sessions, filter.session_id.as_deref())?, filter.kind);
    let mut counts = api.gateway.job_counts(sessions.clone()).await?;
    counts.retain(|count| kind.is_none_or(|kind| kind == count.kind));
    let (only_failing, page) = (filter.failing == Some(true), page(filter.limit, filter.offset, 100, 1000)?);
    let jobs = api.gateway.jobs(JobQuery { sessions, kind, only_failing, page }).await?;
    Ok(Json(JobList {
        jobs: jobs.into_iter().map(Job::from).collect(),
        pending: counts.iter().map(|count| count.pending).sum(),
        failing: counts.iter().map(|count| count.failing).sum(),
    }))
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct RetryJobs {
    /// A session's id or name.
    session_id: Option<String>,
    kind: Option<JobKind>,
}

#[derive(Serialize, ToSchema)]
struct RetriedJobs {
    retried: u64,
}

/// Try the jobs that have failed again now, also those that were given up on
#[utoipa::path(
    post, path = "/api/jobs/retry", tag = "Sessions", request_body = RetryJobs, responses((status = OK, body = RetriedJobs))
)]
async fn retry_jobs(
    State(api): State<Api>,
    Who(caller): Who,
    Body(body): Body<RetryJobs>,
) -> ApiResult<Json<RetriedJobs>> {
    let sessions = caller.sessions(&api.gateway.sessions, body.session_id.as_deref())?;
    Ok(Json(RetriedJobs { retried: api.gateway.retry_jobs(sessions, body.kind).await? }))
}
