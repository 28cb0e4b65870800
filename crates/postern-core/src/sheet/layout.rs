//! From text to rows, and finding the header and the column of numbers among them.

use std::cmp::Reverse;

use super::number::looks_like_one;
use super::refusal;
use crate::Error;

const DELIMITERS: [u8; 4] = *b",;\t|";
const MOST_COLUMNS: usize = 200;
/// How many rows are looked at to learn the layout.
const SAMPLE: usize = 100;
/// It follows the text, and is a row of its own unless a quotation mark was left open. The text holds no such character.
const END: &str = "\0";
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
/// These count only as the whole heading, as an "order number" is no phone's.
const PHONE_HEADINGS: [&str; 7] = ["chat_id", "number", "número", "numero", "nummer", "to", "recipient"];

#[derive(Debug)]
pub(super) struct Row {
    /// As a spreadsheet counts, from 1.
    pub number: u32,
    /// Trimmed, and without the empty ones at the end.
    pub cells: Vec<String>,
}

impl Row {
    pub(super) fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }
}

pub(super) struct Table {
    pub columns: Vec<String>,
    pub phone_column: Option<usize>,
    pub rows: Vec<Row>,
}

/// What a heading or a placeholder is known by: "First Name" is `first_name`.
pub(super) fn key(heading: &str) -> String {
    let lower = heading.to_lowercase();
    Vec::from_iter(lower.split(|it: char| !it.is_alphanumeric()).filter(|word| !word.is_empty())).join("_")
}

/// It stops after `most_rows` and a few more. `wanted` is the key of the column of numbers, if the user named one.
pub(super) fn table_of(text: &str, wanted: Option<&str>, most_rows: usize) -> Result<Table, Error> {
    // Excel's way of naming the delimiter.
    let (first_line, rest) = text.split_once('\n').unwrap_or((text, ""));
    let (declared, text) = match first_line.trim_matches('"').to_ascii_lowercase().as_bytes() {
        [b's', b'e', b'p', b'=', delimiter] => (Some(*delimiter), format!("{rest}\n{END}")),
        _ => (None, format!("{text}\n{END}")),
    };
    // Judged by the rows before any fault, or a wrong delimiter would win by hiding the fault.
    let fit =
        |delimiter: &u8| arrange(rows(&text, *delimiter).take(SAMPLE).map_while(Result::ok).collect(), wanted).fit();
    let delimiter = declared.or_else(|| DELIMITERS.into_iter().rev().max_by_key(fit)).unwrap_or(b',');
    Ok(arrange(rows(&text, delimiter).take(most_rows + SAMPLE + 1).collect::<Result<_, _>>()?, wanted))
}

/// Those that hold anything.
fn rows(text: &str, delimiter: u8) -> impl Iterator<Item = Result<Row, Error>> {
    let mut reader = csv::ReaderBuilder::new();
    let reader = reader.delimiter(delimiter).has_headers(false).flexible(true).from_reader(text.as_bytes());
    let mut number = 0;
    let read = move |record: csv::Result<csv::StringRecord>| {
        let record = record.map_err(|error| refusal(error.to_string()))?;
        // The reader skips blank lines, which a spreadsheet counts.
        let start = record.position().map_or(0, |position| position.byte() as usize);
        number += 1 + text.bytes().skip(start).take_while(|byte| *byte == b'\n').count() as u32;
        match record.iter().rev().skip_while(|cell| cell.trim().is_empty()).count() {
            0 => Ok(None),
            _ if record.as_slice() == END => Ok(None),
            _ if record.as_slice().ends_with(END) => {
                Err(refusal(format!("has a quotation mark in row {number} that is never closed")))
            }
            filled if filled > MOST_COLUMNS => {
                Err(refusal(format!("has more than {MOST_COLUMNS} columns in row {number}")))
            }
            filled => {
                Ok(Some(Row { number, cells: record.iter().take(filled).map(|it| unpadded(it).to_owned()).collect() }))
            }
        }
    };
    reader.into_records().map(read).filter_map(Result::transpose)
}

