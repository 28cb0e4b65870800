//! What an account's devices keep in step: archived chats, stars, contacts, labels.

use postern_core::ports::store::DocumentKind;
use postern_model::arrival::{ChatChange, MessageChange, StateChange};
use postern_model::session::SessionId;

use super::chat_queries::save_document;
use super::chats::{self, ChatRow};
use super::deletions::{self, EventFate};
use super::{changes, message_queries};
use crate::sql::{Param, Result, json};
use crate::writer::Transaction;

pub(super) fn apply(tx: &mut Transaction<'_>, session: &SessionId, change: &StateChange) -> Result<()> {
    match change {
        StateChange::Chat(chat, change) => {
            let chat = chats::resolve(tx, session, &chat.clone().into())?;
            change_chat(tx, session, &chat, change)
        }
        StateChange::Message { chat, id, from_me, change, .. } => {
            let Some(chat) = chats::find(tx.sql, session, chat)? else { return Ok(()) };
            let found =
                message_queries::in_chat(tx.sql, chat.id, id)?.into_iter().find(|it| it.message.from_me == *from_me);
            match (found, change) {
                (Some(stored), MessageChange::Star(starred)) => {
                    let mut content = stored.message.content.clone();
                    content.context.starred = *starred;
                    changes::rewrite(tx.sql, &stored, &content)
                }
                (Some(stored), MessageChange::Delete) => delete(tx, &chat, "id = ?2", &stored.row),
                (None, _) => Ok(()),
            }
        }
        StateChange::Contact { person, name } => {
            let chat = chats::resolve(tx, session, person)?;
            chats::set(tx.sql, &chat, "saved_name", &name.as_ref().map(|name| &name.full))
        }
        StateChange::Label { id, label } => {
            if label.is_none() {
                tx.sql.execute("DELETE FROM chat_labels WHERE session_id = ?1 AND label = ?2", &[session, id])?;
            }
            save_document(tx.sql, session, DocumentKind::Labels, id, label.as_ref().map(json).transpose()?.as_deref())
        }
    }
}

fn change_chat(tx: &mut Transaction<'_>, session: &SessionId, chat: &ChatRow, change: &ChatChange) -> Result<()> {
    if let ChatChange::Clear(until) | ChatChange::Delete(until) = change {
        delete(tx, chat, "sent_at <= ?2", until)?;
    }
    let sql = &mut *tx.sql;
    match change {
        ChatChange::Archive(archived) => chats::set(sql, chat, "archived", archived),
        ChatChange::Pin(pinned) => chats::set(sql, chat, "pinned", pinned),
        ChatChange::Mute(until) => chats::set(sql, chat, "muted_until", until),
        ChatChange::Read(true) => chats::set(sql, chat, "unread", &0_i64),
        ChatChange::Read(false) => {
            sql.execute("UPDATE chats SET unread = 1 WHERE id = ?1 AND unread = 0", &[&chat.id]).map(drop)
        }
        ChatChange::Clear(_) => Ok(()),
        ChatChange::Delete(_) => {
            let unlist =
                "UPDATE chats SET last_message_id = 0, pinned = 0, archived = 0 WHERE id = ?1 AND message_count = 0";
            sql.execute(unlist, &[&chat.id]).map(drop)
        }
        ChatChange::Label { id, applied: true } => sql
            .execute("INSERT INTO chat_labels VALUES (?1, ?2, ?3) ON CONFLICT DO NOTHING", &[&chat.id, id, session])
            .map(drop),
        ChatChange::Label { id, .. } => {
            sql.execute("DELETE FROM chat_labels WHERE chat_id = ?1 AND label = ?2", &[&chat.id, id]).map(drop)
        }
    }
}

/// Spares what is still to be sent.
fn delete(tx: &mut Transaction<'_>, chat: &ChatRow, condition: &str, value: &dyn Param) -> Result<()> {
    let selection = format!("SELECT id FROM messages WHERE chat_id = ?1 AND status <> 'pending' AND {condition}");
    deletions::delete(tx, &selection, &[&chat.id, value], EventFate::Go).map(drop)
}
