//! What is stored about one person, for exporting and erasing it.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use crate::Timestamp;
use crate::address::{Address, Peer};

/// The fields of an event that say whom it is about.
const SUBJECT_FIELDS: [&str; 6] = ["chatId", "from", "author", "senderId", "senderLid", "participant"];

/// The ids that a person goes by: their number, their LID, or both.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct PersonIds(Vec<String>);

impl From<&Peer> for PersonIds {
    fn from(person: &Peer) -> Self {
        let mut ids = vec![person.address.to_string(), person.stable_address().to_string()];
        ids.dedup();
        Self(ids)
    }
}

impl PersonIds {
    pub fn all(&self) -> &[String] {
        &self.0
    }

    pub fn include(&self, id: &str) -> bool {
        self.0.iter().any(|own| own == id)
    }

    /// Whether one of them stands in the text, and not as the end of a longer number.
    pub fn are_in(&self, text: &str) -> bool {
        let begins_number = |(at, _): (usize, &str)| !text[..at].ends_with(|it: char| it.is_ascii_digit());
        self.0.iter().any(|id| text.match_indices(id.as_str()).any(begins_number))
    }

    /// Whether an event with this data is of the person's chat, or of something that they did.
    pub fn are_subject_of(&self, data: &Value) -> bool {
        let is_them = |value: &Value| value.as_str().is_some_and(|id| self.include(id));
        let is_present = |list: &Vec<Value>| list.iter().any(|it| is_them(&it["id"]));
        let is_alone = |list: &Vec<Value>| matches!(list.as_slice(), [only] if is_them(only));
        SUBJECT_FIELDS.iter().any(|field| is_them(&data[field]))
            || data["participants"].as_array().is_some_and(is_present)
            || data["participantIds"].as_array().is_some_and(is_alone)
    }

    /// Takes the person out of the data of an event that is about others.
    pub fn remove_from(&self, data: &mut Value) {
        let is_them = |value: &Value| value.as_str().is_some_and(|id| self.include(id));
        match data {
            Value::Array(items) => {
                items.retain(|item| !is_them(item));
                items.iter_mut().for_each(|item| self.remove_from(item));
            }
            Value::Object(fields) => {
                fields.retain(|name, value| !self.include(name) && (name == "body" || !is_them(value)));
                fields.values_mut().for_each(|value| self.remove_from(value));
            }
            _ => {}
        }
    }
}

/// A reaction that the person has left on a message.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct GivenReaction {
    #[serde(deserialize_with = "crate::wire::any_address")]
    pub chat_id: Address,
    pub message_id: String,
    pub emoji: String,
    pub reacted_at: Timestamp,
}

/// How much was erased.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Erased {
    /// One for each session that knew the person.
    pub contacts: u64,
    pub messages: u64,
    pub events: u64,
    /// Those that webhooks had yet to take, and parked ones.
    pub deliveries: u64,
}

impl std::ops::AddAssign for Erased {
    fn add_assign(&mut self, more: Self) {
        self.contacts += more.contacts;
        self.messages += more.messages;
        self.events += more.events;
        self.deliveries += more.deliveries;
    }
}
