//! Serde forms for fields whose usual form would not come back whole, or would be needlessly long.

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::{Value, json};

use crate::address::Address;
use crate::{Secret, Timestamp};

/// Bytes as base64, and not as a list of numbers.
pub(crate) mod bytes {
    use base64::prelude::*;
    use serde::{Deserialize, Deserializer, Serializer};

    use crate::text::Binary;

    pub(crate) fn serialize<S: Serializer>(bytes: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&base64::display::Base64Display::new(bytes, &BASE64_STANDARD))
    }

    pub(crate) fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<u8>, D::Error> {
        Ok(Binary::deserialize(deserializer)?.0)
    }
}

pub(crate) mod optional_bytes {
    use serde::{Deserialize, Deserializer, Serializer};

    use crate::text::Binary;

    pub(crate) fn serialize<S: Serializer>(bytes: &Option<Vec<u8>>, serializer: S) -> Result<S::Ok, S::Error> {
        match bytes {
            Some(bytes) => super::bytes::serialize(bytes, serializer),
            None => serializer.serialize_none(),
        }
    }

    pub(crate) fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Vec<u8>>, D::Error> {
        Ok(Option::<Binary>::deserialize(deserializer)?.map(|bytes| bytes.0))
    }
}

/// An address that WhatsApp gave, which may be of a kind that a user cannot write to.
pub(crate) fn any_address<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Address, D::Error> {
    Ok(Address::from_trusted(&String::deserialize(deserializer)?))
}

pub(crate) fn any_optional_address<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Address>, D::Error> {
    Ok(Option::<String>::deserialize(deserializer)?.as_deref().map(Address::from_trusted))
}

/// A [`Secret`] has no `Serialize`, so each field that is to be written in plain text has to name this.
pub(crate) fn exposed<S: Serializer>(secrets: &impl Expose, serializer: S) -> Result<S::Ok, S::Error> {
    secrets.to_json().serialize(serializer)
}

pub(crate) trait Expose {
    fn to_json(&self) -> Value;
}

impl Expose for Secret {
    fn to_json(&self) -> Value {
        self.expose().into()
    }
}

impl<T: Expose> Expose for Option<T> {
    fn to_json(&self) -> Value {
        self.as_ref().map(T::to_json).into()
    }
}

impl Expose for (Secret, Timestamp) {
    fn to_json(&self) -> Value {
        json!([self.0.expose(), self.1])
    }
}

impl Expose for BTreeMap<String, Secret> {
    fn to_json(&self) -> Value {
        self.iter().map(|(name, secret)| (name.clone(), secret.to_json())).collect()
    }
}

#[cfg(test)]
mod tests {
    use std::fmt::Debug;
    use std::time::Duration;

    use serde::de::DeserializeOwned;

    use super::*;
    use crate::address::Peer;
    use crate::arrival::{Arrival, ChatChange, StateChange};
    use crate::cloud::Credentials;
    use crate::content::Content;
    use crate::engine::Ending;
    use crate::message::{Message, MessageKind, SendFailure};
    use crate::session::{Proxy, SessionConfigChange, SessionStatus};
    use crate::{Error, Missing, StoreError};

    fn through_json<T: Serialize + DeserializeOwned>(value: &T) -> T {
        serde_json::from_str(&serde_json::to_string(value).expect("it is written")).expect("it is read")
    }

    fn assert_whole<T: Serialize + DeserializeOwned + Debug>(value: T) {
        assert_eq!(format!("{:?}", through_json(&value)), format!("{value:?}"));
    }

    #[test]
    fn any_message_comes_back_whole() {
        const IDS: [&str; 7] =
            ["15550100002@c.us", "77@lid", "1-2@g.us", "3@newsletter", "status@broadcast", "0@c.us", "4@bot"];
        let mut random = fastrand::Rng::with_seed(15);
        for _ in 0..500 {
            let mut peer = || Peer::from(Address::from_trusted(IDS[random.usize(..IDS.len())]));
            let (chat, author) = (peer(), Some(peer()));
            let content = Content {
                kind: MessageKind::ALL[random.usize(..MessageKind::ALL.len())],
                body: (0..random.usize(..20)).map(|_| random.char(..)).collect(),
                raw: random.bool().then(|| (0..random.usize(..40)).map(|_| random.u8(..)).collect()),
                ..Content::default()
            };
            let (account, sent_at) =
                ("15550100001".parse().expect("a number"), Timestamp::from_millis(random.i64(0..1 << 42)));
            let message = Message {
                id: "A1".to_owned(),
                account,
                chat,
                author,
                from_me: random.bool(),
                push_name: None,
                content,
                sent_at,
            };
            assert_whole(StateChange::Chat(message.chat.address.clone(), ChatChange::Mute(Some(sent_at))));
            assert!(
                matches!(through_json(&Arrival::Message(message.clone())), Arrival::Message(read) if read == message)
            );
        }
    }

    #[test]
    fn an_error_keeps_its_variant_or_else_its_class_code_and_text() {
        assert_whole(Error::invalid("chatId", "is empty"));
        assert_whole(Error::NotReady(SessionStatus::QrReady));
        assert_whole(Missing::Group.named("1@g.us"));
        assert_whole(Error::Store(StoreError::NotHolder));
        assert_whole(Error::SendRefused { message_id: "A1".to_owned(), failure: SendFailure::new("refused", "No.") });
        assert_whole(Ending::TemporaryBan { code: "101".to_owned(), lasts: Duration::from_secs(60) });
        for error in [
            Error::Unauthorized("No."),
            Error::NotOnCloud("dance"),
            Error::MediaTooLarge { most_bytes: 1, setting: "MAX" },
            Error::FfmpegMissing("A video"),
            Error::MemoryOff("Turn it on."),
        ] {
            let read = through_json(&error);
            assert_eq!((read.class(), read.code(), read.to_string()), (error.class(), error.code(), error.to_string()));
        }
    }

    #[test]
    fn a_change_still_tells_null_from_left_out() {
        assert_whole(SessionConfigChange { online: Some(None), history_days: Some(Some(7)), ..Default::default() });
    }

    #[test]
    fn secrets_are_written_only_where_a_field_asks_for_it() {
        let stored = json!({
            "phoneNumberId": "1", "businessAccountId": null, "accessToken": "a", "appSecret": "b", "verifyToken": "c",
        });
        let credentials: Credentials = serde_json::from_value(stored.clone()).expect("they are read");
        assert_eq!(json!(credentials), stored);
        let proxy = Proxy::parse("socks5://user:password@127.0.0.1:1080").expect("a proxy");
        assert_eq!(through_json(&proxy), proxy);
    }
}
