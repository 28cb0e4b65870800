//! A session's settings, and changes to them.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::names::check_agent;
use crate::Error;
use crate::access::{Grant, Need, Permission, Reach};
use crate::address::{Address, ChatKind};
use crate::validate::within;

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct SessionConfig {
    pub auto_reject_calls: bool,
    /// Null means no limit.
    pub max_reconnect_attempts: Option<u32>,
    /// Milliseconds before the first reconnect. It doubles with each failure.
    pub reconnect_base_delay: u32,
    /// Whether the account shows as online, which silences notifications on its phone.
    pub online: bool,
    /// Sent to a caller whose call was rejected by `autoRejectCalls`.
    pub reject_call_text: Option<String>,
    /// Sends a read receipt for each message as it arrives.
    pub read_on_receipt: bool,
    /// Marks each status post as seen.
    pub read_status: bool,
    pub ignore_groups: bool,
    pub ignore_status: bool,
    pub ignore_channels: bool,
    /// Those written on the phone or on another linked device.
    pub ignore_own_messages: bool,
    /// How many days of the history that the phone shares are stored.
    pub history_days: u32,
    /// Whether sound is transcribed and pictures are described, if the gateway has models for that.
    pub understand_media: bool,
    /// The agent whose memory indexes this session's chats. Null is none.
    pub memory_agent: Option<String>,
    /// How many people with whom it has no messages the session writes to in any 24 hours. Null is no limit.
    pub max_new_chats_per_day: Option<u32>,
}

impl Default for SessionConfig {
    fn default() -> Self {
        Self {
            auto_reject_calls: false,
            max_reconnect_attempts: None,
            reconnect_base_delay: 1000,
            online: false,
            reject_call_text: None,
            read_on_receipt: false,
            read_status: false,
            ignore_groups: false,
            ignore_status: false,
            ignore_channels: false,
            ignore_own_messages: false,
            history_days: 30,
            understand_media: true,
            memory_agent: None,
            max_new_chats_per_day: None,
        }
    }
}

/// A field left out stays as it is, and null restores its default.
#[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct SessionConfigChange {
    #[serde(default, deserialize_with = "nullable", skip_serializing_if = "Option::is_none")]
    pub auto_reject_calls: Option<Option<bool>>,
    #[serde(default, deserialize_with = "nullable", skip_serializing_if = "Option::is_none")]
    pub max_reconnect_attempts: Option<Option<u32>>,
    #[serde(default, deserialize_with = "nullable", skip_serializing_if = "Option::is_none")]
    pub reconnect_base_delay: Option<Option<u32>>,
    #[serde(default, deserialize_with = "nullable", skip_serializing_if = "Option::is_none")]
    pub online: Option<Option<bool>>,
    #[serde(default, deserialize_with = "nullable", skip_serializing_if = "Option::is_none")]
    pub reject_call_text: Option<Option<String>>,
    #[serde(default, deserialize_with = "nullable", skip_serializing_if = "Option::is_none")]
    pub read_on_receipt: Option<Option<bool>>,
    #[serde(default, deserialize_with = "nullable", skip_serializing_if = "Option::is_none")]
    pub read_status: Option<Option<bool>>,
    #[serde(default, deserialize_with = "nullable", skip_serializing_if = "Option::is_none")]
    pub ignore_groups: Option<Option<bool>>,
    #[serde(default, deserialize_with = "nullable", skip_serializing_if = "Option::is_none")]
    pub ignore_status: Option<Option<bool>>,
    #[serde(default, deserialize_with = "nullable", skip_serializing_if = "Option::is_none")]
    pub ignore_channels: Option<Option<bool>>,
    #[serde(default, deserialize_with = "nullable", skip_serializing_if = "Option::is_none")]
    pub ignore_own_messages: Option<Option<bool>>,
    #[serde(default, deserialize_with = "nullable", skip_serializing_if = "Option::is_none")]
    pub history_days: Option<Option<u32>>,
    #[serde(default, deserialize_with = "nullable", skip_serializing_if = "Option::is_none")]
    pub understand_media: Option<Option<bool>>,
    #[serde(default, deserialize_with = "nullable", skip_serializing_if = "Option::is_none")]
    pub memory_agent: Option<Option<String>>,
    #[serde(default, deserialize_with = "nullable", skip_serializing_if = "Option::is_none")]
    pub max_new_chats_per_day: Option<Option<u32>>,
}

