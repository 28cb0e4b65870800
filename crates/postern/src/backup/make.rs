//! `postern backup`.

use std::fs::{self, File};
use std::io::{BufWriter, Read, Seek, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use flate2::Compression;
use flate2::write::GzEncoder;
use postern_model::Timestamp;
use postern_store::Contents;
use tokio::runtime::Handle;
use tokio_util::io::{StreamReader, SyncIoBridge};

use super::{DATABASE, ENCRYPTION_KEY, END, MASTER_KEY, MEDIA, NOTES, SANDBOX, summary};
use crate::keys::{self, KeyFile};
use crate::process::say;
use crate::settings::Settings;
use crate::{storage, tls};

#[derive(clap::Args)]
pub(crate) struct Backup {
    /// The file to write. The default is postern-<time>.tar
    file: Option<PathBuf>,
    /// Leave out the keys of the data folder. Restoring then needs ENCRYPTION_KEY
    #[arg(long)]
    without_keys: bool,
    /// Leave out the media, as when it is in S3 and stays there
    #[arg(long)]
    without_media: bool,
}

struct Archive(tar::Builder<BufWriter<File>>);

impl Archive {
    fn add(&mut self, name: &str, size: u64, content: impl Read) -> Result<()> {
        let mut header = tar::Header::new_gnu();
        header.set_size(size);
        header.set_mode(0o600);
        header.set_mtime(Timestamp::now().seconds().try_into()?);
        let mut content = content.take(size);
        self.0.append_data(&mut header, name, &mut content).with_context(|| format!("cannot add {name}"))?;
        ensure!(content.limit() == 0, "{name} broke off while it was read; try again");
        Ok(())
    }

    fn add_bytes(&mut self, name: &str, bytes: &[u8]) -> Result<()> {
        self.add(name, bytes.len() as u64, bytes)
    }
}

pub(crate) fn make(settings: &Settings, Backup { file, without_keys, without_media }: Backup) -> Result<()> {
    let now: String =
        Timestamp::now().to_string().replace(['-', ':'], "").chars().take("20300131T090000".len()).collect();
    let path = file.unwrap_or_else(|| format!("postern-{now}.tar").into());
    ensure!(!path.exists(), "{} exists already; name another file", path.display());
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    // It gets its name only once it is whole. Only its owner can read it.
    let draft = tempfile::Builder::new().prefix(".postern-backup-").tempfile_in(folder);
    let draft = draft.with_context(|| format!("cannot write in {}", folder.display()))?;
    let mut archive = Archive(tar::Builder::new(BufWriter::new(draft.as_file().try_clone()?)));

    let (mut database, contents) = copy_database(settings, folder)?;
    let has_key = !without_keys && add_keys(&mut archive, settings)?;
    archive.add(DATABASE, database.metadata()?.len(), &mut database)?;
    add_sandbox(&mut archive, &storage::sandbox_file(settings))?;
    let notes = add_notes(&mut archive, settings)?;
    let files = if without_media { 0 } else { add_media(&mut archive, settings, &contents)? };
    archive.add_bytes(END, &[])?;
    archive.0.into_inner()?.flush()?;
    draft.as_file().sync_all()?;
    draft.persist_noclobber(&path).with_context(|| format!("cannot write {}", path.display()))?;

    say(format_args!("Wrote {}: {}.", path.display(), summary(&contents, notes, files)));
    say(match has_key {
        true => "It holds the encryption key, so whoever reads it can act as your numbers. Keep it as a secret.",
        false => "It does not hold the encryption key, and cannot be restored without it.",
    });
    Ok(())
}

fn copy_database(settings: &Settings, folder: &Path) -> Result<(File, Contents)> {
    let key = keys::encryption_key(settings)?.context("there is no encryption key here; check DATA_DIR")?;
    let mut compressed = BufWriter::new(GzEncoder::new(tempfile::tempfile_in(folder)?, Compression::fast()));
    let contents = postern_store::dump(&settings.database, &settings.sealing(key), &mut compressed)?;
    let mut file = compressed.into_inner().map_err(|error| error.into_error())?.finish()?;
    file.rewind()?;
    Ok((file, contents))
}

/// Keys that the settings give are the operator's to keep. Returns whether the encryption key went in.
fn add_keys(archive: &mut Archive, settings: &Settings) -> Result<bool> {
    let master = KeyFile::admin(&settings.data_dir).read()?.filter(|_| settings.access.master_key.is_none());
    let encryption = KeyFile::encryption(&settings.data_dir).read()?.filter(|_| settings.encryption_key.is_none());
    for (name, key) in [(MASTER_KEY, &master), (ENCRYPTION_KEY, &encryption)] {
        key.iter().try_for_each(|key| archive.add_bytes(name, key.expose().as_bytes()))?;
    }
    Ok(encryption.is_some())
}

/// A running sandbox keeps its file locked, so the bytes are copied. A log fits its file as long as that has not changed.
fn add_sandbox(archive: &mut Archive, file: &Path) -> Result<()> {
    const TRIES: usize = 10;
    for _ in 0..TRIES {
        let Ok(state) = fs::read(file) else { return Ok(()) };
        let log = fs::read(file.with_extension(SANDBOX[1].1)).unwrap_or_default();
        if fs::read(file)? == state {
            return SANDBOX.iter().zip([state, log]).try_for_each(|((name, _), bytes)| archive.add_bytes(name, &bytes));
        }
    }
    bail!("the sandbox is too busy to be copied; try again")
}

/// Their index is left out, to build itself again.
fn add_notes(archive: &mut Archive, settings: &Settings) -> Result<u64> {
    let mut count = 0;
    let left_out = postern_memory::each_note(&settings.workspaces(), |name, size, file| {
        count += 1;
        archive.add(&format!("{NOTES}{name}"), size, file)
    })?;
    left_out.iter().for_each(|problem| eprintln!("warning: not in the backup: {NOTES}{problem}"));
    Ok(count)
}

fn add_media(archive: &mut Archive, settings: &Settings, contents: &Contents) -> Result<u64> {
    let (blobs, runtime, mut count) = (storage::blobs(settings, tls::client()?)?, Handle::current(), 0);
    for key in &contents.blob_keys {
        // A message's file is not there until it has been fetched from WhatsApp.
        let Some(size) = runtime.block_on(blobs.size(key))? else { continue };
        let chunks = StreamReader::new(runtime.block_on(blobs.read(key, 0..size))?);
        archive.add(&format!("{MEDIA}{key}"), size, SyncIoBridge::new(chunks))?;
        count += 1;
    }
    Ok(count)
}
