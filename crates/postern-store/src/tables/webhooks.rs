//! Webhooks, their backlog and their parked deliveries.

use std::collections::{BTreeMap, HashMap};

use postern_core::ports::store::{Pending, Urgency, WebhookStore};
use postern_model::cluster::Topic;
use postern_model::event::EventKind;
use postern_model::session::SessionId;
use postern_model::webhook::{Delivery, DeliveryFailure, FailureQuery, Webhook, WebhookId};
use postern_model::{Secret, Timestamp};
use serde::{Deserialize, Serialize};

use crate::SqlStore;
use crate::seal::Sealer;
use crate::sql::{Conditions, Param, Result, Row, Sql, corrupt, json};

const COLUMNS: &str = "id, session_id, url, options, sealed_secrets, last_triggered_at, created_at, updated_at";
const FAILURE_COLUMNS: &str = "id, webhook_id, session_id, event_id, lane, kind, url, idempotency_key, delivery_id,
                               attempts, last_status, last_error, created_at";

/// The writer's memory of each session's webhooks, which every event is matched against.
#[derive(Default)]
pub(crate) struct WebhookCache {
    by_session: HashMap<SessionId, Vec<Webhook>>,
    /// The second in which each webhook's `last_triggered_at` was last written.
    triggered: HashMap<WebhookId, i64>,
}

impl WebhookCache {
    pub(crate) fn clear(&mut self) {
        *self = Self::default();
    }

    pub(super) fn of_session(&mut self, sql: &mut dyn Sql, sealer: &Sealer, session: &SessionId) -> Result<&[Webhook]> {
        if !self.by_session.contains_key(session) {
            let select = format!("SELECT {COLUMNS} FROM webhooks WHERE session_id = ?1 OR session_id IS NULL");
            self.by_session.insert(session.clone(), sql.all(&select, &[session], |row| read(row, sealer))?);
        }
        Ok(&self.by_session[session])
    }

    fn note_attempt(&mut self, sql: &mut dyn Sql, webhook: &WebhookId, at: Timestamp) -> Result<()> {
        if self.triggered.insert(webhook.clone(), at.seconds()) != Some(at.seconds()) {
            // Nodes that deliver to one webhook would otherwise wait for each other's commits.
            let lock = if sql.is_postgres() { "FOR NO KEY UPDATE SKIP LOCKED" } else { "" };
            let update = format!(
                "UPDATE webhooks SET last_triggered_at = ?2 WHERE id IN (SELECT id FROM webhooks WHERE id = ?1 {lock})"
            );
            sql.execute(&update, &[webhook, &at])?;
        }
        Ok(())
    }
}

#[derive(Serialize, Deserialize)]
struct Secrets<T> {
    secret: Option<T>,
    retiring: Option<(T, Timestamp)>,
    headers: BTreeMap<String, T>,
}

impl WebhookStore for SqlStore {
    fn webhooks_named(&self, only: Option<Vec<WebhookId>>) -> Pending<Vec<Webhook>> {
        self.read(move |db| {
            let mut conditions = Conditions::default();
            conditions.among("id", only.as_deref());
            let select = format!("SELECT {COLUMNS} FROM webhooks WHERE {} ORDER BY created_at, id", conditions.sql());
            db.sql.all(&select, &conditions.params(), |row| read(row, db.sealer))
        })
    }

    fn reread_webhooks(&self) -> Pending<()> {
        self.write(None, |tx| {
            tx.webhooks.clear();
            Ok(())
        })
    }

