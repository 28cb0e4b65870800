//! Folders of `<key>.json` files, as Baileys, Evolution and UnoAPI write them.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::{Found, Keys, name_from, parse, parse_key};

const CREDS: &str = "creds.json";

fn entries(folder: &Path) -> Result<Vec<PathBuf>> {
    let list = || std::fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>();
    list().with_context(|| format!("cannot read the folder {}", folder.display()))
}

fn read(path: &Path) -> Result<Vec<u8>> {
    std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))
}

/// UnoAPI leaves a slash in a key's name as it is, which puts the file in a folder.
pub(super) fn keys(folder: &Path) -> Result<Keys> {
    let (mut keys, mut unread) = (Keys::new(), entries(folder)?);
    while let Some(path) = unread.pop() {
        let name = path.strip_prefix(folder)?.to_string_lossy().into_owned();
        if name.starts_with("app-state-sync-key-") && path.is_dir() && !path.is_symlink() {
            unread.extend(entries(&path)?);
        } else if let Some(key) = name.strip_suffix(".json").filter(|key| key.contains('-') && !key.starts_with('.')) {
            keys.insert(key.to_owned(), parse_key(key, &read(&path)?)?);
        }
    }
    Ok(keys)
}

pub(super) fn find(path: &Path) -> Result<Vec<Found>> {
    let path = path.canonicalize().with_context(|| format!("cannot find {}", path.display()))?;
    let folder = path.parent().filter(|_| path.ends_with(CREDS)).unwrap_or(&path);
    let mut folders = if folder.join(CREDS).is_file() { vec![folder.to_owned()] } else { entries(folder)? };
    folders.retain(|folder| folder.join(CREDS).is_file());
    folders.sort();
    ensure!(
        !folders.is_empty(),
        "there is no {CREDS} in {} or in a folder in it. If it is Evolution's, give its postgres:// URL, and this as --keys",
        folder.display()
    );
    let found = |folder: PathBuf| {
        let id = folder.file_name().unwrap_or_default().to_string_lossy().into_owned();
        Found {
            name: name_from(&id),
            id,
            token: None,
            creds: read(&folder.join(CREDS)).and_then(|bytes| parse(CREDS, &bytes)),
            keys: Box::new(move || keys(&folder)),
        }
    };
    Ok(folders.into_iter().map(found).collect())
}
