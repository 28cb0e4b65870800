//! `postern backup` and `postern restore`. They block.
//!
//! A backup is a tar file. In order, it holds the keys of the data folder, a copy of the database, the embedded sandbox's
//! state, the notes, the media, and an empty entry that shows it to be whole.

mod make;
mod restore;

use postern_store::Contents;

pub(crate) use self::make::{Backup, make};
pub(crate) use self::restore::{Restore, restore};
use crate::process::counted;

const MASTER_KEY: &str = "keys/api-key";
const ENCRYPTION_KEY: &str = "keys/encryption-key";
const DATABASE: &str = "database.jsonl.gz";
/// Each entry, and what its file has after the name of the sandbox's.
const SANDBOX: [(&str, &str); 2] = [("sandbox/state", "db"), ("sandbox/state-log", "db-wal")];
const NOTES: &str = "workspaces/";
const MEDIA: &str = "media/";
const END: &str = "end";

fn summary(contents: &Contents, notes: u64, files: u64) -> String {
    let (sessions, messages) = (counted(contents.sessions, "session"), counted(contents.messages, "message"));
    let notes = if notes > 0 { format!(", {}", counted(notes, "note")) } else { String::new() };
    format!("{sessions}, {messages}{notes} and {}", counted(files, "file"))
}
