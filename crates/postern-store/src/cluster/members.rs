//! Nodes and their leases. Every time here is the database's, so the nodes' clocks need not agree.

use std::time::Duration;

use postern_core::ports::cluster::{Claim, Holding, MemberStore, Pulse};
use postern_core::ports::store::Pending;
use postern_model::cluster::{LEADER, Node, NodeId, Topic};
use postern_model::session::SessionId;
use postern_model::{StoreError, Timestamp};

use super::Coordinator;
use crate::sql::{List, Param, Result, Row, Sql};
use crate::writer::Transaction;

const NOW: &str = "(extract(epoch FROM clock_timestamp()) * 1000)::BIGINT";
const IS_SESSION: &str = "EXISTS (SELECT 1 FROM sessions WHERE id = duty)";
/// A node that was taken for dead may come back within this time, and still have its file.
const MARKERS_LAST: Duration = Duration::from_secs(30 * 86_400);

fn millis(duration: Duration) -> i64 {
    duration.as_millis() as i64
}

impl MemberStore for Coordinator {
    fn join(&self, node: Node, lasts: Duration) -> Pending<()> {
        self.membership.fences.reset(Some(node.id.clone()));
        self.store.write(None, move |tx| {
            tx.take_turn(&["join"])?;
            remove(tx, "process = ?1", &[&node.process])?;
            tx.sql.execute("DELETE FROM doubtful_blobs WHERE blob_key = ?1", &[&node.process])?;
            tx.sql.execute(
                &format!("INSERT INTO nodes VALUES (?1, ?2, ?3, ?4, 0, {NOW}, {NOW}, {NOW} + ?5)"),
                &[&node.id, &node.process, &node.url, &node.version, &millis(lasts)],
            )?;
            // A gateway that ran alone has kept no leases.
            let resources = "SELECT id FROM sessions UNION SELECT id FROM deleted_sessions UNION SELECT ?1::TEXT";
            let add = format!("INSERT INTO leases SELECT id, NULL, 0 FROM ({resources}) d ON CONFLICT DO NOTHING");
            tx.sql.execute(&add, &[&LEADER])?;
            let remove =
                format!("DELETE FROM leases l WHERE NOT EXISTS (SELECT 1 FROM ({resources}) d WHERE d.id = l.duty)");
            tx.sql.execute(&remove, &[&LEADER])?;
            tx.notice(Topic::Nodes, "");
            Ok(())
        })
    }

    fn renew(&self, node: &NodeId, lasts: Duration) -> Pending<Pulse> {
        let renew = format!(
            "WITH renewed AS (UPDATE nodes SET seen_at = {NOW}, expires_at = {NOW} + ?2 WHERE id = ?1 RETURNING id)
             SELECT (SELECT count(*) FROM renewed), (SELECT count(*) FROM nodes WHERE id <> ?1 AND expires_at < {NOW})"
        );
        let node = node.clone();
        self.pulse.run(move |db| {
            let pulse = db.sql.one(&renew, &[&node, &millis(lasts)], |row| {
                Ok(Pulse { is_member: row.get(0)?, others_have_expired: row.get(1)? })
            });
            Ok(pulse?.unwrap_or_default())
        })
    }

    fn evict_expired(&self) -> Pending<Vec<String>> {
        self.store.write(None, |tx| remove(tx, &format!("expires_at < {NOW}"), &[]))
    }

    fn begin_leaving(&self, node: &NodeId) -> Pending<()> {
        let node = node.clone();
        self.store.write(None, move |tx| {
            tx.notice(Topic::Nodes, "");
            tx.sql.execute("UPDATE nodes SET is_leaving = 1 WHERE id = ?1", &[&node]).map(drop)
        })
    }

    fn stand_down(&self) {
        self.membership.fences.reset(None);
    }

    fn depart(&self, process: &str) -> Pending<()> {
        let process = process.to_owned();
        self.stand_down();
        self.store.write(None, move |tx| remove(tx, "process = ?1", &[&process]).map(drop))
    }

    fn nodes(&self) -> Pending<Vec<Node>> {
        let select = format!(
            "SELECT id, process, url, version, is_leaving, joined_at, seen_at, (expires_at < {NOW})::INT
             FROM nodes ORDER BY joined_at, id"
        );
        self.pulse.run(move |db| {
            db.sql.all(&select, &[], |row| {
                Ok(Node {
                    id: row.get(0)?,
                    process: row.get(1)?,
                    url: row.get(2)?,
                    version: row.get(3)?,
                    is_leaving: row.get(4)?,
                    joined_at: row.get(5)?,
                    seen_at: row.get(6)?,
                    has_expired: row.get(7)?,
                })
            })
        })
    }

