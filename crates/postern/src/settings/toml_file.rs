//! Reads `postern.toml`. A section is the start of its settings' names: `bucket` in `[storage.s3]` is `STORAGE_S3_BUCKET`.

use std::ops::Range;

use anyhow::{Context, Result, anyhow};
use toml_edit::{Document, Item, TableLike, Value};

use super::files::Entry;

pub(super) fn parse(text: &str) -> Result<Vec<Entry>> {
    let is_shell =
        |line: &str| line.strip_prefix("export ").is_some_and(|rest| !rest.trim_start().starts_with(['=', '.']));
    // Spaces take its place, so that every position holds.
    let blanked = |line: &str| if is_shell(line) { line.replacen("export", "      ", 1) } else { line.to_owned() };
    let text: String = text.split_inclusive('\n').map(blanked).collect();
    // The library's own message would quote the line, which may hold a secret.
    let document = Document::parse(text.as_str()).map_err(|error| {
        let line = text.bytes().take(error.span().map_or(0, |span| span.start)).filter(|byte| *byte == b'\n').count();
        anyhow!("line {}: {}", line + 1, error.message())
    })?;
    let mut entries = Vec::new();
    collect(&text, document.as_table(), "", &mut entries)?;
    Ok(entries)
}

fn collect(text: &str, table: &dyn TableLike, section: &str, entries: &mut Vec<Entry>) -> Result<()> {
    for (key, item) in table.iter() {
        let path = format!("{section}{key}");
        let inner = item.as_table_like();
        if let Some(inner) = inner.filter(|inner| !inner.is_empty()) {
            collect(text, inner, &format!("{path}."), entries)?;
            continue;
        }
        let value = if inner.is_some() { Some(String::new()) } else { item.as_value().and_then(flatten) };
        let value = value.with_context(|| format!("{path} is a list of sections, which no setting is"))?;
        let span = span(text, table.key(key).and_then(|key| key.span()), item).unwrap_or_default();
        let name = path.replace(['.', '-'], "_").to_uppercase();
        entries.push(Entry { name, path, value, span, is_at_top: section.is_empty() && item.is_value() });
    }
    Ok(())
}

fn flatten(value: &Value) -> Option<String> {
    Some(match value {
        Value::String(text) => text.value().clone(),
        Value::Integer(number) => number.value().to_string(),
        Value::Float(number) => number.value().to_string(),
        Value::Boolean(flag) => flag.value().to_string(),
        Value::Datetime(time) => time.value().to_string(),
        Value::Array(items) => items.iter().map(flatten).collect::<Option<Vec<_>>>()?.join(","),
        Value::InlineTable(_) => return None,
    })
}

/// From the start of a dotted key to the end of its value and, between braces, the comma after. Of a section, its header.
fn span(text: &str, key: Option<Range<usize>>, item: &Item) -> Option<Range<usize>> {
    let key = key?;
    let start = text[..key.start].rfind(['\n', '{', ',']).map_or(0, |at| at + 1);
    let end = if item.is_value() { item.span()?.end } else { key.end + text[key.end..].find(']')? + 1 };
    let after = text[end..].trim_start_matches([' ', '\t']);
    Some(start..if after.starts_with(',') { text.len() - after.len() + 1 } else { end })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cutting_any_entry_leaves_the_others_and_every_comment() {
        let mut rng = fastrand::Rng::with_seed(13);
        let forms = [
            "kN = 1 # c",
            "kN.x = 'a,b' # c",
            "kN = { a = 1, b = [2, 3] } # c",
            "export kN = [\n1,\n] # c",
            "[sN] # c",
        ];
        for _ in 0..500 {
            let lines =
                (0..rng.usize(1..6)).map(|index| forms[rng.usize(..forms.len())].replace('N', &index.to_string()));
            let mut text = lines.collect::<Vec<_>>().join("\n");
            let (mut entries, comments) = (parse(&text).unwrap(), text.matches("# c").count());
            let cut = entries.remove(rng.usize(..entries.len()));
            text.replace_range(cut.span, "");
            let valued = |entries: Vec<Entry>| {
                entries.into_iter().filter(|it| !it.value.is_empty()).map(|it| (it.name, it.value)).collect::<Vec<_>>()
            };
            assert_eq!(
                (valued(parse(&text).unwrap()), text.matches("# c").count()),
                (valued(entries), comments),
                "{text}"
            );
        }
    }
}
