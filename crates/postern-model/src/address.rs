//! Who a message is from or to.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::names::named_enum;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum AddressError {
    #[error("is empty; give a phone number with its country code, such as 15550100002")]
    Empty,
    #[error("has the character {0:?}; a phone number is digits, with +, spaces, dots, dashes or brackets between")]
    Character(char),
    #[error("begins with 0; give the country code first, as in 15550100002")]
    NoCountryCode,
    #[error("has {0} digits; a phone number with its country code has 6 to 15")]
    Length(usize),
    #[error("is not a WhatsApp id; give a phone number, or an id that ends in @c.us, @lid, @g.us or @newsletter")]
    Unknown,
}

/// An international number, as digits.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, utoipa::ToSchema)]
#[schema(example = "15550100002")]
pub struct PhoneNumber(String);

impl PhoneNumber {
    pub fn digits(&self) -> &str {
        &self.0
    }

    /// The other spelling under which WhatsApp may know this number. Brazil, Mexico and Argentina each added
    /// or dropped a mobile prefix, and accounts keep the form they registered with. It is only ever a second
    /// question to WhatsApp.
    pub fn other_spelling(&self) -> Option<Self> {
        let digits = self.digits();
        let (at, prefix, short_length) = match digits.get(..2)? {
            "55" => (4, '9', 12),
            "52" => (2, '1', 12),
            "54" => (2, '9', 12),
            _ => return None,
        };
        let (head, tail) = digits.split_at_checked(at)?;
        if digits.len() == short_length {
            Some(Self(format!("{head}{prefix}{tail}")))
        } else if digits.len() == short_length + 1 {
            tail.strip_prefix(prefix).map(|rest| Self(format!("{head}{rest}")))
        } else {
            None
        }
    }
}

impl FromStr for PhoneNumber {
    type Err = AddressError;

    fn from_str(text: &str) -> Result<Self, AddressError> {
        // A spreadsheet that took it for a quantity writes 15550100002.0, which is not 155501000020.
        let is_quantity = |(whole, fraction): &(&str, &str)| {
            whole.len() > 6 && is_id(whole.trim_start_matches('+'), |_| false) && matches!(*fraction, "0" | "00")
        };
        let text = text.trim().split_once('.').filter(is_quantity).map_or(text, |(whole, _)| whole);
        // As in +44 (0)20, it is dialled only within the country.
        let text = text
            .split_once("(0)")
            .filter(|(country, _)| country.contains(|it: char| it.is_ascii_digit()))
            .map_or([text, ""], Into::into);
        let mut digits = String::with_capacity(15);
        for character in text.into_iter().flat_map(str::chars) {
            match character {
                '0'..='9' => digits.push(character),
                '+' if digits.is_empty() => {}
                '(' | ')' | '.' | '-' | '\u{2010}'..='\u{2015}' => {}
                // Phones and chat apps wrap a copied number in invisible direction marks.
                '\u{200e}' | '\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{feff}' => {}
                other if other.is_whitespace() => {}
                other => return Err(AddressError::Character(other)),
            }
        }
        let digits = digits.strip_prefix("00").map(str::to_owned).unwrap_or(digits);
        match digits.len() {
            0 => Err(AddressError::Empty),
            _ if digits.starts_with('0') => Err(AddressError::NoCountryCode),
            6..=15 => Ok(Self(digits)),
            length => Err(AddressError::Length(length)),
        }
    }
}

impl<'de> Deserialize<'de> for PhoneNumber {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match Address::deserialize(deserializer)? {
            Address::Phone(phone) => Ok(phone),
            _ => Err(serde::de::Error::custom("must be a phone number with its country code")),
        }
    }
}

impl fmt::Display for PhoneNumber {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// A chat or a person. Its text form is the `chatId` of the API.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Address {
    Phone(PhoneNumber),
    /// WhatsApp's own id for a person, which hides their number.
    Lid(String),
    Group(String),
    Channel(String),
    Broadcast(String),
    /// Anything else that WhatsApp sends from, such as its own notices, as a whole id.
    Other(String),
}

