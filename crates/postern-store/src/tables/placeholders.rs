//! Replacing the row that stands in for a message which could not be decrypted.

use postern_model::Timestamp;
use postern_model::message::{Message, StoredMessage};
use postern_model::session::SessionId;

use super::deletions::{self, Namesake};
use super::message_queries;
use crate::sql::{Result, Sql};
use crate::writer::Transaction;

/// One that has been removed, with what had reached it.
pub(super) struct Placeholder {
    stored: StoredMessage,
    reactions: Vec<(i64, String, Timestamp)>,
}

impl Placeholder {
    /// `None` when the namesake is a message in its own right.
    pub(super) fn remove(tx: &mut Transaction<'_>, session: &SessionId, namesake: &Namesake) -> Result<Option<Self>> {
        let found =
            namesake.unknown_row.map(|row| message_queries::by_row(tx.sql, session, row)).transpose()?.flatten();
        let Some((stored, _)) = found.filter(|(stored, _)| stored.message.content.context.undecryptable) else {
            return Ok(None);
        };
        let select = "SELECT sender_id, emoji, reacted_at FROM reactions WHERE message_id = ?1";
        let reactions = tx.sql.all(select, &[&stored.row], |row| Ok((row.get(0)?, row.get(1)?, row.get(2)?)))?;
        deletions::delete_and_count(tx, "?1", &[&stored.row])?;
        Ok(Some(Self { stored, reactions }))
    }

    /// With the edit and the star that came before it.
    pub(super) fn changes_applied_to(&self, message: &Message) -> Message {
        let (mut message, changed) = (message.clone(), &self.stored.message.content);
        let content = &mut message.content;
        content.context.starred |= changed.context.starred;
        if changed.context.edited {
            (content.body, content.context.mentions) = (changed.body.clone(), changed.context.mentions.clone());
            content.context.edited = true;
        }
        message
    }

    /// Gives its reactions and its events to the message in this row.
    pub(super) fn hand_over(self, sql: &mut dyn Sql, row: i64) -> Result<()> {
        for (sender, emoji, at) in &self.reactions {
            sql.execute("INSERT INTO reactions VALUES (?1, ?2, ?3, ?4)", &[&row, sender, emoji, at])?;
        }
        sql.execute("UPDATE events SET message_id = ?1 WHERE message_id = ?2", &[&row, &self.stored.row]).map(drop)
    }
}
