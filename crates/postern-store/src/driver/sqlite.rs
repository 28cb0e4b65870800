//! The SQLite driver.

use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use postern_model::StoreError;
use rusqlite::types::{Null, ValueRef};
use rusqlite::{CachedStatement, Connection, OpenFlags};

use super::spare::Spare;
use crate::OpenError;
use crate::disk::DiskSpace;
use crate::seal::Sealer;
use crate::sql::{EachRow, Param, ROWS_PER_DELETION, Result, Row, Sql, Value, corrupt};

/// While the disk is full, so that each step fits into the spare space.
const FEW_ROWS: i64 = 40;
/// The file is made anew only if that takes seconds, as the gateway does not start before.
const MOST_REBUILT_BYTES: u64 = 1 << 30;

/// Only the writer has a [`Spare`].
pub(super) struct Sqlite(Connection, Arc<Sealer>, Option<Spare>);

fn failed(error: impl ToString) -> StoreError {
    StoreError::Database(error.to_string())
}

fn beside(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

fn open_private(path: &Path) -> Result<File> {
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.create(true).append(true).open(path).map_err(|error| failed(format!("{}: {error}", path.display())))
}

/// The system lets go of the lock when the process ends, however it ends.
pub(super) fn lock(path: &Path) -> Result<File, OpenError> {
    let file = open_private(&beside(path, ".lock"))?;
    match file.try_lock() {
        Ok(()) => Ok(file),
        Err(TryLockError::WouldBlock) => Err(OpenError::InUse),
        Err(TryLockError::Error(error)) => Err(failed(error).into()),
    }
}

fn open(path: &Path, access: OpenFlags, sealer: &Arc<Sealer>) -> Result<Sqlite> {
    let connection = Connection::open_with_flags(path, access | OpenFlags::SQLITE_OPEN_NO_MUTEX).map_err(failed)?;
    connection.set_prepared_statement_cache_capacity(64);
    Ok(Sqlite(connection, sealer.clone(), None))
}

/// A connection that leaves the folder as it found it. A read-write one would fold a crashed process's log into
/// the file as it closes; a read-only one would leave an empty log behind where there was none.
pub(super) fn open_untouched(path: &Path, sealer: &Arc<Sealer>) -> Result<Option<Sqlite>> {
    let has_log = beside(path, "-wal").exists();
    let access = if has_log { OpenFlags::SQLITE_OPEN_READ_ONLY } else { OpenFlags::SQLITE_OPEN_READ_WRITE };
    path.exists().then(|| open(path, access, sealer)).transpose()
}

pub(super) fn open_writer(path: &Path, sealer: &Arc<Sealer>) -> Result<Sqlite> {
    drop(open_private(path)?);
    let mut sqlite = open(path, OpenFlags::SQLITE_OPEN_READ_WRITE, sealer)?;
    // This comes first, as it takes effect only in a file that is still empty.
    sqlite.script("PRAGMA secure_delete = ON; PRAGMA auto_vacuum = INCREMENTAL")?;
    if let Err(error) = sqlite.make_shrinkable(path) {
        tracing::warn!("the database file cannot give free space back, and will only use it again: {error}");
    }
    sqlite.script(
        "PRAGMA journal_mode = WAL;
         PRAGMA synchronous = FULL;
         PRAGMA fullfsync = ON;
         PRAGMA foreign_keys = ON;
         PRAGMA temp_store = MEMORY;
         PRAGMA cache_size = -8192;
         PRAGMA wal_autocheckpoint = 4096;
         PRAGMA journal_size_limit = 33554432;",
    )?;
    if cfg!(feature = "faulty-no-sync") {
        sqlite.script("PRAGMA synchronous = OFF")?;
    }
    let spare = beside(path, ".spare");
    sqlite.2 = Some(Spare::new(open_private(&spare)?, spare));
    Ok(sqlite)
}

pub(super) fn open_reader(path: &Path, sealer: &Arc<Sealer>) -> Result<Sqlite> {
    let mut sqlite = open(path, OpenFlags::SQLITE_OPEN_READ_ONLY, sealer)?;
    sqlite.script("PRAGMA cache_size = -1024;")?;
    Ok(sqlite)
}

impl Sqlite {
    fn number(&mut self, pragma: &str) -> Result<u64> {
        Ok((self as &mut dyn Sql).first(&format!("PRAGMA {pragma}"), &[])?.unwrap_or(0))
    }

    /// A file from before schema 5 has to be written anew for that, which also clears what was deleted from it.
    fn make_shrinkable(&mut self, path: &Path) -> Result<()> {
        if self.number("auto_vacuum")? != 0 {
            return Ok(());
        }
        let used = (self.number("page_count")? - self.number("freelist_count")?) * self.number("page_size")?;
        if used > MOST_REBUILT_BYTES || DiskSpace::at(path).is_ok_and(|space| space.free < 3 * used) {
            return Ok(());
        }
        self.script("VACUUM; PRAGMA wal_checkpoint(TRUNCATE)")
    }

    fn bound(&self, sql: &str, params: &[&dyn Param]) -> Result<CachedStatement<'_>> {
        let mut statement = self.0.prepare_cached(sql).map_err(failed)?;
        for (index, param) in params.iter().enumerate() {
            match param.value() {
                Value::Null => statement.raw_bind_parameter(index + 1, Null),
                Value::Integer(integer) => statement.raw_bind_parameter(index + 1, integer),
                Value::Text(text) => statement.raw_bind_parameter(index + 1, &*text),
                Value::Blob(blob) => statement.raw_bind_parameter(index + 1, blob),
                Value::List(_) => return Err(corrupt("SQLite takes no list")),
            }
            .map_err(failed)?;
        }
        Ok(statement)
    }
}

