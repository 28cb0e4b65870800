//! What every way of sending a message has in common.

use axum::Json;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use postern_core::SessionApi;
use postern_model::address::{Address, TypedAddress};
use postern_model::batch::{BatchItem, NewBatch, Pace};
use postern_model::message::Sent;
use postern_model::{Draft, Error};
use serde::Serialize;
use serde_json::json;
use utoipa::ToSchema;

use super::batches::accept;
use crate::error::ApiResult;
use crate::gate::AuditNote;
use crate::input::{IdempotencyKey, Moment};

/// As many as a broadcast list on a phone.
const MOST_RECIPIENTS: usize = 256;

/// Declares the body of a send: its own fields, after those that every send has.
macro_rules! send_request {
    ($(#[$meta:meta])* struct $name:ident { $($fields:tt)* }) => {
        $(#[$meta])*
        #[derive(Deserialize, ToSchema)]
        #[serde(rename_all = "camelCase", deny_unknown_fields)]
        struct $name {
            /// A phone number with its country code, in any usual spelling, or a WhatsApp id.
            chat_id: Option<TypedAddress>,
            /// In place of `chatId`, as a broadcast list: each gets a message of their own, in a batch.
            recipients: Option<Vec<Address>>,
            /// Sends it then, as a batch of one.
            send_at: Option<Moment>,
            quoted_message_id: Option<String>,
            /// The text must also hold `@<number>` for each. In a group, that alone is enough.
            mentions: Option<Vec<Address>>,
            /// Notifies every member of a group, as `@all` in the text does.
            mention_all: Option<bool>,
            /// Shows as typing first, for up to five seconds.
            simulate_typing: Option<bool>,
            /// Shows as typing first, for this many milliseconds.
            delay: Option<u32>,
            $($fields)*
        }

        impl $name {
            fn envelope(&mut self) -> Envelope {
                Envelope {
                    chat_id: self.chat_id.take(),
                    recipients: self.recipients.take(),
                    send_at: self.send_at,
                    quoted_id: self.quoted_message_id.take().filter(|id| !id.is_empty()),
                    mentions: self.mentions.take().unwrap_or_default(),
                    mention_all: self.mention_all.unwrap_or(false),
                    simulate_typing: self.simulate_typing.unwrap_or(false),
                    delay: self.delay,
                }
            }
        }
    };
}

pub(super) use send_request;

#[derive(Default)]
pub(super) struct Envelope {
    pub chat_id: Option<TypedAddress>,
    pub recipients: Option<Vec<Address>>,
    pub send_at: Option<Moment>,
    pub quoted_id: Option<String>,
    pub mentions: Vec<Address>,
    pub mention_all: bool,
    pub simulate_typing: bool,
    pub delay: Option<u32>,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub(super) struct SentMessage {
    message_id: String,
    /// The same.
    id: String,
    /// Unix seconds.
    timestamp: i64,
    /// The chat, as WhatsApp knows it.
    chat_id: Address,
    /// The `chatId` of the request.
    input: String,
}

impl SentMessage {
    pub(super) fn new(sent: Sent, input: String) -> Self {
        Self { message_id: sent.id.clone(), id: sent.id, timestamp: sent.at.seconds(), chat_id: sent.chat, input }
    }
}

pub(super) fn respond(status: StatusCode, is_replayed: bool, body: impl Serialize) -> Response {
    (status, is_replayed.then_some([("idempotent-replayed", "true")]), Json(body)).into_response()
}

impl Envelope {
    pub(super) fn to(chat: TypedAddress) -> Self {
        Self { chat_id: Some(chat), ..Self::default() }
    }

    pub(super) async fn send(self, session: &SessionApi, key: IdempotencyKey, mut draft: Draft) -> ApiResult<Response> {
        (draft.quoted_id, draft.mentions) = (draft.quoted_id.or(self.quoted_id), self.mentions);
        draft.context.mentions_all = self.mention_all;
        match self.delay {
            Some(delay) => draft.typing_ms = delay,
            None if self.simulate_typing => draft.simulate_typing(),
            None => {}
        }
        let recipients = match (self.chat_id, self.recipients) {
            (Some(to), None) if self.send_at.is_none() => {
                let sent = session.send(&to.address, draft, key.value).await?;
                let note = AuditNote::of(json!({ "chatId": sent.chat, "messageId": sent.id }));
                return Ok((note, respond(StatusCode::CREATED, sent.replayed, SentMessage::new(sent, to.input)))
                    .into_response());
            }
            (Some(to), None) => vec![to.address],
            (None, Some(recipients)) if (1..=MOST_RECIPIENTS).contains(&recipients.len()) => recipients,
            (None, Some(_)) => {
                return Err(Error::invalid(
                    "recipients",
                    format!("must list 1 to {MOST_RECIPIENTS}; for more, use send-bulk"),
                )
                .into());
            }
            (None, None) => return Err(Error::invalid("chatId", "is required").into()),
            (Some(_), Some(_)) => {
                return Err(Error::invalid("recipients", "takes the place of chatId; give one of them").into());
            }
        };
        let mut seen = std::collections::HashSet::new();
        let items = recipients
            .into_iter()
            .filter(|to| seen.insert(to.clone()))
            .map(|to| BatchItem { to, draft: draft.clone() })
            .collect();
        let send_at = self.send_at.map(|moment| moment.0);
        accept(session, NewBatch { id: None, items, pace: Pace::default(), send_at, idempotency_key: key.value }).await
    }
}
