//! Names in the files that are not settings, and how `postern doctor --fix` gets rid of them.

use std::fmt;
use std::path::PathBuf;

use anyhow::{Context, Result};
use url::Url;

use super::Settings;
use super::files::{Entry, File};

/// In `.env`, these are for Docker Compose and the other programs that read it too.
const FOREIGN: [&str; 8] = ["COMPOSE_*", "POSTGRES_*", "MINIO_*", "RUST_*", "NODE_ENV", "TZ", "API_PORT", "BIND_HOST"];

/// What other gateways call them.
const RENAMED: [(&str, &str); 12] = [
    ("S3_ENDPOINT", "STORAGE_S3_ENDPOINT"),
    ("S3_REGION", "STORAGE_S3_REGION"),
    ("S3_BUCKET", "STORAGE_S3_BUCKET"),
    ("S3_ACCESS_KEY", "STORAGE_S3_ACCESS_KEY_ID"),
    ("S3_ACCESS_KEY_ID", "STORAGE_S3_ACCESS_KEY_ID"),
    ("S3_SECRET_KEY", "STORAGE_S3_SECRET_ACCESS_KEY"),
    ("S3_SECRET_ACCESS_KEY", "STORAGE_S3_SECRET_ACCESS_KEY"),
    ("MAX_CONCURRENT_SESSIONS", "MAX_SESSIONS"),
    ("CORS_ORIGIN", "CORS_ORIGINS"),
    ("AUTHENTICATION_API_KEY", "API_MASTER_KEY"),
    ("SERVER_PORT", "PORT"),
    ("SERVER_URL", "BASE_URL"),
];

pub(crate) struct Stray {
    file: File,
    entry: Entry,
    remedy: Remedy,
}

enum Remedy {
    /// With a setting's name and value.
    Replace(String, String),
    /// With the setting that is most like it.
    Remove(String),
}

impl fmt::Display for Stray {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (file, path) = (self.file.name(), self.shown_path());
        match &self.remedy {
            Remedy::Replace(name, _) => write!(f, "{file}: {path} is called {} here", self.file.spelling(name)),
            Remedy::Remove(nearest) => write!(f, "{file}: {path} is not a setting; did you mean {nearest}?"),
        }
    }
}

pub(super) fn find(entries: &[(File, Entry)], known: &[String], ignored: &[String]) -> Vec<Stray> {
    let is_excused = |(file, Entry { name, value, .. }): &&(File, Entry)| {
        let fits = |pattern: &str| pattern.strip_suffix('*').map_or(name == pattern, |start| name.starts_with(start));
        known.contains(name)
            || match file {
                File::Env => FOREIGN.into_iter().chain(ignored.iter().map(String::as_str)).any(fits),
                File::Toml => value.is_empty() && known.iter().any(|it| it.starts_with(&format!("{name}_"))),
            }
    };
    let stray = |(file, entry): &(File, Entry)| {
        let value_of = |name: &str| {
            let same_file = entries.iter().rev().filter(|(other, _)| other == file).map(|(_, entry)| entry);
            same_file.filter(|it| it.name == name).map(|it| it.value.as_str()).find(|value| !value.is_empty())
        };
        let remedy = match successor(entry, known, &value_of).filter(|(name, _)| value_of(name).is_none()) {
            Some((name, value)) => Remedy::Replace(name, value),
            None => Remedy::Remove(nearest(*file, entry, known)),
        };
        Stray { file: *file, entry: entry.clone(), remedy }
    };
    entries.iter().filter(|entry| !is_excused(entry)).map(stray).collect()
}

fn successor<'a>(
    entry: &Entry,
    known: &[String],
    value_of: &dyn Fn(&str) -> Option<&'a str>,
) -> Option<(String, String)> {
    let name = entry.name.to_uppercase();
    if name == "DATABASE_HOST" && value_of("DATABASE_TYPE")?.to_lowercase().starts_with("postgres") {
        let mut url = Url::parse(&format!("postgres://{}", entry.value)).ok()?;
        let part = |name| value_of(name).map(|text| text.replace('%', "%25"));
        url.set_port(value_of("DATABASE_PORT").and_then(|port| port.parse().ok())).ok()?;
        url.set_username(&part("DATABASE_USERNAME").unwrap_or_default()).ok()?;
        url.set_password(part("DATABASE_PASSWORD").as_deref()).ok()?;
        url.set_path(&part("DATABASE_NAME").unwrap_or_default());
        url.set_query(value_of("DATABASE_SSL").filter(|it| it.eq_ignore_ascii_case("true")).map(|_| "sslmode=require"));
        return Some(("DATABASE_URL".to_owned(), url.into()));
    }
    let renamed = RENAMED.iter().find(|(old, _)| *old == name).map(|(_, new)| (*new).to_owned());
    Some((renamed.or(Some(name).filter(|name| known.contains(name)))?, entry.value.clone()))
}

