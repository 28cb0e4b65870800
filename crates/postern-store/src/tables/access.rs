//! Credentials and the audit log.

use postern_core::ports::store::{AccessStore, CredentialKind, Pending, Revised, Revision, Urgency};
use postern_model::Timestamp;
use postern_model::access::Actor;
use postern_model::audit::{AuditEntry, AuditQuery, AuditRow, AuditedRequest, Severity};
use postern_model::session::SessionId;
use serde::{Deserialize, Serialize};

use crate::SqlStore;
use crate::sql::{Conditions, List, Param, Result, Row, Sql, corrupt, json};
use crate::writer::Transaction;

const INSERT_AUDIT: &str = "INSERT INTO audit (action, severity, actor_id, session_id, details, created_at)";

/// What no query asks by.
#[derive(Default, Serialize, Deserialize)]
struct Details {
    actor: Option<Actor>,
    session_name: Option<String>,
    request: Option<AuditedRequest>,
    error: Option<String>,
    metadata: Option<serde_json::Value>,
}

fn kind_name(kind: CredentialKind) -> &'static str {
    match kind {
        CredentialKind::Key => "key",
        CredentialKind::User => "user",
        CredentialKind::Login => "login",
    }
}

impl AccessStore for SqlStore {
    fn credentials_named(&self, kind: CredentialKind, only: Option<Vec<String>>) -> Pending<Vec<String>> {
        self.read(move |db| credentials(db.sql, kind, only.as_deref()))
    }

    fn save_credentials(&self, changes: Vec<(CredentialKind, String, Option<String>)>) -> Pending<()> {
        self.write_as_member(move |tx| {
            tx.take_turn(&["credentials"])?;
            for (kind, id, json) in &changes {
                tx.notice((*kind).into(), id);
                save(tx, *kind, id, json.as_deref())?;
            }
            Ok(())
        })
    }

    fn revise_credential(&self, kind: CredentialKind, id: String, revise: Revision) -> Pending<Option<String>> {
        self.write_as_member(move |tx| {
            tx.take_turn(&["credentials"])?;
            let before = credentials(tx.sql, kind, Some(std::slice::from_ref(&id)))?.pop();
            let (after, is_news) = match revise(before.as_deref()) {
                Revised::Unchanged => return Ok(before),
                Revised::Changed(json) => (Some(json), true),
                Revised::Touched(json) => (Some(json), false),
                Revised::Deleted => (None, true),
            };
            if is_news {
                tx.notice(kind.into(), &id);
            }
            save(tx, kind, &id, after.as_deref()).map(|()| after)
        })
    }

    fn record_audit(&self, entry: AuditEntry) -> Pending<()> {
        self.write_with(Urgency::Soon, None, move |tx| match &mut tx.journal {
            Some(journal) => AuditCells::of(entry.clone()).map(|cells| journal.audit.push(cells)),
            None => append_audit(tx.sql, entry.clone()),
        })
    }

    fn audit(&self, query: AuditQuery) -> Pending<(Vec<AuditRow>, u64)> {
        let store = self.clone();
        Box::pin(async move {
            // Whoever asks must find what they have just done.
            let _ = store.write(None, |_| Ok(())).await;
            store.read(move |db| find(db.sql, query.clone())).await
        })
    }
}

fn credentials(sql: &mut dyn Sql, kind: CredentialKind, only: Option<&[String]>) -> Result<Vec<String>> {
    let (kind, sealer, mut conditions) = (kind_name(kind), sql.sealer(), Conditions::default());
    conditions.compare("kind =", Some(kind));
    conditions.among("id", only);
    let select = format!("SELECT id, sealed_content FROM credentials WHERE {}", conditions.sql());
    sql.all(&select, &conditions.params(), |row| {
        let opened = sealer.open(&["credential", kind, &row.get::<String>(0)?], &row.get::<Vec<u8>>(1)?)?;
        String::from_utf8(opened).map_err(corrupt)
    })
}

