//! Finding and erasing all that is stored about one person.

use postern_core::ports::store::{EventPage, Pending, PersonStore};
use postern_model::address::{Address, Peer};
use postern_model::cluster::Topic;
use postern_model::event::LoggedEvent;
use postern_model::message::StoredMessage;
use postern_model::person::{Erased, GivenReaction, PersonIds};
use postern_model::session::SessionId;
use serde_json::Value;

use super::deletions::{self, EventFate};
use super::message_queries::{self, SELECT};
use super::{batches, changes, chats, events};
use crate::SqlStore;
use crate::seal::Sealer;
use crate::sql::{Conditions, Result, Sql, corrupt};
use crate::writer::Transaction;

/// The rows that one step looks through.
const SCANNED_AT_ONCE: u32 = 500;

impl PersonStore for SqlStore {
    fn sessions_with_data(&self) -> Pending<Vec<SessionId>> {
        let select = "SELECT id FROM sessions UNION SELECT id FROM deleted_sessions ORDER BY 1";
        self.read(move |db| db.sql.all(select, &[], |row| row.get(0)))
    }

    fn events_about(&self, session: &SessionId, person: PersonIds, after: i64) -> Pending<EventPage> {
        let session = session.clone();
        self.read(move |db| {
            let mut page = events_naming(db.sql, db.sealer, &session, &person, after)?;
            page.events.retain(|event| data_of(event).is_ok_and(|data| person.are_subject_of(&data)));
            Ok(page)
        })
    }

    fn reactions_by(&self, session: &SessionId, person: Address) -> Pending<Vec<GivenReaction>> {
        let session = session.clone();
        self.read(move |db| {
            let select = "SELECT c.address, m.wa_id, r.emoji, r.reacted_at
                          FROM reactions r JOIN messages m ON m.id = r.message_id JOIN chats c ON c.id = m.chat_id
                          WHERE r.sender_id = ?1 AND r.emoji <> '' ORDER BY r.reacted_at";
            let id = chats::find(db.sql, &session, &person)?.map(|chat| chat.id);
            db.sql.all(select, &[&id], |row| {
                let chat_id = Address::from_trusted(&row.get::<String>(0)?);
                Ok(GivenReaction { chat_id, message_id: row.get(1)?, emoji: row.get(2)?, reacted_at: row.get(3)? })
            })
        })
    }

    fn erase(&self, session: &SessionId, person: Peer) -> Pending<Erased> {
        let (store, erasure) = (self.clone(), Erasure { session: session.clone(), ids: (&person).into(), person });
        Box::pin(async move {
            store.link_old_events().await?;
            let mut erased = Erased::default();
            for step in [Erasure::messages, Erasure::traces_in_messages, Erasure::events, Erasure::the_rest] {
                let mut next = Some(i64::MIN);
                while let Some(after) = next {
                    let erasure = erasure.clone();
                    let (more, resume) = store.remove(None, move |tx| step(&erasure, tx, after)).await?;
                    erased += more;
                    next = resume;
                }
            }
            Ok(erased)
        })
    }

    fn erase_records(&self, person: PersonIds) -> Pending<()> {
        self.remove(None, move |tx| {
            for id in person.all() {
                let select = "SELECT owner, space, name FROM plugin_records WHERE name LIKE '%' || ?1 || '%'";
                let found: Vec<[String; 3]> =
                    tx.sql.all(select, &[id], |row| Ok([row.get(0)?, row.get(1)?, row.get(2)?]))?;
                for [owner, space, name] in found.iter().filter(|[.., name]| person.are_in(name)) {
                    let delete = "DELETE FROM plugin_records WHERE owner = ?1 AND space = ?2 AND name = ?3";
                    tx.sql.execute(delete, &[owner, space, name])?;
                }
            }
            tx.news.has_deleted = true;
            Ok(())
        })
    }
}

fn data_of(event: &LoggedEvent) -> Result<Value> {
    serde_json::from_str(event.data.get()).map_err(corrupt)
}

