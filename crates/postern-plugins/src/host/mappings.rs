//! Ties chats to the conversations of an outside service, and says who is answering them.

use postern_core::ports::store::{RecordKey, RecordWrite};
use postern_model::Error;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::storage::check_name;
use super::{Host, Outgoing};
use crate::state::put_json;

const MAPPINGS: &str = "mapping";

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct ConversationKey {
    session_id: String,
    chat_id: String,
    instance_id: String,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Handover {
    #[default]
    Bot,
    Human,
    Closed,
}

/// Its JSON is part of the stored format.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Mapping {
    provider_conversation_id: String,
    handover_state: Handover,
}

impl Host {
    fn mapping_record(&self, parts: &[&str]) -> Result<RecordKey, Error> {
        let name = json!(parts).to_string();
        check_name("key", &name).map(|()| self.plugin.record(MAPPINGS, name))
    }

    fn of_chat(&self, key: &ConversationKey) -> Result<RecordKey, Error> {
        self.mapping_record(&["chat", &key.session_id, &key.chat_id, &key.instance_id])
    }

    async fn read<T: DeserializeOwned>(&self, record: RecordKey) -> Result<Option<T>, Error> {
        Ok(self.plugin.shared.store.record(record).await?.and_then(|json| serde_json::from_slice(&json).ok()))
    }

    async fn write(&self, record: RecordKey, mapping: &Mapping, beside: RecordWrite) -> Result<(), Error> {
        let (size, writes) = (
            3 * (record.name.len() + mapping.provider_conversation_id.len() + 50),
            vec![put_json(record.clone(), mapping), beside],
        );
        self.plugin
            .mappings
            .spend(&self.plugin.shared, &record, size, |store| store.write_records(writes, None))
            .await
            .map(drop)
    }

    /// With its session checked, and named by its id.
    pub(super) fn own(&self, key: ConversationKey) -> Result<ConversationKey, Error> {
        Ok(ConversationKey { session_id: self.session_api(&key.session_id)?.id().to_string(), ..key })
    }

    pub(super) async fn mapping(&self, key: &ConversationKey) -> Result<Option<Mapping>, Error> {
        self.read(self.of_chat(key)?).await
    }

    pub(super) async fn map(&self, key: ConversationKey, provider_id: String) -> Result<(), Error> {
        let key = self.own(key)?;
        let back = put_json(self.mapping_record(&["provider", &key.instance_id, &provider_id])?, &key);
        let handover_state = self.mapping(&key).await?.map(|before| before.handover_state).unwrap_or_default();
        self.write(self.of_chat(&key)?, &Mapping { provider_conversation_id: provider_id, handover_state }, back).await
    }

    async fn chat_of(&self, instance: &str, provider_id: &str) -> Result<Option<(ConversationKey, Handover)>, Error> {
        let key: Option<ConversationKey> =
            self.read(self.mapping_record(&["provider", instance, provider_id])?).await?;
        let Some(key) = key.and_then(|key| self.own(key).ok()) else { return Ok(None) };
        // The chat may have been tied to another conversation since.
        let mapping = self.mapping(&key).await?.filter(|it| it.provider_conversation_id == provider_id);
        Ok(mapping.map(|it| (key, it.handover_state)))
    }

    pub(super) async fn mapping_of(&self, instance: &str, provider_id: &str) -> Result<Option<Value>, Error> {
        let found = self.chat_of(instance, provider_id).await?;
        Ok(found
            .map(|(key, state)| json!({ "sessionId": key.session_id, "chatId": key.chat_id, "handoverState": state })))
    }

    pub(super) async fn hand_over(&self, key: ConversationKey, handover_state: Handover) -> Result<(), Error> {
        let key = self.own(key)?;
        let mapping = self
            .mapping(&key)
            .await?
            .ok_or_else(|| Error::invalid("key", "has no mapping. Call mappings.upsert first"))?;
        let held = self.mapping_record(&["held", &key.session_id, &key.chat_id])?;
        let mark = if handover_state == Handover::Bot { RecordWrite::Delete(held) } else { put_json(held, &true) };
        self.write(self.of_chat(&key)?, &Mapping { handover_state, ..mapping }, mark).await
    }

    /// Whether it has taken the chat from the bots.
    pub(crate) async fn holds(&self, session: &str, chat: &str) -> bool {
        let Ok(record) = self.mapping_record(&["held", session, chat]) else { return false };
        matches!(self.read(record).await, Ok(Some(true)))
    }

    /// Finds the session and the chat that a message leaves out, by its instance and its conversation.
    pub(super) async fn addressed(&self, mut message: Outgoing) -> Result<Outgoing, Error> {
        let Some(instance) = &message.instance_id else { return Ok(message) };
        if let Some(source) = message.source.as_ref().filter(|_| message.chat_id.is_none())
            && let Some((key, _)) = self.chat_of(instance, &source.external_conversation_id).await?
        {
            (message.session_id, message.chat_id) = (Some(key.session_id), key.chat_id.parse().ok());
        }
        let bound = self.plugin.setup().state.instances.get(instance).and_then(|it| it.session.clone());
        message.session_id = message.session_id.or(bound);
        Ok(message)
    }
}
