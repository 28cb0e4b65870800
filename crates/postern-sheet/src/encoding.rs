//! Tells which encoding a user's text file is in.

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// With fewer bytes beyond ASCII, statistics are a worse guide than which code page is commonest.
const FEW: usize = 8;

/// For a file with no byte-order mark.
pub fn guess(bytes: &[u8]) -> &'static Encoding {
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
