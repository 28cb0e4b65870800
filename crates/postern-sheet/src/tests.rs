//! Reads files as people and spreadsheets save them.

use encoding_rs::{WINDOWS_1250, WINDOWS_1251, WINDOWS_1252};
use postern_model::Error;
use postern_model::batch::MOST_ITEMS;

use crate::{CsvRowStatus, Mailing, Sheet, export};

const CLEAN: &str = "phone,first name\n15550100002,José\n5511990000001,\"Conceição, Ana\"\n";
const EXPECTED: [&str; 2] = ["15550100002@c.us Hi José", "5511990000001@c.us Hi Conceição, Ana"];

fn sheet(bytes: impl AsRef<[u8]>, text: &str) -> Result<Sheet, Error> {
    Sheet::read(bytes.as_ref(), &Mailing { text: text.to_owned(), ..Mailing::default() })
}

fn sent(bytes: impl AsRef<[u8]>, text: &str) -> Vec<String> {
    let messages = sheet(bytes, text).unwrap().messages(false).unwrap();
    messages.into_iter().map(|(to, text)| format!("{to} {text}")).collect()
}

fn complaint(bytes: impl AsRef<[u8]>, text: &str) -> String {
    sheet(bytes, text).and_then(|sheet| sheet.messages(false)).unwrap_err().to_string()
}

#[test]
fn however_a_spreadsheet_laid_it_out_it_is_the_same_list() {
    for file in [
        CLEAN,
        "\u{feff}PHONE;First Name\r\n15550100002;José\r\n5511990000001;Conceição, Ana",
        "sep=;\r\nPhone;First_Name;;\r\n15550100002;José;;\r\n;;;\r\n5511990000001;Conceição, Ana;;\r\n",
        "Phone list, December\n2026-12-01\n\nfirst-name\tMobile phone\rJosé\t+1 (555) 010-0002\rConceição, Ana\t+55 11 99000-0001\r",
        "WhatsApp\n\n,Order number,First name,Number\n,100000000001,José,\"15,550,100,002\"\n,100000000002,\"Conceição, Ana\",5.511.990.000.001\n",
        "phone | first name\n'15550100002 | José\n=\"5511990000001\" | Conceição, Ana\n\u{1a}",
        "phone type;phone;first name\nmobile;15550100002,00;José\nphone type;phone;first name\nmobile;5511990000001.0;Conceição, Ana\n",
    ] {
        assert_eq!(sent(file, "Hi {{ First Name }}"), EXPECTED, "{file:?}");
    }
}

#[test]
fn each_encoding_gives_the_same_names() {
    let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| Vec::from_iter(text.encode_utf16().flat_map(order));
    let marked = format!("\u{feff}{CLEAN}");
    for bytes in [
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        utf16(CLEAN, u16::to_be_bytes),
        WINDOWS_1252.encode(CLEAN).0.into(),
    ] {
        assert_eq!(sent(&bytes, "Hi {{first_name}}"), EXPECTED);
    }
    for (encoding, name) in [
        (WINDOWS_1252, "Anaïs"),
        (WINDOWS_1252, "£20"),
        (WINDOWS_1251, "Наталья Петрова"),
        (WINDOWS_1250, "Małgorzata Wiśniewska"),
    ] {
        let file = format!("phone,name\n15550100002,{name}");
        assert_eq!(sent(encoding.encode(&file).0, "{{name}}"), [format!("15550100002@c.us {name}")]);
    }
    let told = Mailing { text: "{{name}}".into(), encoding: Some("cp1250".into()), column: None };
    assert_eq!(Sheet::read(b"phone,name\n15550100002,Jo\xe3o", &told).unwrap().rows[0].text, "Joăo");
}

#[test]
fn a_number_that_was_rounded_is_refused_by_its_row() {
    let file = "Title\n\nphone;note\n15550100002;\"two\nlines\"\n\n5.51199E+12;a\n5,51199E+12;b\n;c\n15550100003;d;e\n";
    let read = sheet(file, "Hi").unwrap();
    let refused = read.rows.iter().filter(|row| row.status == CsvRowStatus::Refused);
    assert_eq!(Vec::from_iter(refused.map(|row| row.row)), [6, 7, 8, 9]);
    assert!(complaint(file, "Hi").contains("Row 6: \"5.51199E+12\" was rounded by a spreadsheet"));
    assert_eq!(read.messages(true).unwrap().len(), 1);
    assert!(complaint("phone\n5.51199E+12", "Hi").contains("Row 2"));
}

#[test]
fn what_cannot_be_read_says_why() {
    let too_many = format!("phone\n{}", "15550100002\n".repeat(MOST_ITEMS + 1));
    for (file, why) in [
        (&b"PK\x03\x04"[..], "is a workbook"),
        (b"", "has no recipients"),
        (b"phone,name\n", "has no recipients"),
        (b"phone,name\n15550100002,\"Ann\n15550100003,Bo\n", "row 2 that is never closed"),
        (b"phone,name\n15550100002,Jos\xc3\xa9 Andr\xc3\xa9 \xe9", "is not text in UTF-8"),
        (b"order,name\n100000000001,Ann", "column: must name the column of phone numbers. The file has: order, name"),
        (b"phone,city\n15550100002,Oslo", "has {{name}}, which is no column. The file has: phone, city"),
        (too_many.as_bytes(), "more than 10000 rows"),
    ] {
        assert!(complaint(file, "{{name}}").contains(why), "{}", complaint(file, "{{name}}"));
    }
}

