//! Reading messages.

use postern_core::ports::store::KeyedMessage;
use postern_model::address::Address;
use postern_model::message::{DeliveryStatus, Message, MessageKind, MessagePage, MessageQuery, StoredMessage};
use postern_model::session::SessionId;
use postern_model::{StoreError, Timestamp};

use super::{Written, chats, deletions};
use crate::seal::Sealer;
use crate::sql::{Conditions, Param, Result, Row, Sql, Value, corrupt};

macro_rules! select_messages {
    ($rest:literal) => {
        concat!(
            "SELECT m.id, m.session_id, m.account, c.address, c.lid, a.address, a.lid, m.from_me, m.push_name, m.kind,
                    m.sent_at, coalesce(c.saved_name, c.name), m.status, m.failure, m.created_at, m.chat_id,
                    m.wa_id, m.body, m.context, m.payload, m.raw, m.sealed_content
             FROM messages m JOIN chats c ON c.id = m.chat_id LEFT JOIN chats a ON a.id = m.author_id ",
            $rest
        )
    };
}

/// A message, and the id of its chat.
pub(super) type Located = (StoredMessage, i64);

pub(super) const SELECT: &str = select_messages!("");
const CONTENT_COLUMNS: std::ops::RangeInclusive<usize> = 17..=21;

pub(super) fn read(row: &dyn Row, sealer: &Sealer) -> Result<Located> {
    let has_author = row.get::<Option<String>>(5)?.is_some();
    let message = Message {
        id: row.get(16)?,
        account: row.get::<String>(2)?.parse().map_err(corrupt)?,
        chat: chats::read_peer(row, 3)?,
        author: has_author.then(|| chats::read_peer(row, 5)).transpose()?,
        from_me: row.get(7)?,
        push_name: row.get(8)?,
        content: Written::read(row, 16, sealer)?.content(row.named(9, MessageKind::from_name)?)?,
        sent_at: row.get(10)?,
    };
    let stored = StoredMessage {
        row: row.get(0)?,
        message,
        chat_name: row.get(11)?,
        status: row.named(12, DeliveryStatus::from_name)?,
        failure: row.json(13)?,
        created_at: row.get(14)?,
    };
    Ok((stored, row.get(15)?))
}

fn select(sql: &mut dyn Sql, query: &str, params: &[&dyn Param]) -> Result<Vec<Located>> {
    let sealer = sql.sealer();
    sql.all(query, params, |row| read(row, &sealer))
}

/// Refuses a page that would take too much memory. Strangers choose the size of messages, and callers how many to read.
#[derive(Default)]
pub(super) struct PageBudget(std::cell::Cell<usize>);

impl PageBudget {
    const MOST_MB: usize = 32;

    /// A page's first message is always read.
    pub(super) fn read(&self, row: &dyn Row, sealer: &Sealer) -> Result<Located> {
        if self.0.get() > Self::MOST_MB << 20 {
            return Err(StoreError::PageTooLarge { most_mb: Self::MOST_MB });
        }
        for column in CONTENT_COLUMNS {
            self.0.set(
                self.0.get()
                    + match row.value(column)? {
                        Value::Text(text) => text.len(),
                        Value::Blob(bytes) => bytes.len(),
                        _ => 0,
                    },
            );
        }
        read(row, sealer)
    }
}

fn unlocated(messages: Vec<Located>) -> Vec<StoredMessage> {
    messages.into_iter().map(|(stored, _)| stored).collect()
}

pub(super) fn by_row(sql: &mut dyn Sql, session: &SessionId, row: i64) -> Result<Option<Located>> {
    Ok(select(sql, select_messages!("WHERE m.id = ?2 AND m.session_id = ?1"), &[session, &row])?.pop())
}

// Here and below, `|| ''` keeps the planner from walking the session's index when a better one applies.
pub(super) fn own_by_id(sql: &mut dyn Sql, session: &SessionId, id: &str) -> Result<Vec<Located>> {
    select(sql, select_messages!("WHERE m.wa_id = ?2 AND m.session_id || '' = ?1 AND m.from_me = 1"), &[session, &id])
}

/// The messages of one id in a chat. In a group several people may have used it.
pub(super) fn in_chat(sql: &mut dyn Sql, chat_id: i64, id: &str) -> Result<Vec<StoredMessage>> {
    select(sql, select_messages!("WHERE m.wa_id = ?2 AND m.chat_id + 0 = ?1"), &[&chat_id, &id]).map(unlocated)
}

pub(super) fn pending(sql: &mut dyn Sql, session: &SessionId) -> Result<Vec<Located>> {
    let pending = select_messages!("WHERE m.id IN (SELECT message_id FROM outbox WHERE session_id = ?1) ORDER BY m.id");
    select(sql, pending, &[session])
}

