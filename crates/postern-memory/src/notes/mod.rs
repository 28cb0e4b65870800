//! Reading and writing notes, and keeping the index in step with their files.

mod encoding;
mod folder;
mod path;
mod scanning;

use std::fs::File;
use std::io::Read;
use std::path::Path;

use postern_model::session::check_agent;
use postern_model::{Error, Missing, Timestamp};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use utoipa::ToSchema;

use self::encoding::{decode, with_plain_line_ends};
pub(crate) use self::folder::Folder;
use self::folder::MOST_NOTE_BYTES;
pub(crate) use self::path::NotePath;
pub(crate) use self::scanning::{Scanning, keep_scanning};
use crate::workspace::Workspace;

const MOST_NOTES: usize = 200_000;
/// Each could be a chunk.
const MOST_LINES: usize = 200_000;

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct NoteSummary {
    pub(crate) path: String,
    size_bytes: u64,
    modified_at: Timestamp,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = NoteExcerpt)]
pub struct Excerpt {
    path: String,
    text: String,
    /// The number of its first line, counted from 1.
    from: u32,
    /// How many lines it has.
    lines: usize,
    /// How many the whole note has.
    total_lines: usize,
    /// Of the whole note, for `ifVersion`.
    version: String,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[schema(as = NoteWriteMode)]
pub enum WriteMode {
    #[default]
    Append,
    Replace,
}

pub struct Writing {
    /// The default is today's file.
    pub path: Option<String>,
    pub text: String,
    pub mode: WriteMode,
    /// Empty asks that there be no such note yet.
    pub if_version: Option<String>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = NoteWritten)]
pub struct Written {
    pub path: String,
    /// Where the new text is.
    start_line: usize,
    end_line: usize,
    version: String,
}

fn version(text: &str) -> String {
    hex::encode(&Sha256::digest(text)[..12])
}

/// To follow a path.
fn reason(error: Error) -> String {
    match error {
        Error::Invalid { problem, .. } => problem,
        Error::MemoryUnavailable(cause) => format!("cannot be read ({cause})"),
        other => other.to_string(),
    }
}

/// These block.
impl Workspace {
    pub(crate) fn list_notes(&self) -> Result<Vec<NoteSummary>, Error> {
        let summary = |(path, facts): (NotePath, folder::Facts)| NoteSummary {
            path: path.as_str().to_owned(),
            size_bytes: facts.size,
            modified_at: facts.modified,
        };
        let mut notes: Vec<_> = self.folder.list()?.notes.into_iter().map(summary).collect();
        notes.sort_by(|a, b| a.path.cmp(&b.path));
        Ok(notes)
    }

    pub(crate) fn read_note(&self, path: &NotePath, from: u32, most_lines: usize) -> Result<Excerpt, Error> {
        let (bytes, _) = self.folder.read(path)?.ok_or_else(|| Missing::Note.named(path.as_str()))?;
        let whole = decode(&bytes)?.text;
        let text: String = whole.split_inclusive('\n').skip(from as usize - 1).take(most_lines).collect();
        let (lines, total_lines) = (text.lines().count(), whole.lines().count());
        Ok(Excerpt { path: path.as_str().to_owned(), text, from, lines, total_lines, version: version(&whole) })
    }

    /// The note is on disk and in the index when it returns.
    pub(crate) fn write_note(
        &self,
        path: &NotePath,
        Writing { text, mode, if_version, .. }: Writing,
    ) -> Result<Written, Error> {
        let mut text = with_plain_line_ends(&text);
        text.extend((!text.is_empty() && !text.ends_with('\n')).then_some('\n'));
        self.change_note(path, || {
            let needs_old = mode == WriteMode::Append || if_version.is_some();
            let stored = if needs_old { self.folder.read(path)?.map(|(bytes, _)| bytes) } else { None };
            let old = stored.as_deref().map(decode).transpose()?;
            if if_version.is_some_and(|it| it != old.as_ref().map(|old| version(&old.text)).unwrap_or_default()) {
                return Err(Error::NoteChanged(path.as_str().to_owned()));
            }
            let kept = old.zip(stored).filter(|_| mode == WriteMode::Append);
            let before = kept.as_ref().map_or("", |(old, _)| &old.text);
            let added = format!("{}{text}", if before.is_empty() || before.ends_with('\n') { "" } else { "\n" });
            let whole = format!("{before}{added}");
            if whole.lines().count() > MOST_LINES.max(before.lines().count()) {
                return Err(Error::MemoryLimit(format!("A note can have {MOST_LINES} lines. Write to another.")));
            }
            let encoded = match &kept {
                // What is added can change the guess at a file's encoding. It is then written anew, in UTF-8.
                Some((old, stored)) => old
                    .encode(&added)
                    .filter(|more| decode(&[&stored[..], more].concat()).is_ok_and(|it| it.text == whole)),
                None => (mode == WriteMode::Append).then(|| added.into_bytes()),
            };
            self.check_room(path, |old_size| {
                encoded.as_ref().map_or(whole.len() as u64, |it| old_size + it.len() as u64)
            })?;
            match encoded {
                Some(bytes) => self.folder.append(path, &bytes)?,
                None => self.folder.replace(path, whole.as_bytes())?,
            }
            let (start_line, end_line) = (before.lines().count() + 1, whole.lines().count());
            Ok(Written { path: path.as_str().to_owned(), start_line, end_line, version: version(&whole) })
        })
    }

