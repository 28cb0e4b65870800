//! The two keys that a first run makes in the data folder, unless the settings give them.

use std::fs::{self, DirBuilder, File, OpenOptions};
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use postern_model::Secret;
use postern_store::{EncryptionKey, OpenError};

use crate::settings::{Settings, read_text};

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

/// What it creates only its owner can read.
pub(crate) fn private_file() -> OpenOptions {
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options
}

/// What root has made in another user's data folder, that user's gateway must still be able to read.
pub(crate) fn hand_over(data_dir: &Path) -> Result<()> {
    #[cfg(unix)]
    if rustix::process::geteuid().is_root()
        && let Ok(owner) = data_dir.metadata()
    {
        use std::os::unix::fs::{MetadataExt, lchown};
        let mut folders = vec![data_dir.to_owned()];
        while let Some(folder) = folders.pop().filter(|_| owner.uid() != 0) {
            for entry in fs::read_dir(folder)? {
                let (entry, metadata) = entry.and_then(|entry| Ok((entry.path(), entry.metadata()?)))?;
                // A file with a second name may be a link that the owner has made to something of root's.
                if metadata.uid() == 0 && (metadata.is_dir() || metadata.nlink() == 1) {
                    lchown(&entry, Some(owner.uid()), Some(owner.gid()))?;
                }
                folders.extend(metadata.is_dir().then_some(entry));
            }
        }
    }
    Ok(())
}

/// From the settings, or else from the data folder.
pub(crate) fn master_key(settings: &Settings) -> Result<Option<Secret>> {
    settings.access.master_key.clone().map_or_else(|| KeyFile::admin(&settings.data_dir).read(), |key| Ok(Some(key)))
}

/// From the settings, or else from the data folder. It blocks.
pub(crate) fn encryption_key(settings: &Settings) -> Result<Option<EncryptionKey>> {
    if settings.encryption_key.is_some() {
        return Ok(settings.encryption_key.clone());
    }
    // A rotation that was cut short after its commit has left the key that is in force under the other name.
    let (current, next) = (KeyFile::encryption(&settings.data_dir), KeyFile::next_encryption(&settings.data_dir));
    if let Some(key) = next.read_encryption_key()? {
        match postern_store::examine(&settings.database, &settings.sealing(key)) {
            Ok(Some(_)) => next.replace(&current)?,
            Ok(None) | Err(OpenError::WrongKey) => {}
            Err(other) => return Err(other.into()),
        }
    }
    current.read_encryption_key()
}

impl KeyFile {
    pub(crate) fn admin(data_dir: &Path) -> Self {
        Self { path: data_dir.join(".api-key"), prefix: "owa_k1_" }
    }

    pub(crate) fn encryption(data_dir: &Path) -> Self {
        Self { path: data_dir.join(".encryption-key"), prefix: "" }
    }

    /// Holds the new key while a rotation is under way.
    pub(crate) fn next_encryption(data_dir: &Path) -> Self {
        Self { path: data_dir.join(".encryption-key.next"), prefix: "" }
    }

    pub(crate) fn read_encryption_key(&self) -> Result<Option<EncryptionKey>> {
        let key = self.read()?.map(|text| text.expose().parse()).transpose();
        key.with_context(|| format!("the key in {} is damaged", self.path.display()))
    }

    pub(crate) fn replace(&self, other: &Self) -> Result<()> {
        fs::rename(&self.path, &other.path).with_context(|| format!("cannot write {}", other.path.display()))?;
        self.sync_folder();
        Ok(())
    }

    fn sync_folder(&self) {
        let _ = self.path.parent().map(|folder| File::open(folder)?.sync_all());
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
    pub(crate) fn write(&self, key: &Secret) -> std::io::Result<()> {
        let draft = self.path.with_extension(format!("{:x}.new", rand::random::<u64>()));
        let mut file = private_file().write(true).create_new(true).open(&draft)?;
        let placed = writeln!(file, "{}", key.expose()).and_then(|()| file.sync_all()).and_then(|()| {
            // Some mounted folders have no hard links.
            fs::hard_link(&draft, &self.path).or_else(|error| match error.kind() {
                ErrorKind::AlreadyExists => Err(error),
                _ => fs::rename(&draft, &self.path),
            })
        });
        let _ = fs::remove_file(&draft);
        self.sync_folder();
        placed
    }
}
