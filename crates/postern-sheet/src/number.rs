//! A recipient, as a cell of a spreadsheet holds one.

use postern_model::address::{Address, AddressError};

/// Fewer digits are more likely a date or an amount.
const DIGITS_OF_A_LIKELY_NUMBER: usize = 9;

/// The error follows the cell's text in a sentence.
pub(crate) fn read(cell: &str) -> Result<Address, String> {
    // Both are ways of telling a spreadsheet that it is text.
    let bare =
        cell.strip_prefix("=\"").and_then(|rest| rest.strip_suffix('"')).unwrap_or(cell).trim_start_matches('\'');
    if is_scientific(bare) {
        return Err("was rounded by a spreadsheet. Format the column as text, and enter the number again".to_owned());
    }
    if is_national(bare) {
        return Err("seems to lack its country code. Begin it with + and that code".to_owned());
    }
    let whole = [",00", ",0", ".00", ".0"].iter().find_map(|fraction| bare.strip_suffix(fraction));
    let quantity = whole.and_then(ungrouped).or_else(|| ungrouped(bare));
    quantity.as_deref().unwrap_or(bare).parse().map_err(|error: AddressError| error.to_string())
}

/// Whether a cell is meant as a recipient, which tells data from headings.
pub(crate) fn looks_like_one(cell: &str) -> bool {
    let is_long = cell.bytes().filter(u8::is_ascii_digit).count() >= DIGITS_OF_A_LIKELY_NUMBER;
    is_scientific(cell) || (is_long && (is_national(cell) || read(cell).is_ok()))
}

/// Whether a cell may be a recipient, if a short or a wrong one.
pub(crate) fn could_be_one(cell: &str) -> bool {
    cell.bytes().filter(u8::is_ascii_digit).count() >= 6 && !cell.contains(char::is_alphabetic)
}

/// As (415) 555-0123 or 415-555-0123, whose digits alone would be a number in another country.
fn is_national(cell: &str) -> bool {
    let groups: Vec<&str> = cell.split(['-', '.', ' ']).collect();
    let is_american = groups.iter().all(|group| is_digits(group)) && groups.iter().map(|it| it.len()).eq([3, 3, 4]);
    is_american || (cell.starts_with('(') && !cell.starts_with("(+") && !cell.starts_with("(00"))
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

fn is_scientific(cell: &str) -> bool {
    cell.split_once(['e', 'E']).is_some_and(|(mantissa, exponent)| {
        is_digits(&mantissa.replace(['.', ',', '+'], "")) && is_digits(exponent.trim_start_matches('+'))
    })
}

/// The digits of a whole number that may be set in thousands.
fn ungrouped(text: &str) -> Option<String> {
    let groups: Vec<&str> = text.split([',', '.', '\'', '’', ' ', '\u{a0}', '\u{202f}']).collect();
    let (first, rest) = groups.split_first()?;
    let is_grouped = rest.is_empty() || (first.len() <= 3 && rest.iter().all(|group| group.len() == 3));
    Some(groups.concat()).filter(|digits| is_grouped && is_digits(digits))
}
