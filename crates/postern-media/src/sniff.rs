//! What a file is: by its content, then by the type that it came with, then by its extension.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::path::Path;

use postern_model::Error;
use postern_model::media::Claims;

const UNKNOWN: &str = "application/octet-stream";
const HEAD_BYTES: u64 = 8192;
/// A zip archive lists its entries at its end.
const TAIL_BYTES: u64 = 256 * 1024;
const LONGEST_NAME: usize = 240;

/// An entry that only one kind of Office file has, and the extensions of that kind with the plainest first.
const OFFICE: [(&str, &[&str]); 3] = [
    ("word/document", &["docx", "docm", "dotx", "dotm"]),
    ("xl/workbook", &["xlsx", "xlsm", "xlsb", "xltx", "xltm"]),
    ("ppt/presentation", &["pptx", "pptm", "ppsx", "potx"]),
];
const OTHER_ZIPS: [&str; 10] = ["odt", "ods", "odp", "odg", "epub", "apk", "jar", "kmz", "xps", "pkpass"];
const OLD_OFFICE: [&str; 5] = ["doc", "xls", "ppt", "msg", "pub"];

fn of_extension(extension: &str) -> Option<&'static str> {
    mime_guess::from_ext(extension).first_raw()
}

/// The type, and whether the content vouches for it.
pub(crate) fn identify(path: &Path, claims: &Claims) -> Result<(String, bool), Error> {
    let (mut file, mut head) = (File::open(path)?, Vec::new());
    file.by_ref().take(HEAD_BYTES).read_to_end(&mut head)?;
    if head.is_empty() {
        return Err(Error::MediaInvalid("it is empty".to_owned()));
    }
    let claimed = claimed_types(claims);
    // A container's signature says too little, so a claim may choose among the formats that use it.
    let among = |extensions: &[&str]| {
        claimed
            .iter()
            .find(|claim| extensions.iter().filter_map(|it| of_extension(it)).any(|it| it.eq_ignore_ascii_case(claim)))
            .cloned()
    };
    let by_signature =
        infer::get(&head).filter(|kind| kind.matcher_type() != infer::MatcherType::Text).map(|kind| kind.mime_type());
    let certain = if head.starts_with(b"PK\x03\x04") {
        let mut tail = Vec::new();
        file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(TAIL_BYTES)))?;
        file.read_to_end(&mut tail)?;
        let has = |entry: &str| tail.windows(entry.len()).any(|window| window == entry.as_bytes());
        match OFFICE.iter().find(|(entry, _)| has("[Content_Types].xml") && has(entry)) {
            Some((_, extensions)) => among(extensions).or(of_extension(extensions[0]).map(str::to_owned)),
            None => OFFICE.iter().find_map(|(_, extensions)| among(extensions)).or_else(|| among(&OTHER_ZIPS)),
        }
    } else if head.starts_with(b"\xd0\xcf\x11\xe0") {
        among(&OLD_OFFICE)
    } else {
        None
    };
    // Text can begin with anything, such as the "BM" or "MZ" that some formats have for a signature.
    let is_text = !head.contains(&0)
        && claimed.first().is_some_and(|claim| claim.starts_with("text/"))
        && !head.starts_with(b"%PDF");
    Ok(match certain.or(by_signature.filter(|_| !is_text).map(str::to_owned)) {
        Some(mimetype) => (mimetype, true),
        None => (claimed.into_iter().next().unwrap_or_else(|| UNKNOWN.to_owned()), false),
    })
}

/// Best first, and without those that say nothing.
fn claimed_types(claims: &Claims) -> Vec<String> {
    let is_token = |part: &str| {
        !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"+-._".contains(&byte))
    };
    let header =
        claims.mimetype.as_deref().and_then(|header| header.split(';').next()).map(|it| it.trim().to_ascii_lowercase());
    let header = header.filter(|it| {
        it.len() < 256 && it.split_once('/').is_some_and(|(family, kind)| is_token(family) && is_token(kind))
    });
    let extension = claims.filename.as_deref().and_then(|name| of_extension(name.trim().rsplit_once('.')?.1));
    header.into_iter().chain(extension.map(str::to_owned)).filter(|it| !it.ends_with("/octet-stream")).collect()
}

/// What the recipient sees. It has no folders, and has an extension if its type has one, as phones open files by that.
pub(crate) fn file_name(given: Option<&str>, mimetype: &str) -> String {
    let name = given.and_then(postern_model::text::base_name);
    let name = name.as_deref().unwrap_or("file");
    let usual = match mimetype {
        UNKNOWN => None,
        "image/jpeg" => Some("jpg"),
        "text/plain" => Some("txt"),
        "audio/mpeg" => Some("mp3"),
        other => {
            let all = mime_guess::get_mime_extensions_str(other).unwrap_or_default();
            all.iter().find(|it| other.ends_with(*it)).or(all.first()).copied()
        }
    };
    let (stem, extension) =
        match name.rsplit_once('.').filter(|(_, it)| (1..=12).contains(&it.len()) && !it.contains(' ')) {
            Some((stem, extension)) => (stem, Some(extension)),
            None => (name, usual),
        };
    stem.chars().take(LONGEST_NAME).chain(extension.iter().flat_map(|it| ['.'].into_iter().chain(it.chars()))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn type_of(content: &[u8], mimetype: Option<&str>, filename: Option<&str>) -> String {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, content).unwrap();
        identify(file.path(), &Claims { mimetype: mimetype.map(Into::into), filename: filename.map(Into::into) })
            .unwrap()
            .0
    }

    #[test]
    fn content_outranks_the_header_which_outranks_the_extension() {
        assert_eq!(type_of(b"%PDF-1.7", Some("image/png"), Some("a.txt")), "application/pdf");
        assert_eq!(type_of(b"a,b", Some("Text/CSV; charset=utf-8"), Some("a.txt")), "text/csv");
        assert_eq!(type_of(b"BMW,Audi", Some("binary/octet-stream"), Some("a.CSV")), "text/csv");
        assert_eq!(type_of(b"a,b", Some("text/html\r\nX: y"), None), UNKNOWN);
    }

    #[test]
    fn office_files_are_not_taken_for_archives() {
        let sheet = b"PK\x03\x04 docProps/app.xml xl/workbook.xml [Content_Types].xml";
        assert_eq!(Some(&*type_of(sheet, Some("application/zip"), None)), of_extension("xlsx"));
        assert_eq!(Some(&*type_of(sheet, None, Some("a.docx"))), of_extension("xlsx"));
        assert_eq!(Some(&*type_of(sheet, None, Some("a.xlsm"))), of_extension("xlsm"));
        assert_eq!(type_of(b"PK\x03\x04 notes.txt", Some("application/pdf"), None), "application/zip");
    }

    #[test]
    fn a_name_keeps_its_accents_and_loses_its_folders() {
        for (given, shown) in [
            ("Relatório 1.docx", "Relatório 1.docx"),
            ("../../a\n.pdf", "a.pdf"),
            ("C:\\b\\c", "c.pdf"),
            ("..", "file.pdf"),
        ] {
            assert_eq!(file_name(Some(given), "application/pdf"), shown);
        }
    }
}
