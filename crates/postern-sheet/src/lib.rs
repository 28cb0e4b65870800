//! Recipients from a CSV file as spreadsheets save it, and CSV that is safe for them to open.

mod decode;
pub mod encoding;
mod headings;
mod layout;
mod number;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, HashMap};

use postern_model::Error;
use postern_model::address::Address;
use postern_model::batch::MOST_ITEMS;
use postern_model::named_enum;
use postern_model::text::fill;
use postern_model::validate::{MAX_TEXT, at_most};
use serde::Serialize;
use utoipa::ToSchema;

use self::headings::{is_country_code, key};
use self::layout::{Row, Table};

pub const MOST_BYTES: u64 = 8 << 20;
/// Of all the messages together, which a short file and a long text could otherwise make very large.
const MOST_TEXT_BYTES: usize = 32 << 20;
const REFUSALS_NAMED: usize = 5;

/// What to make of a file.
#[derive(Debug, Default)]
pub struct Mailing {
    /// Each `{{placeholder}}` names a column.
    pub text: String,
    /// The heading over the phone numbers, when it is not to be guessed.
    pub column: Option<String>,
    pub encoding: Option<String>,
}

#[derive(Debug, PartialEq, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = CsvPreview)]
pub struct Sheet {
    /// As given or as detected.
    encoding: &'static str,
    /// The headings, as placeholders name them.
    columns: Vec<String>,
    /// Null when no heading says which it is. Then there are no rows.
    phone_column: Option<String>,
    rows: Vec<Recipient>,
}

named_enum! {
    pub enum CsvRowStatus {
        Ready = "ready",
        /// An earlier row has the same recipient and text, so it is left out.
        Duplicate = "duplicate",
        Refused = "refused",
    }
}

#[derive(Debug, PartialEq, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = CsvRow)]
struct Recipient {
    /// As a spreadsheet counts, from 1.
    row: u32,
    status: CsvRowStatus,
    chat_id: Option<Address>,
    /// With its placeholders filled.
    text: String,
    /// Why it is left out, or which of its values are empty.
    problem: Option<String>,
}

fn refusal(problem: impl Into<String>) -> Error {
    Error::invalid("file", problem)
}

impl Sheet {
    /// It takes a while for a large file.
    pub fn read(bytes: &[u8], mailing: &Mailing) -> Result<Self, Error> {
        at_most("text", &mailing.text, MAX_TEXT)?;
        let (text, encoding) = decode::text_of(bytes, mailing.encoding.as_deref())?;
        let table = layout::table_of(&text, mailing.column.as_deref().map(key).as_deref(), MOST_ITEMS)?;
        if table.rows.is_empty() {
            return Err(refusal("has no recipients. It takes a header, such as phone,name, and a row for each"));
        }
        if table.rows.len() > MOST_ITEMS {
            return Err(refusal(format!("has more than {MOST_ITEMS} rows. Split it")));
        }
        let rows = match table.phone_column {
            Some(column) => recipients(&table, column, &mailing.text)?,
            None if mailing.column.is_some() => return Err(column_needed(&table.columns)),
            None => Vec::new(),
        };
        let phone_column = table.phone_column.map(|column| table.columns[column].clone());
        Ok(Self { encoding: encoding.name(), columns: table.columns, phone_column, rows })
    }

    /// Each recipient with their text. A refused row refuses them all, unless it is to be skipped.
    pub fn messages(self, skips_refused: bool) -> Result<Vec<(Address, String)>, Error> {
        if self.phone_column.is_none() {
            return Err(column_needed(&self.columns));
        }
        let refused: Vec<_> = self.rows.iter().filter(|row| row.status == CsvRowStatus::Refused).collect();
        if refused.len() == self.rows.len() || (!refused.is_empty() && !skips_refused) {
            let describe = |it: &&Recipient| format!("Row {}: {}.", it.row, it.problem.as_deref().unwrap_or_default());
            let named = Vec::from_iter(refused.iter().take(REFUSALS_NAMED).map(describe)).join(" ");
            return Err(refusal(format!(
                "{} of its {} rows cannot be sent, so nothing was. {named} Correct them, or leave them out with skipInvalid",
                refused.len(),
                self.rows.len()
            )));
        }
        let ready = self.rows.into_iter().filter(|row| row.status == CsvRowStatus::Ready);
        Ok(ready.filter_map(|row| Some((row.chat_id?, row.text))).collect())
    }
}

