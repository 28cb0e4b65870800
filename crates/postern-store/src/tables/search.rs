//! Full-text search, and counts of messages.
//!
//! Words are indexed when a search needs them and not when a message comes, so a gateway that is never searched
//! pays nothing for it. When messages are sealed the index holds keyed digests, which match only whole words.

use postern_model::address::Address;
use postern_model::message::MessageKind;
use postern_model::search::{SearchHit, SearchQuery, words};
use postern_model::session::SessionId;
use postern_model::stats::{Activity, BusyChat, Tally};
use postern_model::{StoreError, Timestamp};

use super::Written;
use super::message_queries::{self as queries, SELECT};
use crate::sql::{Conditions, Param, Result, Sql};
use crate::writer::Transaction;

/// In one transaction, so that messages are not held up for long.
const INDEXED_AT_ONCE: u32 = 1000;

fn progress(sql: &mut dyn Sql) -> Result<i64> {
    Ok(sql.first("SELECT message_id FROM search_progress", &[])?.unwrap_or(i64::MIN))
}

fn index(sql: &mut dyn Sql, row: i64, body: &str) -> Result<()> {
    let insert = match sql.is_postgres() {
        true => "INSERT INTO message_words VALUES (?1, array_to_tsvector(string_to_array(?2, ' ')))",
        false => "INSERT INTO message_words (rowid, words) VALUES (?1, ?2)",
    };
    let sealer = sql.sealer();
    let words: Vec<String> = words(body).into_iter().map(|word| sealer.index_word(word)).collect();
    sql.execute(insert, &[&row, &words.join(" ")]).map(drop)
}

fn form(sql: &dyn Sql) -> String {
    sql.sealer().index_word("form".to_owned())
}

/// The next search builds it again.
pub(crate) fn forget_index(sql: &mut dyn Sql) -> Result<()> {
    sql.script(match sql.is_postgres() {
        true => "DELETE FROM message_words",
        false => "INSERT INTO message_words (message_words) VALUES ('delete-all')",
    })?;
    sql.execute("UPDATE search_progress SET message_id = ?1, form = ?2", &[&i64::MIN, &form(sql)]).map(drop)
}

/// Returns whether more may be left.
pub(super) fn index_more(sql: &mut dyn Sql) -> Result<bool> {
    if sql.first("SELECT form FROM search_progress", &[])? != Some(form(sql)) {
        forget_index(sql)?;
    }
    let select =
        "SELECT id, wa_id, body, context, NULL, NULL, sealed_content FROM messages WHERE id > ?1 ORDER BY id LIMIT ?2";
    let (after, sealer) = (progress(sql)?, sql.sealer());
    let rows: Vec<(i64, String)> = sql.all(select, &[&after, &INDEXED_AT_ONCE], |row| {
        Ok((row.get(0)?, Written::read(row, 1, &sealer)?.searchable()?))
    })?;
    rows.iter().try_for_each(|(row, body)| index(sql, *row, body))?;
    if let Some((last, _)) = rows.last() {
        sql.execute("UPDATE search_progress SET message_id = ?1", &[last])?;
    }
    Ok(rows.len() == INDEXED_AT_ONCE as usize)
}

/// For a message that has changed, or has come in among those already indexed.
pub(super) fn index_again(sql: &mut dyn Sql, row: i64, body: &str) -> Result<()> {
    if row > progress(sql)? {
        return Ok(());
    }
    unindex(sql, "?1", &[&row])?;
    index(sql, row, body)
}

/// For the messages whose ids `selection` gives.
pub(super) fn unindex(sql: &mut dyn Sql, selection: &str, params: &[&dyn Param]) -> Result<()> {
    if sql.execute(&format!("DELETE FROM message_words WHERE rowid IN ({selection})"), params)? > 0
        && !sql.is_postgres()
    {
        sql.execute("UPDATE search_progress SET has_deleted = 1", &[])?;
    }
    Ok(())
}

