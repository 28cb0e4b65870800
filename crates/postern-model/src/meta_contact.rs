//! A contact card in the Cloud API's JSON, which both its dialect and its engine speak.

use serde::{Deserialize, Serialize};

use crate::content::ContactCard;
use crate::vcard::Detail;

/// Declares a struct of optional strings, whose JSON has only those that are set.
macro_rules! strings {
    ($name:ident { $($field:ident),+ }) => {
        #[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
        struct $name {
            $(#[serde(skip_serializing_if = "Option::is_none")] $field: Option<String>,)+
        }
    };
}

strings!(Name { formatted_name, last_name, first_name, middle_name, prefix, suffix });

strings!(Phone { phone, r#type, wa_id });

strings!(Email { email, r#type });

strings!(Link { url, r#type });

strings!(Organisation { company, department, title });

strings!(Place { street, city, state, zip, country, r#type });

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct MetaContact {
    name: Name,
    #[serde(skip_serializing_if = "Option::is_none")]
    phones: Option<Vec<Phone>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    emails: Option<Vec<Email>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    urls: Option<Vec<Link>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    addresses: Option<Vec<Place>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    org: Option<Organisation>,
    #[serde(skip_serializing_if = "Option::is_none")]
    birthday: Option<String>,
}

fn detail<const N: usize>(name: &str, kind: Option<String>, parts: [Option<String>; N]) -> Detail {
    Detail::new(name, kind, parts.map(Option::unwrap_or_default))
}

impl From<MetaContact> for ContactCard {
    fn from(MetaContact { name, phones, emails, urls, addresses, org, birthday }: MetaContact) -> Self {
        let Organisation { company, department, title } = org.unwrap_or_default();
        let shown = name.formatted_name.or(name.first_name.clone()).unwrap_or_default();
        let mut details =
            vec![detail("N", None, [name.last_name, name.first_name, name.middle_name, name.prefix, name.suffix])];
        details.extend(phones.into_iter().flatten().map(|it| {
            let number = it.phone.or_else(|| it.wa_id.as_ref().map(|digits| format!("+{digits}")));
            Detail { wa_id: it.wa_id, ..detail("TEL", it.r#type, [number]) }
        }));
        details.extend(emails.into_iter().flatten().map(|it| detail("EMAIL", it.r#type, [it.email])));
        details.extend(urls.into_iter().flatten().map(|it| detail("URL", it.r#type, [it.url])));
        let place =
            |it: Place| detail("ADR", it.r#type, [None, None, it.street, it.city, it.state, it.zip, it.country]);
        details.extend(addresses.into_iter().flatten().map(place));
        details.extend([
            detail("ORG", None, [company, department]),
            detail("TITLE", None, [title]),
            detail("BDAY", None, [birthday]),
        ]);
        Self::with_details(&shown, details)
    }
}

impl From<&ContactCard> for MetaContact {
    fn from(card: &ContactCard) -> Self {
        let mut contact = Self::default();
        for detail in card.details() {
            let (part, r#type) = (|index| detail.part(index).map(str::to_owned), detail.kind.clone());
            match detail.name.as_str() {
                "N" => {
                    let [last_name, first_name, middle_name, prefix, suffix] = std::array::from_fn(part);
                    contact.name = Name { formatted_name: None, last_name, first_name, middle_name, prefix, suffix };
                }
                "TEL" => contact.phones.get_or_insert_default().push(Phone {
                    phone: part(0),
                    r#type,
                    wa_id: detail.wa_id.clone(),
                }),
                "EMAIL" => contact.emails.get_or_insert_default().push(Email { email: part(0), r#type }),
                "URL" => contact.urls.get_or_insert_default().push(Link { url: part(0), r#type }),
                "ADR" => {
                    let [_, _, street, city, state, zip, country] = std::array::from_fn(part);
                    contact.addresses.get_or_insert_default().push(Place { street, city, state, zip, country, r#type });
                }
                "ORG" => {
                    let org = contact.org.get_or_insert_default();
                    (org.company, org.department) = (part(0), part(1));
                }
                "TITLE" => contact.org.get_or_insert_default().title = part(0),
                "BDAY" => contact.birthday = part(0),
                _ => {}
            }
        }
        // Meta refuses a formatted name that stands alone.
        if contact.name == Name::default() {
            contact.name.first_name = Some(card.name.clone());
        }
        contact.name.formatted_name = Some(card.name.clone());
        contact
    }
}
