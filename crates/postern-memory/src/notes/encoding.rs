//! A note's bytes, as whatever editor has saved them.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use postern_model::Error;
use postern_sheet::encoding::guess;

pub(crate) struct Decoded {
    /// Its lines end in `\n`.
    pub text: String,
    encoding: &'static Encoding,
    has_crlf: bool,
}

pub(crate) fn with_plain_line_ends(text: &str) -> String {
    text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n")
}

/// A byte that fits no character costs that character, and not the note.
pub(crate) fn decode(bytes: &[u8]) -> Result<Decoded, Error> {
    let (text, encoding, _) = guess(bytes).decode(bytes);
    // DOS ended a file with Ctrl-Z.
    let text = text.trim_end_matches(['\u{1a}', '\0']);
    if text.contains('\0') {
        return Err(Error::invalid("path", "is not text; save it as UTF-8"));
    }
    Ok(Decoded { text: with_plain_line_ends(text), encoding, has_crlf: text.contains("\r\n") })
}

impl Decoded {
    /// More text as the file has its own. `None` for a code page, which may lack the characters.
    pub(crate) fn encode(&self, more: &str) -> Option<Vec<u8>> {
        let more = if self.has_crlf { more.replace('\n', "\r\n") } else { more.to_owned() };
        match self.encoding {
            it if it == UTF_8 => Some(more.into_bytes()),
            it if it == UTF_16LE => Some(more.encode_utf16().flat_map(u16::to_le_bytes).collect()),
            it if it == UTF_16BE => Some(more.encode_utf16().flat_map(u16::to_be_bytes).collect()),
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_reads_the_same_however_it_was_saved_and_added_to() {
        let mut rng = fastrand::Rng::with_seed(15);
        let parts = ["# Título\n", "ação e mais\n", "موعد الاجتماع\n", "上海开会\n", "plain 😀\n"];
        for _ in 0..500 {
            let [text, more] =
                [(); 2].map(|()| (0..rng.usize(1..6)).map(|_| rng.choice(parts).unwrap()).collect::<String>());
            let (encoding, has_crlf) = (rng.choice([UTF_8, UTF_16LE, UTF_16BE]).unwrap(), rng.bool());
            let marked = format!("{}{text}", if rng.bool() { "\u{feff}" } else { "" });
            let mut bytes = Decoded { text: String::new(), encoding, has_crlf }.encode(&marked).unwrap();
            // With no mark, UTF-16 is told by its zeros, and the other kinds of text have few.
            if encoding == UTF_8 || marked != text || text.contains("ação") {
                bytes.extend(decode(&bytes).unwrap().encode(&more).unwrap());
                assert_eq!(decode(&bytes).unwrap().text, text + &more, "{}", encoding.name());
            }
        }
    }
}
