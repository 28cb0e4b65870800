//! The two files that hold settings.

use std::io::ErrorKind;
use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Result};

use super::{env_file, toml_file};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum File {
    Env,
    Toml,
}

/// One setting as a file has it.
#[derive(Debug, Clone)]
pub(super) struct Entry {
    /// As the environment would have it.
    pub name: String,
    /// As it is written, with its sections.
    pub path: String,
    pub value: String,
    /// What to cut from the text to be rid of it.
    pub span: Range<usize>,
    /// Whether it is in no section, so that another setting can take its place.
    pub is_at_top: bool,
}

impl File {
    pub(crate) const fn name(self) -> &'static str {
        match self {
            Self::Env => ".env",
            Self::Toml => "postern.toml",
        }
    }

    /// Empty when there is no such file.
    pub(super) fn text(self) -> Result<String> {
        let path = Path::new(self.name());
        // Python's virtual environments are sometimes called `.env` too.
        Ok(if path.is_dir() { None } else { read_text(path)? }.unwrap_or_default())
    }

    pub(super) fn parse(self, text: &str) -> Result<Vec<Entry>> {
        match self {
            Self::Env => env_file::parse(text),
            Self::Toml => toml_file::parse(text),
        }
        .context(self.name())
    }

    /// How the file spells a setting's name.
    pub(super) fn spelling(self, name: &str) -> String {
        if self == Self::Toml { name.to_lowercase() } else { name.to_owned() }
    }

    pub(super) fn line(self, name: &str, value: &str) -> String {
        let is_bare = value.bytes().all(|byte| byte.is_ascii_graphic() && !b"#'\"`$".contains(&byte));
        match self {
            Self::Env if is_bare => format!("{name}={value}"),
            Self::Env if value.contains('\'') => format!("{name}=\"{value}\""),
            Self::Env => format!("{name}='{value}'"),
            Self::Toml => format!("{} = {}", self.spelling(name), toml_edit::Value::from(value)),
        }
    }
}

/// Reads a text file as editors on any system save it. `None` when there is no such file.
pub(crate) fn read_text(path: &Path) -> Result<Option<String>> {
    let bytes = match std::fs::read(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        read => read.with_context(|| format!("cannot read {}", path.display()))?,
    };
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let (units, rest) = bytes.as_chunks();
        String::from_utf16(&units.iter().copied().map(unit).collect::<Vec<_>>()).ok().filter(|_| rest.is_empty())
    };
    let text = match bytes.as_slice() {
        [0xff, 0xfe, ..] | [1..=0xff, 0, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0xff, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8(bytes).ok(),
    };
    let text = text.filter(|text| !text.contains('\0'));
    let text = text.with_context(|| format!("{} is not UTF-8; save it in that encoding", path.display()))?;
    Ok(Some(text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n")))
}
