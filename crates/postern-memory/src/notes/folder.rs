//! An agent's folder.
//!
//! Every step of a path is opened from the one before and never through a link, so no link leads out of it, whenever
//! that is made. All of this blocks.

use std::fs::{DirBuilder, File};
use std::io::{Read, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use postern_model::{Error, Timestamp};
use rustix::fs::{AtFlags, Dir, FileType, Mode, OFlags, Stat};
use rustix::io::Errno;

use super::path::{FOLDER, LONG_TERM, NotePath, has_room_below, is_plain_name};
use crate::unavailable;

pub(crate) const MOST_NOTE_BYTES: u64 = 16 << 20;
/// Written anew with each change, for the nodes that share the folder.
const MARKER: &str = ".changed";
const LOCK: &str = ".lock";
const LINK: &str = "leads through a link or to what is no plain file, and memory follows neither";

pub(super) type Identity = (u64, Option<SystemTime>);

pub(crate) struct Folder {
    workspaces: PathBuf,
    agent: String,
}

#[derive(Debug, Clone)]
pub(crate) struct Facts {
    pub size: u64,
    pub modified: Timestamp,
    /// It differs after any write.
    pub stamp: String,
}

impl From<Stat> for Facts {
    // The fields' types differ between systems.
    #[allow(clippy::unnecessary_cast)]
    fn from(it: Stat) -> Self {
        let stamp = format!("{} {} {}.{} {}", it.st_size, it.st_mtime, it.st_ctime, it.st_ctime_nsec, it.st_ino);
        Self { size: it.st_size as u64, modified: Timestamp::from_seconds(it.st_mtime as i64), stamp }
    }
}

#[derive(Default)]
pub(crate) struct Listing {
    pub notes: Vec<(NotePath, Facts)>,
    /// What looks like notes and is passed over, and why.
    pub problems: Vec<(String, String)>,
}

fn failed(error: Errno) -> Error {
    match error {
        Errno::LOOP | Errno::NOTDIR | Errno::ISDIR | Errno::NXIO => Error::invalid("path", LINK),
        other => unavailable(other),
    }
}

fn unless_absent<T>(outcome: Result<T, Errno>) -> Result<Option<T>, Error> {
    outcome.map(Some).or_else(|error| if error == Errno::NOENT { Ok(None) } else { Err(failed(error)) })
}

/// It does not wait for the other end of a pipe.
fn open_in(folder: &File, name: &str, flags: OFlags) -> Result<Option<File>, Error> {
    let flags = flags | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
    Ok(unless_absent(rustix::fs::openat(folder, name, flags, Mode::from_raw_mode(0o666)))?.map(File::from))
}

fn open_file(folder: &File, name: &str, flags: OFlags) -> Result<Option<(File, Facts)>, Error> {
    let Some(file) = open_in(folder, name, flags)? else { return Ok(None) };
    match rustix::fs::fstat(&file).map_err(failed)? {
        stat if FileType::from_raw_mode(stat.st_mode).is_file() => Ok(Some((file, stat.into()))),
        _ => Err(Error::invalid("path", LINK)),
    }
}

fn vanished() -> Error {
    unavailable("a folder was removed meanwhile")
}

impl Folder {
    pub(crate) fn new(workspaces: &Path, agent: &str) -> Self {
        Self { workspaces: workspaces.to_owned(), agent: agent.to_owned() }
    }

    pub(crate) fn path(&self) -> PathBuf {
        self.workspaces.join(&self.agent)
    }

    /// Another once the folder has been replaced, which can give it the same inode.
    pub(super) fn identity(&self) -> Option<Identity> {
        let metadata = self.path().symlink_metadata().ok().filter(|it| it.is_dir())?;
        Some((metadata.ino(), metadata.created().ok()))
    }

    fn find<'a>(&'a self, steps: impl IntoIterator<Item = &'a str>) -> Result<Option<File>, Error> {
        let root = rustix::fs::open(&self.workspaces, OFlags::DIRECTORY | OFlags::CLOEXEC, Mode::empty());
        let mut folder = unless_absent(root.map(File::from))?;
        for step in [&*self.agent].into_iter().chain(steps) {
            folder = folder.map_or(Ok(None), |parent| open_in(&parent, step, OFlags::DIRECTORY))?;
        }
        Ok(folder)
    }

    pub(crate) fn make<'a>(&'a self, steps: impl IntoIterator<Item = &'a str>) -> Result<File, Error> {
        DirBuilder::new().mode(0o700).recursive(true).create(&self.workspaces).map_err(unavailable)?;
        let mut folder = File::open(&self.workspaces).map_err(unavailable)?;
        for step in [&*self.agent].into_iter().chain(steps) {
            match rustix::fs::mkdirat(&folder, step, Mode::from_raw_mode(0o777)) {
                Ok(()) => folder.sync_all().map_err(unavailable)?,
                Err(Errno::EXIST) => {}
                Err(error) => return Err(failed(error)),
            }
            folder = open_in(&folder, step, OFlags::DIRECTORY)?.ok_or_else(vanished)?;
        }
        Ok(folder)
    }

    pub(crate) fn open(&self, path: &NotePath) -> Result<Option<(File, Facts)>, Error> {
        let (folders, name) = path.folders_and_name();
        self.find(folders)?.map_or(Ok(None), |folder| open_file(&folder, name, OFlags::RDONLY))
    }

    pub(crate) fn read(&self, path: &NotePath) -> Result<Option<(Vec<u8>, Facts)>, Error> {
        let Some((file, facts)) = self.open(path)? else { return Ok(None) };
        if facts.size > MOST_NOTE_BYTES {
            return Err(Error::invalid("path", format!("is larger than {} MB; split it", MOST_NOTE_BYTES >> 20)));
        }
        let mut bytes = Vec::new();
        file.take(MOST_NOTE_BYTES).read_to_end(&mut bytes).map_err(unavailable)?;
        Ok(Some((bytes, facts)))
    }

    pub(crate) fn append(&self, path: &NotePath, bytes: &[u8]) -> Result<(), Error> {
        let (folders, name) = path.folders_and_name();
        let folder = self.make(folders)?;
        let flags = OFlags::WRONLY | OFlags::APPEND | OFlags::CREATE;
        let (mut file, before) = open_file(&folder, name, flags)?.ok_or_else(vanished)?;
        if let Err(error) = file.write_all(bytes) {
            // On a full disk, half a character must not stay behind.
            let _ = file.set_len(before.size);
            return Err(unavailable(error));
        }
        file.sync_all().and_then(|()| folder.sync_all()).map_err(unavailable)
    }

    /// The file has the old content or the new, whatever happens.
    pub(crate) fn replace(&self, path: &NotePath, mut content: impl Read) -> Result<(), Error> {
        let (folders, name) = path.folders_and_name();
        let (folder, draft) = (self.make(folders)?, format!(".{:x}.new", rand::random::<u64>()));
        let old = open_file(&folder, name, OFlags::RDONLY)?;
        let mut file =
            open_in(&folder, &draft, OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL)?.ok_or_else(vanished)?;
        let mut place = || {
            if let Some((old, _)) = &old {
                file.set_permissions(old.metadata()?.permissions())?;
            }
            std::io::copy(&mut content, &mut file)?;
            file.sync_all()?;
            rustix::fs::renameat(&folder, &draft, &folder, name)?;
            folder.sync_all()
        };
        place().map_err(|error| {
            let _ = rustix::fs::unlinkat(&folder, &draft, AtFlags::empty());
            unavailable(error)
        })
    }

    /// False when there was none.
    pub(crate) fn remove(&self, path: &NotePath) -> Result<bool, Error> {
        let (folders, name) = path.folders_and_name();
        let Some(folder) = self.find(folders)? else { return Ok(false) };
        Ok(unless_absent(rustix::fs::unlinkat(&folder, name, AtFlags::empty()))?.is_some())
    }

    /// Those on the way to a note that is gone, from the first whose name fits, as far as they are empty.
    pub(crate) fn remove_empty_folders(&self, path: &NotePath, fits: impl Fn(&str) -> bool) -> Result<(), Error> {
        let mut folders = Vec::from_iter(path.folders_and_name().0);
        while folders.iter().any(|name| fits(name))
            && let Some(name) = folders.pop()
        {
            if let Some(parent) = self.find(folders.iter().copied())? {
                let _ = rustix::fs::unlinkat(&parent, name, AtFlags::REMOVEDIR);
            }
        }
        Ok(())
    }

    /// Keeps other nodes from writing until it is dropped.
    pub(crate) fn lock(&self) -> Result<File, Error> {
        let (file, _) = open_file(&self.make([])?, LOCK, OFlags::WRONLY | OFlags::CREATE)?.ok_or_else(vanished)?;
        file.lock().map(|()| file).map_err(unavailable)
    }

    pub(crate) fn mark(&self) -> Result<(), Error> {
        let (mut file, _) =
            open_file(&self.make([])?, MARKER, OFlags::WRONLY | OFlags::CREATE)?.ok_or_else(vanished)?;
        file.write_all(&rand::random::<[u8; 8]>()).map_err(unavailable)
    }

    pub(crate) fn last_mark(&self) -> Option<[u8; 8]> {
        let ((mut file, _), mut mark) = (open_file(&self.find([]).ok()??, MARKER, OFlags::RDONLY).ok()??, [0; 8]);
        file.read_exact(&mut mark).ok().map(|()| mark)
    }

    pub(crate) fn list(&self) -> Result<Listing, Error> {
        let mut listing = Listing::default();
        if let Some(root) = self.find([])? {
            [LONG_TERM, FOLDER].into_iter().for_each(|name| listing.visit(&root, name, name.to_owned()));
        }
        Ok(listing)
    }
}

