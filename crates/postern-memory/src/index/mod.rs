//! One agent's index. A change is committed to its database first, and then made in the tables that searches read.
//!
//! The tables are Postern's own and not SQLite's FTS5, as hybrid search wants both scores of every chunk, and FTS5 reads
//! a row for each chunk that has any word of the query. All of this blocks.

mod database;
mod postings;
mod ranking;
mod tables;
mod vectors;

use std::collections::HashMap;
use std::fs::DirBuilder;
use std::ops::RangeInclusive;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use parking_lot::{Mutex, RwLock};
use postern_model::Error;
use serde::Serialize;
use utoipa::ToSchema;

use self::database::Database;
pub(crate) use self::ranking::Ranking;
use self::tables::Tables;
pub(crate) use self::vectors::Vector;
use crate::text::{Chunk, Chunking, chunks};
use crate::{MemoryOptions, unavailable};

/// Of a chunk's text.
pub(crate) type Digest = [u8; 16];

#[derive(Debug, Clone, Copy, PartialEq, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[schema(as = MemorySource)]
pub(crate) enum Source {
    Note,
    Chat,
}

impl Source {
    pub(crate) fn of(path: &str) -> Self {
        if path.starts_with("chats/") { Self::Chat } else { Self::Note }
    }
}

pub(crate) enum Change {
    /// The stamp tells later whether its source has changed.
    Put {
        path: String,
        stamp: String,
        size: u64,
        text: String,
    },
    Remove(String),
}

pub(crate) struct StoredChunk {
    pub id: i64,
    pub path: String,
    pub digest: Digest,
    pub chunk: Chunk,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Totals {
    pub notes: usize,
    pub note_bytes: u64,
    pub chat_days: usize,
    pub chunks: usize,
}

/// How far one provider has come.
#[derive(Clone, Copy, Default)]
pub(crate) struct Coverage {
    pub dimensions: Option<usize>,
    pub embedded: usize,
    pub missing: usize,
    pub refused: usize,
}

/// At a provider's batch API.
#[derive(Clone)]
pub(crate) struct Job {
    pub id: String,
    /// It has those among these that had no vector.
    pub chunks: RangeInclusive<i64>,
}

pub(crate) struct Index {
    file: PathBuf,
    chunking: Chunking,
    /// For each provider, what its vectors are stored under.
    models: Vec<String>,
    /// Held until the tables have the change too.
    writer: Mutex<Database>,
    reader: Mutex<Database>,
    tables: RwLock<Tables>,
}

fn failed(error: rusqlite::Error) -> Error {
    unavailable(format!("its index says: {error}; `postern memory index --force` makes that anew"))
}

fn remove_files(file: &Path) {
    ["db", "db-wal", "db-shm"].into_iter().for_each(|ending| drop(std::fs::remove_file(file.with_extension(ending))));
}

fn connect(file: &Path, chunking: Chunking, models: &[String]) -> rusqlite::Result<(Database, Database, Tables)> {
    let writer = Database::open(file)?;
    writer.check()?;
    writer.insist_on(chunking)?;
    let tables = writer.load(models)?;
    Ok((writer, Database::open(file)?, tables))
}

fn make_folder_of(file: &Path) -> Result<(), Error> {
    DirBuilder::new().mode(0o700).recursive(true).create(file.parent().unwrap_or(file)).map_err(unavailable)
}

impl Index {
    pub(crate) fn open(options: &MemoryOptions, agent: &str) -> Result<Self, Error> {
        use rusqlite::ErrorCode::{CannotOpen, DatabaseBusy, DiskFull, OutOfMemory, PermissionDenied, SystemIoFailure};
        let (file, chunking) = (options.indexes.join(format!("{agent}.db")), options.chunking);
        make_folder_of(&file)?;
        let short = |fingerprint: &str| hex::encode(&database::digest(fingerprint)[..8]);
        let models: Vec<_> = options.embedders.iter().map(|it| short(&it.model().fingerprint)).collect();
        let connected = connect(&file, chunking, &models).or_else(|error| match error.sqlite_error_code() {
            // These are no fault of the file, whose vectors may have cost money.
            Some(CannotOpen | DatabaseBusy | DiskFull | OutOfMemory | PermissionDenied | SystemIoFailure) => Err(error),
            _ => {
                tracing::warn!(agent, "memory's index is damaged or of another version, and is made anew");
                remove_files(&file);
                connect(&file, chunking, &models)
            }
        });
        let (writer, reader, tables) = connected.map_err(failed)?;
        Ok(Self { file, chunking, models, writer: writer.into(), reader: reader.into(), tables: tables.into() })
    }

    /// With the vectors.
    pub(crate) fn clear(&self) -> Result<(), Error> {
        let (mut writer, mut reader) = (self.writer.lock(), self.reader.lock());
        (*writer, *reader) = (Database::closed().map_err(failed)?, Database::closed().map_err(failed)?);
        remove_files(&self.file);
        let mut tables = self.tables.write();
        *tables = Tables::new(self.models.len());
        make_folder_of(&self.file)?;
        (*writer, *reader, *tables) = connect(&self.file, self.chunking, &self.models).map_err(failed)?;
        Ok(())
    }

    pub(crate) fn totals(&self) -> Totals {
        self.tables.read().totals
    }

    pub(crate) fn coverage(&self, provider: usize) -> Coverage {
        self.tables.read().coverage(provider)
    }

    pub(crate) fn dimensions(&self, provider: usize) -> Option<usize> {
        self.tables.read().vectors[provider].dimensions
    }

