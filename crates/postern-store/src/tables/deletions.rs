//! Deleting messages, and what is kept of them so that they stay deleted.

use postern_model::Timestamp;
use postern_model::address::Address;
use postern_model::content::Content;
use postern_model::message::{DeliveryStatus, Message, MessageKind, StoredMessage};

use super::arrivals::SEEN_FOR;
use super::{blobs, chats, search};
use crate::sql::{Param, Result, Sql, corrupt};
use crate::writer::Transaction;

/// What becomes of a deleted message's events. The numbers are part of the stored format.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum EventFate {
    /// Retention has an age of its own for events.
    Stay = 0,
    LoseContent = 1,
    Go = 2,
}

impl EventFate {
    pub(super) fn from_number(number: i64) -> Self {
        [Self::LoseContent, Self::Go].into_iter().find(|fate| *fate as i64 == number).unwrap_or(Self::Stay)
    }
}

/// Remembers the messages whose ids `selection` gives as deleted, for as long as WhatsApp may deliver them again.
pub(super) fn remember(
    tx: &mut Transaction<'_>,
    selection: &str,
    params: &[&dyn Param],
    fate: EventFate,
) -> Result<()> {
    let (now, lasts) = (format!("CAST(?{} AS BIGINT)", params.len() + 1), SEEN_FOR.as_millis());
    let since = if fate == EventFate::Stay { "created_at" } else { &now };
    let upsert = format!(
        "INSERT INTO deleted_messages
         SELECT id, session_id, wa_id, account, chat_id, CASE WHEN from_me = 1 THEN 0 ELSE coalesce(author_id, 0) END,
                from_me, sent_at, {fate}, {is_purged}, {since} + {lasts}
         FROM messages WHERE id IN ({selection}) AND {since} + {lasts} > {now}
         ON CONFLICT (message_id) DO UPDATE SET event_fate = {fate}, is_purged = 0, expires_at = excluded.expires_at
         WHERE deleted_messages.event_fate < {fate}",
        is_purged = u8::from(fate == EventFate::Stay),
        fate = fate as i64,
    );
    tx.news.has_deleted |= tx.sql.execute(&upsert, &[params, &[&Timestamp::now()]].concat())? > 0;
    Ok(())
}

/// Deletes the messages whose ids `selection` gives, and keeps their chats' counts. Returns how many.
pub(super) fn delete(tx: &mut Transaction<'_>, selection: &str, params: &[&dyn Param], fate: EventFate) -> Result<u64> {
    remember(tx, selection, params, fate)?;
    delete_and_count(tx, selection, params)
}

/// As [`delete`], but nothing is remembered of them.
pub(super) fn delete_and_count(tx: &mut Transaction<'_>, selection: &str, params: &[&dyn Param]) -> Result<u64> {
    let by_chat = format!("SELECT chat_id, count(*) FROM messages WHERE id IN ({selection}) GROUP BY chat_id");
    let counts: Vec<(i64, i64)> = tx.sql.all(&by_chat, params, |row| Ok((row.get(0)?, row.get(1)?)))?;
    if counts.is_empty() {
        return Ok(0);
    }
    let removed = delete_rows(tx, selection, params)?;
    counts.into_iter().try_for_each(|(chat, count)| chats::count_removal(tx.sql, chat, count))?;
    Ok(removed)
}

/// With all that hangs on them.
pub(super) fn delete_rows(tx: &mut Transaction<'_>, selection: &str, params: &[&dyn Param]) -> Result<u64> {
    blobs::doubt_those_of(tx.sql, selection, params)?;
    search::unindex(tx.sql, selection, params)?;
    for table in ["reactions", "outbox", "jobs"] {
        tx.sql.execute(&format!("DELETE FROM {table} WHERE message_id IN ({selection})"), params)?;
    }
    let removed = tx.sql.execute(&format!("DELETE FROM messages WHERE id IN ({selection})"), params)?;
    tx.news.has_deleted |= removed > 0;
    Ok(removed)
}

/// An empty message in place of a deleted one, so that its idempotency key still sends nothing.
pub(super) fn stand_in(sql: &mut dyn Sql, row: i64) -> Result<Option<StoredMessage>> {
    let select = "SELECT d.wa_id, d.account, d.sent_at, c.address, c.lid
                  FROM deleted_messages d LEFT JOIN chats c ON c.id = d.chat_id WHERE d.message_id = ?1";
    sql.one(select, &[&row], |found| {
        let is_chat_known = found.get::<Option<String>>(3)?.is_some();
        let message = Message {
            id: found.get(0)?,
            account: found.get::<String>(1)?.parse().map_err(corrupt)?,
            chat: if is_chat_known { chats::read_peer(found, 3)? } else { Address::erased().into() },
            author: None,
            from_me: true,
            push_name: None,
            content: Content { kind: MessageKind::Revoked, ..Content::default() },
            sent_at: found.get(2)?,
        };
        let (status, created_at) = (DeliveryStatus::Sent, message.sent_at);
        Ok(StoredMessage { row, message, chat_name: None, status, failure: None, created_at })
    })
}

/// A stored or deleted message that has the id of one that is arriving.
pub(super) struct Namesake {
    /// `None` for a chat or a person whose row is gone, which may then be any.
    chat: Option<i64>,
    author: Option<i64>,
    from_me: bool,
    /// The row of a message of no known kind, which may be standing in for the one that is arriving.
    pub unknown_row: Option<i64>,
}

impl Namesake {
    pub(super) fn all(sql: &mut dyn Sql, session: &dyn Param, id: &str) -> Result<Vec<Self>> {
        let select = "
            SELECT chat_id, coalesce(author_id, 0), from_me, CASE WHEN kind = 'unknown' THEN id END
            FROM messages WHERE wa_id = ?1 AND session_id || '' = ?2
            UNION ALL
            SELECT c.id, CASE WHEN d.author_id = 0 THEN 0 ELSE a.id END, d.from_me, NULL
            FROM deleted_messages d LEFT JOIN chats c ON c.id = d.chat_id LEFT JOIN chats a ON a.id = d.author_id
            WHERE d.wa_id = ?1 AND d.session_id = ?2";
        sql.all(select, &[&id, session], |row| {
            Ok(Self { chat: row.get(0)?, author: row.get(1)?, from_me: row.get(2)?, unknown_row: row.get(3)? })
        })
    }

    /// Whether its writer has been forgotten, and should not be stored again for the sake of a repeat.
    pub(super) fn is_forgotten(&self, from_me: bool) -> bool {
        self.from_me == from_me && (self.chat.is_none() || self.author.is_none())
    }

    /// A channel has one voice, whichever of its admins wrote. So has the account, from here or from its phone.
    pub(super) fn is(&self, chat: &chats::ChatRow, from_me: bool, author: i64) -> bool {
        let is_channel = matches!(chat.peer.address, Address::Channel(_));
        self.chat == Some(chat.id)
            && (is_channel || self.from_me == from_me && (from_me || self.author == Some(author)))
    }
}