    fn save_webhook(&self, webhook: Webhook) -> Pending<()> {
        self.write_as_member(move |tx| {
            let Webhook {
                id, session, url, options, secret, headers, last_triggered_at, created_at, updated_at, ..
            } = &webhook;
            let headers = headers.iter().map(|(name, value)| (name.clone(), value.expose())).collect();
            let retiring = webhook.retiring_secret.as_ref().map(|(secret, until)| (secret.expose(), *until));
            let secrets = json(&Secrets { secret: secret.as_ref().map(Secret::expose), retiring, headers })?;
            let secrets = tx.sealer.seal(&["webhook", id.as_str()], secrets.as_bytes())?;
            let upsert = format!(
                "INSERT INTO webhooks ({COLUMNS}) VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8)
                 ON CONFLICT (id) DO UPDATE SET url = ?3, options = ?4, sealed_secrets = ?5, updated_at = ?8"
            );
            tx.webhooks.clear();
            tx.notice(Topic::Webhook, id.as_str());
            let (url, options) = (url.as_str(), json(options)?);
            tx.sql.execute(
                &upsert,
                &[id, session, &url, &options, &secrets, last_triggered_at, created_at, updated_at],
            )?;
            Ok(())
        })
    }

    fn delete_webhook(&self, id: &WebhookId) -> Pending<()> {
        let id = id.clone();
        self.write(None, move |tx| {
            tx.webhooks.clear();
            tx.drop_unlogged(&id);
            tx.sql.execute("DELETE FROM deliveries WHERE webhook_id = ?1", &[&id])?;
            if tx.sql.execute("DELETE FROM webhooks WHERE id = ?1", &[&id])? > 0 {
                tx.notice(Topic::Webhook, id.as_str());
            }
            Ok(())
        })
    }

    fn deliveries_after(&self, webhook: &WebhookId, cursor: i64, limit: u32) -> Pending<Vec<Delivery>> {
        let (webhook, node) = (webhook.clone(), self.membership.as_ref().map(|it| it.fences.node()));
        self.read(move |db| {
            let (mut params, mut held): (Vec<&dyn Param>, _) = (vec![&webhook, &cursor, &limit], "");
            if let Some(node) = &node {
                held = "AND EXISTS (SELECT 1 FROM leases WHERE duty = session_id AND node_id = ?4)";
                params.push(node);
            }
            db.sql.all(
                &format!(
                    "SELECT event_id, lane, attempts, first_failed_at, kind FROM deliveries JOIN events ON id = event_id
                     WHERE webhook_id = ?1 AND event_id > ?2 {held} ORDER BY event_id LIMIT ?3"
                ),
                &params,
                |row| {
                    Ok(Delivery {
                        cursor: row.get(0)?,
                        kind: row.named(4, EventKind::from_name)?,
                        lane: row.get(1)?,
                        attempts: row.get(2)?,
                        first_failed_at: row.get(3)?,
                    })
                },
            )
        })
    }

    fn finish_delivery(&self, webhook: &WebhookId, cursor: i64, at: Timestamp) -> Pending<()> {
        let webhook = webhook.clone();
        self.writer.run_persistently(move |tx| {
            remove_delivery(tx.sql, &webhook, cursor)?;
            tx.webhooks.note_attempt(tx.sql, &webhook, at)
        })
    }

    fn postpone_delivery(&self, webhook: &WebhookId, delivery: Delivery, at: Timestamp) -> Pending<()> {
        let webhook = webhook.clone();
        self.write_with(Urgency::Soon, None, move |tx| {
            tx.sql.execute(
                "UPDATE deliveries SET attempts = ?3, first_failed_at = ?4 WHERE webhook_id = ?1 AND event_id = ?2",
                &[&webhook, &delivery.cursor, &delivery.attempts, &delivery.first_failed_at],
            )?;
            tx.webhooks.note_attempt(tx.sql, &webhook, at)
        })
    }

