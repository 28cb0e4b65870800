//! From a file's bytes to its text.

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::refusal;
use crate::Error;

/// The beginnings of .xlsx and .ods files, and of .xls files.
const WORKBOOKS: [&[u8]; 2] = [b"PK\x03\x04", b"\xd0\xcf\x11\xe0"];

/// With fewer bytes beyond ASCII, statistics are a worse guide than which code page is commonest.
const FEW: usize = 8;

/// Lines end in `\n`. A byte-order mark outranks `label`.
pub(super) fn text_of(bytes: &[u8], label: Option<&str>) -> Result<(String, &'static Encoding), Error> {
    if WORKBOOKS.iter().any(|start| bytes.starts_with(start)) {
        return Err(refusal("is a workbook. Save it as CSV"));
    }
    let unknown = || Error::invalid("encoding", "is not known; give one such as utf-8, utf-16le or windows-1252");
    let named = label.map(|label| Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(unknown));
    let (text, encoding, is_damaged) = named.transpose()?.unwrap_or_else(|| guess(bytes)).decode(bytes);
    // DOS ended a file with Ctrl-Z.
    let text = text.trim_start_matches('\u{feff}').trim_end_matches(['\u{1a}', '\0']);
    if is_damaged || text.contains('\0') {
        return Err(refusal(format!(
            "is not text in {}. Save it as CSV in UTF-8, or give its encoding",
            encoding.name()
        )));
    }
    Ok((text.replace("\r\n", "\n").replace('\r', "\n"), encoding))
}

fn guess(bytes: &[u8]) -> &'static Encoding {
    // In UTF-16, every digit and separator has a zero byte, which no other text has.
    let zeros_from = |start: usize| bytes.iter().skip(start).step_by(2).filter(|byte| **byte == 0).count();
    let (even, odd) = (zeros_from(0), zeros_from(1));
    if (even + odd) * 20 > bytes.len() {
        return if odd > even { UTF_16LE } else { UTF_16BE };
    }
    let (mut in_utf8, mut strays) = (0, 0);
    for chunk in bytes.utf8_chunks() {
        in_utf8 += chunk.valid().chars().filter(|it| !it.is_ascii()).count();
        strays += chunk.invalid().len();
    }
    // UTF-8 with a few stray bytes is to be refused as that. Read as a code page, every name in it would be garbled.
    if in_utf8 >= strays {
        return UTF_8;
    }
    if strays < FEW && is_western(&WINDOWS_1252.decode(bytes).0) {
        return WINDOWS_1252;
    }
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(bytes, true);
    detector.guess(None, Utf8Detection::Deny)
}

/// In another code page's text, signs would stand within words, or accented letters in rows.
fn is_western(text: &str) -> bool {
    let is_accented = |it: char| !it.is_ascii() && it.is_alphabetic();
    let follows = text.chars().skip(1).chain([' ']);
    text.chars().zip(follows.clone()).zip(follows.skip(1).chain([' '])).all(|((it, next), after)| match it {
        // These stand where Turkish has its own letters.
        'ð' | 'Ð' | 'ý' | 'Ý' | 'þ' | 'Þ' => false,
        'À'..='ÿ' => !(is_accented(next) && is_accented(after)),
        _ => it.is_ascii() || "’‘“„«¡¿–—\u{a0}".contains(it) || ("£€°ºª”»…§©®".contains(it) && !next.is_alphabetic()),
    })
}
