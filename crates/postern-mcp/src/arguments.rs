//! What each tool takes. The comments on the fields are what a model reads.

use rmcp::schemars::{self, JsonSchema};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

pub(crate) fn invalid(message: String) -> Value {
    json!({ "code": "VALIDATION_FAILED", "message": message })
}

pub(crate) fn read<T: DeserializeOwned>(mut arguments: Value) -> Result<T, Value> {
    // Models write a phone number as a number.
    if let Some(number) = arguments.get_mut("chatId").filter(|id| id.is_u64()) {
        *number = number.to_string().into();
    }
    serde_path_to_error::deserialize(arguments).map_err(|error| invalid(format!("{:.300}", error.to_string())))
}

macro_rules! arguments {
    ($(struct $name:ident { $($fields:tt)* })+) => {$(
        #[derive(Deserialize, JsonSchema)]
        #[serde(rename_all = "camelCase", deny_unknown_fields)]
        pub(crate) struct $name { $($fields)* }
    )+};
}

macro_rules! in_session {
    ($(struct $name:ident { $($fields:tt)* })+) => {
        arguments! {$(
            struct $name {
                /// A name from list_sessions. It can be left out when there is only one.
                #[serde(alias = "sessionId")]
                pub session: Option<String>,
                $($fields)*
            }
        )+}
    };
}

macro_rules! in_chat {
    ($(struct $name:ident { $($fields:tt)* })+) => {
        in_session! {$(
            struct $name {
                /// An id from list_chats, or a phone number with its country code.
                pub chat_id: String,
                $($fields)*
            }
        )+}
    };
}

in_session! {
    struct ListChats {
        /// Only chats whose name or number has this in it.
        pub name: Option<String>,
        /// The default is 20, and the most 100.
        pub limit: Option<u32>,
        pub offset: Option<u32>,
    }
}

in_chat! {
    struct ReadMessages {
        /// The default is 20, and the most 100.
        pub limit: Option<u32>,
        /// For older messages: the `before` of the last result.
        pub before: Option<String>,
        /// Only messages from before this time, in ISO 8601.
        pub until: Option<String>,
    }

    struct SendMessage {
        /// WhatsApp shows *bold* and _italic_, and no other Markdown.
        pub text: String,
        /// The id of a message to quote.
        pub reply_to: Option<String>,
        /// Any unique word. A repeat with the same one within 24 hours sends nothing.
        pub idempotency_key: Option<String>,
    }

    struct SendMedia {
        /// Where the gateway can fetch the file. Its content decides how it is sent.
        pub url: String,
        pub caption: Option<String>,
        /// The name that a document is shown under.
        pub filename: Option<String>,
        /// Sends audio as a voice note.
        pub voice_note: Option<bool>,
        /// Any unique word. A repeat with the same one within 24 hours sends nothing.
        pub idempotency_key: Option<String>,
    }

    struct React {
        pub message_id: String,
        /// An empty one takes the reaction back.
        pub emoji: String,
    }

    struct MarkRead {}
}

arguments! {
    struct Nothing {}

    struct SearchMessages {
        /// Each word must begin a word of the message. Case and accents do not count.
        pub query: String,
        /// With none, all sessions are searched.
        #[serde(alias = "sessionId")]
        pub session: Option<String>,
        pub chat_id: Option<String>,
        /// The default is 20, and the most 100.
        pub limit: Option<u32>,
    }

    struct MemorySearch {
        /// A question, some words, or an exact id.
        pub query: String,
        /// The default is 6, and the most 50.
        #[serde(alias = "maxResults")]
        pub limit: Option<u32>,
        /// Whose notes. The default is main.
        pub agent: Option<String>,
    }

    struct MemoryGet {
        /// MEMORY.md, or a file such as memory/2030-01-31.md.
        pub path: String,
        /// The first line to read, counted from 1.
        pub from: Option<u32>,
        /// How many. The default is 200.
        pub lines: Option<u32>,
        /// Whose notes. The default is main.
        pub agent: Option<String>,
    }

    struct MemoryWrite {
        #[serde(alias = "content")]
        pub text: String,
        /// MEMORY.md, or a .md file under memory/.
        pub path: Option<String>,
        /// The default is append. With replace, the text becomes the whole file.
        pub mode: Option<WriteMode>,
        /// Whose notes. The default is main.
        pub agent: Option<String>,
    }
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[schemars(inline)]
pub(crate) enum WriteMode {
    Append,
    Replace,
}
