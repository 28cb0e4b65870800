//! Edits, deletions, reactions and the like: each changes a stored message, and fires an event.

use postern_model::address::Address;
use postern_model::arrival::{Change, ChangeKind};
use postern_model::content::{Content, Context, Understanding};
use postern_model::event::{ChangeEvent, Event, EventKind};
use postern_model::job::JobKind;
use postern_model::message::{MessageKind, Reaction, StoredMessage};
use postern_model::session::SessionId;

use super::deletions::{self, EventFate, Namesake};
use super::events::{self, Place};
use super::placeholders::Placeholder;
use super::{Written, arrivals, blobs, chats, jobs, message_queries, messages, search};
use crate::sql::{Conditions, Result, Sql};
use crate::writer::Transaction;

pub(super) fn apply(tx: &mut Transaction<'_>, session: &SessionId, change: &Change) -> Result<()> {
    if change.by_gateway {
        jobs::remove(tx.sql, session, JobKind::Change, &change.id)?;
    }
    if chats::was_change_of_forgotten(tx.sql, session, &change.id)? {
        return Ok(());
    }
    let chat = chats::resolve(tx, session, &change.chat)?;
    let sender = change.sender.as_ref().map(|sender| chats::resolve(tx, session, sender)).transpose()?;
    let sender_id = sender.as_ref().map_or(0, |sender| sender.id);
    if !arrivals::is_new(tx.sql, session, &format!("change {} {sender_id} {}", chat.id, change.id))? {
        return Ok(());
    }
    let namesakes = Namesake::all(tx.sql, session, &change.id)?;
    let author = if chat.peer.address.is_person() { 0 } else { sender_id };
    for namesake in namesakes.iter().filter(|it| it.is(&chat, change.sender.is_none(), author)) {
        Placeholder::remove(tx, session, namesake)?;
    }
    let mut change = Change { chat: chat.peer.clone(), sender: sender.map(|sender| sender.peer), ..change.clone() };
    let sender = change.sender.clone();
    let is_senders = |stored: &StoredMessage| stored.message.sender() == sender.as_ref();
    let candidates = message_queries::in_chat(tx.sql, chat.id, &change.target)?;
    let target = candidates.into_iter().max_by_key(|stored| is_senders(stored) == change.targets_own);
    if let ChangeKind::Sealed(open) = &change.kind {
        change.kind = open(target.as_ref().map(|stored| &stored.message));
    }

    let mut now_held = Vec::new();
    match (&change.kind, &target) {
        // Anyone can name another's message. Only a group's admins may delete one, which the server checks.
        (ChangeKind::Edit { .. }, Some(target)) if !is_senders(target) => return Ok(()),
        (ChangeKind::Revoke, Some(target))
            if !is_senders(target) && (change.targets_own || !matches!(chat.peer.address, Address::Group(_))) =>
        {
            return Ok(());
        }
        (ChangeKind::Edit { body: Some(body), mentions }, Some(target))
            if target.message.content.kind != MessageKind::Revoked =>
        {
            let old = target.message.content.clone();
            let context = Context { edited: true, mentions: mentions.clone(), ..old.context };
            rewrite(tx.sql, target, &Content { body: body.clone(), context, ..old })?;
        }
        (ChangeKind::Revoke, Some(target)) => {
            deletions::remember(tx, "?1", &[&target.row], EventFate::LoseContent)?;
            rewrite(tx.sql, target, &Content { kind: MessageKind::Revoked, ..Content::default() })?
        }
        (ChangeKind::React(emoji), Some(target)) => {
            tx.sql.execute(
                "INSERT INTO reactions VALUES (?1, ?2, ?3, ?4)
                 ON CONFLICT (message_id, sender_id) DO UPDATE SET emoji = ?3, reacted_at = ?4",
                &[&target.row, &sender_id, emoji, &change.at],
            )?;
            now_held = reactions(tx.sql, &[target.row])?.concat();
        }
        (ChangeKind::Vote(Some(options)), Some(target)) if target.message.content.kind == MessageKind::Poll => {
            let mut content = target.message.content.clone();
            // A voter's last vote may be under their number, from before their LID was known.
            let (known_as, voter) =
                sender.as_ref().map(|it| (it.address.to_string(), it.stable_address().to_string())).unwrap_or_default();
            let before = content.context.votes.remove(&voter).or(content.context.votes.remove(&known_as));
            let later = before.filter(|(at, _)| *at > change.at);
            content.context.votes.insert(voter, later.unwrap_or((change.at, options.clone())));
            rewrite(tx.sql, target, &content)?;
        }
        (ChangeKind::Timer(_), _) if !chat.peer.address.is_person() => return Ok(()),
        (ChangeKind::Timer(seconds), _) => {
            chats::set(tx.sql, &chat, "timer", &Some(*seconds).filter(|seconds| *seconds > 0))?
        }
        _ => {}
    }
    let event = ChangeEvent::new(&change, target.as_ref().map(|stored| &stored.message), &now_held);
    let place = Place { lane: chat.id, message: target.map(|stored| stored.row) };
    event.map_or(Ok(()), |event| events::append(tx, session, place, &Event::Change(Box::new(event))))
}

