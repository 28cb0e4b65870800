//! Keeps phone numbers, LIDs, whole stanzas and the queries of URLs out of what the libraries log.

use std::io::{self, Write};

use tracing::Metadata;
use tracing_subscriber::fmt::MakeWriter;

/// The shortest phone number has as many, and the longest part of a time has fewer.
const FEWEST_DIGITS: usize = 7;

pub(crate) struct Masking<M>(pub M);

pub(crate) struct Line<W> {
    writer: W,
    is_ours: bool,
}

impl<'a, M: MakeWriter<'a>> MakeWriter<'a> for Masking<M> {
    type Writer = Line<M::Writer>;

    fn make_writer(&'a self) -> Self::Writer {
        Line { writer: self.0.make_writer(), is_ours: false }
    }

    fn make_writer_for(&'a self, event: &Metadata<'_>) -> Self::Writer {
        Line { writer: self.0.make_writer_for(event), is_ours: event.target().starts_with("postern") }
    }
}

impl<W: Write> Write for Line<W> {
    /// The formatter writes each line whole.
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        if self.is_ours { self.writer.write_all(line) } else { self.writer.write_all(&masked(line)) }
            .map(|()| line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush()
    }
}

fn masked(line: &[u8]) -> Vec<u8> {
    without_numbers(without_queries(&without_stanza(&String::from_utf8_lossy(line))).as_bytes())
}

/// Its tag stays.
fn without_stanza(line: &str) -> String {
    let is_of_tag = |it: char| it.is_ascii_lowercase() || "_:-".contains(it);
    let cut = line.match_indices('<').find_map(|(at, _)| {
        let tag_end = at + 1 + line[at + 1..].find(|it| !is_of_tag(it)).filter(|length| *length > 0)?;
        Some(format!("{}{}", &line[..tag_end], &line[line.rfind('>').filter(|end| *end >= tag_end)?..]))
    });
    cut.unwrap_or_else(|| line.to_owned())
}

/// They hold the keys to the media servers.
fn without_queries(line: &str) -> String {
    let words = line.split_inclusive([' ', '"', '\\', ')', '\n']).map(|word| match word.split_once('?') {
        Some((url, query)) if url.contains("://") => {
            format!("{url}{}", query.trim_start_matches(|it| !" \"\\)\n".contains(it)))
        }
        _ => word.to_owned(),
    });
    words.collect()
}

/// A message's id stays, as its digits are among letters.
fn without_numbers(line: &[u8]) -> Vec<u8> {
    let is_of_id = |byte: &u8| matches!(byte, b'0'..=b'9' | b'A'..=b'F');
    let words = line.chunk_by(|a, b| is_of_id(a) == is_of_id(b));
    let is_number = |word: &[u8]| word.len() >= FEWEST_DIGITS && word.iter().all(u8::is_ascii_digit);
    words.flat_map(|word| if is_number(word) { b"***" } else { word }).copied().collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_go_and_ids_and_times_stay() {
        let line = "09:44:35.216205Z [msg:3EB01234567890AB] from 5511987654321:3@s.whatsapp.net, +1555010, 123456789012345@lid";
        let left = "09:44:35.216205Z [msg:3EB01234567890AB] from ***:3@s.whatsapp.net, +***, ***@lid";
        assert_eq!(masked(line.as_bytes()), left.as_bytes());
    }

    #[test]
    fn stanzas_and_queries_go_and_json_stays_json() {
        let line = r#"{"message":"1 < 2 (https://a.example/v/f?auth=KEY) in <iq notify=\"Ann\"><body>text</body></iq>","line":7}"#;
        let left = r#"{"message":"1 < 2 (https://a.example/v/f) in <iq>","line":7}"#;
        assert_eq!(String::from_utf8_lossy(&masked(line.as_bytes())), left);
    }
}
