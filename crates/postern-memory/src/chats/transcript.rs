//! A day of a chat as a document of the index. It has a path like a note's, and no file.

use std::fmt::Write;

use postern_core::SessionApi;
use postern_model::address::Address;
use postern_model::message::{MessageKind, StoredMessage};
use postern_model::session::SessionId;
use postern_model::stats::ChatDay;
use postern_model::{Error, Timestamp};

use crate::index::Change;

const MOST_MESSAGES_A_DAY: u32 = 20_000;

pub(super) fn folder(session: &SessionId, chat: Option<&Address>) -> String {
    format!("chats/{session}/{}", chat.map(|chat| format!("{chat}/")).unwrap_or_default())
}

pub(super) fn path(session: &SessionId, chat: &Address, moment: Timestamp) -> String {
    format!("{}{:.10}.md", folder(session, Some(chat)), moment.to_string())
}

/// The ids of the session and the chat.
pub(crate) fn place_of(path: &str) -> Option<(&str, &str)> {
    let (session, rest) = path.strip_prefix("chats/")?.split_once('/')?;
    Some((session, rest.rsplit_once('/')?.0))
}

pub(super) fn stamp(ChatDay { rows: (first, last), messages, size, .. }: &ChatDay) -> String {
    format!("{first} {last} {messages} {size}")
}

pub(super) fn rows_in(stamp: &str) -> Option<(i64, i64)> {
    let mut numbers = stamp.split(' ').map(str::parse);
    numbers.next()?.ok().zip(numbers.next()?.ok())
}

pub(super) async fn read(session: &SessionApi, day: &ChatDay) -> Result<Change, Error> {
    let text = render(day, &session.messages_of_day(day.clone(), MOST_MESSAGES_A_DAY).await?);
    Ok(Change::Put { path: path(session.id(), &day.chat, day.day), stamp: stamp(day), size: text.len() as u64, text })
}

/// So that nobody can write a line that looks like someone else's.
fn one_line(text: &str) -> String {
    Vec::from_iter(text.split(|it: char| it.is_whitespace() || it.is_control()).filter(|it| !it.is_empty())).join(" ")
}

/// A line for each message that has words. Times are in UTC.
fn render(day: &ChatDay, messages: &[StoredMessage]) -> String {
    let mut lines = String::new();
    for StoredMessage { message, chat_name, .. } in messages {
        let words = one_line(&message.content.searchable());
        if words.is_empty() {
            continue;
        }
        if lines.is_empty() {
            let name = chat_name.as_deref().map_or_else(|| day.chat.to_string(), one_line);
            let _ = writeln!(lines, "# {name}, {:.10}", day.day.to_string());
        }
        // People choose their names, so the address comes first.
        let writer = match (message.from_me, message.push_name.as_deref()) {
            (true, _) => "me".to_owned(),
            (false, Some(name)) => format!("{} ({})", message.writer(), one_line(name)),
            (false, None) => message.writer().to_string(),
        };
        let kind = Some(message.content.kind).filter(|kind| *kind != MessageKind::Text);
        let (kind, time) = (kind.map(|kind| format!("[{kind}] ")).unwrap_or_default(), message.sent_at.to_string());
        let _ = writeln!(lines, "{} {writer}: {kind}{words}", time.get(11..16).unwrap_or_default());
    }
    lines
}
