//! One row for each person, under whichever of their names are known.

use postern_core::address::{Address, Peer};
use postern_core::message::{Chat, MessageKind, Page};
use postern_core::session::SessionId;

use crate::sql::{Result, Row, Sql};
use crate::writer::Transaction;

const PREVIEW_CHARACTERS: usize = 200;

pub(super) struct ChatRow {
    pub id: i64,
    pub peer: Peer,
    pub name: Option<String>,
    pub message_count: u64,
    last_message_id: i64,
}

pub(super) fn read_peer(row: &dyn Row, address_column: usize) -> Result<Peer> {
    Ok(Peer { address: Address::from_trusted(&row.get::<String>(address_column)?), lid: row.get(address_column + 1)? })
}

/// Either of a person's names finds their chat.
pub(super) fn find(sql: &mut dyn Sql, session: &SessionId, address: &Address) -> Result<Option<ChatRow>> {
    macro_rules! by {
        ($column:literal) => {
            concat!(
                "SELECT id, address, lid, name, message_count, last_message_id FROM chats WHERE session_id = ?1 AND ",
                $column,
                " = ?2"
            )
        };
    }
    let read = |row: &dyn Row| {
        Ok(ChatRow {
            id: row.get(0)?,
            peer: read_peer(row, 1)?,
            name: row.get(3)?,
            message_count: row.get(4)?,
            last_message_id: row.get(5)?,
        })
    };
    match address {
        Address::Lid(lid) => sql.one(by!("lid"), &[session, lid], read),
        _ => sql.one(by!("address"), &[session, &address.to_string()], read),
    }
}

/// Finds or makes the chat, and learns whatever `peer` adds to what was known.
pub(super) fn resolve(tx: &mut Transaction<'_>, session: &SessionId, peer: &Peer) -> Result<ChatRow> {
    let sql = &mut *tx.sql;
    let mut by_address = find(sql, session, &peer.address)?;
    let mut by_lid = None;
    if let (Address::Phone(_), Some(lid)) = (&peer.address, &peer.lid) {
        if let Some(known) = by_address.take_if(|chat| chat.peer.lid == peer.lid) {
            return Ok(known);
        }
        // The number has passed to another account. Its former owner keeps their chat, under their LID.
        if let Some(former) = by_address.take_if(|chat| chat.peer.lid.is_some()) {
            rename(sql, former.id, &former.peer.stable_address().into())?;
        }
        by_lid = find(sql, session, &Address::Lid(lid.clone()))?;
    } else if let Some(known) = by_address {
        return Ok(known);
    }

    let chat = match (by_address, by_lid) {
        (Some(a), Some(b)) => merge(sql, a, b, &mut tx.news.lanes_merged)?,
        (Some(chat), None) | (None, Some(chat)) => chat,
        (None, None) => {
            let insert = "INSERT INTO chats (session_id, address, lid) VALUES (?1, ?2, ?3)";
            let id = sql.insert(insert, &[session, &peer.address.to_string(), &peer.lid])?;
            return Ok(ChatRow { id, peer: peer.clone(), name: None, message_count: 0, last_message_id: 0 });
        }
    };
    rename(sql, chat.id, peer)?;
    Ok(ChatRow { peer: peer.clone(), ..chat })
}

fn rename(sql: &mut dyn Sql, id: i64, peer: &Peer) -> Result<()> {
    let update = "UPDATE chats SET address = ?2, lid = ?3 WHERE id = ?1";
    sql.execute(update, &[&id, &peer.address.to_string(), &peer.lid]).map(drop)
}

fn merge(sql: &mut dyn Sql, a: ChatRow, b: ChatRow, lanes_merged: &mut bool) -> Result<ChatRow> {
    let (kept, gone) = if a.last_message_id >= b.last_message_id { (a, b) } else { (b, a) };
    let name = kept.name.or(gone.name);
    // A chat's id is its delivery lane.
    *lanes_merged |= sql.execute("UPDATE deliveries SET lane = ?1 WHERE lane = ?2", &[&kept.id, &gone.id])? > 0;
    sql.execute("UPDATE delivery_failures SET lane = ?1 WHERE lane = ?2", &[&kept.id, &gone.id])?;
    sql.execute("UPDATE messages SET chat_id = ?1 WHERE chat_id = ?2", &[&kept.id, &gone.id])?;
    sql.execute("UPDATE messages SET author_id = ?1 WHERE author_id = ?2", &[&kept.id, &gone.id])?;
    sql.execute(
        "UPDATE chats SET name = ?3,
            unread = unread + (SELECT unread FROM chats WHERE id = ?2),
            message_count = message_count + (SELECT message_count FROM chats WHERE id = ?2)
         WHERE id = ?1",
        &[&kept.id, &gone.id, &name],
    )?;
    sql.execute("DELETE FROM chats WHERE id = ?1", &[&gone.id])?;
    Ok(ChatRow { name, message_count: kept.message_count + gone.message_count, ..kept })
}

/// Writing in a chat counts as having read it.
pub(super) fn count_message(sql: &mut dyn Sql, chat: &ChatRow, message_id: i64, from_me: bool) -> Result<()> {
    sql.execute(
        "UPDATE chats SET message_count = message_count + 1, last_message_id = ?2, unread = (unread + 1) * ?3, name = ?4
         WHERE id = ?1",
        &[&chat.id, &message_id, &!from_me, &chat.name],
    )
    .map(drop)
}

pub(super) fn message_total(sql: &mut dyn Sql, session: &SessionId) -> Result<u64> {
    let total = "SELECT CAST(coalesce(sum(message_count), 0) AS BIGINT) FROM chats WHERE session_id = ?1";
    Ok(sql.first(total, &[session])?.unwrap_or(0))
}

pub(super) fn list(sql: &mut dyn Sql, session: &SessionId, page: Page) -> Result<Vec<Chat>> {
    sql.all(
        "SELECT c.address, c.lid, c.name, c.unread, m.kind, m.body, m.sent_at
         FROM (SELECT * FROM chats WHERE session_id = ?1 AND last_message_id > 0
               ORDER BY last_message_id DESC LIMIT ?2 OFFSET ?3) c
         JOIN messages m ON m.id = c.last_message_id ORDER BY m.id DESC",
        &[session, &page.limit, &page.offset],
        |row| {
            Ok(Chat {
                peer: read_peer(row, 0)?,
                name: row.get(2)?,
                unread: row.get(3)?,
                last_kind: row.named(4, MessageKind::from_name)?,
                last_body: row.get::<String>(5)?.chars().take(PREVIEW_CHARACTERS).collect(),
                last_at: row.get(6)?,
            })
        },
    )
}
