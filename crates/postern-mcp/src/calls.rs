//! The request that each tool makes, and what of the answer is worth a model's tokens.

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Deserialize;
use serde_json::{Map, Value, json};

use crate::arguments::*;
use crate::{ApiCall, GatewayApi};

const USUAL_LIMIT: u32 = 20;
const LONGEST_LIST: u32 = 100;
const USUAL_LINES: u32 = 200;
/// How many of the latest chats are looked through for a name.
const CHATS_SEARCHED: u32 = 1000;

pub(crate) type Outcome = Result<Value, Value>;

#[derive(Clone, Copy)]
pub(crate) struct Calls<'a>(pub &'a dyn GatewayApi);

#[derive(Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub(crate) struct Rights {
    pub permissions: Vec<String>,
    allowed_sessions: Vec<String>,
    allowed_chats: Vec<String>,
}

impl Rights {
    pub(crate) fn is_scoped(&self) -> bool {
        !self.allowed_sessions.is_empty() || !self.allowed_chats.is_empty()
    }
}

fn given(fields: Value) -> Map<String, Value> {
    let Value::Object(mut fields) = fields else { return Map::new() };
    fields.retain(|_, value| !value.is_null());
    fields
}

/// Each field is a name and where its value is. What is not there is left out.
fn pick(item: &Value, fields: &[(&str, &str)]) -> Value {
    let found = |(name, pointer): &(&str, &str)| {
        Some(((*name).to_owned(), item.pointer(pointer).filter(|it| !it.is_null() && *it != "")?.clone()))
    };
    Value::Object(fields.iter().filter_map(found).collect())
}

fn items(list: &Value) -> impl DoubleEndedIterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

fn limit(asked: Option<u32>) -> u32 {
    asked.unwrap_or(USUAL_LIMIT).clamp(1, LONGEST_LIST)
}

