//! From a body of Meta's webhook to what the store takes.
//!
//! It reads loose JSON on purpose: one message of a shape that is new must not cost the rest of its batch.

mod content;

use std::collections::{BTreeMap, HashMap};

use postern_core::ports::engine::{Inbox, Received};
use postern_core::ports::store::{KeyWrite, Urgency};
use postern_model::address::{Address, Peer, PhoneNumber};
use postern_model::arrival::{Arrival, Change, ChangeKind};
use postern_model::cloud::lid_of_user_id;
use postern_model::content::Quote;
use postern_model::message::{DeliveryStatus, Message, SendFailure};
use postern_model::session::Restriction;
use postern_model::{Error, Timestamp};
use serde_json::Value;

use crate::ledger::{Book, CALLBACK_PREFIX, Ledger, pair};
use crate::refusals::Refusal;

const LONGEST_ID: usize = 512;
const QUOTE_CHARACTERS: usize = 1024;

/// A string that is not empty, or a number's digits.
pub(crate) fn text(value: &Value) -> Option<String> {
    match value {
        Value::String(text) if !text.is_empty() => Some(text.clone()),
        Value::Number(number) => Some(number.to_string()),
        _ => None,
    }
}

fn id(value: &Value) -> Option<String> {
    text(value).filter(|id| id.len() <= LONGEST_ID && !id.contains(char::is_control))
}

fn phone(value: &Value) -> Option<PhoneNumber> {
    text(value)?.parse().ok()
}

fn items(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

fn time(item: &Value) -> Timestamp {
    text(&item["timestamp"])
        .and_then(|seconds| seconds.parse().ok())
        .map_or_else(Timestamp::now, Timestamp::from_seconds)
}

/// A name or a text that was cut in the middle of an emoji has half a surrogate pair, which no Rust string can hold.
fn mended(body: &[u8]) -> String {
    let unit = |text: &str| u16::from_str_radix(text.strip_prefix("\\u")?.get(..4)?, 16).ok();
    let text = String::from_utf8_lossy(body);
    let (mut mended, mut rest) = (String::with_capacity(text.len()), &*text);
    while let Some(at) = rest.find('\\') {
        mended.push_str(&rest[..at]);
        rest = &rest[at..];
        let (kept, length) = match (unit(rest), rest.get(6..).and_then(unit)) {
            (Some(0xd800..=0xdbff), Some(0xdc00..=0xdfff)) => (&rest[..12], 12),
            (Some(0xd800..=0xdfff), _) => ("\u{fffd}", 6),
            _ if rest.starts_with(r"\\") => (&rest[..2], 2),
            _ => (&rest[..1], 1),
        };
        mended.push_str(kept);
        rest = &rest[length..];
    }
    mended + rest
}

pub(crate) async fn receive(body: &[u8], inboxes: &[Inbox]) -> Result<Received, Error> {
    let body: Value = serde_json::from_str(&mended(body))
        .map_err(|error| Error::invalid("body", format!("is not valid JSON: {error}")))?;
    let mut by_number = BTreeMap::<_, Vec<_>>::new();
    for value in items(&body["entry"]).iter().flat_map(|entry| items(&entry["changes"])).map(|change| &change["value"])
    {
        if let Some(number) = id(&value["metadata"]["phone_number_id"]) {
            by_number.entry(number).or_default().push(value);
        }
    }
    let mut received = Received::default();
    for inbox in inboxes {
        if let Some(values) = by_number.get(&inbox.phone_number_id) {
            let standing = Intake::new(inbox).take(values).await?;
            received.standings.extend(standing.map(|standing| (inbox.lease.session().clone(), standing)));
        }
    }
    received.others.extend(by_number.into_keys().filter(|id| inboxes.iter().all(|inbox| inbox.phone_number_id != *id)));
    Ok(received)
}

/// One session's share of one body.
struct Intake<'a> {
    inbox: &'a Inbox,
    ledger: Ledger,
    /// By wamid, those that this body pairs.
    own_ids: HashMap<String, String>,
    writes: Vec<KeyWrite>,
    arrivals: Vec<Arrival>,
    /// What the last status that tells says of the account.
    standing: Option<Option<Restriction>>,
}

impl<'a> Intake<'a> {
    fn new(inbox: &'a Inbox) -> Self {
        let ledger = Ledger { store: inbox.store.clone(), session: inbox.lease.session().clone() };
        Self { inbox, ledger, own_ids: HashMap::new(), writes: Vec::new(), arrivals: Vec::new(), standing: None }
    }

    async fn take(mut self, values: &[&Value]) -> Result<Option<Option<Restriction>>, Error> {
        for value in values {
            for status in items(&value["statuses"]) {
                self.status(status).await?;
            }
            let echoes = items(&value["message_echoes"]).iter().filter(|_| !self.inbox.config.ignore_own_messages);
            for (message, from_me) in
                items(&value["messages"]).iter().map(|it| (it, false)).chain(echoes.map(|it| (it, true)))
            {
                match self.message(value, message, from_me).await? {
                    Some(arrival) => self.arrivals.push(arrival),
                    None => {
                        tracing::warn!(session = %self.ledger.session, "Meta sent a message with no id or no sender")
                    }
                }
            }
            for refusal in items(&value["errors"]).iter().filter_map(Refusal::read) {
                tracing::warn!(session = %self.ledger.session, "Meta reports {refusal}");
            }
        }
        // Under one lease, the second fails if the first has.
        let Inbox { store, lease, .. } = self.inbox;
        drop(store.write_keys(lease, self.writes, Urgency::Now));
        store.record_arrivals(lease, self.arrivals).await?;
        Ok(self.standing)
    }

