//! From text to rows, and finding the header and the column of numbers among them.

use std::cmp::Reverse;

use postern_model::Error;

use crate::headings::{self, Likelihood, key, likelihood};
use crate::number::{could_be_one, looks_like_one};
use crate::refusal;

const DELIMITERS: [u8; 4] = *b",;\t|";
const MOST_COLUMNS: usize = 200;
/// How many rows are looked at to learn the layout.
const SAMPLE: usize = 100;

#[derive(Debug)]
pub(crate) struct Row {
    /// As a spreadsheet counts, from 1.
    pub number: u32,
    /// Trimmed, and without the empty ones at the end.
    cells: Vec<String>,
    /// With those.
    width: usize,
}

impl Row {
    pub(super) fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }

    fn has(&self, such: fn(&str) -> bool) -> bool {
        self.cells.iter().any(|cell| such(cell))
    }
}

pub(crate) struct Table {
    pub columns: Vec<String>,
    pub phone_column: Option<usize>,
    pub rows: Vec<Row>,
    width: usize,
}

/// It stops after `most_rows` and a few more. `wanted` is the key of the column of numbers, if the user named one.
pub(crate) fn table_of(text: &str, wanted: Option<&str>, most_rows: usize) -> Result<Table, Error> {
    // Excel's way of naming the delimiter.
    let (first_line, rest) = text.split_once('\n').unwrap_or((text, ""));
    let (declared, text) = match first_line.trim_matches('"').to_ascii_lowercase().as_bytes() {
        [b's', b'e', b'p', b'=', delimiter] => (Some(*delimiter), rest),
        _ => (None, text),
    };
    // Judged by the rows before any fault, or a wrong delimiter would win by hiding the fault.
    let sample = |delimiter: u8| rows(text, delimiter).take(SAMPLE).map_while(Result::ok).collect();
    let best = || DELIMITERS.into_iter().rev().max_by_key(|delimiter| arrange(sample(*delimiter), wanted).fit());
    let all = rows(text, declared.or_else(best).unwrap_or(b',')).take(most_rows + SAMPLE + 1);
    Ok(arrange(all.collect::<Result<_, _>>()?, wanted))
}

/// Those that hold anything.
fn rows(text: &str, delimiter: u8) -> impl Iterator<Item = Result<Row, Error>> {
    let mut reader = csv::ReaderBuilder::new();
    let mut reader = reader.delimiter(delimiter).has_headers(false).flexible(true).from_reader(text.as_bytes());
    let (mut record, mut number) = (csv::StringRecord::new(), 0);
    let mut next = move || loop {
        let start = reader.position().byte() as usize;
        if !reader.read_record(&mut record).map_err(|error| refusal(error.to_string()))? {
            return Ok(None);
        }
        let written = text.get(start..reader.position().byte() as usize).unwrap_or_default();
        // The reader skips blank lines, which a spreadsheet counts.
        number += 1 + written.bytes().take_while(|byte| *byte == b'\n').count() as u32;
        let filled = record.iter().rev().skip_while(|cell| cell.trim().is_empty()).count();
        if filled > MOST_COLUMNS {
            return Err(refusal(format!("has more than {MOST_COLUMNS} columns in row {number}")));
        }
        // The reader forgives a stray one, and takes the rows after it for one cell.
        let is_closed = |cell: &str| written.contains(&format!("\"{}\"", cell.replace('"', "\"\"")));
        if record.iter().take(filled).any(|cell| cell.contains('\n') && !is_closed(cell)) {
            return Err(refusal(format!("has a quotation mark in row {number} that is never closed")));
        }
        if filled > 0 {
            return Ok(Some(row_of(number, &record, filled, delimiter)));
        }
    };
    std::iter::from_fn(move || next().transpose())
}