    pub(crate) fn delete_note(&self, path: &NotePath) -> Result<(), Error> {
        let absent = || Missing::Note.named(path.as_str());
        self.change_note(path, || self.folder.remove(path)?.then_some(()).ok_or_else(absent))?;
        let _ = self.index.scrub();
        Ok(())
    }

    fn change_note<T>(&self, path: &NotePath, change: impl FnOnce() -> Result<T, Error>) -> Result<T, Error> {
        let _turn = self.scanning.turn.lock();
        let _among_nodes = self.options.is_shared.then(|| self.folder.lock()).transpose()?;
        let changed = change()?;
        // The file has changed, so the caller must not try again. The next scan mends the rest.
        if self.options.is_shared {
            let _ = self.folder.mark();
        }
        if self.index_notes(std::slice::from_ref(path)).is_err() {
            self.scanning.task.ask();
        }
        Ok(changed)
    }

    /// A note can always shrink.
    fn check_room(&self, path: &NotePath, new_size: impl Fn(u64) -> u64) -> Result<(), Error> {
        let old = self.folder.open(path)?.map(|(_, facts)| facts.size);
        let (size, most) = (new_size(old.unwrap_or(0)), self.options.most_bytes);
        let (totals, growth) = (self.index.totals(), size.saturating_sub(old.unwrap_or(0)));
        Err(Error::MemoryLimit(match growth {
            1.. if size > MOST_NOTE_BYTES => format!("A note can have {} MB. Write to another.", MOST_NOTE_BYTES >> 20),
            1.. if totals.note_bytes + growth > most => {
                format!("An agent's notes can have {} MB. Delete some, or raise MEMORY_NOTES_MAX_MB.", most >> 20)
            }
            _ if old.is_none() && totals.notes >= MOST_NOTES => {
                format!("An agent can have {MOST_NOTES} notes. Delete some.")
            }
            _ => return Ok(()),
        }))
    }
}

/// The names of those that have a folder, in order. It blocks.
pub(crate) fn agents(workspaces: &Path) -> Vec<String> {
    let entries = std::fs::read_dir(workspaces).into_iter().flatten().flatten();
    let names =
        entries.filter(|it| it.file_type().is_ok_and(|kind| kind.is_dir())).map(|it| it.file_name().into_string());
    let mut agents: Vec<_> = names.flatten().filter(|name| check_agent("", name).is_ok()).collect();
    agents.sort();
    agents
}

/// For a backup: gives each note of every agent as `<agent>/<path>`, with its size. Returns what is left out, and why.
/// It blocks.
pub fn each_note<E: From<Error>>(
    workspaces: &Path,
    mut take: impl FnMut(&str, u64, File) -> Result<(), E>,
) -> Result<Vec<String>, E> {
    let mut left_out = Vec::new();
    for agent in agents(workspaces) {
        let folder = Folder::new(workspaces, &agent);
        let listing = folder.list()?;
        left_out.extend(
            listing.problems.iter().map(|(path, problem)| format!("{agent}/{} {problem}", path.escape_debug())),
        );
        for (path, _) in listing.notes {
            if let Some((file, facts)) = folder.open(&path)? {
                take(&format!("{agent}/{}", path.as_str()), facts.size, file)?;
            }
        }
    }
    Ok(left_out)
}

/// For a restore. False when there is a note of that name, which stays as it is. It blocks.
pub fn put_back_note(workspaces: &Path, name: &str, content: impl Read) -> Result<bool, Error> {
    let (agent, path) = name.split_once('/').unwrap_or_default();
    check_agent("agent", agent)?;
    let (folder, path) = (Folder::new(workspaces, agent), NotePath::parse(path)?);
    if folder.open(&path)?.is_some() {
        return Ok(false);
    }
    folder.replace(&path, content).map(|()| true)
}
