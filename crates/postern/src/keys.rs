//! The two keys that a first run makes in the data folder, unless the settings give them.

use std::fs::{self, DirBuilder, File};
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use postern_core::Secret;

use crate::settings::read_text;

pub(crate) struct KeyFile {
    pub path: PathBuf,
    prefix: &'static str,
}

pub(crate) fn make_data_folder(folder: &Path) -> Result<()> {
    let mut builder = DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(folder).with_context(|| format!("cannot make DATA_DIR {}", folder.display()))
}

impl KeyFile {
    pub(crate) fn admin(data_dir: &Path) -> Self {
        Self { path: data_dir.join(".api-key"), prefix: "owa_k1_" }
    }

    pub(crate) fn encryption(data_dir: &Path) -> Self {
        Self { path: data_dir.join(".encryption-key"), prefix: "" }
    }

    pub(crate) fn read(&self) -> Result<Option<Secret>> {
        let Some(text) = read_text(&self.path)? else { return Ok(None) };
        anyhow::ensure!(!text.trim().is_empty(), "{} is empty; restore it, or remove it", self.path.display());
        Ok(Some(Secret::new(text.trim())))
    }

    /// Also says whether the key is new.
    pub(crate) fn read_or_make(&self) -> Result<(Secret, bool)> {
        if let Some(key) = self.read()? {
            return Ok((key, false));
        }
        let key = Secret::new(format!("{}{}", self.prefix, hex::encode(rand::random::<[u8; 32]>())));
        match self.write(&key) {
            Ok(()) => Ok((key, true)),
            Err(error) if error.kind() == ErrorKind::AlreadyExists => self.read_or_make(),
            Err(error) => Err(error).with_context(|| format!("cannot write {}", self.path.display())),
        }
    }

    /// The file appears whole or not at all, is on disk before anything is sealed with it, and never replaces one
    /// that another process has just made.
    fn write(&self, key: &Secret) -> std::io::Result<()> {
        let draft = self.path.with_extension(format!("{:x}.new", rand::random::<u64>()));
        let mut options = File::options();
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        let mut file = options.write(true).create_new(true).open(&draft)?;
        let placed = writeln!(file, "{}", key.expose()).and_then(|()| file.sync_all()).and_then(|()| {
            // Some mounted folders have no hard links.
            fs::hard_link(&draft, &self.path).or_else(|error| match error.kind() {
                ErrorKind::AlreadyExists => Err(error),
                _ => fs::rename(&draft, &self.path),
            })
        });
        let _ = fs::remove_file(&draft);
        let _ = self.path.parent().map(|folder| File::open(folder)?.sync_all());
        placed
    }
}
