//! The index on disk.
//!
//! It holds chunks, so that a start need not read every note, and vectors by the digest of their text, so that no text
//! is embedded twice. A file that is damaged or of another version is made anew.

use std::collections::HashMap;
use std::path::Path;
use std::time::Duration;

use postern_model::Timestamp;
use rusqlite::{Connection, OptionalExtension, Result, params};
use sha2::{Digest as _, Sha256};

use super::postings::Bag;
use super::tables::Tables;
use super::vectors::Vector;
use super::{Digest, Job, StoredChunk};
use crate::text::{Chunk, Chunking};

const VERSION: i64 = 1;
/// A vector outlives its text, or the choice of its model, in case that comes back.
const UNUSED_VECTORS_LAST: Duration = Duration::from_secs(7 * 86_400);
const SCHEMA: &str = "
    CREATE TABLE chunking (description TEXT NOT NULL);
    CREATE TABLE documents (path TEXT PRIMARY KEY, stamp TEXT NOT NULL, size INTEGER NOT NULL) WITHOUT ROWID;
    CREATE TABLE chunks (
        id INTEGER PRIMARY KEY AUTOINCREMENT, path TEXT NOT NULL, start_line INTEGER NOT NULL,
        end_line INTEGER NOT NULL, digest BLOB NOT NULL, text TEXT NOT NULL);
    CREATE INDEX chunks_by_path ON chunks (path);
    CREATE INDEX chunks_by_digest ON chunks (digest);
    CREATE TABLE vectors (
        digest BLOB NOT NULL, model TEXT NOT NULL, unused_since INTEGER, vector BLOB NOT NULL, UNIQUE (digest, model));
    CREATE TABLE jobs (id TEXT NOT NULL, model TEXT NOT NULL, first_chunk INTEGER NOT NULL, last_chunk INTEGER NOT NULL);";

pub(super) struct Database(Connection);

/// A chunk that is new, with the vector that each provider has made of its text before.
pub(super) struct Added {
    pub id: i64,
    pub bag: Bag,
    pub vectors: Vec<Option<Vector>>,
}

pub(super) fn digest(text: &str) -> Digest {
    Sha256::digest(text).first_chunk().copied().unwrap_or_default()
}

impl Database {
    pub(super) fn open(path: &Path) -> Result<Self> {
        let connection = Connection::open(path)?;
        // A lost commit is made again from the notes. What is deleted from those must not linger here.
        connection
            .execute_batch("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA secure_delete = ON")?;
        match connection.pragma_query_value(None, "user_version", |row| row.get(0))? {
            0 => connection.execute_batch(&format!("BEGIN; {SCHEMA} PRAGMA user_version = {VERSION}; COMMIT"))?,
            VERSION => {}
            _ => return Err(rusqlite::Error::InvalidQuery),
        }
        Ok(Self(connection))
    }

    /// It answers nothing, and stands in while the file is replaced.
    pub(super) fn closed() -> Result<Self> {
        Connection::open_in_memory().map(Self)
    }