/// After a space, the reader takes quotation marks for text.
fn unpadded(cell: &str) -> &str {
    let quoted = cell.trim().strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    quoted.filter(|_| cell.starts_with(' ')).unwrap_or(cell).trim()
}

/// Lower is surer.
fn phone_rank(key: &str, wanted: Option<&str>) -> Option<usize> {
    if let Some(wanted) = wanted {
        return (key == wanted).then_some(0);
    }
    let by_word = PHONE_WORDS.iter().position(|words| key.split('_').any(|word| words.contains(&word)));
    by_word.or_else(|| PHONE_HEADINGS.contains(&key).then_some(PHONE_WORDS.len()))
}

fn numbers_in(row: &Row) -> Vec<usize> {
    (0..row.cells.len()).filter(|column| looks_like_one(row.cell(*column))).collect()
}

/// The widest row that names a column of phone numbers, before such numbers begin.
fn named_header(rows: &[Row], wanted: Option<&str>) -> Option<usize> {
    let phone_columns = |row: &Row| -> Vec<usize> {
        (0..row.cells.len()).filter(|column| phone_rank(&key(row.cell(*column)), wanted).is_some()).collect()
    };
    let mut best: Option<usize> = None;
    for (index, row) in rows.iter().enumerate().take(SAMPLE) {
        let (header, numbers) = (best.map(|best| &rows[best]), numbers_in(row));
        if header.is_some_and(|header| phone_columns(header).iter().any(|column| numbers.contains(column))) {
            break;
        }
        // Of two alike, the first may be a title, but not if it is the row above.
        let is_better = |header: &Row| row.cells.len() > header.cells.len() || header.cells.len() == 1;
        if numbers.is_empty() && !phone_columns(row).is_empty() && header.is_none_or(is_better) {
            best = Some(index);
        }
    }
    best
}

fn arrange(mut rows: Vec<Row>, wanted: Option<&str>) -> Table {
    let width = rows.iter().take(SAMPLE).map(|row| row.cells.len()).max().unwrap_or(0);
    let (headings, first_row) = match named_header(&rows, wanted) {
        Some(header) => (rows[header].cells.clone(), header + 1),
        None if rows.first().is_some_and(|row| !numbers_in(row).is_empty()) => (vec![String::new(); width], 0),
        None => {
            let widest = rows.iter().position(|row| row.cells.len() == width && numbers_in(row).is_empty());
            let header = widest.unwrap_or(0);
            rows.get(header).map_or((Vec::new(), 0), |row| (row.cells.clone(), header + 1))
        }
    };
    rows.drain(..first_row);
    // Files that were joined repeat their header.
    rows.retain(|row| row.cells != headings);

    let mut columns: Vec<String> = Vec::new();
    for (index, heading) in headings.iter().enumerate() {
        let name = Some(key(heading)).filter(|name| !name.is_empty() && !columns.contains(name));
        columns.push(name.unwrap_or_else(|| format!("column_{}", index + 1)));
    }
    let has_numbers = |column: usize| rows.iter().take(SAMPLE).any(|row| looks_like_one(row.cell(column)));
    let ranked = |column: usize| Some((!has_numbers(column), phone_rank(&columns[column], wanted)?, column));
    let named = (0..columns.len()).filter_map(ranked).min().map(|(.., column)| column);
    // With no heading to go by, there must be no choice.
    let candidates: Vec<usize> = (0..columns.len()).filter(|column| has_numbers(*column)).collect();
    let is_plain = wanted.is_none() && candidates.len() == 1 && (first_row == 0 || columns.len() == 1);
    Table { phone_column: named.or_else(|| is_plain.then(|| candidates[0])), columns, rows }
}

impl Table {
    /// Greater with the right delimiter.
    fn fit(&self) -> impl Ord + use<> {
        let has_number = |row: &&Row| self.phone_column.is_some_and(|column| looks_like_one(row.cell(column)));
        let overlong = self.rows.iter().filter(|row| row.cells.len() > self.columns.len()).count();
        (self.rows.iter().filter(has_number).count(), self.columns.len(), Reverse(overlong))
    }
}