named_enum! {
    pub enum ChatKind {
        Individual = "individual",
        Group = "group",
        Channel = "channel",
        Status = "status",
        Broadcast = "broadcast",
        Unknown = "unknown",
    }
}

impl Address {
    /// Reads an id that WhatsApp or the store gave. Unlike parsing, this cannot fail.
    pub fn from_trusted(id: &str) -> Self {
        id.parse().unwrap_or_else(|_| Self::Other(id.to_owned()))
    }

    pub fn phone(&self) -> Option<&PhoneNumber> {
        match self {
            Self::Phone(phone) => Some(phone),
            _ => None,
        }
    }

    /// Stands in for a person whose data was erased. No account has it.
    pub fn erased() -> Self {
        Self::Lid("0".to_owned())
    }

    pub fn status() -> Self {
        Self::Broadcast("status".to_owned())
    }

    pub fn is_person(&self) -> bool {
        self.kind() == ChatKind::Individual
    }

    pub fn kind(&self) -> ChatKind {
        match self {
            Self::Phone(_) | Self::Lid(_) => ChatKind::Individual,
            Self::Group(_) => ChatKind::Group,
            Self::Channel(_) => ChatKind::Channel,
            Self::Broadcast(list) if list == "status" => ChatKind::Status,
            Self::Broadcast(_) => ChatKind::Broadcast,
            Self::Other(_) => ChatKind::Unknown,
        }
    }
}

impl FromStr for Address {
    type Err = AddressError;

    fn from_str(text: &str) -> Result<Self, AddressError> {
        let Some((user, server)) = text.trim().split_once('@') else {
            return text.parse().map(Self::Phone);
        };
        let account = match user.split_once(':') {
            Some((account, device)) if is_id(device, |_| false) => account,
            _ => user,
        };
        match server.to_ascii_lowercase().as_str() {
            "c.us" | "s.whatsapp.net" => account.parse().map(Self::Phone),
            "lid" if is_id(account, |_| false) => Ok(Self::Lid(account.to_owned())),
            "g.us" if is_id(user, |byte| byte == b'-') => Ok(Self::Group(user.to_owned())),
            "newsletter" if is_id(user, |_| false) => Ok(Self::Channel(user.to_owned())),
            "broadcast" if user == "status" || is_id(user, |_| false) => Ok(Self::Broadcast(user.to_owned())),
            _ => Err(AddressError::Unknown),
        }
    }
}

fn is_id(text: &str, also: impl Fn(u8) -> bool) -> bool {
    (1..=40).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_digit() || also(byte))
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (user, server) = match self {
            Self::Phone(phone) => (phone.digits(), "@c.us"),
            Self::Lid(lid) => (lid.as_str(), "@lid"),
            Self::Group(id) => (id.as_str(), "@g.us"),
            Self::Channel(id) => (id.as_str(), "@newsletter"),
            Self::Broadcast(id) => (id.as_str(), "@broadcast"),
            Self::Other(id) => (id.as_str(), ""),
        };
        f.write_str(user)?;
        f.write_str(server)
    }
}

macro_rules! described_as_text {
    ($($type:ty),+) => {$(
        impl utoipa::PartialSchema for $type {
            fn schema() -> utoipa::openapi::RefOr<utoipa::openapi::schema::Schema> {
                utoipa::openapi::ObjectBuilder::new()
                    .schema_type(utoipa::openapi::Type::String)
                    .description(Some("A phone number with its country code, in any usual spelling, or a WhatsApp id."))
                    .examples(["15550100002"])
                    .into()
            }
        }

        impl utoipa::ToSchema for $type {}
    )+};
}

described_as_text!(Address, TypedAddress);

impl Serialize for Address {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Address {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        TypedAddress::deserialize(deserializer).map(|typed| typed.address)
    }
}

/// An address together with the way a user wrote it, as a string or as a number.
#[derive(Debug, Clone)]
pub struct TypedAddress {
    pub address: Address,
    pub input: String,
}

impl Serialize for TypedAddress {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.input)
    }
}

