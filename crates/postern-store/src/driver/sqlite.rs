//! The SQLite driver.

use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use postern_model::StoreError;
use rusqlite::types::{Null, ValueRef};
use rusqlite::{CachedStatement, Connection, OpenFlags};

use crate::OpenError;
use crate::seal::Sealer;
use crate::sql::{EachRow, Param, Result, Row, Sql, Value, corrupt};

pub(super) struct Sqlite(Connection, Arc<Sealer>);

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
    Ok(Sqlite(connection, sealer.clone()))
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
    Ok(sqlite)
}

pub(super) fn open_reader(path: &Path, sealer: &Arc<Sealer>) -> Result<Sqlite> {
    let mut sqlite = open(path, OpenFlags::SQLITE_OPEN_READ_ONLY, sealer)?;
    sqlite.script("PRAGMA cache_size = -1024;")?;
    Ok(sqlite)
}

impl Sqlite {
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