/// After a space, the reader takes quotation marks for text, and splits what they hold.
fn row_of(number: u32, record: &csv::StringRecord, filled: usize, delimiter: u8) -> Row {
    let (parts, mut cells, mut at) = (Vec::from_iter(record.iter().take(filled)), Vec::new(), 0);
    while let Some(first) = parts.get(at) {
        let opened = first.trim_start().strip_prefix('"').filter(|_| first.starts_with(' '));
        let pieces = || opened.into_iter().chain(parts[at + 1..].iter().copied());
        let length =
            opened.and_then(|_| pieces().position(|piece| piece.trim_end().ends_with('"'))).map(|last| last + 1);
        let joined =
            length.map(|length| Vec::from_iter(pieces().take(length)).join(&char::from(delimiter).to_string()));
        let quoted = joined.as_ref().and_then(|joined| joined.trim_end().strip_suffix('"'));
        cells.push(quoted.map_or_else(|| first.trim().to_owned(), |inside| inside.trim().replace("\"\"", "\"")));
        at += length.unwrap_or(1);
    }
    Row { number, width: record.len() - filled + cells.len(), cells }
}

fn has_numbers(rows: &[Row], column: usize) -> bool {
    rows.iter().take(SAMPLE).any(|row| looks_like_one(row.cell(column)))
}

/// It comes before the first number. Of the rows there, any that are not the header are a title, or refused as data.
fn header_of(rows: &[Row], wanted: Option<&str>) -> Option<usize> {
    let lead = rows.iter().take(SAMPLE).take_while(|row| !row.has(looks_like_one)).count();
    let has_data = lead < rows.len().min(SAMPLE);
    let merit = |index: usize| {
        let cells = rows[index].cells.iter().enumerate();
        let over_numbers = cells.filter(|(column, _)| !has_data || has_numbers(&rows[lead..], *column));
        let named = over_numbers.filter_map(|(_, cell)| likelihood(&key(cell), wanted)).min();
        let is_plain = matches!(named, Some(Likelihood::Plain(_)));
        // A title may be "WhatsApp" or "Phone list", and data may be "no phone".
        (is_plain, rows[index].cells.len(), named.is_some(), if is_plain { index } else { SAMPLE - index })
    };
    (0..lead).filter(|index| !rows[*index].has(could_be_one) || merit(*index).2).max_by_key(|index| merit(*index))
}

/// `None` where a guess could send to the wrong people.
fn phone_column(columns: &[String], rows: &[Row], wanted: Option<&str>, has_header: bool) -> Option<usize> {
    let numeric: Vec<usize> = (0..columns.len()).filter(|column| has_numbers(rows, *column)).collect();
    let rate = |column: usize| Some((!numeric.contains(&column), likelihood(&columns[column], wanted)?, column));
    let mut named: Vec<_> = (0..columns.len()).filter_map(rate).collect();
    named.sort();
    let rival = named.get(1).filter(|(is_empty, ..)| !is_empty).map(|(_, likelihood, _)| *likelihood);
    match named.first() {
        Some((_, best @ Likelihood::Plain(_), column)) if rival != Some(*best) => Some(*column),
        Some((_, Likelihood::General, column)) if rival.is_none() => Some(*column),
        Some((.., column)) => (numeric == [*column]).then_some(*column),
        None if wanted.is_none() && numeric.len() == 1 && (!has_header || columns.len() == 1) => Some(numeric[0]),
        None => None,
    }
}

fn arrange(mut rows: Vec<Row>, wanted: Option<&str>) -> Table {
    let header = header_of(&rows, wanted).and_then(|header| rows.drain(..=header).next_back());
    // Files that were joined repeat their header.
    rows.retain(|row| header.as_ref().is_none_or(|header| row.cells != header.cells));
    let unnamed = || vec![String::new(); rows.iter().take(SAMPLE).map(|row| row.cells.len()).max().unwrap_or(0)];
    let columns = headings::keys(&header.as_ref().map_or_else(unnamed, |header| header.cells.clone()));
    // Some programs end each row but the header with a delimiter.
    let narrowest = rows.iter().map(|row| row.width).min().unwrap_or(0);
    let width = header.as_ref().map_or(usize::MAX, |header| header.width.max(narrowest));
    Table { phone_column: phone_column(&columns, &rows, wanted, header.is_some()), columns, rows, width }
}

impl Table {
    /// Then its values may stand under the wrong headings.
    pub(super) fn is_overlong(&self, row: &Row) -> bool {
        row.cells.len() > self.columns.len() || row.width > self.width
    }

    /// Greater with the right delimiter.
    fn fit(&self) -> impl Ord + use<> {
        let numbers = self.rows.iter().filter(|row| row.has(looks_like_one)).count();
        (numbers, self.columns.len(), Reverse(self.rows.iter().filter(|row| self.is_overlong(row)).count()))
    }
}
