//! Where a setting's text comes from: the environment, else `.env`, else `postern.toml`.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::files::{Entry, File, read_text};
use super::report::Report;
use super::strays;

/// Highest rank first.
const PLACES: [&str; 3] = ["the environment", File::Env.name(), File::Toml.name()];

const HIDDEN: &str = "(set)";

/// Only a switch, a choice of ours or an amount is shown.
fn shown<'a>(name: &str, text: &'a str) -> &'a str {
    const CHOICES: [&str; 14] = [
        "true", "false", "native", "sandbox", "cloud", "local", "s3", "sqlite", "postgres", "json", "error", "warn",
        "info", "debug",
    ];
    let is_amount = text.len() < 7 && text.parse::<f64>().is_ok();
    if (is_amount || CHOICES.contains(&text)) && !name.starts_with("DEFAULT_") { text } else { HIDDEN }
}

/// It notes each mistake and reads on, so that the operator hears of them all at once.
pub(super) struct Sources {
    layers: [BTreeMap<String, String>; 3],
    entries: Vec<(File, Entry)>,
    known: Vec<String>,
    pub report: Report,
}

impl Sources {
    pub(super) fn load() -> Self {
        let lossy = |text: std::ffi::OsString| text.to_string_lossy().into_owned();
        let environment = std::env::vars_os().map(|(name, value)| (lossy(name), lossy(value))).collect();
        let (mut report, mut entries) = (Report::default(), Vec::new());
        let [env, toml] = [File::Env, File::Toml].map(|file| {
            let read = file.text().and_then(|text| file.parse(&text));
            let read = read.inspect_err(|error| report.mistakes.push(format!("{error:#}"))).unwrap_or_default();
            let mut layer = BTreeMap::new();
            for entry in read {
                if layer.insert(entry.name.clone(), entry.value.clone()).is_some() && file == File::Toml {
                    report.mistakes.push(format!("{}: {} is set twice; remove one", file.name(), entry.path));
                }
                entries.push((file, entry));
            }
            layer
        });
        Self { layers: [environment, env, toml], entries, known: Vec::new(), report }
    }

    /// The rank of the source that sets it, and its text. An empty value counts as none.
    fn find(&mut self, name: &str) -> Option<(usize, String)> {
        self.known.push(name.to_owned());
        let mut values =
            self.layers.iter().enumerate().filter_map(|(rank, layer)| Some((rank, layer.get(name)?.trim())));
        values.find(|(_, value)| !value.is_empty()).map(|(rank, value)| (rank, value.to_owned()))
    }

    /// `None` also for a value that is wrong.
    pub(super) fn get<T>(&mut self, name: &str, parse: impl FnOnce(&str) -> Result<T>) -> Option<T> {
        let (rank, text) = self.find(name)?;
        self.report.given.entry(name.to_owned()).or_insert_with(|| shown(name, &text).to_owned());
        parse(&text).inspect_err(|error| self.complain(format!("{name} in {}: {error:#}", PLACES[rank]))).ok()
    }

    /// A secret may also be in the file that `<name>_FILE` names.
    pub(super) fn secret<T>(&mut self, name: &str, parse: impl FnOnce(&str) -> Result<T>) -> Option<T> {
        let file_name = format!("{name}_FILE");
        let rank = |found: Option<(usize, String)>| found.map_or(usize::MAX, |(rank, _)| rank);
        let (direct, by_file) = (rank(self.find(name)), rank(self.find(&file_name)));
        if direct == by_file && direct != usize::MAX {
            self.complain(format!("{name} and {file_name} are both set; remove one"));
        }
        if direct != usize::MAX {
            self.report.given.insert(name.to_owned(), HIDDEN.to_owned());
        }
        if direct <= by_file {
            return self.get(name, parse);
        }
        self.get(&file_name, |path| {
            let text = read_text(Path::new(path))?.with_context(|| format!("there is no file {path}"))?;
            ensure!(!text.trim().is_empty(), "{path} is empty");
            parse(text.trim())
        })
    }

    pub(super) fn complain(&mut self, mistake: impl Into<String>) {
        self.report.mistakes.push(mistake.into());
    }

    /// Call it last: what has not been asked for by now is no setting.
    pub(super) fn finish(&mut self) -> Report {
        let ignored = self.get("IGNORED_SETTINGS", |text| Ok(super::values::list(text).map(str::to_owned).collect()));
        // The environment is everyone's, so there a name is only worth a word when it is all but one of ours.
        for name in self.layers[0].keys().filter(|name| name.len() >= 10 && !self.known.contains(name)) {
            let meant = self.known.iter().find(|known| strsim::damerau_levenshtein(known, name) == 1);
            self.report.notices.extend(meant.map(|meant| format!("{name} has no effect; did you mean {meant}?")));
        }
        let ignored: Vec<String> = ignored.unwrap_or_default();
        Report { strays: strays::find(&self.entries, &self.known, &ignored), ..std::mem::take(&mut self.report) }
    }
}
