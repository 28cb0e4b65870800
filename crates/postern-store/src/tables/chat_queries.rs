//! Reading chats, contacts and the session's small documents.

use postern_core::ports::store::{ChatStore, DocumentKind, Pending};
use postern_model::address::Address;
use postern_model::message::{Chat, ChatQuery, Contact, Counts, MessageKind, Page};
use postern_model::session::SessionId;

use super::Written;
use super::chats::{self, read_peer};
use super::message_queries::chats_named;
use crate::SqlStore;
use crate::seal::Sealer;
use crate::sql::{Conditions, Result, Row, Sql};

const PREVIEW_CHARACTERS: usize = 200;

impl ChatStore for SqlStore {
    fn chats(&self, session: &SessionId, ChatQuery { label, among, page }: ChatQuery) -> Pending<Vec<Chat>> {
        let session = session.clone();
        self.read(move |db| {
            let mut conditions = Conditions::default();
            conditions.compare("session_id =", Some(session.clone()));
            if !among.is_empty() {
                let chats = chats_named(&mut conditions, Some(&session), &among);
                conditions.add(format!("id IN {chats}"));
            }
            match label.clone().map(|label| conditions.bind(label)) {
                Some(label) => conditions.add(format!("id IN (SELECT chat_id FROM chat_labels WHERE label = {label})")),
                None => conditions.add("last_message_id <> 0 AND address <> 'status@broadcast'".to_owned()),
            }
            let (limit, offset) = (conditions.bind(page.limit), conditions.bind(page.offset));
            let select = format!(
                "SELECT c.address, c.lid, coalesce(c.saved_name, c.name), c.unread, coalesce(m.kind, 'text'),
                        coalesce(m.sent_at, 0), c.archived, c.pinned, c.muted_until, c.timer,
                        m.wa_id, m.body, NULL, NULL, NULL, m.sealed_content
                 FROM (SELECT * FROM chats WHERE {} ORDER BY last_message_id DESC LIMIT {limit} OFFSET {offset}) c
                 LEFT JOIN messages m ON m.id = c.last_message_id ORDER BY c.last_message_id DESC",
                conditions.sql()
            );
            db.sql.all(&select, &conditions.params(), |row| read_chat(row, db.sealer))
        })
    }

    fn contacts(&self, session: &SessionId, only: Option<Address>, page: Page) -> Pending<Vec<Contact>> {
        let session = session.clone();
        self.read(move |db| {
            let mut conditions = Conditions::default();
            conditions.compare("session_id =", Some(session.clone()));
            conditions.add("(address LIKE '%@c.us' OR address LIKE '%@lid')".to_owned());
            if let Some(address) = &only {
                conditions.compare("id =", Some(chats::find(db.sql, &session, address)?.map_or(0, |chat| chat.id)));
            }
            let (limit, offset) = (conditions.bind(page.limit), conditions.bind(page.offset));
            let select = format!(
                "SELECT address, lid, saved_name, name FROM chats WHERE {} ORDER BY id LIMIT {limit} OFFSET {offset}",
                conditions.sql()
            );
            db.sql.all(&select, &conditions.params(), |row| {
                Ok(Contact { peer: read_peer(row, 0)?, saved_name: row.get(2)?, push_name: row.get(3)? })
            })
        })
    }

    fn counts(&self, session: &SessionId) -> Pending<Counts> {
        let session = session.clone();
        self.read(move |db| {
            let select = "SELECT CAST(coalesce(sum(message_count), 0) AS BIGINT),
                                 count(*) FILTER (WHERE address LIKE '%@c.us' OR address LIKE '%@lid'),
                                 count(*) FILTER (WHERE last_message_id <> 0)
                          FROM chats WHERE session_id = ?1";
            let read = |row: &dyn crate::sql::Row| {
                Ok(Counts { messages: row.get(0)?, contacts: row.get(1)?, chats: row.get(2)? })
            };
            Ok(db.sql.one(select, &[&session], read)?.unwrap_or_default())
        })
    }

    fn labels_of_chat(&self, session: &SessionId, chat: Address) -> Pending<Vec<String>> {
        let session = session.clone();
        self.read(move |db| {
            let id = chats::find(db.sql, &session, &chat)?.map(|chat| chat.id);
            db.sql.all("SELECT label FROM chat_labels WHERE chat_id = ?1", &[&id], |row| row.get(0))
        })
    }

    fn unread_count(&self, session: &SessionId, chat: Address) -> Pending<u32> {
        let session = session.clone();
        self.read(move |db| {
            let id = chats::find(db.sql, &session, &chat)?.map(|chat| chat.id);
            Ok(db.sql.first("SELECT unread FROM chats WHERE id = ?1", &[&id])?.unwrap_or(0))
        })
    }

    fn documents(&self, session: &SessionId, kind: DocumentKind) -> Pending<Vec<String>> {
        let session = session.clone();
        let select = "SELECT content FROM documents WHERE session_id = ?1 AND shelf = ?2 ORDER BY position";
        self.read(move |db| db.sql.all(select, &[&session, &kind_name(kind)], |row| row.get(0)))
    }

    fn save_document(&self, session: &SessionId, kind: DocumentKind, id: String, json: Option<String>) -> Pending<()> {
        let session = session.clone();
        self.write_for(&session.clone(), move |tx| save_document(tx.sql, &session, kind, &id, json.as_deref()))
    }
}

fn read_chat(row: &dyn Row, sealer: &Sealer) -> Result<Chat> {
    Ok(Chat {
        peer: read_peer(row, 0)?,
        name: row.get(2)?,
        unread: row.get(3)?,
        last_kind: row.named(4, MessageKind::from_name)?,
        last_body: Written::read(row, 10, sealer)?.body.chars().take(PREVIEW_CHARACTERS).collect(),
        last_at: row.get(5)?,
        archived: row.get(6)?,
        pinned: row.get(7)?,
        muted_until: row.get(8)?,
        ephemeral_seconds: row.get(9)?,
    })
}

fn kind_name(kind: DocumentKind) -> &'static str {
    match kind {
        DocumentKind::Labels => "label",
        DocumentKind::Templates => "template",
        DocumentKind::MessageTemplates => "message_template",
        DocumentKind::Rules => "rule",
    }
}

pub(super) fn save_document(
    sql: &mut dyn Sql,
    session: &SessionId,
    kind: DocumentKind,
    id: &str,
    json: Option<&str>,
) -> Result<()> {
    match json {
        Some(json) => sql.execute(
            "INSERT INTO documents (session_id, shelf, id, content) VALUES (?1, ?2, ?3, ?4)
             ON CONFLICT (session_id, shelf, id) DO UPDATE SET content = ?4",
            &[session, &kind_name(kind), &id, &json],
        ),
        None => sql.execute(
            "DELETE FROM documents WHERE session_id = ?1 AND shelf = ?2 AND id = ?3",
            &[session, &kind_name(kind), &id],
        ),
    }
    .map(drop)
}
