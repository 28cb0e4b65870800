//! One row for each person, under whichever of their names are known.

use postern_model::Timestamp;
use postern_model::address::{Address, Peer};
use postern_model::session::SessionId;

use super::arrivals;
use crate::sql::{Conditions, Param, Result, Row, Sql};
use crate::writer::Transaction;

pub(super) struct ChatRow {
    pub id: i64,
    pub peer: Peer,
    pub name: Option<String>,
    pub message_count: u64,
    pub timer: Option<u32>,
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
                "SELECT id, address, lid, name, message_count, last_message_id, timer FROM chats WHERE session_id = ?1 AND ",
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
            timer: row.get(6)?,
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
        (Some(a), Some(b)) => merge(tx, a, b)?,
        (Some(chat), None) | (None, Some(chat)) => chat,
        (None, None) => {
            let insert = "INSERT INTO chats (session_id, address, lid) VALUES (?1, ?2, ?3)";
            let id = sql.insert(insert, &[session, &peer.address.to_string(), &peer.lid])?;
            return Ok(ChatRow {
                id,
                peer: peer.clone(),
                name: None,
                message_count: 0,
                last_message_id: 0,
                timer: None,
            });
        }
    };
    rename(tx.sql, chat.id, peer)?;
    Ok(ChatRow { peer: peer.clone(), ..chat })
}

pub(super) fn respell(tx: &mut Transaction<'_>, session: &SessionId, typed: &Address, actual: &Address) -> Result<()> {
    let Some(chat) = find(tx.sql, session, typed)?.filter(|_| typed != actual) else { return Ok(()) };
    let (peer, chat) = match find(tx.sql, session, actual)? {
        Some(other) => (other.peer.clone(), merge(tx, chat, other)?),
        None => (Peer { address: actual.clone(), lid: chat.peer.lid.clone() }, chat),
    };
    rename(tx.sql, chat.id, &peer)
}

fn rename(sql: &mut dyn Sql, id: i64, peer: &Peer) -> Result<()> {
    let update = "UPDATE chats SET address = ?2, lid = ?3 WHERE id = ?1";
    sql.execute(update, &[&id, &peer.address.to_string(), &peer.lid]).map(drop)
}

fn merge(tx: &mut Transaction<'_>, a: ChatRow, b: ChatRow) -> Result<ChatRow> {
    let recency = |chat: &ChatRow| (chat.last_message_id != 0, chat.last_message_id);
    let (kept, gone) = if recency(&a) >= recency(&b) { (a, b) } else { (b, a) };
    let name = kept.name.or(gone.name);
    // A chat's id is its delivery lane.
    tx.move_unlogged(gone.id, kept.id);
    let sql = &mut *tx.sql;
    tx.news.lanes_merged |= sql.execute("UPDATE deliveries SET lane = ?1 WHERE lane = ?2", &[&kept.id, &gone.id])? > 0;
    sql.execute("UPDATE delivery_failures SET lane = ?1 WHERE lane = ?2", &[&kept.id, &gone.id])?;
    sql.execute("UPDATE jobs SET chat_id = ?1 WHERE chat_id = ?2", &[&kept.id, &gone.id])?;
    sql.execute("UPDATE messages SET chat_id = ?1 WHERE chat_id = ?2", &[&kept.id, &gone.id])?;
    sql.execute("UPDATE messages SET author_id = ?1 WHERE author_id = ?2", &[&kept.id, &gone.id])?;
    sql.execute(
        "UPDATE chats SET name = ?3,
            saved_name = coalesce(saved_name, (SELECT saved_name FROM chats WHERE id = ?2)),
            muted_until = coalesce(muted_until, (SELECT muted_until FROM chats WHERE id = ?2)),
            timer = coalesce(timer, (SELECT timer FROM chats WHERE id = ?2)),
             active_at = coalesce(active_at, (SELECT active_at FROM chats WHERE id = ?2)),
            pinned = pinned | (SELECT pinned FROM chats WHERE id = ?2),
            archived = archived | (SELECT archived FROM chats WHERE id = ?2),
            unread = unread + (SELECT unread FROM chats WHERE id = ?2),
            message_count = message_count + (SELECT message_count FROM chats WHERE id = ?2)
         WHERE id = ?1",
        &[&kept.id, &gone.id, &name],
    )?;
    for (table, person, other) in [("chat_labels", "chat_id", "label"), ("reactions", "sender_id", "message_id")] {
        let doubled = format!("{other} IN (SELECT {other} FROM {table} WHERE {person} = ?1)");
        sql.execute(&format!("DELETE FROM {table} WHERE {person} = ?2 AND {doubled}"), &[&kept.id, &gone.id])?;
        sql.execute(&format!("UPDATE {table} SET {person} = ?1 WHERE {person} = ?2"), &[&kept.id, &gone.id])?;
    }
    sql.execute("DELETE FROM chats WHERE id = ?1", &[&gone.id])?;
    Ok(ChatRow {
        name,
        timer: kept.timer.or(gone.timer),
        message_count: kept.message_count + gone.message_count,
        ..kept
    })
}

