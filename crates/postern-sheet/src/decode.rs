//! From a file's bytes to its text.

use encoding_rs::Encoding;
use postern_model::Error;

use crate::encoding::guess;
use crate::refusal;

/// The beginnings of .xlsx and .ods files, and of .xls files.
const WORKBOOKS: [&[u8]; 2] = [b"PK\x03\x04", b"\xd0\xcf\x11\xe0"];

/// Lines end in `\n`. A byte-order mark outranks `label`.
pub(crate) fn text_of(bytes: &[u8], label: Option<&str>) -> Result<(String, &'static Encoding), Error> {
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
