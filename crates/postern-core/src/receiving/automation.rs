//! What a session does by itself when a message, a status post or a call comes. Each is safe to repeat.

use std::time::Duration;

use postern_model::address::{Address, ChatKind};
use postern_model::arrival::{Arrival, ChatChange, StateChange};
use postern_model::event::{CallEvent, Event};
use postern_model::job::Job;
use postern_model::message::{IdempotencyKey, Message, MessageKind, StoredMessage};
use postern_model::rule::Rule;
use postern_model::{Draft, Error, Timestamp};

use crate::ports::store::KeyWrite;
use crate::sending::Until;
use crate::sessions::SessionApi;

/// The space of the keys that hold, for a chat and a rule, the last message that was answered and when.
const COOLDOWNS: &str = "cooldown";

impl SessionApi {
    pub(super) async fn send_read_receipt(&self, message: Message) -> Result<(), Error> {
        let chat = message.chat.address.clone();
        self.connection()?.send_read_receipts(vec![message]).await?;
        match chat.kind() {
            ChatKind::Status => Ok(()),
            _ => self.record(Arrival::State(StateChange::Chat(chat, ChatChange::Read(true)))).await,
        }
    }

    pub(super) async fn reply_by_rule(&self, job: &Job, stored: &StoredMessage, within: Duration) -> Result<(), Error> {
        let (rules, event, message) = (self.handle.rules().await?, Event::for_arrival(stored), &stored.message);
        let Some(rule) = rules.iter().find(|rule| rule.answers(&event)) else { return Ok(()) };
        if Timestamp::now().since(message.sent_at) > within {
            tracing::info!(session = %self.id(), row = stored.row, "a message is too old for an automatic reply");
            return Ok(());
        }
        if message.content.kind == MessageKind::Revoked || !self.take_cooldown(rule, stored).await? {
            return Ok(());
        }
        self.send_for(job, &message.chat.address, rule.reply_text.clone()).await
    }

    /// False while the rule is silent in the chat, for having answered another message.
    async fn take_cooldown(&self, rule: &Rule, stored: &StoredMessage) -> Result<bool, Error> {
        let (lasts, now) = (Duration::from_secs(rule.cooldown_seconds.into()), Timestamp::now());
        if lasts.is_zero() {
            return Ok(true);
        }
        let name = format!("{}|{}", stored.message.chat.stable_address(), rule.id);
        let last = self.store().keys(self.id(), COOLDOWNS, vec![name.clone()]).await?.pop().flatten();
        let last = last.and_then(|json| serde_json::from_slice::<(i64, Timestamp)>(&json).ok());
        if let Some((row, _)) = last.filter(|(_, at)| (*at..*at + lasts).contains(&now)) {
            return Ok(row == stored.row);
        }
        let value = serde_json::to_vec(&(stored.row, now)).unwrap_or_default().into();
        let write = KeyWrite::Put { space: COOLDOWNS, name, value, expires_at: Some(now + lasts) };
        self.handle.write_keys(vec![write]).await.map(|()| true)
    }

    pub(super) async fn reject_call_of(&self, job: &Job, reply_within: Duration) -> Result<(), Error> {
        let (call, text): (CallEvent, _) = (job.json()?, self.handle.config.borrow().reject_call_text.clone());
        let is_rejected = self.connection()?.reject_call(&call.call_id).await?;
        let is_recent = Timestamp::now().since(job.created_at) <= reply_within;
        // A job that failed before had rejected the call, and failed at the text.
        match text.filter(|_| (is_rejected || job.attempts > 0) && is_recent && !call.is_group) {
            Some(text) => self.send_for(job, &call.from, text).await,
            None => Ok(()),
        }
    }

    /// The outbox sees to it from here on.
    async fn send_for(&self, job: &Job, to: &Address, text: String) -> Result<(), Error> {
        self.send_keyed(Some(to), Draft::text(text), Some(IdempotencyKey::of_job(job)), Until::Stored).await.map(drop)
    }
}