impl Calls<'_> {
    async fn get(self, path: &str, query: Value) -> Outcome {
        let text = |value: Value| if let Value::String(text) = value { text } else { value.to_string() };
        let pairs = given(query).into_iter().map(|(name, value)| (name, text(value)));
        let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish();
        self.0.call(ApiCall { target: format!("{path}?{query}"), body: None, idempotency_key: None }).await
    }

    async fn post(self, target: String, body: Value, idempotency_key: Option<String>) -> Outcome {
        if idempotency_key.as_ref().is_some_and(|key| !key.bytes().all(|byte| byte.is_ascii_graphic())) {
            return Err(invalid("idempotencyKey: must be visible ASCII, with no spaces".to_owned()));
        }
        self.0.call(ApiCall { target, body: Some(given(body).into()), idempotency_key }).await
    }

    /// The path of a route of the session that is named, or of the only one.
    async fn in_session(self, named: Option<String>, route: &str) -> Result<String, Value> {
        let session = match named.filter(|name| !name.is_empty()) {
            Some(name) if name.trim_matches('.').is_empty() => return Err(invalid("session: is no name".to_owned())),
            Some(name) => name,
            None => match &items(&self.get("sessions", json!({ "limit": 2 })).await?).collect::<Vec<_>>()[..] {
                [only] => only["id"].as_str().unwrap_or_default().to_owned(),
                [] => return Err(invalid("There is no session yet. Link a number in the dashboard.".to_owned())),
                _ => return Err(invalid("session: there are several; name one from list_sessions".to_owned())),
            },
        };
        Ok(format!("sessions/{}/{route}", utf8_percent_encode(&session, NON_ALPHANUMERIC)))
    }

    pub(crate) async fn rights(self) -> Result<Rights, Value> {
        serde_json::from_value(self.get("auth/me", Value::Null).await?).map_err(|error| invalid(error.to_string()))
    }

    pub(crate) async fn list_sessions(self, _: Nothing) -> Outcome {
        const FIELDS: &[(&str, &str)] =
            &[("name", "/name"), ("status", "/status"), ("phone", "/phone"), ("pushName", "/pushName"), ("id", "/id")];
        let sessions = self.get("sessions", Value::Null).await?;
        Ok(json!({ "sessions": Vec::from_iter(items(&sessions).map(|it| pick(it, FIELDS))) }))
    }

    pub(crate) async fn list_chats(self, asked: ListChats) -> Outcome {
        const FIELDS: &[(&str, &str)] = &[
            ("chatId", "/id"),
            ("name", "/name"),
            ("kind", "/kind"),
            ("unread", "/unreadCount"),
            ("lastMessage", "/lastMessage"),
            ("timestamp", "/timestamp"),
        ];
        let (name, limit, offset) = (asked.name.unwrap_or_default().to_lowercase(), limit(asked.limit), asked.offset);
        let (page, skipped) = match name.is_empty() {
            true => (json!({ "limit": limit, "offset": offset }), 0),
            false => (json!({ "limit": CHATS_SEARCHED }), offset.unwrap_or(0)),
        };
        let chats = self.get(&self.in_session(asked.session, "chats").await?, page).await?;
        let has_name = |text: &Value| text.as_str().is_some_and(|text| text.to_lowercase().contains(&name));
        let found = items(&chats).filter(|chat| has_name(&chat["name"]) || has_name(&chat["id"]));
        let page = found.skip(skipped as usize).take(limit as usize);
        Ok(json!({ "chats": Vec::from_iter(page.map(|it| pick(it, FIELDS))) }))
    }

    pub(crate) async fn read_messages(self, asked: ReadMessages) -> Outcome {
        const FIELDS: &[(&str, &str)] = &[
            ("messageId", "/waMessageId"),
            ("direction", "/direction"),
            ("author", "/author"),
            ("name", "/pushName"),
            ("timestamp", "/timestamp"),
            ("type", "/type"),
            ("text", "/body"),
            ("quoted", "/metadata/quotedMessage/body"),
            ("filename", "/metadata/media/filename"),
            ("fileContent", "/metadata/understanding/text"),
            ("location", "/metadata/location"),
            ("error", "/metadata/error/message"),
        ];
        // An empty one would ask for every chat.
        if asked.chat_id.trim().is_empty() {
            return Err(invalid("chatId: is empty".to_owned()));
        }
        let limit = limit(asked.limit);
        let query = json!({ "chatId": asked.chat_id, "limit": limit, "after": asked.before, "until": asked.until });
        let found = self.get(&self.in_session(asked.session, "messages").await?, query).await?;
        let messages: Vec<_> = items(&found["messages"]).rev().map(|it| pick(it, FIELDS)).collect();
        let before = found["messages"].get(limit as usize - 1).map(|oldest| &oldest["id"]);
        Ok(given(json!({ "messages": messages, "before": before })).into())
    }

    pub(crate) async fn search_messages(self, asked: SearchMessages) -> Outcome {
        const FIELDS: &[(&str, &str)] = &[
            ("sessionId", "/sessionId"),
            ("chatId", "/chatId"),
            ("messageId", "/waMessageId"),
            ("direction", "/direction"),
            ("timestamp", "/timestamp"),
            ("snippet", "/snippet"),
        ];
        let SearchMessages { query, session, chat_id, limit: most } = asked;
        let query = json!({ "q": query, "sessionId": session, "chatId": chat_id, "limit": limit(most) });
        let found = self.get("search", query).await?;
        Ok(json!({ "hits": Vec::from_iter(items(&found["hits"]).map(|it| pick(it, FIELDS))), "total": found["total"] }))
    }

    pub(crate) async fn send_message(self, asked: SendMessage) -> Outcome {
        let body = json!({ "chatId": asked.chat_id, "text": asked.text, "quotedMessageId": asked.reply_to });
        self.post(self.in_session(asked.session, "messages/send-text").await?, body, asked.idempotency_key).await
    }

    pub(crate) async fn send_media(self, asked: SendMedia) -> Outcome {
        let SendMedia { session, chat_id, url, caption, filename, voice_note, idempotency_key } = asked;
        let body =
            json!({ "chatId": chat_id, "url": url, "caption": caption, "filename": filename, "ptt": voice_note });
        self.post(self.in_session(session, "messages/send-media").await?, body, idempotency_key).await
    }

    pub(crate) async fn react_to_message(self, asked: React) -> Outcome {
        let body = json!({ "chatId": asked.chat_id, "messageId": asked.message_id, "emoji": asked.emoji });
        self.post(self.in_session(asked.session, "messages/react").await?, body, None).await
    }

    pub(crate) async fn mark_read(self, asked: MarkRead) -> Outcome {
        self.post(self.in_session(asked.session, "chats/read").await?, json!({ "chatId": asked.chat_id }), None).await
    }

    pub(crate) async fn memory_search(self, MemorySearch { query, limit, agent }: MemorySearch) -> Outcome {
        self.get("memory/search", json!({ "q": query, "limit": limit, "agent": agent })).await
    }

    pub(crate) async fn memory_get(self, MemoryGet { path, from, lines, agent }: MemoryGet) -> Outcome {
        let lines = lines.unwrap_or(USUAL_LINES);
        self.get("memory/note", json!({ "path": path, "from": from, "lines": lines, "agent": agent })).await
    }

    pub(crate) async fn memory_write(self, MemoryWrite { text, path, mode, agent }: MemoryWrite) -> Outcome {
        self.post("memory/note".to_owned(), json!({ "text": text, "path": path, "mode": mode, "agent": agent }), None)
            .await
    }
}