fn save(tx: &mut Transaction<'_>, kind: CredentialKind, id: &str, json: Option<&str>) -> Result<()> {
    let kind = kind_name(kind);
    tx.sql.execute("DELETE FROM credentials WHERE kind = ?1 AND id = ?2", &[&kind, &id])?;
    if let Some(json) = json {
        let sealed = tx.sealer.seal(&["credential", kind, id], json.as_bytes())?;
        tx.sql.execute("INSERT INTO credentials VALUES (?1, ?2, ?3)", &[&kind, &id, &sealed])?;
    }
    Ok(())
}

pub(crate) struct AuditCells {
    action: String,
    severity: Severity,
    actor_id: Option<String>,
    session: Option<SessionId>,
    details: String,
}

impl AuditCells {
    fn of(entry: AuditEntry) -> Result<Self> {
        let AuditEntry { action, severity, actor, session, request, error, metadata } = entry;
        let ((session, session_name), actor_id) = (session.unzip(), actor.as_ref().map(|actor| actor.id.clone()));
        let details = json(&Details { actor, session_name, request, error, metadata })?;
        Ok(Self { action, severity, actor_id, session, details })
    }

    /// On PostgreSQL, in one statement. With one each, a storm of refused requests would keep sessions from writing.
    pub(crate) fn insert_all(sql: &mut dyn Sql, rows: &[Self]) -> Result<()> {
        let params: [&dyn Param; 6] = [
            &List::of(rows.iter().map(|row| &row.action)),
            &List::of(rows.iter().map(|row| row.severity.name())),
            &List::of(rows.iter().map(|row| &row.actor_id)),
            &List::of(rows.iter().map(|row| &row.session)),
            &List::of(rows.iter().map(|row| &row.details)),
            &Timestamp::now(),
        ];
        let select = "SELECT a.*, ?6::BIGINT FROM unnest(?1::TEXT[], ?2::TEXT[], ?3::TEXT[], ?4::TEXT[], ?5::TEXT[]) a";
        sql.execute(&format!("{INSERT_AUDIT} {select}"), &params).map(drop)
    }
}

pub(super) fn append_audit(sql: &mut dyn Sql, entry: AuditEntry) -> Result<()> {
    let AuditCells { action, severity, actor_id, session, details } = AuditCells::of(entry)?;
    let insert = format!("{INSERT_AUDIT} VALUES (?1, ?2, ?3, ?4, ?5, ?6)");
    sql.execute(&insert, &[&action, &severity.name(), &actor_id, &session, &details, &Timestamp::now()]).map(drop)
}

fn find(sql: &mut dyn Sql, query: AuditQuery) -> Result<(Vec<AuditRow>, u64)> {
    let mut conditions = Conditions::default();
    conditions.compare("action =", query.action);
    conditions.compare("severity =", query.severity.map(Severity::name));
    conditions.compare("session_id =", query.session);
    conditions.compare("actor_id =", query.actor);
    conditions.compare("created_at >=", query.since);
    conditions.compare("created_at <", query.until);
    let matching = format!("FROM audit WHERE {}", conditions.sql());
    let total = sql.first(&format!("SELECT count(*) {matching}"), &conditions.params())?.unwrap_or(0);
    let (limit, offset) = (conditions.bind(query.page.limit), conditions.bind(query.page.offset));
    let select = format!(
        "SELECT id, action, severity, session_id, details, created_at {matching} ORDER BY id DESC LIMIT {limit} OFFSET {offset}"
    );
    Ok((sql.all(&select, &conditions.params(), read)?, total))
}

fn read(row: &dyn Row) -> Result<AuditRow> {
    let Details { actor, session_name, request, error, metadata } = row.json(4)?;
    let (action, severity) = (row.get(1)?, row.named(2, Severity::from_name)?);
    let session = row.get::<Option<_>>(3)?.zip(session_name);
    let entry = AuditEntry { action, severity, actor, session, request, error, metadata };
    Ok(AuditRow { id: row.get(0)?, entry, created_at: row.get(5)? })
}