/// SQLite's index only marks what is deleted, until its parts are merged. Returns whether more may be left.
pub(crate) fn purge_index(tx: &mut Transaction<'_>, is_first_step: bool) -> Result<bool> {
    const PAGES_AT_ONCE: i64 = 200;
    let sql = &mut *tx.sql;
    if sql.is_postgres() || sql.first("SELECT has_deleted FROM search_progress", &[])? != Some(true) {
        return Ok(false);
    }
    // A negative number begins a merge of all parts. Fewer than two changes mean that there was nothing to merge.
    let changes = |sql: &mut dyn Sql| Ok::<i64, StoreError>(sql.first("SELECT total_changes()", &[])?.unwrap_or(0));
    let (before, pages) = (changes(sql)?, if is_first_step { -PAGES_AT_ONCE } else { PAGES_AT_ONCE });
    sql.execute("INSERT INTO message_words (message_words, rank) VALUES ('merge', ?1)", &[&pages])?;
    let has_merged = changes(sql)? - before >= 2;
    if !has_merged && is_first_step {
        sql.execute("UPDATE search_progress SET has_deleted = 0", &[])?;
    }
    tx.has_purged = true;
    Ok(has_merged)
}

pub(super) fn find(
    sql: &mut dyn Sql,
    SearchQuery { words, sessions, filter }: &SearchQuery,
) -> Result<(Vec<SearchHit>, u64)> {
    let mut conditions = Conditions::default();
    let (sealer, session) = (sql.sealer(), sessions.first().filter(|_| sessions.len() == 1));
    let words: Vec<String> = words.iter().map(|word| sealer.index_word(word.clone())).collect();
    // A word is letters and digits alone, so none can be taken for either database's operators.
    let terms = |pattern: &str, and| words.iter().map(|word| pattern.replace("{}", word)).collect::<Vec<_>>().join(and);
    let matches = match sql.is_postgres() {
        true => format!("words @@ CAST(CAST({} AS TEXT) AS TSQUERY)", conditions.bind(terms("'{}':*", " & "))),
        false => format!("message_words MATCH {}", conditions.bind(terms("\"{}\"*", " "))),
    };
    conditions.add(format!("m.id IN (SELECT rowid FROM message_words WHERE {matches})"));
    conditions.in_sessions("m.session_id || ''", sessions);
    if let Some(chat) = &filter.chat {
        let chats = queries::chats_named(&mut conditions, session, std::slice::from_ref(chat));
        conditions.add(format!("m.chat_id + 0 IN {chats}"));
    }
    queries::narrow(&mut conditions, session, filter);
    let total =
        sql.first(&format!("SELECT count(*) FROM messages m WHERE {}", conditions.sql()), &conditions.params())?;
    let (limit, offset) = (conditions.bind(filter.page.limit), conditions.bind(filter.page.offset));
    let select = format!("{SELECT} WHERE {} ORDER BY m.id DESC LIMIT {limit} OFFSET {offset}", conditions.sql());
    let budget = queries::PageBudget::default();
    let hits = sql.all(&select, &conditions.params(), |row| {
        Ok(SearchHit { session: row.get(1)?, message: budget.read(row, &sealer)?.0 })
    })?;
    Ok((hits, total.unwrap_or(0)))
}

pub(super) fn activity(sql: &mut dyn Sql, session: Option<&SessionId>, since: Timestamp) -> Result<Activity> {
    let mut conditions = Conditions::default();
    conditions.compare("m.session_id =", session.cloned());
    conditions.compare("m.sent_at >=", Some(since));
    let (filter, params) = (conditions.sql(), conditions.params());
    let tallies = format!(
        "SELECT session_id, sent_at / 3600000 * 3600000, kind, count(*) FILTER (WHERE from_me = 1 AND status <> 'failed'),
                count(*) FILTER (WHERE from_me = 0), count(*) FILTER (WHERE status = 'failed')
         FROM messages m WHERE {filter} GROUP BY 1, 2, 3 ORDER BY 2"
    );
    let top_chats = format!(
        "SELECT c.address, coalesce(c.saved_name, c.name), t.messages, t.latest
         FROM (SELECT chat_id, count(*) AS messages, max(sent_at) AS latest FROM messages m WHERE {filter}
               GROUP BY chat_id ORDER BY 2 DESC LIMIT 10) t
         JOIN chats c ON c.id = t.chat_id ORDER BY 3 DESC"
    );
    Ok(Activity {
        tallies: sql.all(&tallies, &params, |row| {
            let (session, hour, kind) = (row.get(0)?, row.get(1)?, row.named(2, MessageKind::from_name)?);
            Ok(Tally { session, hour, kind, sent: row.get(3)?, received: row.get(4)?, failed: row.get(5)? })
        })?,
        top_chats: sql.all(&top_chats, &params, |row| {
            let address = Address::from_trusted(&row.get::<String>(0)?);
            Ok(BusyChat { address, name: row.get(1)?, messages: row.get(2)?, last_active: row.get(3)? })
        })?,
    })
}
