//! What a column's heading says.

const LONGEST: usize = 100;
/// Words of a heading over phone numbers, the surest first.
const PHONE_WORDS: [&[&str]; 3] = [
    &["whatsapp", "chatid", "jid"],
    &["mobile", "cell", "cellphone", "celular", "móvil", "movil", "handy", "msisdn"],
    &[
        "phone",
        "phonenumber",
        "telephone",
        "tel",
        "telefone",
        "teléfono",
        "telefono",
        "téléphone",
        "telefon",
        "телефон",
    ],
];
const FILLERS: [&str; 8] = ["number", "número", "numero", "nummer", "nr", "id", "de", "do"];
/// These count only as the whole heading, as an "order number" is no phone's.
const GENERAL: [&str; 7] = ["chat_id", "number", "número", "numero", "nummer", "to", "recipient"];
const COUNTRY_CODES: [&str; 7] =
    ["country_code", "countrycode", "dial_code", "calling_code", "phone_code", "ddi", "prefix"];

/// How surely a heading stands over the recipients' numbers. Lower is surer.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Likelihood {
    /// As "mobile number".
    Plain(usize),
    /// As "number".
    General,
    /// As "emergency phone", which may be someone else's.
    Qualified,
}

/// What a heading or a placeholder is known by: "First Name" is `first_name`.
pub(crate) fn key(heading: &str) -> String {
    // The dot is what is left of a Turkish capital I.
    let lower = String::from_iter(heading.trim().chars().take(LONGEST)).to_lowercase().replace('\u{307}', "");
    let separates = |it: char| {
        it.is_whitespace() || it.is_control() || it.is_ascii_punctuation() || ('\u{2000}'..='\u{206f}').contains(&it)
    };
    Vec::from_iter(lower.split(separates).filter(|word| !word.is_empty())).join("_")
}

/// A key for each, and no two alike. Headings that would share one are told apart by their places.
pub(crate) fn keys(headings: &[String]) -> Vec<String> {
    let plain: Vec<String> = headings.iter().map(|heading| key(heading)).collect();
    let distinct = |(index, name): (usize, &String)| {
        if !name.is_empty() && plain.iter().filter(|other| *other == name).count() == 1 {
            return name.clone();
        }
        let mut placed = if name.is_empty() { "column" } else { name }.to_owned();
        loop {
            placed += &format!("_{}", index + 1);
            if !plain.contains(&placed) {
                return placed;
            }
        }
    };
    plain.iter().enumerate().map(distinct).collect()
}

/// `wanted` is the key that the user named, if they did.
pub(crate) fn likelihood(key: &str, wanted: Option<&str>) -> Option<Likelihood> {
    if let Some(wanted) = wanted {
        return (key == wanted).then_some(Likelihood::Plain(0));
    }
    let rank_of = |word: &str| PHONE_WORDS.iter().position(|words| words.contains(&word));
    let is_plain =
        key.trim_end_matches("_no").split('_').all(|word| rank_of(word).is_some() || FILLERS.contains(&word));
    match key.split('_').filter_map(rank_of).min() {
        Some(rank) if is_plain => Some(Likelihood::Plain(rank)),
        Some(_) => Some(Likelihood::Qualified),
        None => GENERAL.contains(&key).then_some(Likelihood::General),
    }
}

pub(crate) fn is_country_code(key: &str) -> bool {
    COUNTRY_CODES.contains(&key)
}
