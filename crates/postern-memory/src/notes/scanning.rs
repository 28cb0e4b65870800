//! Finds the notes that have changed on disk. The watcher only says when to look.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use notify::event::{AccessKind, AccessMode};
use notify::{EventKind, RecommendedWatcher, RecursiveMode, Watcher};
use parking_lot::Mutex;
use postern_model::Error;

use super::encoding::decode;
use super::folder::{Facts, Identity};
use super::{MOST_LINES, NotePath, reason};
use crate::blocking;
use crate::index::{Change, Source};
use crate::shared_task::SharedTask;
use crate::workspace::Workspace;

/// For what a watcher misses, as on some mounted folders.
const RESCAN_WATCHED: Duration = Duration::from_secs(60);
const RESCAN_UNWATCHED: Duration = Duration::from_secs(10);
/// In one transaction, during which a write waits.
const NOTES_AT_ONCE: usize = 128;
const BYTES_AT_ONCE: u64 = 1 << 20;
const MOST_PROBLEMS: usize = 100;

#[derive(Default)]
pub(crate) struct Scanning {
    pub task: Arc<SharedTask>,
    /// Held from reading a file until the index has it, so that older content never follows newer.
    pub turn: Mutex<()>,
    /// Of the scan under way.
    pub notes_left: AtomicUsize,
    /// By path.
    pub problems: Mutex<BTreeMap<String, String>>,
    /// With the identity of the folder that it watches.
    watcher: Mutex<Option<(RecommendedWatcher, Option<Identity>)>>,
    last_mark: Mutex<Option<[u8; 8]>>,
}

impl Scanning {
    pub(crate) fn is_watching(&self) -> bool {
        self.watcher.lock().is_some()
    }
}

pub(crate) async fn keep_scanning(workspace: Arc<Workspace>) {
    let Scanning { task, notes_left, .. } = &workspace.scanning;
    loop {
        let is_watched = workspace.scanning.is_watching() && !workspace.options.is_shared;
        let round = task.next(if is_watched { RESCAN_WATCHED } else { RESCAN_UNWATCHED }).await;
        let this = workspace.clone();
        let outcome = blocking(move || this.scan()).await;
        notes_left.store(0, Relaxed);
        task.finish(round, &workspace.agent, outcome);
    }
}

/// These block.
impl Workspace {
    fn watch(&self) {
        let (identity, mut current) = (self.folder.identity(), self.scanning.watcher.lock());
        if current.as_ref().is_some_and(|(_, watched)| *watched == identity) {
            return;
        }
        let task = self.scanning.task.clone();
        let on_event = move |event: notify::Result<notify::Event>| match event.map(|it| it.kind) {
            // A scan's own reading must not cause the next.
            Ok(EventKind::Access(kind)) if kind != AccessKind::Close(AccessMode::Write) => {}
            _ => task.ask(),
        };
        let watcher = RecommendedWatcher::new(on_event, notify::Config::default().with_follow_symlinks(false));
        let watcher = watcher.and_then(|mut it| it.watch(&self.folder.path(), RecursiveMode::Recursive).map(|()| it));
        *current = watcher.ok().map(|watcher| (watcher, identity));
    }

    /// Asks for a scan if another node has written.
    pub(crate) fn heed_mark(&self) {
        let mark = self.folder.last_mark();
        let mut last = self.scanning.last_mark.lock();
        if std::mem::replace(&mut *last, mark) != mark {
            self.scanning.task.ask();
        }
    }

    fn scan(&self) -> Result<(), Error> {
        self.watch();
        let (listing, mut indexed) = (self.folder.list()?, self.index.stamps(Source::Note, ""));
        let mut problems = BTreeMap::from_iter(listing.problems.into_iter().take(MOST_PROBLEMS));
        let changed = listing
            .notes
            .into_iter()
            .filter(|(path, facts)| indexed.remove(path.as_str()).as_ref() != Some(&facts.stamp));
        let mut due: Vec<_> = changed.map(|(path, facts)| (path, facts.size)).collect();
        due.extend(indexed.keys().filter_map(|gone| Some((NotePath::parse(gone).ok()?, 0))));
        let has_changed = !due.is_empty();
        while !due.is_empty() {
            self.scanning.notes_left.store(due.len(), Relaxed);
            let (mut group, mut bytes) = (Vec::new(), 0);
            while group.len() < NOTES_AT_ONCE
                && bytes < BYTES_AT_ONCE
                && let Some((path, size)) = due.pop()
            {
                group.push(path);
                bytes += size;
            }
            let turn = self.scanning.turn.lock();
            problems.extend(self.index_notes(&group)?.into_iter().take(MOST_PROBLEMS.saturating_sub(problems.len())));
            parking_lot::MutexGuard::unlock_fair(turn);
        }
        *self.scanning.problems.lock() = problems;
        if has_changed { self.index.scrub() } else { Ok(()) }
    }

    fn text_of(&self, note: &NotePath) -> Result<Option<(String, Facts)>, Error> {
        let Some((bytes, facts)) = self.folder.read(note)? else { return Ok(None) };
        match decode(&bytes)?.text {
            text if text.lines().count() > MOST_LINES => {
                Err(Error::invalid("path", format!("has over {MOST_LINES} lines; split it")))
            }
            text => Ok(Some((text, facts))),
        }
    }

    /// In its turn. Gives those that cannot be read, each with the reason. They leave the index.
    pub(super) fn index_notes(&self, paths: &[NotePath]) -> Result<Vec<(String, String)>, Error> {
        let mut problems = Vec::new();
        let mut change_of = |note: &NotePath| {
            let path = note.as_str().to_owned();
            match self.text_of(note) {
                Ok(Some((text, facts))) => Change::Put { path, stamp: facts.stamp, size: facts.size, text },
                Ok(None) => Change::Remove(path),
                Err(error) => {
                    problems.push((path.clone(), reason(error)));
                    Change::Remove(path)
                }
            }
        };
        self.apply(paths.iter().map(&mut change_of).collect())?;
        Ok(problems)
    }
}