impl Listing {
    fn visit(&mut self, parent: &File, name: &str, path: String) {
        if let Err(error) = self.try_to_visit(parent, name, &path) {
            self.problems.push((path, super::reason(error)));
        }
    }

    fn try_to_visit(&mut self, parent: &File, name: &str, path: &str) -> Result<(), Error> {
        let Some(stat) = unless_absent(rustix::fs::statat(parent, name, AtFlags::SYMLINK_NOFOLLOW))? else {
            return Ok(());
        };
        match FileType::from_raw_mode(stat.st_mode) {
            FileType::RegularFile => self.notes.extend(NotePath::parse(path).ok().map(|path| (path, stat.into()))),
            FileType::Directory if has_room_below(path) => {
                let Some(folder) = open_in(parent, name, OFlags::DIRECTORY)? else { return Ok(()) };
                for entry in Dir::read_from(&folder).map_err(failed)? {
                    match entry.map_err(failed)?.file_name().to_string_lossy() {
                        name if is_plain_name(&name) && !name.contains('\u{fffd}') => {
                            self.visit(&folder, &name, format!("{path}/{name}"));
                        }
                        name if !name.starts_with('.') => {
                            self.problems
                                .push((format!("{path}/{name}"), "has a name that no note can have".to_owned()));
                        }
                        _ => {}
                    }
                }
            }
            FileType::Directory => return Err(Error::invalid("path", "lies too deep")),
            _ => return Err(Error::invalid("path", LINK)),
        }
        Ok(())
    }
}