fn column_needed(columns: &[String]) -> Error {
    Error::invalid("column", format!("must name the column of phone numbers. The file has: {}", columns.join(", ")))
}

/// The text with each placeholder spelled as its column's index, and those columns.
fn bind(text: &str, columns: &[String]) -> Result<(String, Vec<usize>), Error> {
    let (mut bound, mut used) = (String::new(), Vec::new());
    for part in text.split_inclusive("}}") {
        let placeholder = part.strip_suffix("}}").and_then(|part| part.rsplit_once("{{"));
        let Some((before, name)) = placeholder.filter(|(_, name)| !key(name).is_empty()) else {
            bound.push_str(part);
            continue;
        };
        let unknown = || format!("has {{{{{name}}}}}, which is no column. The file has: {}", columns.join(", "));
        let column = columns.iter().position(|it| *it == key(name)).ok_or_else(|| Error::invalid("text", unknown()))?;
        bound += &format!("{before}{{{{{column}}}}}");
        used.extend((!used.contains(&column)).then_some(column));
    }
    Ok((bound, used))
}

fn recipients(table: &Table, phone_column: usize, text: &str) -> Result<Vec<Recipient>, Error> {
    let (columns, (template, used)) = (&table.columns, bind(text, &table.columns)?);
    let country_column = columns.iter().position(|name| is_country_code(name));
    let message = |row: &Row| {
        if table.is_overlong(row) {
            return Err(
                "it has more cells than the header. Put quotation marks around a value that holds the delimiter".into(),
            );
        }
        let to = match row.cell(phone_column) {
            "" => return Err(format!("{} is empty", columns[phone_column])),
            cell if !cell.contains(['+', '@'])
                && country_column.is_some_and(|it| row.cell(it).contains(char::is_numeric)) =>
            {
                return Err("its country code has a column of its own. Put the whole number, with its +, in one".into());
            }
            cell => {
                number::read(cell).map_err(|why| format!("\"{}\" {why}", String::from_iter(cell.chars().take(40))))?
            }
        };
        let values: BTreeMap<_, _> = used.iter().map(|it| (it.to_string(), row.cell(*it).to_owned())).collect();
        let filled = fill(&template, "values", &values).and_then(|it| at_most("text", &it, MAX_TEXT).map(|()| it));
        match filled.map_err(|error| error.to_string())? {
            filled if filled.trim().is_empty() && !text.trim().is_empty() => Err("its text would be empty".to_owned()),
            filled => Ok((to, filled)),
        }
    };
    let (mut recipients, mut first_rows, mut bytes) = (Vec::new(), HashMap::new(), 0);
    for row in &table.rows {
        let (status, problem, chat_id, text) = match message(row) {
            Err(problem) => (CsvRowStatus::Refused, Some(problem), None, String::new()),
            Ok((to, text)) => match *first_rows.entry((to.clone(), text.clone())).or_insert(row.number) {
                first if first != row.number => {
                    (CsvRowStatus::Duplicate, Some(format!("it repeats row {first}")), Some(to), text)
                }
                _ => {
                    let blank = used.iter().find(|column| row.cell(**column).is_empty());
                    (CsvRowStatus::Ready, blank.map(|column| format!("{} is empty", columns[*column])), Some(to), text)
                }
            },
        };
        bytes += text.len();
        if bytes > MOST_TEXT_BYTES {
            return Err(refusal(format!("makes more than {} MB of text. Split it", MOST_TEXT_BYTES >> 20)));
        }
        recipients.push(Recipient { row: row.number, status, chat_id, text, problem });
    }
    Ok(recipients)
}

/// In UTF-8, with the byte-order mark that makes Excel read it so. No cell begins a formula.
pub fn export<const COLUMNS: usize>(rows: impl IntoIterator<Item = [String; COLUMNS]>) -> String {
    let cell = |text: &String| {
        let is_formula = text.starts_with(['\t', '\r', '\n']) || text.trim_start().starts_with(['=', '+', '-', '@']);
        let text = text.replace('"', "\"\"");
        // A spreadsheet that is set to semicolons begins a cell after each, whatever the quotation marks say.
        let text =
            ['=', '+', '-', '@'].iter().fold(text, |it, sign| it.replace(&format!(";{sign}"), &format!("; '{sign}")));
        format!("\"{}{text}\"", if is_formula { "'" } else { "" })
    };
    let lines = rows.into_iter().map(|row| Vec::from_iter(row.iter().map(cell)).join(",") + "\r\n");
    std::iter::once("\u{feff}".to_owned()).chain(lines).collect()
}