/// Events may be sealed, so each has to be read.
fn events_naming(
    sql: &mut dyn Sql,
    sealer: &Sealer,
    session: &SessionId,
    person: &PersonIds,
    after: i64,
) -> Result<EventPage> {
    let select =
        format!("SELECT {} FROM events e WHERE session_id = ?1 AND id > ?2 ORDER BY id LIMIT ?3", events::COLUMNS);
    let mut page = EventPage::default();
    sql.each(&select, &[session, &after, &SCANNED_AT_ONCE], &mut |row| {
        let event = events::read(row, sealer)?;
        (page.through, page.has_more) = (Some(event.cursor), true);
        page.events.extend(person.are_in(event.data.get()).then_some(event));
        Ok(())
    })?;
    Ok(page)
}

#[derive(Clone)]
struct Erasure {
    session: SessionId,
    person: Peer,
    ids: PersonIds,
}

/// What a step has erased, and the id after which it goes on.
type Step = Result<(Erased, Option<i64>)>;

impl Erasure {
    /// The person may have a row under each of their ids, if the session never learned that they are one.
    fn rows(&self, sql: &mut dyn Sql) -> Result<Vec<i64>> {
        let mut conditions = Conditions::default();
        let addresses = [self.person.address.clone(), self.person.stable_address()];
        let chats = message_queries::chats_named(&mut conditions, Some(&self.session), &addresses);
        sql.all(&format!("SELECT id FROM chats WHERE id IN {chats}"), &conditions.params(), |row| row.get(0))
    }

    /// Their chat, and what they wrote elsewhere.
    fn messages(&self, tx: &mut Transaction<'_>, after: i64) -> Step {
        let (mut erased, most) = (Erased::default(), tx.sql.rows_per_deletion());
        for row in self.rows(tx.sql)? {
            for column in ["chat_id", "author_id"] {
                let selection = format!("SELECT id FROM messages WHERE {column} = ?1 ORDER BY id LIMIT ?2");
                let events = format!("SELECT id FROM events WHERE message_id IN ({selection})");
                let cursors = tx.sql.all(&events, &[&row, &most], |row| row.get(0))?;
                erased += delete_events(tx, &cursors)?;
                erased.messages += deletions::delete(tx, &selection, &[&row, &most], EventFate::Go)?;
            }
        }
        Ok((erased, (erased.messages > 0).then_some(after)))
    }

    /// Their votes, and where others quote or mention them.
    fn traces_in_messages(&self, tx: &mut Transaction<'_>, after: i64) -> Step {
        let select = format!(
            "{SELECT} WHERE m.session_id = ?1 AND m.id > ?2 AND (m.context IS NOT NULL OR m.sealed_content IS NOT NULL)
             ORDER BY m.id LIMIT ?3"
        );
        let (mut last, mut changed) = (None, Vec::new());
        tx.sql.each(&select, &[&self.session, &after, &SCANNED_AT_ONCE], &mut |row| {
            let (stored, _) = message_queries::read(row, tx.sealer)?;
            last = Some(stored.row);
            changed.extend(self.without_traces(stored));
            Ok(())
        })?;
        for (stored, has_quoted) in changed {
            changes::rewrite(tx.sql, &stored, &stored.message.content)?;
            let select = format!("SELECT {} FROM events e WHERE message_id = ?1", events::COLUMNS);
            for event in tx.sql.all(&select, &[&stored.row], |row| events::read(row, tx.sealer))? {
                let mut data = data_of(&event)?;
                if let Some(quoted) = data.pointer_mut("/quotedMessage/body").filter(|_| has_quoted) {
                    *quoted = "".into();
                    rewrite_event(tx, event, &data)?;
                }
            }
        }
        Ok((Erased::default(), last))
    }