    /// By path, of the documents whose paths begin so.
    pub(crate) fn stamps(&self, source: Source, start: &str) -> HashMap<String, String> {
        let tables = self.tables.read();
        let documents = tables.documents.range(start.to_owned()..).take_while(|(path, _)| path.starts_with(start));
        documents
            .filter(|(path, _)| Source::of(path) == source)
            .map(|(path, it)| (path.clone(), it.stamp.clone()))
            .collect()
    }

    pub(crate) fn apply(&self, changes: Vec<Change>) -> Result<(), Error> {
        let writer = self.writer.lock();
        let store = |change: &Change| match change {
            Change::Put { path, stamp, size, text } => {
                writer.put_document(path, stamp, *size)?;
                writer.replace_chunks(path, &chunks(text, self.chunking), &self.models)
            }
            Change::Remove(path) => writer.remove_document(path).and_then(|()| writer.replace_chunks(path, &[], &[])),
        };
        let outcomes: Vec<_> = writer.atomically(|| changes.iter().map(store).collect()).map_err(failed)?;
        for (change, (removed, added)) in changes.into_iter().zip(outcomes) {
            let mut tables = self.tables.write();
            match change {
                Change::Put { path, stamp, size, .. } => {
                    tables.remove_chunks(&path, &removed);
                    tables.put_document(&path, stamp, size);
                    for chunk in added {
                        tables.add_chunk(&path, chunk.id, &chunk.bag);
                        let known = chunk.vectors.iter().enumerate().filter(|(_, vector)| vector.is_some());
                        known.for_each(|(provider, vector)| tables.set_vector(provider, chunk.id, vector.as_ref()));
                    }
                }
                Change::Remove(path) => {
                    tables.remove_chunks(&path, &removed);
                    tables.take_document(&path);
                }
            }
        }
        if self.tables.read().is_worn() {
            let fresh = writer.load(&self.models).map_err(failed)?;
            *self.tables.write() = fresh;
        }
        Ok(())
    }

    /// Each with its score, best first.
    pub(crate) fn search(&self, ranking: Ranking<'_>) -> Result<Vec<(StoredChunk, f32)>, Error> {
        let admits = ranking.admits;
        let ranked = self.tables.read().rank(ranking);
        let (reader, mut hits) = (self.reader.lock(), Vec::new());
        for (id, score) in ranked {
            // If the index was cleared meanwhile, the id is another chunk's.
            hits.extend(reader.chunk(id).map_err(failed)?.filter(|it| admits(&it.path)).map(|chunk| (chunk, score)));
        }
        Ok(hits)
    }

    pub(crate) fn count_unembedded(&self, provider: usize, jobs: &[Job]) -> usize {
        self.tables.read().missing(provider, &Vec::from_iter(jobs.iter().map(|job| job.chunks.clone()))).count()
    }

    /// Chunks that have no vector and are in no job: the oldest for a job, and otherwise the newest. Each text comes once.
    pub(crate) fn unembedded(
        &self,
        provider: usize,
        jobs: &[Job],
        most: usize,
        is_for_job: bool,
    ) -> Result<Vec<StoredChunk>, Error> {
        let ids: Vec<i64> = {
            let (tables, taken) = (self.tables.read(), Vec::from_iter(jobs.iter().map(|job| job.chunks.clone())));
            let missing = tables.missing(provider, &taken);
            if is_for_job { missing.take(most).collect() } else { missing.rev().take(most).collect() }
        };
        let (mut chunks, mut seen) = (Vec::new(), std::collections::HashSet::new());
        for id in ids {
            chunks.extend(self.reader.lock().chunk(id).map_err(failed)?.filter(|it| seen.insert(it.digest)));
        }
        Ok(chunks)
    }

    /// No vector notes, in memory alone, that the provider refuses the text.
    pub(crate) fn store_vectors(&self, provider: usize, vectors: &[(Digest, Option<Vector>)]) -> Result<(), Error> {
        let writer = self.writer.lock();
        let store = |(digest, vector): &(Digest, Option<Vector>)| {
            vector.iter().try_for_each(|vector| writer.put_vector(&self.models[provider], *digest, vector))?;
            writer.chunks_with(*digest)
        };
        let holders: Vec<Vec<i64>> = writer.atomically(|| vectors.iter().map(store).collect()).map_err(failed)?;
        let mut tables = self.tables.write();
        for ((_, vector), ids) in vectors.iter().zip(holders) {
            ids.into_iter().for_each(|id| tables.set_vector(provider, id, vector.as_ref()));
        }
        Ok(())
    }

    /// Leaves no trace on disk of the text that has been removed.
    pub(crate) fn scrub(&self) -> Result<(), Error> {
        self.writer.lock().empty_log().map_err(failed)
    }

    pub(crate) fn forgive_refusals(&self) {
        self.tables.write().vectors.iter_mut().for_each(vectors::Vectors::forgive_refusals);
    }

    /// Leaves nothing on disk of the texts that have been removed.
    pub(crate) fn purge(&self) -> Result<(), Error> {
        self.writer.lock().remove_textless_vectors().map_err(failed)?;
        self.scrub()
    }

    pub(crate) fn remove_unused_vectors(&self) -> Result<(), Error> {
        self.writer.lock().remove_unused_vectors(&self.models).map_err(failed)
    }

    pub(crate) fn jobs(&self, provider: usize) -> Result<Vec<Job>, Error> {
        self.reader.lock().jobs(&self.models[provider]).map_err(failed)
    }

    pub(crate) fn replace_jobs(&self, provider: usize, jobs: &[Job]) -> Result<(), Error> {
        let writer = self.writer.lock();
        writer.atomically(|| writer.replace_jobs(&self.models[provider], jobs)).map_err(failed)
    }
}