impl<'de> Deserialize<'de> for TypedAddress {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(untagged, expecting = "must be a phone number or a WhatsApp id")]
        enum Input {
            Text(String),
            Number(u64),
        }
        let input = match Input::deserialize(deserializer)? {
            Input::Text(text) => text,
            Input::Number(number) => number.to_string(),
        };
        Ok(Self { address: input.parse().map_err(serde::de::Error::custom)?, input })
    }
}

/// Every name known for one chat. A person goes by their phone number when it is known, else by their LID.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Peer {
    #[serde(deserialize_with = "crate::wire::any_address")]
    pub address: Address,
    pub lid: Option<String>,
}

impl Peer {
    pub fn person(phone: PhoneNumber, lid: Option<String>) -> Self {
        Self { address: Address::Phone(phone), lid }
    }

    pub fn lid_id(&self) -> Option<String> {
        self.lid.as_ref().map(|lid| format!("{lid}@lid"))
    }

    /// The name that stays the same when a person's phone number is learned or changes.
    pub fn stable_address(&self) -> Address {
        self.lid.clone().map_or_else(|| self.address.clone(), Address::Lid)
    }
}

impl From<Address> for Peer {
    fn from(address: Address) -> Self {
        let lid = if let Address::Lid(lid) = &address { Some(lid.clone()) } else { None };
        Self { address, lid }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_a_number_is_one_address() {
        for text in [
            "15550100002",
            "+1 (555) 010-0002",
            "+1 (0)555 010 0002",
            "001.555.010.0002",
            "15550100002.0",
            "\u{202a}+1\u{a0}555\u{2011}010\u{2011}0002\u{202c}",
            " 15550100002@c.us\n",
            "+15550100002@C.US",
            "15550100002@s.whatsapp.net",
            "15550100002:12@s.whatsapp.net",
        ] {
            assert_eq!(text.parse::<Address>().unwrap().to_string(), "15550100002@c.us", "{text:?}");
        }
    }

    #[test]
    fn lid_digits_are_not_a_phone() {
        let address: Address = "100000000000002:3@lid".parse().unwrap();
        assert_eq!((address.to_string().as_str(), address.phone()), ("100000000000002@lid", None));
    }

    #[test]
    fn bad_addresses_name_their_fault() {
        for (text, error) in [
            (" ", AddressError::Empty),
            ("0155501000", AddressError::NoCountryCode),
            ("12345", AddressError::Length(5)),
            ("1234567890123456", AddressError::Length(16)),
            ("1.55501E+10", AddressError::Character('E')),
            ("15550100002,15550100003", AddressError::Character(',')),
            ("ann@example.com", AddressError::Unknown),
            ("@lid", AddressError::Unknown),
        ] {
            assert_eq!(text.parse::<Address>(), Err(error), "{text:?}");
        }
    }

    #[test]
    fn other_spellings_go_both_ways() {
        for (short, long) in
            [("557580000001", "5575980000001"), ("525500000001", "5215500000001"), ("541100000001", "5491100000001")]
        {
            let [short, long]: [PhoneNumber; 2] = [short.parse().unwrap(), long.parse().unwrap()];
            assert_eq!(short.other_spelling(), Some(long.clone()));
            assert_eq!(long.other_spelling(), Some(short));
        }
        assert_eq!("15550100002".parse::<PhoneNumber>().unwrap().other_spelling(), None);
    }

    #[test]
    fn whatever_parses_reads_back_the_same() {
        let pieces = ["1555", "55", "0", "00", "+", " ", "-", ":", "7", "é", "@c.us", "@lid", "@g.us", "status", "@"];
        let mut rng = fastrand::Rng::with_seed(1);
        let mut parsed = 0;
        for _ in 0..20_000 {
            let text: String = (0..rng.usize(..7)).map(|_| rng.choice(pieces).unwrap()).collect();
            if let Ok(address) = text.parse::<Address>() {
                parsed += 1;
                assert_eq!(address.to_string().parse(), Ok(address.clone()), "{text:?}");
                if let Some(other) = address.phone().and_then(PhoneNumber::other_spelling) {
                    assert_eq!(other.digits().parse(), Ok(other.clone()));
                }
            }
        }
        assert!(parsed > 500);
    }
}