    fn leases(&self, only: Option<Vec<SessionId>>) -> Pending<Vec<(SessionId, Holding)>> {
        self.store.read(move |db| {
            let select = format!("SELECT duty, node_id, ({IS_SESSION})::INT FROM leases");
            let read = |row: &dyn Row| Ok((row.get(0)?, Holding { holder: row.get(1)?, is_session: row.get(2)? }));
            match &only {
                Some(resources) => db.sql.all(&format!("{select} WHERE duty = ANY(?1)"), &[&List::of(resources)], read),
                None => db.sql.all(&select, &[], read),
            }
        })
    }

    fn claim(&self, node: &NodeId, sessions: u32) -> Pending<Claim> {
        let (claimant, node, membership) = (node.clone(), node.clone(), self.membership.clone());
        let claimed = self.store.write(None, move |tx| {
            let tokens: Vec<(SessionId, i64)> = tx.sql.all(
                &format!(
                    "WITH share AS MATERIALIZED (
                         SELECT duty FROM leases WHERE node_id IS NULL AND {IS_SESSION} LIMIT ?2 FOR UPDATE SKIP LOCKED),
                     others AS MATERIALIZED (
                         SELECT duty FROM leases WHERE node_id IS NULL AND NOT {IS_SESSION} FOR UPDATE SKIP LOCKED)
                     UPDATE leases SET node_id = ?1, token = token + 1
                     WHERE duty IN (SELECT duty FROM share UNION ALL SELECT duty FROM others)
                     AND EXISTS (SELECT 1 FROM nodes WHERE id = ?1) RETURNING duty, token"
                ),
                &[&claimant, &sessions],
                |row| Ok((row.get(0)?, row.get(1)?)),
            )?;
            tokens.iter().for_each(|(resource, _)| tx.notice(Topic::Lease, resource.as_str()));
            // Read after the locks, so it covers all that the former holders committed.
            Ok((tokens, tx.sql.first("SELECT coalesce(max(id), 0) FROM events", &[])?.unwrap_or(0)))
        });
        Box::pin(async move {
            let (tokens, last_cursor) = claimed.await?;
            let resources = tokens.iter().map(|(resource, _)| resource.clone()).collect();
            membership.fences.hold(&node, tokens);
            Ok(Claim { duties: resources, last_cursor })
        })
    }

    fn release(&self, node: &NodeId, resources: Vec<SessionId>) -> Pending<()> {
        self.membership.fences.let_go(&resources);
        let node = node.clone();
        self.store.write(None, move |tx| {
            let release = "UPDATE leases SET node_id = NULL WHERE node_id = ?1 AND duty = ANY(?2) RETURNING duty";
            for resource in tx.sql.all(release, &[&node, &List::of(&resources)], |row| row.get::<String>(0))? {
                tx.notice(Topic::Lease, &resource);
            }
            Ok(())
        })
    }
}

/// Frees their leases, and gives their URLs.
fn remove(tx: &mut Transaction<'_>, which: &str, params: &[&dyn Param]) -> Result<Vec<String>> {
    let delete = format!("DELETE FROM nodes WHERE {which} RETURNING process, url");
    let gone: Vec<(String, String)> = tx.sql.all(&delete, params, |row| Ok((row.get(0)?, row.get(1)?)))?;
    for (process, _) in &gone {
        let doubt = "INSERT INTO doubtful_blobs VALUES (?1, ?2) ON CONFLICT DO NOTHING";
        tx.sql.execute(doubt, &[process, &(Timestamp::now() + MARKERS_LAST)])?;
        tx.notice(Topic::Nodes, "");
    }
    Ok(gone.into_iter().map(|(_, url)| url).collect())
}

/// A session begins with the node that makes it. Gives that node and the token.
pub(crate) fn lease_new_session(tx: &mut Transaction<'_>, session: &SessionId) -> Result<Option<(NodeId, i64)>> {
    let Some(journal) = &tx.journal else { return Ok(None) };
    let node = journal.membership.fences.node().ok_or(StoreError::NotHolder)?;
    tx.sql.execute("INSERT INTO leases VALUES (?1, ?2, 1)", &[session, &node])?;
    tx.notice(Topic::Lease, session.as_str());
    Ok(Some((node, 1)))
}

/// A deleted session keeps its lease for as long as webhooks have its events to take.
pub(crate) fn forget_deleted(tx: &mut Transaction<'_>, sessions: &[SessionId]) -> Result<()> {
    for session in sessions {
        tx.sql.execute("DELETE FROM due_hooks WHERE session_id = ?1", &[session])?;
        tx.sql.execute("DELETE FROM leases WHERE duty = ?1", &[session])?;
        tx.notice(Topic::Lease, session.as_str());
    }
    Ok(())
}

pub(crate) fn has_live_nodes(sql: &mut dyn Sql) -> Result<bool> {
    Ok(sql.has_table("nodes")?
        && sql.first(&format!("SELECT count(*) FROM nodes WHERE expires_at >= {NOW}"), &[])? == Some(true))
}

/// For a gateway that runs alone. The leases stay, so that their tokens never repeat.
pub(crate) fn forget_nodes(sql: &mut dyn Sql) -> Result<()> {
    sql.script("DELETE FROM nodes; DELETE FROM notices")
}