pub(super) fn by_key(sql: &mut dyn Sql, session: &SessionId, key: &str) -> Result<Option<KeyedMessage>> {
    let found = sql.one(
        "SELECT fingerprint, message_id FROM idempotency_keys WHERE session_id = ?1 AND name = ?2 AND expires_at > ?3",
        &[session, &key, &Timestamp::now()],
        |row| Ok((row.get(0)?, row.get(1)?)),
    )?;
    let Some((fingerprint, row)) = found else { return Ok(None) };
    let message = match by_row(sql, session, row)? {
        Some((message, _)) => Some(message),
        None => deletions::stand_in(sql, row)?,
    };
    Ok(message.map(|message| KeyedMessage { fingerprint, message }))
}

pub(super) fn page(sql: &mut dyn Sql, session: &SessionId, query: &MessageQuery) -> Result<MessagePage> {
    let chat = match &query.chat {
        Some(address) => match chats::find(sql, session, address)? {
            Some(chat) => Some(chat),
            None => return Ok(MessagePage::default()),
        },
        None => None,
    };
    let mut conditions = Conditions::default();
    match (&chat, &query.id) {
        (Some(chat), None) => conditions.compare("m.chat_id =", Some(chat.id)),
        (Some(chat), Some(_)) => conditions.compare("m.chat_id + 0 =", Some(chat.id)),
        (None, None) => conditions.compare("m.session_id =", Some(session.clone())),
        (None, Some(_)) => conditions.compare("m.session_id || '' =", Some(session.clone())),
    }
    narrow(&mut conditions, Some(session), query);

    // The running counts keep a page's cost independent of how many messages there are.
    let total = match (conditions.len(), &chat) {
        (1, Some(chat)) => chat.message_count,
        (1, None) => chats::message_total(sql, session)?,
        _ => {
            let count = format!("SELECT count(*) FROM messages m WHERE {}", conditions.sql());
            sql.first(&count, &conditions.params())?.unwrap_or(0)
        }
    };
    let order = if query.by_sent_time { "m.sent_at DESC, m.id DESC" } else { "m.id DESC" };
    match query.after {
        Some(after) if query.by_sent_time => {
            let after = conditions.bind(after);
            conditions.add(format!("(m.sent_at, m.id) < (SELECT sent_at, id FROM messages WHERE id = {after})"));
        }
        after => conditions.compare("m.id <", after),
    }
    let (limit, offset) = (conditions.bind(query.page.limit), conditions.bind(query.page.offset));
    let paged = format!("{SELECT} WHERE {} ORDER BY {order} LIMIT {limit} OFFSET {offset}", conditions.sql());
    let (sealer, budget) = (sql.sealer(), PageBudget::default());
    let messages = sql.all(&paged, &conditions.params(), |row| Ok(budget.read(row, &sealer)?.0))?;
    Ok(MessagePage { messages, total })
}

/// Adds all of the query's conditions but its chat.
pub(super) fn narrow(conditions: &mut Conditions, session: Option<&SessionId>, query: &MessageQuery) {
    if !query.among.is_empty() {
        let chats = chats_named(conditions, session, &query.among);
        conditions.add(format!("m.chat_id IN {chats}"));
    }
    conditions.compare("m.wa_id =", query.id.clone());
    conditions.compare("m.from_me =", query.from_me);
    conditions.compare("m.kind =", query.kind.map(MessageKind::name));
    conditions.compare("m.sent_at >=", query.since);
    conditions.compare("m.sent_at <", query.until);
    if let Some(from) = &query.from {
        let person = chats_named(conditions, session, std::slice::from_ref(from));
        let account = conditions.bind(from.phone().map(ToString::to_string));
        conditions.add(format!(
            "(m.from_me = 1 AND m.account = {account}
              OR m.from_me = 0 AND (m.chat_id IN {person} OR m.author_id IN {person}))"
        ));
    }
}

/// A subquery for the ids of the chats that go by some addresses.
pub(super) fn chats_named(conditions: &mut Conditions, session: Option<&SessionId>, addresses: &[Address]) -> String {
    let lids =
        addresses.iter().filter_map(|address| if let Address::Lid(lid) = address { Some(lid.clone()) } else { None });
    let (lids, names) = (conditions.list(lids), conditions.list(addresses.iter().map(Address::to_string)));
    let scope =
        session.map(|session| format!(" AND session_id = {}", conditions.bind(session.clone()))).unwrap_or_default();
    format!(
        "(SELECT id FROM chats WHERE address IN {names}{scope} UNION SELECT id FROM chats WHERE lid IN {lids}{scope})"
    )
}