    fn park_delivery(&self, it: DeliveryFailure) -> Pending<()> {
        self.write(None, move |tx| {
            let upsert = format!(
                "INSERT INTO delivery_failures ({FAILURE_COLUMNS})
                 VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, ?13)
                 ON CONFLICT (id) DO UPDATE SET attempts = ?10, last_status = ?11, last_error = ?12"
            );
            tx.sql.execute(
                &upsert,
                &[
                    &it.id,
                    &it.webhook,
                    &it.session,
                    &it.cursor,
                    &it.lane,
                    &it.event.name(),
                    &it.url,
                    &it.idempotency_key,
                    &it.delivery_id,
                    &it.attempts,
                    &it.last_status,
                    &it.last_error,
                    &it.created_at,
                ],
            )?;
            remove_delivery(tx.sql, &it.webhook, it.cursor)
        })
    }

    fn failures(&self, query: FailureQuery) -> Pending<(Vec<DeliveryFailure>, u64)> {
        self.read(move |db| {
            let mut conditions = Conditions::default();
            conditions.in_sessions("session_id", &query.sessions);
            conditions.compare("webhook_id =", query.webhook.clone());
            if query.only_own_webhooks {
                conditions.add("webhook_id IN (SELECT id FROM webhooks w WHERE w.session_id IS NOT NULL)".to_owned());
            }
            if let Some(ids) = &query.ids {
                let listed = conditions.list(ids.iter().cloned());
                conditions.add(format!("id IN {listed}"));
            }
            let matching = format!("FROM delivery_failures WHERE {}", conditions.sql());
            let total = db.sql.first(&format!("SELECT count(*) {matching}"), &conditions.params())?.unwrap_or(0);
            let order = if query.in_redrive_order { "attempts, event_id" } else { "created_at DESC, event_id DESC" };
            let (limit, offset) = (conditions.bind(query.page.limit), conditions.bind(query.page.offset));
            let select = format!("SELECT {FAILURE_COLUMNS} {matching} ORDER BY {order} LIMIT {limit} OFFSET {offset}");
            Ok((db.sql.all(&select, &conditions.params(), read_failure)?, total))
        })
    }

    fn delivery_counts(&self) -> Pending<HashMap<WebhookId, (u64, u64)>> {
        self.read(|db| {
            let mut count = |table: &str| -> Result<Vec<(WebhookId, u64)>> {
                let select = format!("SELECT webhook_id, count(*) FROM {table} GROUP BY webhook_id");
                db.sql.all(&select, &[], |row| Ok((row.get(0)?, row.get(1)?)))
            };
            let mut counts: HashMap<_, _> = count("deliveries")?.into_iter().map(|(id, it)| (id, (it, 0))).collect();
            for (id, parked) in count("delivery_failures")? {
                counts.entry(id).or_default().1 = parked;
            }
            Ok(counts)
        })
    }

    fn remove_failure(&self, id: &str) -> Pending<()> {
        let id = id.to_owned();
        self.write(None, move |tx| tx.sql.execute("DELETE FROM delivery_failures WHERE id = ?1", &[&id]).map(drop))
    }
}

fn remove_delivery(sql: &mut dyn Sql, webhook: &WebhookId, cursor: i64) -> Result<()> {
    sql.execute("DELETE FROM deliveries WHERE webhook_id = ?1 AND event_id = ?2", &[webhook, &cursor]).map(drop)
}

fn read(row: &dyn Row, sealer: &Sealer) -> Result<Webhook> {
    let id: WebhookId = row.get(0)?;
    let secrets = sealer.open(&["webhook", id.as_str()], &row.get::<Vec<u8>>(4)?)?;
    let Secrets { secret, retiring, headers } = serde_json::from_slice(&secrets).map_err(corrupt)?;
    Ok(Webhook {
        id,
        session: row.get(1)?,
        url: row.get::<String>(2)?.parse().map_err(corrupt)?,
        options: row.json(3)?,
        secret,
        retiring_secret: retiring,
        headers,
        last_triggered_at: row.get(5)?,
        created_at: row.get(6)?,
        updated_at: row.get(7)?,
    })
}

fn read_failure(row: &dyn Row) -> Result<DeliveryFailure> {
    Ok(DeliveryFailure {
        id: row.get(0)?,
        webhook: row.get(1)?,
        session: row.get(2)?,
        cursor: row.get(3)?,
        lane: row.get(4)?,
        event: row.named(5, EventKind::from_name)?,
        url: row.get(6)?,
        idempotency_key: row.get(7)?,
        delivery_id: row.get(8)?,
        attempts: row.get(9)?,
        last_status: row.get(10)?,
        last_error: row.get(11)?,
        created_at: row.get(12)?,
    })
}