    pub(super) fn atomically<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let transaction = self.0.unchecked_transaction()?;
        let outcome = work()?;
        transaction.commit().map(|()| outcome)
    }

    /// It reads every page.
    pub(super) fn check(&self) -> Result<()> {
        let verdict: String = self.0.query_row("PRAGMA quick_check(1)", [], |row| row.get(0))?;
        if verdict == "ok" { Ok(()) } else { Err(rusqlite::Error::InvalidQuery) }
    }

    /// Deleted text stays in the log until then.
    pub(super) fn empty_log(&self) -> Result<()> {
        self.0.execute_batch("PRAGMA wal_checkpoint(TRUNCATE)")
    }

    /// Forgets the chunks if they were cut otherwise, and keeps their vectors.
    pub(super) fn insist_on(&self, Chunking { tokens, overlap }: Chunking) -> Result<()> {
        let description = format!("{tokens} {overlap}");
        let known: Option<String> =
            self.0.query_row("SELECT description FROM chunking", [], |row| row.get(0)).optional()?;
        if known.as_ref() == Some(&description) {
            return Ok(());
        }
        self.atomically(|| {
            self.0.execute_batch("DELETE FROM chunking; DELETE FROM documents; DELETE FROM chunks")?;
            self.0.execute("INSERT INTO chunking VALUES (?1)", [description]).map(drop)
        })
    }

    fn each(
        &self,
        sql: &str,
        params: impl rusqlite::Params,
        take: impl FnMut(&rusqlite::Row<'_>) -> Result<()>,
    ) -> Result<()> {
        self.0.prepare_cached(sql)?.query_map(params, take)?.collect()
    }

    pub(super) fn load(&self, models: &[String]) -> Result<Tables> {
        let mut tables = Tables::new(models.len());
        self.each("SELECT path, stamp, size FROM documents", [], |row| {
            tables.put_document(row.get_ref(0)?.as_str()?, row.get(1)?, row.get::<_, i64>(2)?.unsigned_abs());
            Ok(())
        })?;
        self.each("SELECT path, id, text FROM chunks ORDER BY id", [], |row| {
            tables.add_chunk(row.get_ref(0)?.as_str()?, row.get(1)?, &Bag::of(row.get_ref(2)?.as_str()?));
            Ok(())
        })?;
        for (provider, model) in models.iter().enumerate() {
            let select =
                "SELECT c.id, v.vector FROM vectors v CROSS JOIN chunks c ON c.digest = v.digest WHERE v.model = ?1";
            self.each(select, [model], |row| {
                if let Some(vector) = Vector::from_bytes(row.get_ref(1)?.as_blob()?) {
                    tables.set_vector(provider, row.get(0)?, Some(&vector));
                }
                Ok(())
            })?;
        }
        Ok(tables)
    }

    /// Leaves the chunks that are as they were. Gives the ids of those that went, in order, and those that came.
    pub(super) fn replace_chunks(
        &self,
        path: &str,
        chunks: &[Chunk],
        models: &[String],
    ) -> Result<(Vec<i64>, Vec<Added>)> {
        let mut old = HashMap::<(u32, u32, Digest), Vec<i64>>::new();
        self.each("SELECT start_line, end_line, digest, id FROM chunks WHERE path = ?1", [path], |row| {
            old.entry((row.get(0)?, row.get(1)?, row.get(2)?)).or_default().push(row.get(3)?);
            Ok(())
        })?;
        let mut added = Vec::new();
        for Chunk { start_line, end_line, text } in chunks {
            let digest = digest(text);
            if old.get_mut(&(*start_line, *end_line, digest)).and_then(Vec::pop).is_none() {
                let mut insert = self.0.prepare_cached("INSERT INTO chunks VALUES (NULL, ?1, ?2, ?3, ?4, ?5)")?;
                let id = insert.insert(params![path, start_line, end_line, digest, text])?;
                let vectors = models.iter().map(|model| self.vector(model, digest)).collect::<Result<_>>()?;
                added.push(Added { id, bag: Bag::of(text), vectors });
            }
        }
        let mut removed: Vec<i64> = old.into_values().flatten().collect();
        removed.sort_unstable();
        for id in &removed {
            self.0.prepare_cached("DELETE FROM chunks WHERE id = ?1")?.execute([id])?;
        }
        Ok((removed, added))
    }

    pub(super) fn put_document(&self, path: &str, stamp: &str, size: u64) -> Result<()> {
        let mut put = self.0.prepare_cached("INSERT OR REPLACE INTO documents VALUES (?1, ?2, ?3)")?;
        put.execute(params![path, stamp, size.cast_signed()]).map(drop)
    }

    pub(super) fn remove_document(&self, path: &str) -> Result<()> {
        self.0.prepare_cached("DELETE FROM documents WHERE path = ?1")?.execute([path]).map(drop)
    }

    pub(super) fn chunk(&self, id: i64) -> Result<Option<StoredChunk>> {
        let mut select =
            self.0.prepare_cached("SELECT path, start_line, end_line, text, digest FROM chunks WHERE id = ?1")?;
        let read = |row: &rusqlite::Row<'_>| {
            let chunk = Chunk { start_line: row.get(1)?, end_line: row.get(2)?, text: row.get(3)? };
            Ok(StoredChunk { id, path: row.get(0)?, digest: row.get(4)?, chunk })
        };
        select.query_row([id], read).optional()
    }

    pub(super) fn chunks_with(&self, digest: Digest) -> Result<Vec<i64>> {
        self.0
            .prepare_cached("SELECT id FROM chunks WHERE digest = ?1")?
            .query_map([digest], |row| row.get(0))?
            .collect()
    }

    fn vector(&self, model: &str, digest: Digest) -> Result<Option<Vector>> {
        let mut select = self.0.prepare_cached("SELECT vector FROM vectors WHERE digest = ?1 AND model = ?2")?;
        let read = |row: &rusqlite::Row<'_>| Ok(Vector::from_bytes(row.get_ref(0)?.as_blob()?));
        select.query_row(params![digest, model], read).optional().map(Option::flatten)
    }

    pub(super) fn put_vector(&self, model: &str, digest: Digest, vector: &Vector) -> Result<()> {
        let mut put = self.0.prepare_cached("INSERT OR REPLACE INTO vectors VALUES (?1, ?2, NULL, ?3)")?;
        put.execute(params![digest, model, vector.to_bytes()]).map(drop)
    }

    pub(super) fn remove_unused_vectors(&self, models: &[String]) -> Result<()> {
        const IS_USED: &str = "(model IN (?1, ?2) AND EXISTS (SELECT 1 FROM chunks c WHERE c.digest = vectors.digest))";
        let (now, [first, second]) =
            (Timestamp::now(), [0, 1].map(|place| models.get(place).map_or("", String::as_str)));
        let flip = format!(
            "UPDATE vectors SET unused_since = iif(unused_since IS NULL, ?3, NULL) WHERE (unused_since IS NULL) <> {IS_USED}"
        );
        self.0.execute(&flip, params![first, second, now.millis()])?;
        self.0.execute("DELETE FROM vectors WHERE unused_since < ?1", [(now - UNUSED_VECTORS_LAST).millis()]).map(drop)
    }

    /// At once, as a vector says something of its text.
    pub(super) fn remove_textless_vectors(&self) -> Result<()> {
        self.0.execute("DELETE FROM vectors WHERE digest NOT IN (SELECT digest FROM chunks)", []).map(drop)
    }

    pub(super) fn jobs(&self, model: &str) -> Result<Vec<Job>> {
        let read = |row: &rusqlite::Row<'_>| Ok(Job { id: row.get(0)?, chunks: row.get(1)?..=row.get(2)? });
        self.0
            .prepare("SELECT id, first_chunk, last_chunk FROM jobs WHERE model = ?1")?
            .query_map([model], read)?
            .collect()
    }

    pub(super) fn replace_jobs(&self, model: &str, jobs: &[Job]) -> Result<()> {
        self.0.execute("DELETE FROM jobs WHERE model = ?1", [model])?;
        jobs.iter().try_for_each(|Job { id, chunks }| {
            self.0
                .execute("INSERT INTO jobs VALUES (?1, ?2, ?3, ?4)", params![id, model, chunks.start(), chunks.end()])
                .map(drop)
        })
    }
}