impl SessionConfigChange {
    /// An agent's memory is all sessions' to share, so only one who may write to it has chats put there.
    pub fn check_allowed(&self, caller: &Grant, current: &SessionConfig) -> Result<(), Error> {
        match &self.memory_agent {
            Some(agent @ Some(name)) if !name.is_empty() && *agent != current.memory_agent => {
                caller.check(Need { permission: Some(Permission::MemoryWrite), reach: Reach::Gateway })
            }
            _ => Ok(()),
        }
    }
}

/// Tells a field that is null from one that was left out.
pub fn nullable<'de, D, T>(deserializer: D) -> Result<Option<Option<T>>, D::Error>
where
    D: serde::Deserializer<'de>,
    T: Deserialize<'de>,
{
    Option::deserialize(deserializer).map(Some)
}

impl SessionConfig {
    pub fn changed(&self, change: &SessionConfigChange) -> Result<Self, Error> {
        fn pick<T>(change: Option<Option<T>>, current: T, default: T) -> T {
            change.map_or(current, |value| value.unwrap_or(default))
        }
        let default = Self::default();
        let delay = pick(change.reconnect_base_delay, self.reconnect_base_delay, default.reconnect_base_delay);
        let reject_call_text = change.reject_call_text.clone().unwrap_or_else(|| self.reject_call_text.clone());
        let reject_call_text = reject_call_text.filter(|text| !text.trim().is_empty());
        crate::validate::at_most("rejectCallText", reject_call_text.as_deref().unwrap_or_default(), 4096)?;
        let memory_agent = change.memory_agent.clone().unwrap_or_else(|| self.memory_agent.clone());
        let memory_agent = memory_agent.filter(|agent| !agent.is_empty());
        memory_agent.iter().try_for_each(|agent| check_agent("memoryAgent", agent))?;
        let new_chats = change.max_new_chats_per_day.unwrap_or(self.max_new_chats_per_day);
        Ok(Self {
            max_new_chats_per_day: new_chats.map(|most| within("maxNewChatsPerDay", most, 1..=10_000)).transpose()?,
            understand_media: pick(change.understand_media, self.understand_media, default.understand_media),
            memory_agent,
            auto_reject_calls: pick(change.auto_reject_calls, self.auto_reject_calls, default.auto_reject_calls),
            max_reconnect_attempts: change.max_reconnect_attempts.unwrap_or(self.max_reconnect_attempts),
            reconnect_base_delay: within("reconnectBaseDelay", delay, 100..=300_000)?,
            online: pick(change.online, self.online, default.online),
            reject_call_text,
            read_on_receipt: pick(change.read_on_receipt, self.read_on_receipt, default.read_on_receipt),
            read_status: pick(change.read_status, self.read_status, default.read_status),
            ignore_groups: pick(change.ignore_groups, self.ignore_groups, default.ignore_groups),
            ignore_status: pick(change.ignore_status, self.ignore_status, default.ignore_status),
            ignore_channels: pick(change.ignore_channels, self.ignore_channels, default.ignore_channels),
            ignore_own_messages: pick(
                change.ignore_own_messages,
                self.ignore_own_messages,
                default.ignore_own_messages,
            ),
            history_days: within(
                "historyDays",
                pick(change.history_days, self.history_days, default.history_days),
                0..=36_500,
            )?,
        })
    }

    pub fn ignores(&self, chat: &Address) -> bool {
        match chat.kind() {
            ChatKind::Group => self.ignore_groups,
            ChatKind::Status => self.ignore_status,
            ChatKind::Channel => self.ignore_channels,
            _ => false,
        }
    }

    pub fn base_delay(&self) -> Duration {
        Duration::from_millis(self.reconnect_base_delay.into())
    }
}
