//! Between a contact's details and its vCard.

use serde::{Deserialize, Serialize};

use crate::address::PhoneNumber;
use crate::content::ContactCard;

/// One line of a vCard, such as a `TEL`.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Detail {
    pub name: String,
    /// Such as `CELL` or `WORK`.
    pub kind: Option<String>,
    /// Of a `TEL`: the number by which WhatsApp knows it.
    pub wa_id: Option<String>,
    /// One, except for the lines that have parts: `N`, `ORG` and `ADR`.
    pub parts: Vec<String>,
}

impl Detail {
    pub fn new(name: &str, kind: Option<String>, parts: impl IntoIterator<Item = String>) -> Self {
        Self { name: name.to_owned(), kind, wa_id: None, parts: parts.into_iter().collect() }
    }

    pub fn part(&self, index: usize) -> Option<&str> {
        self.parts.get(index).map(String::as_str).filter(|part| !part.is_empty())
    }

    /// Escaped, so that no value can add a line to the card.
    fn line(&self) -> String {
        let escape = |text: &String| {
            text.replace('\\', "\\\\").replace(',', "\\,").replace(';', "\\;").replace(char::is_control, " ")
        };
        let parameter = |name: &str, value: &Option<String>| {
            let value = value.as_ref().map(|value| value.replace(|it: char| !it.is_alphanumeric(), ""));
            value.filter(|value| !value.is_empty()).map(|value| format!(";{name}={value}")).unwrap_or_default()
        };
        let value = Vec::from_iter(self.parts.iter().map(escape)).join(";");
        format!("{}{}{}:{value}\n", self.name, parameter("type", &self.kind), parameter("waid", &self.wa_id))
    }

    fn read(line: &str) -> Option<Self> {
        let (head, value) = line.split_once(':')?;
        let parameter = |wanted: &str| {
            let mut pairs = head.split(';').filter_map(|pair| pair.split_once('='));
            pairs.find(|(name, _)| name.eq_ignore_ascii_case(wanted)).map(|(_, value)| value.to_owned())
        };
        let (mut parts, mut part, mut characters) = (Vec::new(), String::new(), value.chars());
        while let Some(character) = characters.next() {
            match character {
                '\\' => part.extend(characters.next().map(|it| if matches!(it, 'n' | 'N') { '\n' } else { it })),
                ';' => parts.push(std::mem::take(&mut part)),
                other => part.push(other),
            }
        }
        parts.push(part);
        // Phones group lines, as in item1.TEL.
        let name = head.split(';').next()?.rsplit('.').next()?.to_ascii_uppercase();
        Some(Self { name, kind: parameter("type"), wa_id: parameter("waid"), parts })
    }
}

impl ContactCard {
    pub fn new(name: &str, phone: &PhoneNumber) -> Self {
        let number = Detail::new("TEL", Some("CELL".to_owned()), [format!("+{phone}")]);
        Self::with_details(name, [Detail { wa_id: Some(phone.to_string()), ..number }])
    }

    /// Details with no value are left out.
    pub fn with_details(name: &str, details: impl IntoIterator<Item = Detail>) -> Self {
        let details = details.into_iter().filter(|detail| detail.parts.iter().any(|part| !part.is_empty()));
        let lines: String =
            [Detail::new("FN", None, [name.to_owned()])].into_iter().chain(details).map(|it| it.line()).collect();
        Self { name: name.to_owned(), vcard: format!("BEGIN:VCARD\nVERSION:3.0\n{lines}END:VCARD") }
    }

    /// The numbers by which the card says that WhatsApp knows its person.
    pub fn whatsapp_numbers(&self) -> impl Iterator<Item = PhoneNumber> + use<> {
        self.details().into_iter().filter_map(|detail| detail.wa_id?.parse().ok())
    }

    /// The number that is dialled stays as it is.
    pub fn respell(&mut self, typed: &PhoneNumber, actual: &PhoneNumber) {
        for (name, end) in ["waid", "WAID"].into_iter().flat_map(|name| [(name, ':'), (name, ';')]) {
            self.vcard = self.vcard.replace(&format!(";{name}={typed}{end}"), &format!(";{name}={actual}{end}"));
        }
    }

    pub fn details(&self) -> Vec<Detail> {
        self.vcard.replace("\r\n", "\n").replace("\n ", "").lines().filter_map(Detail::read).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn details_read_back_and_add_no_lines() {
        let mut random = fastrand::Rng::with_seed(13);
        for _ in 0..3000 {
            let mut text = || {
                format!(
                    "a{}",
                    String::from_iter((0..6).map(|_| random.choice(['\\', ';', ':', ',', 'n', '\n', 'é']).unwrap()))
                )
            };
            let detail = Detail::new("ORG", Some("WORK".to_owned()), [text(), text()]);
            let read = ContactCard::with_details(&text(), [detail.clone()]).details();
            let parts = detail.parts.iter().map(|part| part.replace('\n', " ")).collect();
            assert_eq!((read.len(), &read[3]), (5, &Detail { parts, ..detail }));
        }
    }
}
