//! `postern restore`.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek};
use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use flate2::read::GzDecoder;
use postern_model::Secret;
use postern_store::Sealing;
use tempfile::NamedTempFile;
use tokio::runtime::Handle;

use super::{DATABASE, ENCRYPTION_KEY, END, MASTER_KEY, MEDIA, NOTES, SANDBOX, summary};
use crate::keys::{self, KeyFile, make_data_folder};
use crate::process::{counted, say};
use crate::settings::Settings;
use crate::{storage, tls};

const LONGEST_KEY: u64 = 4096;
const DAMAGED: &str = "the file is not a whole backup made by `postern backup`";

#[derive(clap::Args)]
pub(crate) struct Restore {
    /// What `postern backup` wrote
    file: PathBuf,
    /// The gateway was stopped before the backup, and has not run since. Its chats' encryption, its batches and its
    /// logins then go on where they were
    #[arg(long)]
    exact: bool,
}

/// What has been taken out of the backup, and is not yet in its place.
#[derive(Default)]
struct Unpacked {
    master_key: Option<Secret>,
    encryption_key: Option<Secret>,
    database: Option<(NamedTempFile, Sealing)>,
    sandbox: Vec<(&'static str, NamedTempFile)>,
    notes: u64,
    /// Those that were there already.
    notes_kept: u64,
    files: u64,
}

/// The database comes last, so a restore that fails leaves it unused and can be run again.
pub(crate) fn restore(settings: &Settings, Restore { file: path, exact }: Restore) -> Result<()> {
    let file = File::open(&path).with_context(|| format!("cannot read {}", path.display()))?;
    make_data_folder(&settings.data_dir)?;
    let unpacked = unpack(settings, file)?;
    let (database, sealing) = unpacked.database.context(DAMAGED)?;
    let encryption_key = unpacked.encryption_key.filter(|_| settings.encryption_key.is_none());
    for (file, key) in [
        (KeyFile::encryption(&settings.data_dir), encryption_key),
        (KeyFile::admin(&settings.data_dir), unpacked.master_key),
    ] {
        if let Some(key) = key.filter(|_| !file.path.exists()) {
            file.write(&key).with_context(|| format!("cannot write {}", file.path.display()))?;
        }
    }
    for (extension, part) in unpacked.sandbox {
        part.persist(storage::sandbox_file(settings).with_extension(extension))?;
    }
    let loaded = postern_store::load(&settings.database, &sealing, &mut opened(&database)?, !exact)?;
    keys::hand_over(&settings.data_dir)?;
    say(format_args!("Restored {}.", summary(&loaded, unpacked.notes, unpacked.files)));
    if unpacked.notes_kept > 0 {
        say(format_args!(
            "Left as found in {}: {}.",
            settings.workspaces().display(),
            counted(unpacked.notes_kept, "note")
        ));
    }
    if !exact {
        say(format_args!(
            "Stopped {} that may have gone out since the backup.",
            counted(loaded.stopped_batches, "batch")
        ));
        say(
            "Keys that were revoked and passwords that were changed since then are as they were. Check `postern key list`.",
        );
    }
    say("Make sure that the gateway it came from has stopped, then run: postern serve");
    Ok(())
}

fn opened(database: &NamedTempFile) -> io::Result<BufReader<GzDecoder<&File>>> {
    database.as_file().rewind()?;
    Ok(BufReader::new(GzDecoder::new(database.as_file())))
}

/// No name from the file becomes a path, except a blob's key or a note's path once it is known to be one.
fn unpack(settings: &Settings, file: File) -> Result<Unpacked> {
    let (blobs, mut unpacked) = (storage::blobs(settings, tls::client()?)?, Unpacked::default());
    let mut archive = tar::Archive::new(BufReader::new(file));
    for entry in archive.entries().context(DAMAGED)? {
        let mut entry = entry.ok().context(DAMAGED)?;
        let (name, size) = (String::from_utf8_lossy(&entry.path_bytes()).into_owned(), entry.size());
        let mut spool = || {
            let mut file = tempfile::Builder::new().prefix(".restoring-").tempfile_in(&settings.data_dir)?;
            ensure!(io::copy(&mut entry, &mut file).with_context(|| format!("cannot unpack {name}"))? == size, DAMAGED);
            Ok(file)
        };
        match name.as_str() {
            END => return Ok(unpacked),
            MASTER_KEY => unpacked.master_key = Some(read_key(entry)?),
            ENCRYPTION_KEY => unpacked.encryption_key = Some(read_key(entry)?),
            DATABASE => {
                let (database, sealing) = (spool()?, sealing(settings, unpacked.encryption_key.as_ref())?);
                postern_store::check_dump(&settings.database, &sealing, &mut opened(&database)?)?;
                unpacked.database = Some((database, sealing));
            }
            _ if unpacked.database.is_none() => bail!(DAMAGED),
            _ if let Some((_, extension)) = SANDBOX.iter().find(|(part, _)| *part == name) => {
                unpacked.sandbox.push((extension, spool()?));
            }
            _ if let Some(note) = name.strip_prefix(NOTES) => {
                let is_new = postern_memory::put_back_note(&settings.workspaces(), note, spool()?.reopen()?);
                let is_new = is_new.with_context(|| format!("cannot put back {note}"))?;
                *if is_new { &mut unpacked.notes } else { &mut unpacked.notes_kept } += 1;
            }
            _ => {
                let is_key = |key: &&str| key.len() > 2 && key.bytes().all(|byte| byte.is_ascii_hexdigit());
                let key = name.strip_prefix(MEDIA).filter(is_key).context(DAMAGED)?;
                Handle::current().block_on(blobs.put(key, spool()?.path()))?;
                unpacked.files += 1;
            }
        }
    }
    bail!(DAMAGED)
}

fn read_key(entry: impl Read) -> Result<Secret> {
    Ok(Secret::new(io::read_to_string(entry.take(LONGEST_KEY)).context(DAMAGED)?))
}

fn sealing(settings: &Settings, in_backup: Option<&Secret>) -> Result<Sealing> {
    let key = match keys::encryption_key(settings)? {
        Some(key) => key,
        None => {
            let advice = "the backup holds no encryption key. Set ENCRYPTION_KEY to the one that it was made under";
            in_backup.context(advice)?.expose().parse().context(DAMAGED)?
        }
    };
    Ok(settings.sealing(key))
}
