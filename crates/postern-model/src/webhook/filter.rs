//! Conditions that narrow a webhook's `message.*` events.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::Error;
use crate::address::{Address, ChatKind};
use crate::event::{AckEvent, ChangeEvent, Event, MessageEvent};
use crate::message::MessageKind;
use crate::names::named_enum;

const MAX_CONDITIONS: usize = 20;
const MAX_VALUES: usize = 1000;

/// An event passes when it meets every condition.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Filters {
    pub conditions: Vec<Condition>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Condition {
    pub field: FilterField,
    pub operator: FilterOperator,
    pub value: FilterValue,
    /// For `body`. The default is false.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub case_sensitive: Option<bool>,
}

named_enum! {
    pub enum FilterField {
        Sender = "sender",
        Recipient = "recipient",
        ChatId = "chatId",
        Mentions = "mentions",
        Type = "type",
        Kind = "kind",
        Body = "body",
        IsGroup = "isGroup",
        FromMe = "fromMe",
        HasMedia = "hasMedia",
    }
}

named_enum! {
    pub enum FilterOperator {
        Is = "is",
        IsNot = "isNot",
        Contains = "contains",
        Equals = "equals",
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(untagged, expecting = "must be a string, a list of strings or a boolean")]
pub enum FilterValue {
    Flag(bool),
    Text(String),
    List(Vec<String>),
}

impl FilterValue {
    fn flag(&self) -> Option<bool> {
        match self {
            Self::Flag(flag) => Some(*flag),
            Self::Text(text) => text.parse().ok(),
            Self::List(_) => None,
        }
    }

    fn items(&self) -> &[String] {
        match self {
            Self::Flag(_) => &[],
            Self::Text(text) => std::slice::from_ref(text),
            Self::List(items) => items,
        }
    }
}

impl Filters {
    pub fn check(&self, field: &str) -> Result<(), Error> {
        if self.conditions.len() > MAX_CONDITIONS {
            return Err(Error::invalid(format!("{field}.conditions"), format!("may hold at most {MAX_CONDITIONS}")));
        }
        self.conditions.iter().enumerate().try_for_each(|(index, condition)| {
            let name = |part: &str| format!("{field}.conditions[{index}].{part}");
            condition.check().map_err(|(part, problem)| Error::invalid(name(part), problem))
        })
    }

    pub fn pass(&self, event: &Event) -> bool {
        let facts = match event {
            Event::MessageReceived(message) | Event::MessageSent(message) | Event::Notable { message, .. } => {
                Facts::Message(message)
            }
            Event::MessageAck(ack) | Event::MessageFailed(ack) => Facts::Ack(ack),
            Event::Change(change) if event.kind().name().starts_with("message.") => Facts::Change(change),
            _ => return true,
        };
        self.conditions.iter().all(|condition| condition.holds(&facts))
    }
}

enum Facts<'a> {
    Message(&'a MessageEvent),
    Ack(&'a AckEvent),
    Change(&'a ChangeEvent),
}

impl Facts<'_> {
    /// Every name that the field goes by; none when the event lacks it.
    fn names(&self, field: FilterField) -> Vec<&str> {
        fn person<'a>(id: &'a str, lid: Option<&'a String>) -> Vec<&'a str> {
            std::iter::once(id).chain(lid.map(String::as_str)).collect()
        }
        match (self, field) {
            (Self::Ack(ack), FilterField::ChatId) => person(&ack.chat_id, ack.chat_lid.as_ref()),
            (Self::Message(it), FilterField::ChatId) => person(&it.chat_id, it.chat_lid.as_ref()),
            (Self::Message(it), FilterField::Sender) => {
                person(it.author.as_ref().unwrap_or(&it.from), it.sender_lid.as_ref())
            }
            (Self::Message(it), FilterField::Recipient) => person(&it.to, it.chat_lid.as_ref().filter(|_| it.from_me)),
            (Self::Message(it), FilterField::Mentions) => it.details.mentioned_ids.iter().map(String::as_str).collect(),
            (Self::Message(it), FilterField::Type) => vec![it.message_kind.name()],
            (Self::Message(it), FilterField::Kind) => vec![it.kind.name()],
            (Self::Message(it), FilterField::Body) => vec![&it.body],
            (Self::Change(it), FilterField::ChatId) => person(&it.chat_id, it.lids[0].as_ref()),
            (Self::Change(it), FilterField::Sender) => person(&it.sender_id, it.lids[1].as_ref()),
            (Self::Change(it), FilterField::Recipient) => vec![&it.to],
            (Self::Change(it), FilterField::Kind) => vec![it.kind.name()],
            (Self::Change(it), FilterField::Body) => it.body().into_iter().collect(),
            _ => Vec::new(),
        }
    }

    fn flag(&self, field: FilterField) -> bool {
        use MessageKind::{Audio, Document, Image, Sticker, Video, Voice};
        match (self, field) {
            (Self::Change(it), FilterField::IsGroup) => it.is_group,
            (Self::Change(it), FilterField::FromMe) => it.from_me,
            (Self::Ack(_) | Self::Change(_), _) => false,
            (Self::Message(it), FilterField::IsGroup) => it.is_group,
            (Self::Message(it), FilterField::FromMe) => it.from_me,
            (Self::Message(it), _) => matches!(it.message_kind, Image | Video | Audio | Voice | Document | Sticker),
        }
    }
}

impl Condition {
    fn check(&self) -> Result<(), (&'static str, String)> {
        use FilterField::*;
        let is_textual = matches!(self.operator, FilterOperator::Contains | FilterOperator::Equals);
        if is_textual != (self.field == Body) {
            let allowed = if is_textual { "is or isNot" } else { "contains or equals" };
            return Err(("operator", format!("must be {allowed} for {}", self.field)));
        }
        let items = self.value.items();
        let first_bad = |is_good: fn(&str) -> bool, wanted: &str| {
            items.iter().find(|item| !is_good(item)).map(|item| format!("\"{item}\" is not {wanted}"))
        };
        let problem = match self.field {
            IsGroup | FromMe | HasMedia => self.value.flag().is_none().then(|| "must be true or false".to_owned()),
            Body => (!matches!(self.value, FilterValue::Text(_))).then(|| "must be a string".to_owned()),
            _ if !(1..=MAX_VALUES).contains(&items.len()) => Some(format!("must list 1 to {MAX_VALUES} strings")),
            Type => first_bad(|item| MessageKind::from_name(item).is_some(), "a message type, such as text or image"),
            Kind => first_bad(|item| ChatKind::from_name(item).is_some(), "a chat kind, such as individual or group"),
            Sender | Recipient | ChatId | Mentions => {
                first_bad(|item| item.parse::<Address>().is_ok(), "a phone number or a WhatsApp id")
            }
        };
        problem.map_or(Ok(()), |problem| Err(("value", problem)))
    }

    fn holds(&self, facts: &Facts<'_>) -> bool {
        use FilterField::*;
        let names = facts.names(self.field);
        let mut wanted = self.value.items().iter();
        let matched = match self.field {
            IsGroup | FromMe | HasMedia => self.value.flag() == Some(facts.flag(self.field)),
            Type | Kind => wanted.any(|item| names.contains(&item.as_str())),
            Sender | Recipient | ChatId | Mentions => {
                let names: Vec<_> = names.into_iter().map(Address::from_trusted).collect();
                wanted.any(|item| names.contains(&Address::from_trusted(item)))
            }
            Body => {
                let fold =
                    |text: &str| if self.case_sensitive == Some(true) { text.into() } else { text.to_lowercase() };
                names.first().zip(wanted.next()).is_some_and(|(body, text)| match self.operator {
                    FilterOperator::Contains => fold(body).contains(&fold(text)),
                    _ => fold(body) == fold(text),
                })
            }
        };
        matched != (self.operator == FilterOperator::IsNot)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::Timestamp;
    use crate::address::Peer;
    use crate::content::Content;
    use crate::message::DeliveryStatus;
    use crate::message::Message;
    use crate::message::StoredMessage;

    fn message() -> Message {
        Message {
            id: "M1".into(),
            account: "15550100001".parse().unwrap(),
            chat: Peer::person("15550100002".parse().unwrap(), Some("100000000000002".into())),
            author: None,
            from_me: false,
            push_name: None,
            content: Content { body: "Où est ma Commande?".into(), ..Content::default() },
            sent_at: Timestamp::default(),
        }
    }

    fn filter(field: &str, operator: &str, value: Value) -> Filters {
        serde_json::from_value(json!({"conditions": [{"field": field, "operator": operator, "value": value}]})).unwrap()
    }

    #[test]
    fn conditions_judge_a_message() {
        let event = Event::for_arrival(&StoredMessage {
            row: 1,
            message: message(),
            chat_name: None,
            status: DeliveryStatus::Delivered,
            failure: None,
            created_at: Timestamp::default(),
        });
        for (field, operator, value, passes) in [
            ("sender", "is", json!(["+1 555 010 0002"]), true),
            ("sender", "is", json!(["100000000000002@lid"]), true),
            ("sender", "is", json!(["100000000000002"]), false),
            ("sender", "isNot", json!(["15550100002@c.us"]), false),
            ("recipient", "is", json!("15550100001"), true),
            ("recipient", "is", json!("100000000000002@lid"), false),
            ("mentions", "is", json!(["15550100001"]), false),
            ("mentions", "isNot", json!(["15550100001"]), true),
            ("type", "is", json!(["image", "text"]), true),
            ("kind", "is", json!(["group"]), false),
            ("body", "contains", json!("OÙ EST"), true),
            ("body", "equals", json!("commande"), false),
            ("fromMe", "is", json!("false"), true),
            ("hasMedia", "is", json!(true), false),
        ] {
            let filters = filter(field, operator, value.clone());
            filters.check("filters").unwrap();
            assert_eq!(filters.pass(&event), passes, "{field} {operator} {value}");
        }
    }

    #[test]
    fn a_field_that_an_ack_lacks_fails_is_and_passes_is_not() {
        let stored = StoredMessage {
            row: 1,
            message: message(),
            chat_name: None,
            status: DeliveryStatus::Read,
            failure: None,
            created_at: Timestamp::default(),
        };
        let ack = &Event::for_status_change(&stored, DeliveryStatus::Sent)[0];
        assert!(!filter("sender", "is", json!(["15550100002"])).pass(ack));
        assert!(filter("sender", "isNot", json!(["15550100002"])).pass(ack));
        assert!(filter("chatId", "is", json!(["15550100002"])).pass(ack));
    }

    #[test]
    fn a_condition_that_could_never_match_is_refused() {
        for (field, operator, value) in [
            ("body", "is", json!("x")),
            ("sender", "contains", json!("1555")),
            ("sender", "is", json!([])),
            ("sender", "is", json!(["ann"])),
            ("type", "is", json!(["txt"])),
            ("isGroup", "is", json!("maybe")),
        ] {
            let error = filter(field, operator, value).check("filters").unwrap_err();
            assert!(error.to_string().starts_with("filters.conditions[0]."), "{error}");
        }
    }
}