/// The first result stands. A message that was deleted meanwhile gets none.
pub(super) fn understand(
    tx: &mut Transaction<'_>,
    session: &SessionId,
    row: i64,
    result: &Understanding,
) -> Result<()> {
    let Some((mut stored, chat_id)) = message_queries::by_row(tx.sql, session, row)? else { return Ok(()) };
    let content = &mut stored.message.content;
    if content.payload.media().is_none() || content.context.understanding.is_some() {
        return Ok(());
    }
    content.context.understanding = Some(Box::new(result.clone()));
    rewrite(tx.sql, &stored, &stored.message.content)?;
    let event = Event::Notable { event: EventKind::MessageUnderstood, message: Box::new((&stored).into()) };
    events::append(tx, session, Place::of_message(chat_id, row), &event)
}

pub(super) fn rewrite(sql: &mut dyn Sql, stored: &StoredMessage, content: &Content) -> Result<()> {
    let blob = messages::blob_key(content);
    if blob.is_none() {
        blobs::doubt_those_of(sql, "?1", &[&stored.row])?;
    }
    let written = Written::new(content)?.for_storing(&stored.message.id, &sql.sealer())?;
    let [body, context, payload, raw, sealed] = written.params();
    sql.execute(
        "UPDATE messages SET kind = ?2, blob_key = ?3, body = ?4, context = ?5, payload = ?6, raw = ?7, sealed_content = ?8
         WHERE id = ?1",
        &[&stored.row, &content.kind.name(), &blob, body, context, payload, raw, sealed],
    )?;
    search::index_again(sql, stored.row, &content.searchable())
}

/// A list for each message, in the order given.
pub(super) fn reactions(sql: &mut dyn Sql, rows: &[i64]) -> Result<Vec<Vec<Reaction>>> {
    let mut conditions = Conditions::default();
    let select = format!(
        "SELECT r.message_id, coalesce(c.address, m.account || '@c.us'), r.emoji, r.reacted_at
         FROM reactions r JOIN messages m ON m.id = r.message_id LEFT JOIN chats c ON c.id = r.sender_id
         WHERE r.message_id IN {} AND r.emoji <> '' ORDER BY r.reacted_at, r.sender_id",
        conditions.list(rows.iter().copied())
    );
    let found: Vec<(i64, Reaction)> = sql.all(&select, &conditions.params(), |row| {
        let sender = Address::from_trusted(&row.get::<String>(1)?);
        Ok((row.get(0)?, Reaction { sender, emoji: row.get(2)?, at: row.get(3)? }))
    })?;
    let to = |row: &i64| found.iter().filter(|(to, _)| to == row).map(|(_, reaction)| reaction.clone()).collect();
    Ok(rows.iter().map(to).collect())
}