/// Also saves the chat's name and timer. Writing in a chat counts as having read it, and history counts as read.
pub(super) fn count_message(sql: &mut dyn Sql, chat: &ChatRow, message_id: i64, from_me: bool) -> Result<()> {
    sql.execute(
        "UPDATE chats SET message_count = message_count + 1, name = ?4, timer = ?5, active_at = ?6,
            last_message_id = CASE WHEN last_message_id = 0 OR last_message_id < ?2 THEN ?2 ELSE last_message_id END,
            unread = CASE WHEN ?2 < 0 THEN unread ELSE (unread + 1) * ?3 END
         WHERE id = ?1",
        &[&chat.id, &message_id, &!from_me, &chat.name, &chat.timer, &Timestamp::now()],
    )
    .map(drop)
}

/// Only what came after the message of that id stays unread.
pub(super) fn read_through(sql: &mut dyn Sql, session: &SessionId, id: &str) -> Result<()> {
    let named = "SELECT m.chat_id, m.id, c.unread FROM messages m JOIN chats c ON c.id = m.chat_id
                 WHERE m.session_id = ?1 AND m.wa_id = ?2 AND m.from_me = 0 AND c.unread > 0";
    let update = "UPDATE chats SET unread = (
                      SELECT count(*) FROM (SELECT 1 FROM messages WHERE chat_id = ?1 AND id > ?2 AND from_me = 0 LIMIT ?3) later)
                  WHERE id = ?1";
    let found: Vec<[i64; 3]> = sql.all(named, &[session, &id], |row| Ok([row.get(0)?, row.get(1)?, row.get(2)?]))?;
    found.iter().try_for_each(|[chat, row, unread]| sql.execute(update, &[chat, row, unread]).map(drop))
}

/// An emptied chat keeps the id of its last message, and so its place in the list.
pub(super) fn count_removal(sql: &mut dyn Sql, chat_id: i64, removed: i64) -> Result<()> {
    sql.execute(
        "UPDATE chats SET message_count = message_count - ?2,
            unread = CASE WHEN unread > message_count - ?2 THEN message_count - ?2 ELSE unread END,
            last_message_id = coalesce((SELECT max(id) FROM messages WHERE chat_id = ?1), last_message_id)
         WHERE id = ?1",
        &[&chat_id, &removed],
    )
    .map(drop)
}

pub(super) fn set(sql: &mut dyn Sql, chat: &ChatRow, column: &'static str, value: &dyn Param) -> Result<()> {
    sql.execute(&format!("UPDATE chats SET {column} = ?2 WHERE id = ?1"), &[&chat.id, value]).map(drop)
}

/// A person's name comes with what they write, and is kept for as long.
pub(super) fn set_name(sql: &mut dyn Sql, chat: &ChatRow, name: &str) -> Result<()> {
    sql.execute("UPDATE chats SET name = ?2, active_at = ?3 WHERE id = ?1", &[&chat.id, &name, &Timestamp::now()])
        .map(drop)
}

/// Removes chats that have no messages left. Returns how many.
pub(super) fn forget(tx: &mut Transaction<'_>, session: &SessionId, ids: &[i64]) -> Result<u64> {
    // A change is remembered under the ids of its chat and its sender, which the person will not get again.
    let (sql, mut changes) = (&mut *tx.sql, Vec::new());
    sql.each("SELECT name FROM seen WHERE session_id = ?1 AND name LIKE 'change %'", &[session], &mut |row| {
        let name: String = row.get(0)?;
        if let [_, chat, sender, change] = name.splitn(4, ' ').collect::<Vec<_>>()[..]
            && [chat, sender].iter().any(|id| id.parse().is_ok_and(|id| ids.contains(&id)))
        {
            changes.push(format!("forgotten {change}"));
        }
        Ok(())
    })?;
    changes.iter().try_for_each(|name| arrivals::is_new(sql, session, name).map(drop))?;

    let mut conditions = Conditions::default();
    let listed = conditions.list(ids.iter().copied());
    for table in ["chat_labels", "jobs"] {
        sql.execute(&format!("DELETE FROM {table} WHERE chat_id IN {listed}"), &conditions.params())?;
    }
    tx.news.has_deleted = true;
    sql.execute(&format!("DELETE FROM chats WHERE id IN {listed}"), &conditions.params())
}

pub(super) fn was_change_of_forgotten(sql: &mut dyn Sql, session: &SessionId, change: &str) -> Result<bool> {
    let select = "SELECT expires_at FROM seen WHERE session_id = ?1 AND name = ?2";
    Ok(sql.first::<i64>(select, &[session, &format!("forgotten {change}")])?.is_some())
}

pub(super) fn message_total(sql: &mut dyn Sql, session: &SessionId) -> Result<u64> {
    let total = "SELECT CAST(coalesce(sum(message_count), 0) AS BIGINT) FROM chats WHERE session_id = ?1";
    Ok(sql.first(total, &[session])?.unwrap_or(0))
}
