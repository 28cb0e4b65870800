//! What a session does by itself when a message, a status post or a call comes.

use std::sync::Arc;
use std::time::Duration;

use postern_model::address::ChatKind;
use postern_model::arrival::{Arrival, ChatChange, StateChange};
use postern_model::event::{CallEvent, Event};
use postern_model::message::StoredMessage;
use postern_model::rule::Rule;
use postern_model::{Draft, Error, Timestamp};

use crate::sessions::SessionApi;

impl SessionApi {
    async fn enabled_rules(&self) -> Result<Arc<[Rule]>, Error> {
        if let Some(rules) = self.handle.runtime.rules.lock().clone() {
            return Ok(rules);
        }
        let _turn = self.handle.runtime.saving_document.lock().await;
        let rules = self.rules().await?.into_iter().filter(|rule| rule.enabled).collect();
        Ok(self.handle.runtime.rules.lock().insert(rules).clone())
    }

    /// False when it is known that no message needs [`Self::attend_to_message`].
    pub(crate) fn attends_to_messages(&self) -> bool {
        self.handle.config.borrow().read_on_receipt
            || self.handle.runtime.rules.lock().as_ref().is_none_or(|rules| !rules.is_empty())
    }

    pub(crate) async fn attend_to_message(&self, row: i64) -> Result<(), Error> {
        let (rules, reads) = (self.enabled_rules().await?, self.handle.config.borrow().read_on_receipt);
        if rules.is_empty() && !reads {
            return Ok(());
        }
        let Some(stored) = self.store().message_by_row(self.id(), row).await? else { return Ok(()) };
        let chat = &stored.message.chat.address;
        if !matches!(chat.kind(), ChatKind::Individual | ChatKind::Group) {
            return Ok(());
        }
        let connection = self.handle.connection_soon().await?;
        if reads {
            match connection.send_read_receipts(vec![stored.message.clone()]).await {
                Ok(()) => self.record(Arrival::State(StateChange::Chat(chat.clone(), ChatChange::Read(true)))).await?,
                Err(error) => tracing::warn!(session = %self.id(), "a read receipt was not sent: {error}"),
            }
        }
        match self.reply_to(&stored, &rules) {
            Some(reply) => self.send(chat, Draft::text(reply), None).await.map(drop),
            None => Ok(()),
        }
    }

    fn reply_to(&self, stored: &StoredMessage, rules: &[Rule]) -> Option<String> {
        let (event, now) = (Event::for_arrival(stored), Timestamp::now());
        let rule =
            rules.iter().find(|rule| rule.conditions.as_ref().is_none_or(|conditions| conditions.pass(&event)))?;
        let mut cooldowns = self.handle.runtime.cooldowns.lock();
        cooldowns.retain(|_, until| *until > now);
        let key = (rule.id.clone(), stored.message.chat.stable_address());
        (!cooldowns.contains_key(&key)).then(|| {
            cooldowns.insert(key, now + Duration::from_secs(rule.cooldown_seconds.into()));
            rule.reply_text.clone()
        })
    }

    pub(crate) async fn attend_to_status(&self, row: i64) -> Result<(), Error> {
        if !self.handle.config.borrow().read_status {
            return Ok(());
        }
        let Some(stored) = self.store().message_by_row(self.id(), row).await? else { return Ok(()) };
        self.handle.connection_soon().await?.send_read_receipts(vec![stored.message]).await
    }

    pub(crate) async fn attend_to_call(&self, call: CallEvent) -> Result<(), Error> {
        let config = self.handle.config.borrow().clone();
        if config.auto_reject_calls
            && self.handle.connection_soon().await?.reject_call(&call.call_id).await?
            && let Some(text) = config.reject_call_text.filter(|_| !call.is_group)
        {
            self.send(&call.from, Draft::text(text), None).await?;
        }
        Ok(())
    }
}