impl Sql for Sqlite {
    fn script(&mut self, sql: &str) -> Result<()> {
        self.0.execute_batch(sql).map_err(failed)
    }

    fn execute(&mut self, sql: &str, params: &[&dyn Param]) -> Result<u64> {
        Ok(self.bound(sql, params)?.raw_execute().map_err(failed)? as u64)
    }

    fn insert(&mut self, sql: &str, params: &[&dyn Param]) -> Result<i64> {
        self.execute(sql, params)?;
        Ok(self.0.last_insert_rowid())
    }

    fn each(&mut self, sql: &str, params: &[&dyn Param], each: EachRow<'_>) -> Result<()> {
        let mut statement = self.bound(sql, params)?;
        let mut rows = statement.raw_query();
        while let Some(row) = rows.next().map_err(failed)? {
            each(row)?;
        }
        Ok(())
    }

    fn begin(&mut self) -> Result<()> {
        self.execute("BEGIN IMMEDIATE", &[]).map(drop)
    }

    fn has_table(&mut self, name: &str) -> Result<bool> {
        self.0.table_exists(None, name).map_err(failed)
    }

    fn sealer(&self) -> Arc<Sealer> {
        self.1.clone()
    }

    fn is_postgres(&self) -> bool {
        false
    }

    fn is_broken(&self) -> bool {
        false
    }

    fn rows_per_deletion(&self) -> i64 {
        if self.2.as_ref().is_some_and(|spare| spare.is_released) { FEW_ROWS } else { ROWS_PER_DELETION }
    }

    fn make_room(&mut self) -> bool {
        self.2.as_mut().is_some_and(Spare::release)
    }

    fn take_room_back(&mut self) {
        if self.2.as_ref().is_some_and(|spare| spare.is_released) {
            self.empty_log();
        }
    }

    fn shrink(&mut self) -> Result<bool> {
        let before = self.number("freelist_count")?;
        self.each(&format!("PRAGMA incremental_vacuum({})", self.rows_per_deletion()), &[], &mut |_| Ok(()))?;
        Ok((1..before).contains(&self.number("freelist_count")?))
    }

    fn empty_log(&mut self) -> bool {
        // A backup reads for minutes, and messages must not wait for it.
        let _ = self.0.busy_timeout(Duration::from_millis(100));
        let is_blocked = self.number("wal_checkpoint(TRUNCATE)");
        let _ = self.0.busy_timeout(Duration::from_secs(5));
        self.2.iter_mut().for_each(Spare::fill);
        matches!(is_blocked, Ok(0))
    }
}

impl Row for rusqlite::Row<'_> {
    fn value(&self, column: usize) -> Result<Value<'_>> {
        Ok(match self.get_ref(column).map_err(failed)? {
            ValueRef::Null => Value::Null,
            ValueRef::Integer(integer) => Value::Integer(integer),
            ValueRef::Text(text) => Value::Text(String::from_utf8_lossy(text)),
            ValueRef::Blob(blob) => Value::Blob(blob),
            ValueRef::Real(_) => return Err(corrupt("a floating-point column")),
        })
    }
}
