//! How Evolution names chats and messages.

use postern_core::SessionApi;
use postern_model::Error;
use postern_model::address::Address;
use postern_model::message::MessageRef;
use serde::{Deserialize, Deserializer};
use serde_json::Value;

pub(super) fn jid(id: impl ToString) -> String {
    let id = id.to_string();
    id.strip_suffix("@c.us").map(|digits| format!("{digits}@s.whatsapp.net")).unwrap_or(id)
}

/// A number or a JID. A group's id may come without its ending.
#[derive(Clone)]
pub(super) struct Number(pub Address);

fn is_bare_group(text: &str) -> bool {
    let is_digits = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    match text.split_once('-') {
        Some((creator, time)) => is_digits(creator) && is_digits(time) && text.len() >= 21,
        None => is_digits(text) && text.len() >= 18,
    }
}

impl<'de> Deserialize<'de> for Number {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = match Value::deserialize(deserializer)? {
            Value::String(text) => text.trim().to_owned(),
            Value::Number(number) => number.to_string(),
            _ => return Err(serde::de::Error::custom("must be a phone number or a JID")),
        };
        let text = match text.split_once(':') {
            _ if is_bare_group(&text) => format!("{text}@g.us"),
            Some((account, device)) if device.parse::<u16>().is_ok() => account.to_owned(),
            _ => text,
        };
        text.parse().map(Self).map_err(serde::de::Error::custom)
    }
}

pub(super) fn addresses(numbers: Vec<Number>) -> Vec<Address> {
    numbers.into_iter().map(|number| number.0).collect()
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Key {
    pub id: String,
    pub remote_jid: Option<Number>,
}

impl Key {
    /// Without its chat, the id alone has to find it.
    pub(super) async fn locate(self, session: &SessionApi) -> Result<MessageRef, Error> {
        let chat = match self.remote_jid {
            Some(Number(chat)) => chat,
            None => session.message(None, &self.id).await?.message.chat.address,
        };
        Ok(MessageRef { chat, id: self.id })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_read_as_evolution_reads_them() {
        for (text, meant) in [
            ("+1 555-010-0002", "15550100002@s.whatsapp.net"),
            ("1555-0100002", "15550100002@s.whatsapp.net"),
            ("15550100002:3", "15550100002@s.whatsapp.net"),
            ("15550100002:3@s.whatsapp.net", "15550100002@s.whatsapp.net"),
            ("120363000000000001", "120363000000000001@g.us"),
            ("15550100002-1600000000", "15550100002-1600000000@g.us"),
            ("100000000000002@lid", "100000000000002@lid"),
        ] {
            assert_eq!(jid(Number::deserialize(Value::from(text)).unwrap().0), meant);
        }
    }
}