    async fn own_id(&self, wamid: String) -> Result<String, Error> {
        match self.own_ids.get(&wamid) {
            Some(id) => Ok(id.clone()),
            None => Ok(self.ledger.get(Book::OwnId, &wamid).await?.unwrap_or(wamid)),
        }
    }

    /// Its own id, and the message if this body or the store has it.
    async fn earlier(&self, wamid: String) -> Result<(String, Option<Message>), Error> {
        let id = self.own_id(wamid).await?;
        let stored = self.ledger.message(&id).await?;
        let here = self.arrivals.iter().find_map(|it| {
            if let Arrival::Message(it) = it
                && it.id == id
            {
                Some(it)
            } else {
                None
            }
        });
        let message = stored.map(|stored| stored.message).or(here.cloned());
        Ok((id, message))
    }

    async fn status(&mut self, status: &Value) -> Result<(), Error> {
        let Some(wamid) = id(&status["id"]) else { return Ok(()) };
        let echoed =
            id(&status["biz_opaque_callback_data"]).and_then(|it| Some(it.strip_prefix(CALLBACK_PREFIX)?.to_owned()));
        if let Some(id) = echoed {
            self.writes.extend(pair(&id, &wamid));
            self.own_ids.insert(wamid.clone(), id);
        }
        let id = self.own_id(wamid).await?;
        let reached = match status["status"].as_str() {
            Some("sent") => {
                self.standing = Some(None);
                DeliveryStatus::Sent
            }
            Some("delivered") => DeliveryStatus::Delivered,
            Some("read" | "played") => DeliveryStatus::Read,
            Some("failed") => {
                let refusal = Refusal::read(&status["errors"][0]);
                self.standing = refusal.as_ref().and_then(Refusal::restriction).map(Some).or(self.standing.take());
                let failure = refusal.map(|refusal| refusal.failure());
                let failure = failure
                    .unwrap_or_else(|| SendFailure::new("refused", "Meta did not deliver it, and gave no cause."));
                self.arrivals.push(Arrival::Failure { id, failure });
                return Ok(());
            }
            _ => return Ok(()),
        };
        self.arrivals.push(Arrival::Receipt { ids: vec![id], status: reached, member: None, at: time(status) });
        Ok(())
    }

    /// The other person, and the name that they go by.
    fn person(&mut self, value: &Value, message: &Value, side: &str) -> Option<(Peer, Option<String>)> {
        let (number, user_id) = (phone(&message[side]), id(&message[format!("{side}_user_id")]));
        let is_them = |it: &&Value| {
            (number.is_some() && phone(&it["wa_id"]) == number) || (user_id.is_some() && id(&it["user_id"]) == user_id)
        };
        let contact = match items(&value["contacts"]) {
            [only] if number.is_none() && user_id.is_none() => only,
            contacts => contacts.iter().find(is_them).unwrap_or(&Value::Null),
        };
        let (number, user_id) =
            (number.or_else(|| phone(&contact["wa_id"])), user_id.or_else(|| id(&contact["user_id"])));
        let lid = user_id.as_deref().map(lid_of_user_id);
        self.writes.extend(lid.as_ref().zip(user_id).map(|(lid, user_id)| Book::UserId.put(lid, &user_id)));
        let peer = match number {
            Some(number) => Peer::person(number, lid),
            None => Address::Lid(lid?).into(),
        };
        Some((peer, text(&contact["profile"]["name"])))
    }

    async fn message(&mut self, value: &Value, message: &Value, from_me: bool) -> Result<Option<Arrival>, Error> {
        let account = self.inbox.phone.clone().or_else(|| phone(&value["metadata"]["display_phone_number"]));
        let person = self.person(value, message, if from_me { "to" } else { "from" });
        let (Some(own), Some(account), Some((chat, name))) = (id(&message["id"]), account, person) else {
            return Ok(None);
        };
        let at = time(message);
        if let Some((target, kind)) = content::change(message) {
            let (target, stored) = self.earlier(target).await?;
            let targets_own = !matches!(kind, ChangeKind::React(_)) || stored.is_some_and(|it| it.from_me == from_me);
            let sender = (!from_me).then(|| chat.clone());
            return Ok(Some(Arrival::Change(Change {
                id: own,
                account,
                chat,
                sender,
                by_gateway: false,
                target,
                targets_own,
                at,
                kind,
            })));
        }
        let mut content = content::read(message);
        if let Some(quoted) = id(&message["context"]["id"]) {
            let (id, quoted) = self.earlier(quoted).await?;
            let body = quoted.iter().flat_map(|it| it.content.body.chars()).take(QUOTE_CHARACTERS).collect();
            content.context.quote = Some(Quote { id, body, author: quoted.map(|it| it.writer().to_string()) });
        }
        let push_name = name.filter(|_| !from_me);
        Ok(Some(Arrival::Message(Message {
            id: own,
            account,
            chat,
            author: None,
            from_me,
            push_name,
            content,
            sent_at: at,
        })))
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn half_a_surrogate_pair_spoils_nothing_else() {
        let pieces = [
            (r"\ud83d\ude00", "😀"),
            (r"\ud83d ", "\u{fffd} "),
            (r"\ude00", "\u{fffd}"),
            (r"\\", "\\"),
            ("ud83d", "ud83d"),
            (r"\u00e9", "é"),
            (r#"\""#, "\""),
        ];
        let mut random = fastrand::Rng::with_seed(19);
        for _ in 0..2000 {
            let (written, meant): (String, String) =
                (0..random.usize(..6)).map(|_| random.choice(pieces).unwrap()).unzip();
            assert_eq!(
                serde_json::from_str::<String>(&super::mended(format!("\"{written}\"").as_bytes())).unwrap(),
                meant
            );
        }
    }
}
