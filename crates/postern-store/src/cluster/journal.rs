//! A transaction's events and notices, held back until its end.
//!
//! Readers follow both by id, so ids must become visible in order. They are therefore given out under one lock for the
//! whole cluster, which lasts until the commit. Writing them last, in one statement, keeps that short.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, LazyLock};

use postern_core::ports::store::Appended;
use postern_model::cluster::{NodeId, Topic};
use postern_model::event::LoggedEvent;
use postern_model::webhook::WebhookId;
use postern_model::{StoreError, Timestamp};

use super::{LOCK_LOG, LOCK_NAME, Membership};
use crate::sql::{List, Result, corrupt};
use crate::tables::{AuditCells, Place};
use crate::writer::Transaction;

static APPEND: LazyLock<String> = LazyLock::new(|| {
    format!(
        "WITH turn AS MATERIALIZED ({LOCK_LOG}),
         new AS MATERIALIZED (
             SELECT nextval((SELECT pg_get_serial_sequence('events', 'id'))::REGCLASS) AS id, e.*
             FROM turn, unnest(?1::TEXT[], ?2::TEXT[], ?3::TEXT[], ?4::TEXT[], ?5::BIGINT[], ?13::BIGINT[])
             WITH ORDINALITY e (session_id, kind, subject, data, created_at, message_id, place)),
         logged AS (
             INSERT INTO events (id, session_id, kind, subject, data, created_at, message_id)
             SELECT id, session_id, kind, subject, data, created_at, message_id FROM new),
         queued AS (
             INSERT INTO deliveries (webhook_id, event_id, lane)
             SELECT webhook_id, new.id, lane
             FROM unnest(?6::TEXT[], ?7::BIGINT[], ?8::BIGINT[]) d (webhook_id, place, lane) JOIN new USING (place)),
         hooked AS (INSERT INTO due_hooks SELECT id, session_id FROM new WHERE ?9::BIGINT = 1),
         noticed AS (
             INSERT INTO notices (topic, name, created_at)
             SELECT topic, name, ?12::BIGINT FROM turn, unnest(?10::TEXT[], ?11::TEXT[]) n (topic, name))
         SELECT id FROM new ORDER BY place"
    )
});

pub(crate) struct Journal<'a> {
    pub membership: &'a Membership,
    pub audit: Vec<AuditCells>,
    events: Vec<Unlogged>,
    notices: Vec<(Topic, String)>,
    turns: Vec<String>,
    confirmed_member: Option<NodeId>,
}

struct Unlogged {
    event: LoggedEvent,
    /// Its data, sealed if need be.
    stored: String,
    lane: i64,
    message: Option<i64>,
    webhooks: Vec<WebhookId>,
}

impl<'a> Journal<'a> {
    pub(crate) fn new(membership: &'a Membership) -> Self {
        Self {
            membership,
            audit: Vec::new(),
            events: Vec::new(),
            notices: Vec::new(),
            turns: Vec::new(),
            confirmed_member: None,
        }
    }

    pub(crate) fn append(
        &mut self,
        event: LoggedEvent,
        stored: String,
        Place { lane, message }: Place,
        webhooks: Vec<WebhookId>,
    ) {
        self.events.push(Unlogged { event, stored, lane, message, webhooks });
    }
}

/// Outside a cluster, these do nothing.
impl Transaction<'_> {
    /// Has the other nodes read something again.
    pub(crate) fn notice(&mut self, topic: Topic, name: &str) {
        self.journal.iter_mut().for_each(|journal| journal.notices.push((topic, name.to_owned())));
    }

    /// For a write that depends on what it reads. Other nodes that ask for the name wait for this transaction.
    pub(crate) fn take_turn(&mut self, name: &[&str]) -> Result<()> {
        let Some(journal) = &mut self.journal else { return Ok(()) };
        let name = name.join(" ");
        if !journal.turns.contains(&name) {
            self.sql.execute(LOCK_NAME, &[&name])?;
            journal.turns.push(name);
        }
        Ok(())
    }

    /// The node's row stays locked, so that it is not taken for dead before the commit.
    pub(crate) fn check_member(&mut self, node: Option<&NodeId>) -> Result<()> {
        let Some(journal) = &mut self.journal else { return Ok(()) };
        if node.is_none() || journal.confirmed_member.as_ref() != node {
            let found = self.sql.first("SELECT id FROM nodes WHERE id = ?1 FOR KEY SHARE", &[&node])?;
            journal.confirmed_member = Some(found.ok_or(StoreError::NotHolder)?);
        }
        Ok(())
    }

    pub(crate) fn move_unlogged(&mut self, from_lane: i64, to_lane: i64) {
        let events = self.journal.iter_mut().flat_map(|journal| &mut journal.events);
        events.filter(|it| it.lane == from_lane).for_each(|it| it.lane = to_lane);
    }

    pub(crate) fn drop_unlogged(&mut self, webhook: &WebhookId) {
        let events = self.journal.iter_mut().flat_map(|journal| &mut journal.events);
        events.for_each(|it| it.webhooks.retain(|other| other != webhook));
    }

    /// Last, as it takes the lock that every node's commits wait for.
    pub(crate) fn write_journal(&mut self) -> Result<()> {
        if let Some(journal) = self.journal.as_ref().filter(|journal| !journal.audit.is_empty()) {
            AuditCells::insert_all(self.sql, &journal.audit)?;
        }
        let Some(journal) = self.journal.as_mut().filter(|it| !it.events.is_empty() || !it.notices.is_empty()) else {
            return Ok(());
        };
        let (events, notices) = (std::mem::take(&mut journal.events), std::mem::take(&mut journal.notices));
        let deliveries =
            (1_i64..).zip(&events).flat_map(|(place, it)| it.webhooks.iter().map(move |id| (id, place, it.lane)));
        let cursors: Vec<i64> = self.sql.all(
            &APPEND,
            &[
                &List::of(events.iter().map(|it| &it.event.session_id)),
                &List::of(events.iter().map(|it| it.event.event.name())),
                &List::of(events.iter().map(|it| &it.event.subject)),
                &List::of(events.iter().map(|it| &it.stored)),
                &List::of(events.iter().map(|it| it.event.timestamp)),
                &List::of(deliveries.clone().map(|(webhook, ..)| webhook)),
                &List::of(deliveries.clone().map(|(_, place, _)| place)),
                &List::of(deliveries.map(|(.., lane)| lane)),
                &journal.membership.expects_hooks.load(Relaxed),
                &List::of(notices.iter().map(|(topic, _)| topic.name())),
                &List::of(notices.iter().map(|(_, name)| name)),
                &Timestamp::now(),
                &List::of(events.iter().map(|it| it.message)),
            ],
            |row| row.get(0),
        )?;
        if cursors.len() != events.len() || !cursors.is_sorted() {
            return Err(corrupt("events were not numbered in their order"));
        }
        journal.membership.notices_written.fetch_add(notices.len() as u64, Relaxed);
        for (cursor, Unlogged { event, lane, webhooks, .. }) in cursors.into_iter().zip(events) {
            self.news.events.push(Appended { event: Arc::new(LoggedEvent { cursor, ..event }), lane, webhooks });
        }
        Ok(())
    }
}