#[test]
fn a_doubt_about_the_recipient_is_never_settled_in_silence() {
    let first = |file: &str| sent(file, "Hi").remove(0);
    assert_eq!(first("emergency contact mobile,phone\n15550100009,15550100002"), "15550100002@c.us Hi");
    assert_eq!(first("customer_phone,name\n+44 (0)20 7946 0958,Ann"), "442079460958@c.us Hi");
    for (file, why) in [
        ("contact,whatsapp opt-in\n15550100002,2026-03-01", "must name the column"),
        ("contact,emergency phone\n15550100002,15550100009", "must name the column"),
        ("phone,Phone\n15550100002,15550100009", "The file has: phone_1, phone_2"),
        (
            "name,kontakt,type\nAnn,15550100002,home\nCy,,mobile\nDi,15550100003,home",
            "The file has: name, kontakt, type",
        ),
        ("phone\n(415) 555-0123\n415-555-0123", "2 of its 2 rows"),
        ("country code,phone\n+91,9876543210", "has a column of its own"),
        ("07700900123\n447700900124", "Row 1"),
        ("phone\nno phone\n15550100003", "Row 2"),
        ("phone,name\n15550100002,\"Ann\n15550100003,Bo\n15550100004,\"Cy\"\n", "row 2 that is never closed"),
        ("phone,name,city\n15550100002,Smith, Ann,\n15550100003,Bo,", "Row 2: it has more cells"),
    ] {
        assert!(complaint(file, "Hi").contains(why), "{}", complaint(file, "Hi"));
    }
}

#[test]
fn a_placeholder_gets_the_value_of_its_own_column() {
    for (file, text, filled) in [
        ("phone,price $,price €\n15550100002,10,9", "{{price €}}", "9"),
        ("phone,ชื่อ,İsim\n15550100002,a,b", "{{ชื่อ}}{{isim}}", "ab"),
        ("phone, name, city\n15550100002, \"Smith, Ann\", Oslo", "{{name}}/{{city}}", "Smith, Ann/Oslo"),
        ("Phone list,December\nname,phone\nAnn,15550100002,", "{{name}}", "Ann"),
        ("WhatsApp\nphone\n15550100002", "{{phone}}", "15550100002"),
    ] {
        assert_eq!(sent(file, text), [format!("15550100002@c.us {filled}")]);
    }
    assert!(complaint("phone,price $,price %\n15550100002,1,2", "{{price %}}").contains("price_2, price_3"));
    assert!(complaint(format!("a {},phone\nx,", "b".repeat(9999)), "{{c}}").len() < 200);
}

#[test]
fn a_bare_list_needs_no_header_and_a_repeat_goes_once() {
    assert_eq!(sent("15550100002\n+1 555 010 0002\n15550100003", "Hi"), ["15550100002@c.us Hi", "15550100003@c.us Hi"]);
    assert_eq!(sent("Ann,15550100002", "{{column_1}}"), ["15550100002@c.us Ann"]);
    assert_eq!(sent("phone,a,b\n15550100002,{{b}},1\n15550100002,2,3", "{{a}}").len(), 2);
    let named = Mailing { text: "Hi".into(), column: Some("Kunde".into()), encoding: None };
    let read = Sheet::read(b"phone,KUNDE\n15550100002,15550100003", &named).unwrap();
    assert_eq!(read.messages(false).unwrap()[0].0.to_string(), "15550100003@c.us");
}

#[test]
fn any_values_come_back_as_they_were_written() {
    let mut rng = fastrand::Rng::with_seed(11);
    for _ in 0..300 {
        let mut value = || {
            let pieces = ["é", ",", ";", "\"", "\n", "\t", "|", " ", "phone", "{{v}}", "7"];
            format!("<{}>", String::from_iter((0..rng.usize(..6)).map(|_| rng.choice(pieces).unwrap())))
        };
        let rows: Vec<[String; 2]> = (0..5).map(|index| [value(), format!("1555010000{index}")]).collect();
        let delimiter = rng.choice(*b",;\t|").unwrap();
        let mut writer = csv::WriterBuilder::new().delimiter(delimiter).from_writer(Vec::new());
        [["V".to_owned(), "Phone".to_owned()]].iter().chain(&rows).for_each(|row| writer.write_record(row).unwrap());
        let expected = Vec::from_iter(rows.iter().map(|[value, phone]| format!("{phone}@c.us {value}")));
        assert_eq!(sent(writer.into_inner().unwrap(), "{{v}}"), expected);
    }
}

#[test]
fn no_bytes_make_it_panic() {
    let pieces: [&[u8]; 12] =
        [b"phone", b",", b";", b"\"", b"\n", b"\r", b"15550100002", b"\0", b"\xff\xfe", b"\xe9", b"sep=", b"1E+5"];
    let (mut rng, mut read) = (fastrand::Rng::with_seed(12), 0);
    for _ in 0..3000 {
        let bytes = Vec::from_iter((0..rng.usize(..10)).map(|_| rng.choice(pieces).unwrap())).concat();
        read += usize::from(sheet(bytes, "Hi").and_then(|sheet| sheet.messages(true)).is_ok());
    }
    assert!(read > 20, "{read}");
}

#[test]
fn no_exported_cell_begins_a_formula() {
    let cells = ["=1+1", " +1", "-1", "@A1", "\tx", "a \"b\"", "a;=1"].map(str::to_owned);
    assert_eq!(export([cells]), "\u{feff}\"'=1+1\",\"' +1\",\"'-1\",\"'@A1\",\"'\tx\",\"a \"\"b\"\"\",\"a; '=1\"\r\n");
}
