//! Where a setting's text comes from: the environment, else `.env`, else `postern.toml`.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};

use super::env_file;

const TOML_FILE: &str = "postern.toml";
const ENV_FILE: &str = ".env";

pub(super) struct Sources {
    /// Highest rank first.
    layers: [(&'static str, BTreeMap<String, String>); 3],
    known: Vec<String>,
}

impl Sources {
    pub(super) fn load() -> Result<Self> {
        let lossy = |text: std::ffi::OsString| text.to_string_lossy().into_owned();
        let environment = std::env::vars_os().map(|(name, value)| (lossy(name), lossy(value))).collect();
        let read = |name: &str, parse: fn(&str) -> Result<BTreeMap<String, String>>| {
            // Python's virtual environments are sometimes called `.env` too.
            let text = if Path::new(name).is_dir() { None } else { read_text(Path::new(name))? };
            parse(&text.unwrap_or_default()).with_context(|| name.to_owned())
        };
        let layers = [
            ("the environment", environment),
            (ENV_FILE, read(ENV_FILE, env_file::parse)?),
            (TOML_FILE, read(TOML_FILE, parse_toml)?),
        ];
        Ok(Self { layers, known: Vec::new() })
    }

    /// The rank of the source that sets it, and its text. An empty value counts as none.
    fn find(&mut self, name: &str) -> Option<(usize, String)> {
        self.known.push(name.to_owned());
        let mut values =
            self.layers.iter().enumerate().filter_map(|(rank, (_, layer))| Some((rank, layer.get(name)?.trim())));
        values.find(|(_, value)| !value.is_empty()).map(|(rank, value)| (rank, value.to_owned()))
    }

    pub(super) fn get<T>(&mut self, name: &str, parse: impl FnOnce(&str) -> Result<T>) -> Result<Option<T>> {
        let Some((rank, text)) = self.find(name) else { return Ok(None) };
        parse(&text).map(Some).with_context(|| format!("{name} in {}", self.layers[rank].0))
    }

    /// A secret may also be in the file that `<name>_FILE` names.
    pub(super) fn secret<T>(&mut self, name: &str, parse: impl FnOnce(&str) -> Result<T>) -> Result<Option<T>> {
        let file_name = format!("{name}_FILE");
        let rank = |found: Option<(usize, String)>| found.map_or(usize::MAX, |(rank, _)| rank);
        let (direct, by_file) = (rank(self.find(name)), rank(self.find(&file_name)));
        ensure!(direct != by_file || direct == usize::MAX, "{name} and {file_name} are both set; remove one");
        if direct <= by_file {
            return self.get(name, parse);
        }
        self.get(&file_name, |path| {
            let text = read_text(Path::new(path))?.with_context(|| format!("there is no file {path}"))?;
            ensure!(!text.trim().is_empty(), "{path} is empty");
            parse(text.trim())
        })
    }

    /// Only `postern.toml` is Postern's alone, so only there is an unknown name a mistake. In `.env` it is one
    /// when it differs from a setting by case alone.
    pub(super) fn refuse_unknown(&self) -> Result<()> {
        let is_miscased = |name: &&String| !self.known.contains(name) && self.known.contains(&name.to_uppercase());
        if let Some(name) = self.layers[1].1.keys().find(is_miscased) {
            bail!("{ENV_FILE}: write {name} in capitals, as {}", name.to_uppercase());
        }
        let Some(unknown) = self.layers[2].1.keys().find(|name| !self.known.contains(name)) else { return Ok(()) };
        let nearest = self.known.iter().min_by_key(|known| strsim::levenshtein(known, unknown)).unwrap_or(unknown);
        bail!("{TOML_FILE}: {} is not a setting; did you mean {}?", unknown.to_lowercase(), nearest.to_lowercase())
    }
}

fn parse_toml(text: &str) -> Result<BTreeMap<String, String>> {
    fn flatten(value: &toml::Value) -> Option<String> {
        match value {
            toml::Value::String(text) => Some(text.clone()),
            toml::Value::Array(items) => Some(items.iter().map(flatten).collect::<Option<Vec<_>>>()?.join(",")),
            toml::Value::Table(_) => None,
            other => Some(other.to_string()),
        }
    }
    // The library's own message would quote the line, which may hold a secret.
    let table: toml::Table = text.parse().map_err(|error: toml::de::Error| {
        let line = text.bytes().take(error.span().map_or(0, |span| span.start)).filter(|byte| *byte == b'\n').count();
        anyhow!("line {}: {}", line + 1, error.message())
    })?;
    let setting = |(name, value): (&String, _)| {
        let value =
            flatten(value).with_context(|| format!("[{name}] is a section; settings go at the top, as port = 2785"))?;
        Ok((name.to_uppercase(), value))
    };
    table.iter().map(setting).collect()
}

/// Reads a text file as editors on any system save it. `None` when there is no such file.
pub(crate) fn read_text(path: &Path) -> Result<Option<String>> {
    let bytes = match std::fs::read(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        read => read.with_context(|| format!("cannot read {}", path.display()))?,
    };
    let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        let (units, rest) = bytes.as_chunks();
        String::from_utf16(&units.iter().copied().map(unit).collect::<Vec<_>>()).ok().filter(|_| rest.is_empty())
    };
    let text = match bytes.as_slice() {
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        _ => String::from_utf8(bytes).ok(),
    };
    let text = text.filter(|text| !text.contains('\0'));
    let text = text.with_context(|| format!("{} is not UTF-8; save it in that encoding", path.display()))?;
    Ok(Some(text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n")))
}
