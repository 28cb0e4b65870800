//! The list of tools, as a model reads it.

use std::pin::Pin;

use rmcp::model::{self, ToolAnnotations};
use serde_json::Value;

use crate::arguments::{self as takes, read};
use crate::calls::{Calls, Outcome, Rights};

type Call = for<'a> fn(Calls<'a>, Value) -> Pin<Box<dyn Future<Output = Outcome> + Send + 'a>>;

pub(crate) struct Tool {
    pub name: &'static str,
    pub writes: bool,
    pub call: Call,
    permission: &'static str,
    description: &'static str,
    with_schema: fn(model::Tool) -> model::Tool,
}

impl Tool {
    fn is_of_memory(&self) -> bool {
        self.permission.starts_with("memory:")
    }

    pub(crate) fn is_within(&self, rights: &Rights) -> bool {
        rights.permissions.iter().any(|held| held == self.permission) && !(self.is_of_memory() && rights.is_scoped())
    }

    pub(crate) fn describe(&self) -> model::Tool {
        let hints = ToolAnnotations::new().read_only(!self.writes).open_world(!self.is_of_memory());
        // A note can be replaced. The rest only add.
        let hints = hints.destructive(self.writes && self.is_of_memory());
        (self.with_schema)(model::Tool::new(self.name, self.description, model::JsonObject::new())).annotate(hints)
    }
}

macro_rules! tools {
    ($($name:ident($arguments:ty), $permission:literal, writes: $writes:literal, $description:literal;)+) => {
        &[$(Tool {
            name: stringify!($name),
            writes: $writes,
            call: |calls, arguments| Box::pin(async move { calls.$name(read::<$arguments>(arguments)?).await }),
            permission: $permission,
            description: $description,
            with_schema: model::Tool::with_input_schema::<$arguments>,
        }),+]
    };
}

pub(crate) static TOOLS: &[Tool] = tools! {
    list_sessions(takes::Nothing), "sessions:read", writes: false,
        "List the WhatsApp numbers that you may use. Only a session whose status is ready can send.";
    list_chats(takes::ListChats), "messages:read", writes: false,
        "List a session's chats, most recently active first, with their ids, names, unread counts and last messages.";
    read_messages(takes::ReadMessages), "messages:read", writes: false,
        "Read the latest messages of a chat, oldest first, with the transcripts and descriptions of their files. It \
         sends no read receipts.";
    search_messages(takes::SearchMessages), "messages:search", writes: false,
        "Find stored messages that have all of some words, newest first. To search by meaning, use memory_search.";
    send_message(takes::SendMessage), "messages:send", writes: true,
        "Send a text to a person or a group on WhatsApp. It reaches real people, and cannot be taken back from here.";
    send_media(takes::SendMedia), "messages:send", writes: true,
        "Send the image, video, audio or document at a URL to a person or a group on WhatsApp.";
    react_to_message(takes::React), "messages:send", writes: true,
        "React to a message with an emoji.";
    mark_read(takes::MarkRead), "chats:write", writes: true,
        "Mark a chat as read, and send read receipts for its unread messages.";
    memory_search(takes::MemorySearch), "memory:read", writes: false,
        "Search the saved notes, and the chats that are indexed, by keywords and by meaning. Use it before answering \
         about earlier facts, decisions, dates or people. Each hit has a snippet, a path and a range of lines.";
    memory_get(takes::MemoryGet), "memory:read", writes: false,
        "Read a note, or some of its lines, by the path that memory_search gave. For a hit whose source is chat, use \
         read_messages instead.";
    memory_write(takes::MemoryWrite), "memory:write", writes: true,
        "Save a note in Markdown. It is added to today's file unless you give a path; lasting facts and preferences \
         belong in MEMORY.md.";
};
