//! Chats day by day, for what keeps an index of them elsewhere.

use std::time::Duration;

use postern_model::Timestamp;
use postern_model::address::{Address, ChatKind};
use postern_model::message::StoredMessage;
use postern_model::session::SessionId;
use postern_model::stats::ChatDay;

use super::{chats, message_queries};
use crate::sql::{Conditions, Result, Sql};

const DAY: Duration = Duration::from_secs(86_400);

/// `None` when the session has no such chat.
fn narrowed(
    sql: &mut dyn Sql,
    session: &SessionId,
    chat: Option<&Address>,
    rows: Option<(i64, i64)>,
) -> Result<Option<Conditions>> {
    let mut conditions = Conditions::default();
    match chat.map(|chat| chats::find(sql, session, chat)).transpose()? {
        Some(None) => return Ok(None),
        Some(Some(chat)) => conditions.compare("m.chat_id =", Some(chat.id)),
        None => conditions.compare("m.session_id =", Some(session.clone())),
    }
    conditions.compare("m.id >=", rows.map(|(first, _)| first));
    conditions.compare("m.id <=", rows.map(|(_, last)| last));
    conditions.add("m.status <> 'failed' AND m.sent_at >= 0".to_owned());
    Ok(Some(conditions))
}

pub(super) fn list(
    sql: &mut dyn Sql,
    session: &SessionId,
    chat: Option<&Address>,
    rows: Option<(i64, i64)>,
) -> Result<Vec<ChatDay>> {
    let Some(conditions) = narrowed(sql, session, chat, rows)? else { return Ok(Vec::new()) };
    // A revocation weighs more than any text that it takes away.
    let select = format!(
        "SELECT c.address, d.day, d.first_id, d.last_id, d.messages, d.size
         FROM (SELECT chat_id, sent_at / 86400000 * 86400000 AS day, min(id) AS first_id, max(id) AS last_id,
                      count(*) AS messages,
                      CAST(sum(length(body) + coalesce(length(context), 0) + CASE kind WHEN 'revoked' THEN 1000000000 ELSE 0 END)
                           AS BIGINT) AS size
               FROM messages m WHERE {} GROUP BY 1, 2) d
         JOIN chats c ON c.id = d.chat_id ORDER BY d.day DESC",
        conditions.sql()
    );
    let mut days = sql.all(&select, &conditions.params(), |row| {
        let (chat, day): (_, Timestamp) = (Address::from_trusted(&row.get::<String>(0)?), row.get(1)?);
        Ok(ChatDay { chat, day, rows: (row.get(2)?, row.get(3)?), messages: row.get(4)?, size: row.get(5)? })
    })?;
    days.retain(|day| matches!(day.chat.kind(), ChatKind::Individual | ChatKind::Group));
    Ok(days)
}

pub(super) fn messages(
    sql: &mut dyn Sql,
    session: &SessionId,
    day: &ChatDay,
    limit: u32,
) -> Result<Vec<StoredMessage>> {
    let Some(mut conditions) = narrowed(sql, session, Some(&day.chat), Some(day.rows))? else { return Ok(Vec::new()) };
    conditions.compare("m.sent_at >=", Some(day.day));
    conditions.compare("m.sent_at <", Some(day.day + DAY));
    let (limit, sealer) = (conditions.bind(limit), sql.sealer());
    let select = format!("{} WHERE {} ORDER BY m.id LIMIT {limit}", message_queries::SELECT, conditions.sql());
    sql.all(&select, &conditions.params(), |row| Ok(message_queries::read(row, &sealer)?.0))
}
