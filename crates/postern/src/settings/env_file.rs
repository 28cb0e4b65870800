//! Reads `.env`. The crates for it expand `$NAME`, and would silently change a password that holds a dollar sign.

use std::collections::BTreeMap;

use anyhow::{Context, Result};

pub(super) fn parse(text: &str) -> Result<BTreeMap<String, String>> {
    let mut settings = BTreeMap::new();
    let mut lines = (1..).zip(text.lines());
    while let Some((number, line)) = lines.next() {
        let line = line.trim();
        if line.is_empty() || line.starts_with('#') {
            continue;
        }
        let entry = line.strip_prefix("export ").unwrap_or(line).split_once('=');
        let entry = entry.map(|(name, value)| (name.trim(), value.trim())).filter(|(name, _)| is_name(name));
        let (name, value) = entry.with_context(|| format!("line {number} is not NAME=value"))?;
        let value = match value.chars().next() {
            Some(quote @ ('"' | '\'' | '`')) => {
                let mut quoted = value[1..].to_owned();
                loop {
                    if let Some(end) = closing_quote(&quoted, quote) {
                        quoted.truncate(end);
                        break quoted;
                    }
                    let (_, more) =
                        lines.next().with_context(|| format!("the quote on line {number} is never closed"))?;
                    quoted.extend(["\n", more]);
                }
            }
            Some('#') => String::new(),
            _ => value.replace('\t', " ").split(" #").next().unwrap_or_default().trim_end().to_owned(),
        };
        settings.insert(name.to_owned(), value);
    }
    Ok(settings)
}

fn is_name(name: &str) -> bool {
    !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_.-".contains(&byte))
}

/// The first quote that has nothing but a comment after it.
fn closing_quote(text: &str, quote: char) -> Option<usize> {
    let ends_value = |at: &usize| matches!(text[at + 1..].trim_start().chars().next(), None | Some('#'));
    text.match_indices(quote).map(|(at, _)| at).find(ends_value)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_arrive_as_written() {
        let text = "# note\nexport A = pa$$w#rd # why\nB=\"x # y\" # z\nC='one\ntwo'\nD=\nE=a, b\nF=# none";
        let values: Vec<_> = parse(text).unwrap().into_values().collect();
        assert_eq!(values, ["pa$$w#rd", "x # y", "one\ntwo", "", "a, b", ""]);
    }

    #[test]
    fn a_mistake_is_named_by_its_line_and_not_quoted() {
        assert_eq!(parse("A=1\nhunter2").unwrap_err().to_string(), "line 2 is not NAME=value");
        assert_eq!(parse("A=\"hunter2\nB=2").unwrap_err().to_string(), "the quote on line 1 is never closed");
    }

    #[test]
    fn any_quoted_value_reads_back_and_no_text_panics() {
        let mut rng = fastrand::Rng::with_seed(6);
        for _ in 0..5000 {
            let text: String = (0..rng.usize(..12))
                .map(|_| rng.choice("A= #$é\"`\\\n".chars().collect::<Vec<_>>()).unwrap())
                .collect();
            let _ = parse(&text);
            let value = text.replace('\n', "");
            assert_eq!(parse(&format!("A='{value}' # note")).unwrap()["A"], value);
        }
    }
}
