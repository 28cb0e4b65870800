//! Stored jobs.

use std::time::Duration;

use postern_core::ports::jobs::{JobPlanner, JobQueue, JobStore};
use postern_core::ports::store::Pending;
use postern_model::Timestamp;
use postern_model::job::{FAILING_AFTER, Job, JobCount, JobKind, JobQuery, NewJob};
use postern_model::session::SessionId;

use super::{arrivals, chats};
use crate::SqlStore;
use crate::seal::Sealer;
use crate::sql::{Conditions, Result, Row, Sql};
use crate::writer::Transaction;

const GIVEN_UP_LISTED_FOR: Duration = Duration::from_secs(7 * 24 * 3600);
const COLUMNS: &str = "id, session_id, kind, name, message_id, chat_id, attempts, last_error, created_at, due_at";

impl JobStore for SqlStore {
    fn plan_jobs(&self, planner: JobPlanner) {
        self.writer.plan_jobs(planner);
    }

    fn job_queues(&self, session: Option<SessionId>) -> Pending<Vec<JobQueue>> {
        self.read(move |db| {
            let mut conditions = Conditions::default();
            conditions.compare("session_id =", session.clone());
            let select =
                format!("SELECT DISTINCT session_id, kind FROM jobs WHERE due_at IS NOT NULL AND {}", conditions.sql());
            db.sql.all(&select, &conditions.params(), read_queue)
        })
    }

    fn due_jobs(
        &self,
        (session, kind): JobQueue,
        now: Timestamp,
        limit: u32,
    ) -> Pending<(Vec<Job>, Option<Timestamp>)> {
        let due = format!(
            "SELECT {COLUMNS}, sealed_payload FROM jobs
             WHERE session_id = ?1 AND kind = ?2 AND due_at IS NOT NULL AND (due_at <= ?3 OR scheduled_at > ?3)
             ORDER BY id LIMIT ?4"
        );
        self.read(move |db| {
            let jobs = db.sql.all(&due, &[&session, &kind.name(), &now, &limit], |row| read(row, db.sealer))?;
            if jobs.len() == limit as usize {
                return Ok((jobs, None));
            }
            let next =
                "SELECT min(due_at) FROM jobs WHERE session_id = ?1 AND kind = ?2 AND due_at > ?3 AND scheduled_at <= ?3";
            Ok((jobs, db.sql.first(next, &[&session, &kind.name(), &now])?.flatten()))
        })
    }

    fn finish_job(&self, &Job { id, ref session, .. }: &Job) -> Pending<()> {
        self.write_for(session, move |tx| tx.sql.execute("DELETE FROM jobs WHERE id = ?1", &[&id]).map(drop))
    }

    fn cancel_job(&self, (session, kind): JobQueue, name: String) -> Pending<()> {
        self.write_for(&session.clone(), move |tx| remove(tx.sql, &session, kind, &name).map(drop))
    }

    fn postpone_job(&self, &Job { id, ref session, .. }: &Job, error: String, until: Option<Timestamp>) -> Pending<()> {
        // A change is not tried again, so its text need not stay.
        let update = "UPDATE jobs SET attempts = attempts + 1, last_error = ?2, scheduled_at = ?3, due_at = ?4,
                          sealed_payload = CASE WHEN kind <> 'change' THEN sealed_payload END WHERE id = ?1";
        self.write_for(session, move |tx| tx.sql.execute(update, &[&id, &error, &Timestamp::now(), &until]).map(drop))
    }

    fn jobs(&self, query: JobQuery) -> Pending<Vec<Job>> {
        self.read(move |db| {
            let mut conditions = matching(&query.sessions, query.kind);
            if query.only_failing {
                conditions.add(is_failing());
            }
            let (limit, offset) = (conditions.bind(query.page.limit), conditions.bind(query.page.offset));
            let select = format!(
                "SELECT {COLUMNS}, NULL FROM jobs WHERE {} ORDER BY id LIMIT {limit} OFFSET {offset}",
                conditions.sql()
            );
            db.sql.all(&select, &conditions.params(), |row| read(row, db.sealer))
        })
    }

    fn job_counts(&self, sessions: Vec<SessionId>) -> Pending<Vec<JobCount>> {
        self.read(move |db| count(db.sql, &sessions))
    }

    fn retry_jobs(&self, sessions: Vec<SessionId>, kind: Option<JobKind>) -> Pending<u64> {
        self.write(None, move |tx| {
            let conditions = matching(&sessions, kind);
            // A change has had its turn in its chat, and later ones may have followed.
            let update = format!(
                "UPDATE jobs SET due_at = 0 WHERE attempts > 0 AND kind <> 'change' AND {} RETURNING session_id, kind",
                conditions.sql()
            );
            let (news, mut count) = (&mut tx.news.jobs, 0);
            tx.sql.each(&update, &conditions.params(), &mut |row| {
                count += 1;
                read_queue(row).map(|queue| announce(news, queue))
            })?;
            Ok(count)
        })
    }
}

