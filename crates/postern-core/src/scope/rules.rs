//! What a session does by itself when a message or a call comes.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Scope;
use crate::address::ChatKind;
use crate::arrival::{Arrival, ChatChange, StateChange};
use crate::error::within;
use crate::event::{CallEvent, Event};
use crate::message::StoredMessage;
use crate::session::{SessionId, nullable};
use crate::store::Shelf;
use crate::text::required;
use crate::webhook::Filters;
use crate::{Draft, Error, Missing, Timestamp};

const MOST_RULES: usize = 32;

/// An automatic reply. The oldest rule that matches a message answers it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Rule {
    pub id: String,
    pub session_id: SessionId,
    pub name: String,
    pub reply_text: String,
    pub conditions: Option<Filters>,
    /// How long it is silent in a chat after it has answered there.
    pub cooldown_seconds: u32,
    pub enabled: bool,
    pub created_at: Timestamp,
    pub updated_at: Timestamp,
}

/// A field left out stays as it is. A new rule needs a name and a reply.
#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct RuleChange {
    pub name: Option<String>,
    pub reply_text: Option<String>,
    #[serde(default, deserialize_with = "nullable")]
    pub conditions: Option<Option<Filters>>,
    /// The default is 60.
    pub cooldown_seconds: Option<u32>,
    pub enabled: Option<bool>,
}

impl Scope {
    pub async fn rules(&self) -> Result<Vec<Rule>, Error> {
        self.shelf(Shelf::Rules).await
    }

    pub async fn rule(&self, id: &str) -> Result<Rule, Error> {
        self.rules().await?.into_iter().find(|rule| rule.id == id).ok_or_else(|| Missing::Rule.named(id))
    }

    /// With no id, it makes a new one.
    pub async fn save_rule(&self, id: Option<&str>, change: RuleChange) -> Result<Rule, Error> {
        let _turn = self.handle.memory.shelving.lock().await;
        let now = Timestamp::now();
        let old = match id {
            Some(id) => self.rule(id).await?,
            None if self.rules().await?.len() >= MOST_RULES => {
                return Err(Error::invalid(
                    "name",
                    format!("would be one more than the {MOST_RULES} rules that a session may have"),
                ));
            }
            None => {
                let (id, session_id, [name, reply_text]) =
                    (uuid::Uuid::new_v4().to_string(), self.id().clone(), Default::default());
                Rule {
                    id,
                    session_id,
                    name,
                    reply_text,
                    conditions: None,
                    cooldown_seconds: 60,
                    enabled: true,
                    created_at: now,
                    updated_at: now,
                }
            }
        };
        let rule = Rule {
            name: change.name.unwrap_or(old.name),
            reply_text: change.reply_text.unwrap_or(old.reply_text),
            conditions: change.conditions.unwrap_or(old.conditions),
            cooldown_seconds: within(
                "cooldownSeconds",
                change.cooldown_seconds.unwrap_or(old.cooldown_seconds),
                0..=604_800,
            )?,
            enabled: change.enabled.unwrap_or(old.enabled),
            updated_at: now,
            ..old
        };
        required("name", &rule.name, 100)?;
        required("replyText", &rule.reply_text, 4096)?;
        rule.conditions.as_ref().map(|conditions| conditions.check("conditions")).transpose()?;
        *self.handle.memory.rules.lock() = None;
        self.shelve(Shelf::Rules, &rule.id, Some(&rule)).await.map(|()| rule)
    }

    pub async fn delete_rule(&self, id: &str) -> Result<(), Error> {
        let _turn = self.handle.memory.shelving.lock().await;
        *self.handle.memory.rules.lock() = None;
        self.shelve(Shelf::Rules, &self.rule(id).await?.id, None::<&Rule>).await
    }

    async fn enabled_rules(&self) -> Result<Arc<[Rule]>, Error> {
        if let Some(rules) = self.handle.memory.rules.lock().clone() {
            return Ok(rules);
        }
        let _turn = self.handle.memory.shelving.lock().await;
        let rules = self.rules().await?.into_iter().filter(|rule| rule.enabled).collect();
        Ok(self.handle.memory.rules.lock().insert(rules).clone())
    }

    /// False when it is known that no message needs [`Self::attend_to_message`].
    pub(crate) fn attends_to_messages(&self) -> bool {
        self.handle.config.borrow().read_on_receipt
            || self.handle.memory.rules.lock().as_ref().is_none_or(|rules| !rules.is_empty())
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
        let mut cooldowns = self.handle.memory.cooldowns.lock();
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