/// Written in the entry's own sections, as far as they fit.
fn nearest(file: File, entry: &Entry, known: &[String]) -> String {
    let wanted = entry.name.to_uppercase();
    let distance = |name: &&String| {
        let leaf = entry.path.rsplit('.').next().unwrap_or_default().to_uppercase();
        if **name == leaf { 0 } else { strsim::damerau_levenshtein(name, &wanted) }
    };
    let name = file.spelling(known.iter().min_by_key(distance).unwrap_or(&wanted));
    let mut sections = entry.path.rmatch_indices('.').map(|(at, _)| &entry.path[..=at]);
    sections
        .find_map(|section| Some(format!("{section}{}", name.strip_prefix(&section.replace('.', "_"))?)))
        .unwrap_or(name)
}

/// Edits the files until no stray is left, after copying each that it changes. Says what it did.
pub(crate) fn fix() -> Result<Vec<String>> {
    let (mut deeds, mut copied) = (Vec::new(), Vec::new());
    // A replacement may need what a removal would take, and every edit moves the text after it.
    while let Some(stray) =
        Settings::read().1.strays.into_iter().min_by_key(|it| matches!(it.remedy, Remedy::Remove(_)))
    {
        let (file, before) = (stray.file, stray.file.text()?);
        let after = stray.applied_to(before.clone());
        let is_sound = after != before && file.parse(&after).is_ok();
        anyhow::ensure!(is_sound, "{stray} It cannot be removed safely; edit the file by hand");
        if !copied.contains(&file) {
            deeds.push(format!("copied {} to {}", file.name(), copy_aside(file)?.display()));
            copied.push(file);
        }
        // In place, so that it keeps its owner and mode.
        std::fs::write(file.name(), after).with_context(|| format!("cannot write {}", file.name()))?;
        deeds.push(match &stray.remedy {
            Remedy::Replace(name, _) => {
                format!("{}: replaced {} with {}", file.name(), stray.entry.path, file.spelling(name))
            }
            Remedy::Remove(nearest) => {
                format!("{}: removed {}; if you meant {nearest}, set that", file.name(), stray.shown_path())
            }
        });
    }
    Ok(deeds)
}

fn copy_aside(file: File) -> Result<PathBuf> {
    let names = (0..)
        .map(|count| format!("{}.bak{}", file.name(), if count == 0 { String::new() } else { format!(".{count}") }));
    let copy = names.map(PathBuf::from).find(|path| !path.exists()).unwrap_or_default();
    std::fs::copy(file.name(), &copy).with_context(|| format!("cannot write {}", copy.display()))?;
    Ok(copy)
}

impl Stray {
    /// The last line of a wrapped secret in base64 looks like a name with no value.
    fn shown_path(&self) -> String {
        let Entry { path, value, .. } = &self.entry;
        let is_suspect =
            self.file == File::Env && value.trim_matches('=').is_empty() && path.contains(char::is_lowercase);
        if is_suspect && path.len() > 12 { format!("{}…", &path[..4]) } else { path.clone() }
    }

    fn applied_to(&self, mut text: String) -> String {
        let (span, new) = (
            self.entry.span.clone(),
            match &self.remedy {
                Remedy::Replace(name, value) => Some(self.file.line(name, value)),
                Remedy::Remove(_) => None,
            },
        );
        if let Some(line) = new.as_ref().filter(|_| self.entry.is_at_top) {
            text.replace_range(span, line);
            return text;
        }
        let rest = text[span.end..].trim_start_matches([' ', '\t']);
        let is_whole_line = rest.starts_with('\n') && (span.start == 0 || text[..span.start].ends_with('\n'));
        text.replace_range(span.start..text.len() - rest.len() + usize::from(is_whole_line), "");
        new.map(|line| line + "\n").unwrap_or_default() + &text
    }
}