fn matching(sessions: &[SessionId], kind: Option<JobKind>) -> Conditions {
    let mut conditions = Conditions::default();
    conditions.in_sessions("session_id", sessions);
    conditions.compare("kind =", kind.map(JobKind::name));
    conditions
}

fn is_failing() -> String {
    format!("(attempts >= {FAILING_AFTER} OR due_at IS NULL)")
}

pub(crate) fn count(sql: &mut dyn Sql, sessions: &[SessionId]) -> Result<Vec<JobCount>> {
    let conditions = matching(sessions, None);
    let select = format!(
        "SELECT kind, count(due_at), count(*) FILTER (WHERE {}) FROM jobs WHERE {} GROUP BY kind ORDER BY kind",
        is_failing(),
        conditions.sql()
    );
    sql.all(&select, &conditions.params(), |row| {
        Ok(JobCount { kind: row.named(0, JobKind::from_name)?, pending: row.get(1)?, failing: row.get(2)? })
    })
}

fn read_queue(row: &dyn Row) -> Result<JobQueue> {
    Ok((row.get(0)?, row.named(1, JobKind::from_name)?))
}

fn read(row: &dyn Row, sealer: &Sealer) -> Result<Job> {
    let (session, kind, name): (SessionId, _, String) = (row.get(1)?, row.named(2, JobKind::from_name)?, row.get(3)?);
    let open = |sealed: Vec<u8>| sealer.open(&["job", session.as_str(), kind.name(), &name], &sealed);
    Ok(Job {
        payload: row.get::<Option<_>>(10)?.map(open).transpose()?.unwrap_or_default(),
        id: row.get(0)?,
        message: row.get(4)?,
        lane: row.get(5)?,
        attempts: row.get(6)?,
        last_error: row.get(7)?,
        created_at: row.get(8)?,
        due_at: row.get(9)?,
        session,
        kind,
        name,
    })
}

fn announce(news: &mut Vec<JobQueue>, queue: JobQueue) {
    if !news.contains(&queue) {
        news.push(queue);
    }
}

/// For a job that follows from no event.
pub(super) fn note(tx: &mut Transaction<'_>, session: &SessionId, job: &NewJob) -> Result<()> {
    match job.kind {
        // A sync that is under way may have begun too early for this news, and must not count for it.
        JobKind::AppState => drop(remove(tx.sql, session, job.kind, &job.name)?),
        JobKind::History if !arrivals::is_new(tx.sql, session, &format!("history {}", job.name))? => return Ok(()),
        _ => {}
    }
    let chat = job.chat.as_ref().map(|chat| chats::find(tx.sql, session, chat)).transpose()?.flatten();
    insert(tx, session, job, chat.map(|chat| chat.id), None)
}

pub(super) fn insert(
    tx: &mut Transaction<'_>,
    session: &SessionId,
    NewJob { kind, name, payload, delay, .. }: &NewJob,
    chat: Option<i64>,
    message: Option<i64>,
) -> Result<()> {
    let seal = || tx.sealer.seal(&["job", session.as_str(), kind.name(), name], payload);
    let (sealed, now) = ((!payload.is_empty()).then(seal).transpose()?, Timestamp::now());
    tx.sql.execute(
        "INSERT INTO jobs (session_id, kind, name, message_id, chat_id, sealed_payload, created_at, scheduled_at, due_at)
         VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?7, ?8) ON CONFLICT DO NOTHING",
        &[session, &kind.name(), name, &message, &chat, &sealed, &now, &(now + *delay)],
    )?;
    announce(&mut tx.news.jobs, (session.clone(), *kind));
    Ok(())
}

/// False when there was no such job.
pub(super) fn remove(sql: &mut dyn Sql, session: &SessionId, kind: JobKind, name: &str) -> Result<bool> {
    let delete = "DELETE FROM jobs WHERE session_id = ?1 AND kind = ?2 AND name = ?3";
    Ok(sql.execute(delete, &[session, &kind.name(), &name])? > 0)
}

/// The changes that were not sent stay listed, as given up on.
pub(super) fn end_all(sql: &mut dyn Sql, session: &SessionId, cause: &str) -> Result<()> {
    sql.execute("DELETE FROM jobs WHERE session_id = ?1 AND kind <> 'change'", &[session])?;
    let give_up =
        "UPDATE jobs SET attempts = 1, last_error = ?2, scheduled_at = ?3, due_at = NULL, sealed_payload = NULL
                   WHERE session_id = ?1 AND due_at IS NOT NULL";
    sql.execute(give_up, &[session, &cause, &Timestamp::now()]).map(drop)
}

pub(super) fn remove_given_up(sql: &mut dyn Sql, now: Timestamp) -> Result<u64> {
    sql.execute("DELETE FROM jobs WHERE due_at IS NULL AND scheduled_at < ?1", &[&(now - GIVEN_UP_LISTED_FOR)])
}