    /// `None` when it has none. Also says whether it quoted the person.
    fn without_traces(&self, mut stored: StoredMessage) -> Option<(StoredMessage, bool)> {
        let content = &mut stored.message.content;
        let (before, context) = (content.context.clone(), &mut content.context);
        let quote = context.quote.as_mut().filter(|it| it.author.as_ref().is_some_and(|id| self.ids.include(id)));
        let has_quoted = quote.map(|quote| (quote.body, quote.author) = (String::new(), None)).is_some();
        context.mentions.retain(|id| !self.ids.include(id));
        context.votes.retain(|id, _| !self.ids.include(id));
        context.audience.retain(|address| !self.ids.include(&address.to_string()));
        // WhatsApp's own encoding holds the quoted message whole.
        content.raw.take_if(|_| has_quoted);
        (content.context != before).then_some((stored, has_quoted))
    }

    /// Also those that have outlived their messages, and those of calls, groups and presence.
    fn events(&self, tx: &mut Transaction<'_>, after: i64) -> Step {
        let (page, mut cursors) = (events_naming(tx.sql, tx.sealer, &self.session, &self.ids, after)?, Vec::new());
        for event in page.events {
            let mut data = data_of(&event)?;
            if self.ids.are_subject_of(&data) {
                cursors.push(event.cursor);
            } else {
                self.ids.remove_from(&mut data);
                rewrite_event(tx, event, &data)?;
            }
        }
        Ok((delete_events(tx, &cursors)?, page.through))
    }

    /// The contact goes last, as it is what ties the person's ids together.
    fn the_rest(&self, tx: &mut Transaction<'_>, after: i64) -> Step {
        // More may have come meanwhile.
        let (mut erased, resume) = self.messages(tx, after)?;
        if resume.is_some() {
            return Ok((erased, resume));
        }
        for id in self.ids.all() {
            batches::erase_recipient(tx, &self.session, id)?;
            // The keys that expire are copies of messages, and their secrets. The others are needed to decrypt.
            let (digits, _) = id.split_once('@').unwrap_or((id, ""));
            let delete = "DELETE FROM device_keys WHERE session_id = ?1 AND expires_at IS NOT NULL
                          AND (name LIKE ?2 || '@%' OR name LIKE '%|' || ?2 || '@%')";
            tx.sql.execute(delete, &[&self.session, &digits])?;
        }
        let rows = self.rows(tx.sql)?;
        for row in &rows {
            tx.sql.execute("DELETE FROM reactions WHERE sender_id = ?1", &[row])?;
        }
        erased.contacts = chats::forget(tx, &self.session, &rows)?;
        tx.news.has_deleted = true;
        Ok((erased, None))
    }
}

fn rewrite_event(tx: &mut Transaction<'_>, event: LoggedEvent, data: &Value) -> Result<()> {
    events::rewrite(tx, &LoggedEvent { data: serde_json::value::to_raw_value(data).map_err(corrupt)?, ..event })
}

/// Whether or not webhooks and plugins have had them.
fn delete_events(tx: &mut Transaction<'_>, cursors: &[i64]) -> Result<Erased> {
    let mut erased = Erased::default();
    for some in cursors.chunks(SCANNED_AT_ONCE as usize) {
        let mut conditions = Conditions::default();
        let listed = conditions.list(some.iter().copied());
        let params = conditions.params();
        let owed = format!(
            "DELETE FROM deliveries WHERE webhook_id IN (SELECT id FROM webhooks) AND event_id IN {listed}
             RETURNING webhook_id"
        );
        let mut webhooks: Vec<String> = tx.sql.all(&owed, &params, |row| row.get(0))?;
        erased.deliveries += webhooks.len() as u64;
        erased.deliveries +=
            tx.sql.execute(&format!("DELETE FROM delivery_failures WHERE event_id IN {listed}"), &params)?;
        tx.sql.execute(&format!("DELETE FROM due_hooks WHERE event_id IN {listed}"), &params)?;
        erased.events += tx.sql.execute(&format!("DELETE FROM events WHERE id IN {listed}"), &params)?;

        // Their workers hold some of them in memory.
        tx.news.lanes_merged |= !webhooks.is_empty();
        webhooks.sort();
        webhooks.dedup();
        webhooks.iter().for_each(|webhook| tx.notice(Topic::Webhook, webhook));
    }
    Ok(erased)
}
