//! How the Cloud API names people: by number, and by business-scoped user id.

use postern_model::address::{Address, Peer, PhoneNumber};
use postern_model::cloud::lid_of_user_id;
use serde::{Deserialize, Deserializer};
use serde_json::Value;

/// In place of a country's code, the one that stands for none.
const MINTED: &str = "ZZ.";

/// From the LID, or else from the number. A 0 tells the two apart, as neither begins with one.
pub(super) fn user_id(person: &Peer) -> Option<String> {
    let from_number = || person.address.phone().map(|phone| format!("{MINTED}0{phone}"));
    person.lid.as_ref().map(|lid| format!("{MINTED}{lid}")).or_else(from_number)
}

fn of_user_id(text: &str) -> Option<Address> {
    if let Some(digits) = text.strip_prefix(MINTED) {
        return digits.strip_prefix('0').map_or_else(|| format!("{digits}@lid"), str::to_owned).parse().ok();
    }
    let (country, rest) = text.split_once('.')?;
    let rest = rest.strip_prefix("ENT.").unwrap_or(rest);
    let is_metas = country.len() == 2
        && country.bytes().all(|byte| byte.is_ascii_uppercase())
        && (1..=128).contains(&rest.len())
        && rest.bytes().all(|byte| byte.is_ascii_alphanumeric());
    is_metas.then(|| Address::Lid(lid_of_user_id(text)))
}

/// UnoAPI's form: a number's digits, and any other id whole.
pub(super) fn plain(address: &Address) -> String {
    address.phone().map_or_else(|| address.to_string(), PhoneNumber::to_string)
}

/// A number, a JID or a user id, with the way in which it was written.
#[derive(Clone)]
pub(super) struct Recipient {
    pub address: Address,
    pub input: String,
    pub is_user_id: bool,
}

impl<'de> Deserialize<'de> for Recipient {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let input = match Value::deserialize(deserializer)? {
            Value::String(text) => text,
            Value::Number(number) => number.to_string(),
            _ => return Err(serde::de::Error::custom("must be a phone number or a user id")),
        };
        let by_user_id = of_user_id(input.trim());
        let is_user_id = by_user_id.is_some();
        Ok(Self {
            address: by_user_id.map_or_else(|| input.parse(), Ok).map_err(serde::de::Error::custom)?,
            input,
            is_user_id,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_user_id_leads_back_to_its_person() {
        let mut random = fastrand::Rng::with_seed(16);
        for _ in 0..1000 {
            let (phone, lid) = (random.u64(100_000..999_999_999_999_999).to_string(), random.u64(1..).to_string());
            let person = Peer::person(phone.parse().unwrap(), random.bool().then_some(lid));
            assert_eq!(of_user_id(&user_id(&person).unwrap()), Some(person.stable_address()));
        }
        assert_eq!(["ZZ.", "ZZ.x", "us.1", "1.555.010.0002"].map(of_user_id), [None, None, None, None]);
    }
}
