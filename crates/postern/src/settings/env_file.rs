//! Reads `.env`. The crates for it expand `$NAME`, and would silently change a password that holds a dollar sign.

use anyhow::{Context, Result};

use super::files::Entry;

pub(super) fn parse(text: &str) -> Result<Vec<Entry>> {
    let (mut entries, mut rest) = (Vec::new(), text.trim_start());
    while !rest.is_empty() {
        let (start, line) = (text.len() - rest.len(), rest.lines().next().unwrap_or_default());
        let number = || text[..start].matches('\n').count() + 1;
        let mut end = start + line.len();
        if !line.starts_with('#') {
            let (left, right) = line.split_once('=').unwrap_or_default();
            let name = left.strip_prefix("export").filter(|rest| rest.starts_with([' ', '\t'])).unwrap_or(left).trim();
            anyhow::ensure!(is_name(name), "line {} is not NAME=value", number());
            let from = end - right.trim_start().len();
            let (value, length) = value_at(&text[from..], right.starts_with([' ', '\t']) || right.starts_with("# "))
                .with_context(|| format!("the quote on line {} is never closed", number()))?;
            let (name, value) = (name.to_owned(), value.to_owned());
            entries.push(Entry { path: name.clone(), name, value, span: start..from + length, is_at_top: true });
            end = from + length + text[from + length..].lines().next().map_or(0, str::len);
        }
        rest = text[end..].trim_start();
    }
    Ok(entries)
}

/// The value, and the length of its text.
fn value_at(text: &str, is_spaced: bool) -> Option<(&str, usize)> {
    let line = text.lines().next().unwrap_or_default();
    match line.chars().next() {
        Some(quote @ ('"' | '\'' | '`')) => closing_quote(&text[1..], quote).map(|end| (&text[1..=end], end + 2)),
        _ => {
            let is_comment = |at: &usize| (*at == 0 && is_spaced) || line[..*at].ends_with([' ', '\t']);
            let value =
                line[..line.match_indices('#').map(|(at, _)| at).find(is_comment).unwrap_or(line.len())].trim_end();
            Some((value, value.len()))
        }
    }
}

fn is_name(name: &str) -> bool {
    !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_.-".contains(&byte))
}

/// The first quote that has nothing but a comment after it.
fn closing_quote(text: &str, quote: char) -> Option<usize> {
    let ends_value =
        |at: &usize| matches!(text[at + 1..].trim_start_matches([' ', '\t']).chars().next(), None | Some('#' | '\n'));
    text.match_indices(quote).map(|(at, _)| at).find(ends_value)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_arrive_as_written() {
        let text = "# note\nexport A = pa$$w#rd # why\nB=\"x # y\" # z\nC='one\ntwo'\nD=\nE=a, b\nF=# none\nG=#kept";
        let values: Vec<_> = parse(text).unwrap().into_iter().map(|entry| entry.value).collect();
        assert_eq!(values, ["pa$$w#rd", "x # y", "one\ntwo", "", "a, b", "", "#kept"]);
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
            assert_eq!(parse(&format!("A='{value}' # note")).unwrap()[0].value, value);
        }
    }
}
