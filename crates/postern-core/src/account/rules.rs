//! Managing the rules for automatic replies.

use postern_model::rule::{Rule, RuleChange};
use postern_model::validate::{required, within};
use postern_model::{Error, Missing, Timestamp};

use crate::ports::store::DocumentKind;
use crate::sessions::SessionApi;

const MOST_RULES: usize = 32;

impl SessionApi {
    pub async fn rules(&self) -> Result<Vec<Rule>, Error> {
        self.documents(DocumentKind::Rules).await
    }

    pub async fn rule(&self, id: &str) -> Result<Rule, Error> {
        self.rules().await?.into_iter().find(|rule| rule.id == id).ok_or_else(|| Missing::Rule.named(id))
    }

    /// With no id, it makes a new one.
    pub async fn save_rule(&self, id: Option<&str>, change: RuleChange) -> Result<Rule, Error> {
        let _turn = self.handle.runtime.saving_document.lock().await;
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
        *self.handle.runtime.rules.lock() = None;
        self.save_document(DocumentKind::Rules, &rule.id, Some(&rule)).await.map(|()| rule)
    }

    pub async fn delete_rule(&self, id: &str) -> Result<(), Error> {
        let _turn = self.handle.runtime.saving_document.lock().await;
        *self.handle.runtime.rules.lock() = None;
        self.save_document(DocumentKind::Rules, &self.rule(id).await?.id, None::<&Rule>).await
    }
}
