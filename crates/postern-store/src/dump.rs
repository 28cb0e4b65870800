//! A copy of the database that either kind can load. These functions block.
//!
//! It is JSON, one value a line: a header; for each table its name and columns, and then its rows; and an end.
//! Sealed values stay sealed.

use std::collections::BTreeSet;
use std::io::{BufRead, Write};

use postern_core::ports::store::{Committed, RecordKey};
use postern_model::job::JobCount;
use postern_model::text::Binary;
use postern_model::{StoreError, Timestamp};
use serde::{Deserialize, Serialize};

use crate::seal::{Sealer, Sealing};
use crate::sql::{Cell, EachRow, Result, Row, Sql, corrupt};
use crate::tables::{WebhookCache, all_records, count_jobs, mark_rolled_back};
use crate::writer::Transaction;
use crate::{Database, OpenError, driver, migrations};

/// Their ids are shown outside: as cursors, in the ids of deliveries, and in links to media.
const NEVER_REUSED: [&str; 2] = ["events", "messages"];

#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum Line {
    Row(Vec<Cell>),
    Header { version: i64, key_check: Binary },
    Table { table: String, columns: Vec<String> },
    End { rows: u64 },
}

#[derive(Debug, thiserror::Error)]
pub enum DumpError {
    #[error(transparent)]
    Open(#[from] OpenError),
    #[error("there is nothing to back up: no gateway has used this database. Check DATA_DIR and DATABASE_URL")]
    Unused,
    #[error("the database is in use or has been. Restore into a new DATA_DIR, or an empty database")]
    NotEmpty,
    #[error("the backup is damaged: {0}")]
    Damaged(String),
}

impl From<StoreError> for DumpError {
    fn from(error: StoreError) -> Self {
        Self::Open(error.into())
    }
}

#[derive(Debug, Default)]
pub struct Contents {
    pub sessions: u64,
    pub messages: u64,
    /// The files that its rows name. Only a dump lists them.
    pub blob_keys: BTreeSet<String>,
    /// Those that a load stopped, as they may have gone out already.
    pub stopped_batches: u64,
}

fn count(sql: &mut dyn Sql) -> Result<Contents> {
    let mut rows = |table| Ok::<_, StoreError>(sql.first(&format!("SELECT count(*) FROM {table}"), &[])?.unwrap_or(0));
    Ok(Contents { sessions: rows("sessions")?, messages: rows("messages")?, ..Contents::default() })
}

/// Checks the version, the key and, on SQLite, the file's structure. It changes nothing. `None` for an unused one.
pub fn examine(database: &Database, sealing: &Sealing) -> Result<Option<Contents>, OpenError> {
    let sealer = Sealer::new(sealing);
    let Some(mut sql) = driver::connect_visitor(database, &sealer)? else { return Ok(None) };
    migrations::inspect(&mut *sql, &sealer)?;
    if !sql.is_postgres()
        && let Some(damage) = sql.first::<String>("PRAGMA quick_check(1)", &[])?.filter(|verdict| verdict != "ok")
    {
        return Err(corrupt(damage).into());
    }
    Ok(Some(count(&mut *sql)?))
}

/// Whether the database exists and has the latest format, so that opening it would change nothing.
pub fn is_current(database: &Database, sealing: &Sealing) -> Result<bool, OpenError> {
    let sealer = Sealer::new(sealing);
    let Some(mut sql) = driver::connect_visitor(database, &sealer)? else { return Ok(false) };
    Ok(migrations::inspect(&mut *sql, &sealer)? == migrations::LATEST)
}

/// It changes nothing.
pub fn read_job_counts(database: &Database, sealing: &Sealing) -> Result<Vec<JobCount>, OpenError> {
    let Some(mut sql) = driver::connect_visitor(database, &Sealer::new(sealing))? else { return Ok(Vec::new()) };
    Ok(if sql.has_table("jobs")? { count_jobs(&mut *sql, &[])? } else { Vec::new() })
}

/// The plugin records whose names begin with the key's. It changes nothing.
pub fn read_records(
    database: &Database,
    sealing: &Sealing,
    prefix: &RecordKey,
) -> Result<Vec<(String, Vec<u8>)>, OpenError> {
    let sealer = Sealer::new(sealing);
    let Some(mut sql) = driver::connect_visitor(database, &sealer)? else { return Ok(Vec::new()) };
    Ok(if sql.has_table("plugin_records")? { all_records(&mut *sql, &sealer, prefix)? } else { Vec::new() })
}

/// In an order that puts sessions before their webhooks. The search index is left out, and builds itself again.
fn tables(sql: &mut dyn Sql) -> Result<Vec<String>> {
    let select = match sql.is_postgres() {
        true => "SELECT tablename::TEXT FROM pg_tables WHERE schemaname = current_schema() ORDER BY 1",
        false => "SELECT name FROM sqlite_schema WHERE type = 'table' ORDER BY 1",
    };
    let mut tables: Vec<String> = sql.all(select, &[], |row| row.get(0))?;
    tables.retain(|table| migrations::makes_table(table) && table != "search_progress");
    tables.retain(|table| !crate::cluster::TABLES.contains(&table.as_str()));
    Ok(tables)
}

fn columns(sql: &mut dyn Sql, table: &str) -> Result<Vec<String>> {
    let select = match sql.is_postgres() {
        true => {
            "SELECT column_name::TEXT FROM information_schema.columns
                 WHERE table_schema = current_schema() AND table_name::TEXT = ?1 ORDER BY ordinal_position"
        }
        false => "SELECT name FROM pragma_table_info(?1)",
    };
    sql.all(select, &[&table], |row| row.get(0))
}

/// Without holding the table in memory.
fn each_row(sql: &mut dyn Sql, table: &str, columns: &str, each: EachRow<'_>) -> Result<()> {
    let select = format!("SELECT {columns} FROM {table}");
    if !sql.is_postgres() {
        return sql.each(&select, &[], each);
    }
    sql.script(&format!("DECLARE all_{table} CURSOR FOR {select}"))?;
    loop {
        let mut is_empty = true;
        sql.each(&format!("FETCH 1000 FROM all_{table}"), &[], &mut |row| {
            is_empty = false;
            each(row)
        })?;
        if is_empty {
            return Ok(());
        }
    }
}

/// As of one moment, while a gateway goes on writing.
pub fn dump(database: &Database, sealing: &Sealing, out: &mut dyn Write) -> Result<Contents, DumpError> {
    let sealer = Sealer::new(sealing);
    let sql = &mut *driver::connect_visitor(database, &sealer)?.ok_or(DumpError::Unused)?;
    sql.script(if sql.is_postgres() { "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY" } else { "BEGIN" })?;
    let mut write = |line: Line| {
        let written = serde_json::to_writer(&mut *out, &line).map_err(Into::into).and_then(|()| writeln!(out));
        written.map_err(|error| StoreError::Database(format!("the copy cannot be written: {error}")))
    };
    let (version, key_check) = (migrations::inspect(sql, &sealer)?, Binary(migrations::key_check(sql)?));
    write(Line::Header { version, key_check })?;
    let (mut contents, mut rows) = (count(sql)?, 0);
    for table in tables(sql)? {
        let columns = columns(sql, &table)?;
        let blob_column = columns.iter().position(|column| column == "blob_key");
        // An upload is named only there, with a time at which it goes.
        let is_kept = |row: &dyn Row| {
            Ok::<_, StoreError>(table != "doubtful_blobs" || row.get::<Timestamp>(1)? > Timestamp::now())
        };
        write(Line::Table { table: table.clone(), columns: columns.clone() })?;
        each_row(sql, &table, &columns.join(", "), &mut |row| {
            if let Some(column) = blob_column
                && is_kept(row)?
            {
                contents.blob_keys.extend(row.get::<Option<String>>(column)?);
            }
            rows += 1;
            write(Line::Row(row.cells(columns.len())?))
        })?;
    }
    write(Line::End { rows })?;
    Ok(contents)
}

fn next_line(input: &mut dyn BufRead) -> Result<Line, DumpError> {
    let mut line = String::new();
    input.read_line(&mut line).map_err(|error| DumpError::Damaged(error.to_string()))?;
    serde_json::from_str(&line).map_err(|_| DumpError::Damaged("its copy of the database breaks off".to_owned()))
}

fn read_header(input: &mut dyn BufRead, sealer: &Sealer) -> Result<i64, DumpError> {
    let Line::Header { version: version @ 1.., key_check } = next_line(input)? else {
        return Err(DumpError::Damaged("its copy of the database has no header".to_owned()));
    };
    migrations::accept(version, &key_check.0, sealer)?;
    Ok(version)
}

/// Whether [`load`] would begin: the database is unused, and the version and the key fit. It changes nothing.
pub fn check_dump(database: &Database, sealing: &Sealing, input: &mut dyn BufRead) -> Result<(), DumpError> {
    let sealer = Sealer::new(sealing);
    if driver::connect_visitor(database, &sealer)?.is_some() {
        return Err(DumpError::NotEmpty);
    }
    read_header(input, &sealer).map(drop)
}

/// Into an unused database, all of it or none. `has_run_since` says whether the gateway that it is a copy of may have
/// gone on after it was made.
pub fn load(
    database: &Database,
    sealing: &Sealing,
    input: &mut dyn BufRead,
    has_run_since: bool,
) -> Result<Contents, DumpError> {
    let sealer = Sealer::new(sealing);
    let version = read_header(input, &sealer)?;
    let mut connection = driver::connect_unmigrated(database, &sealer, driver::Company::Alone)?;
    let sql = &mut *connection.sql;
    if sql.has_table("schema_migrations")? {
        return Err(DumpError::NotEmpty);
    }
    sql.begin()?;
    migrations::apply(sql, 0, version)?;
    insert_rows(sql, input)?;
    migrations::apply(sql, version, migrations::LATEST)?;
    advance_ids(sql)?;
    let mut contents = count(sql)?;
    if has_run_since {
        let webhooks = &mut WebhookCache::default();
        contents.stopped_batches = mark_rolled_back(&mut Transaction {
            sql,
            sealer: &sealer,
            webhooks,
            planner: None,
            news: Committed::default(),
            has_purged: false,
            journal: None,
        })?;
    }
    sql.script("COMMIT")?;
    Ok(contents)
}

fn insert_rows(sql: &mut dyn Sql, input: &mut dyn BufRead) -> Result<(), DumpError> {
    let (known, mut insert, mut inserted) = (tables(sql)?, None, 0);
    loop {
        match (next_line(input)?, &insert) {
            // These names go into a statement.
            (Line::Table { table, columns: named }, _) if known.contains(&table) && columns(sql, &table)? == named => {
                let values = Vec::from_iter((1..=named.len()).map(|number| format!("?{number}"))).join(", ");
                insert = Some((format!("INSERT INTO {table} VALUES ({values})"), named.len()));
            }
            (Line::Row(cells), Some((insert, width))) if cells.len() == *width => {
                inserted += sql.execute(insert, &Cell::params(&cells))?;
            }
            (Line::End { rows }, _) if rows == inserted => {
                // Reading to the end is what checks a compressed copy's checksum.
                return input.read_line(&mut String::new()).map(drop).map_err(|it| DumpError::Damaged(it.to_string()));
            }
            _ => return Err(DumpError::Damaged("its tables are not those of its version".to_owned())),
        }
    }
}

/// The gateway that the copy is of may have gone on and used further ids. The time in milliseconds is beyond them all.
fn advance_ids(sql: &mut dyn Sql) -> Result<()> {
    for table in tables(sql)?.into_iter().filter(|table| migrations::has_serial_key(table)) {
        let floor = if NEVER_REUSED.contains(&&*table) { Timestamp::now().millis() } else { 1 };
        let key = columns(sql, &table)?.remove(0);
        let last = sql.first::<Option<i64>>(&format!("SELECT max({key}) FROM {table}"), &[])?;
        let last = last.flatten().unwrap_or(0).max(floor);
        if sql.is_postgres() {
            sql.script(&format!("SELECT setval(pg_get_serial_sequence('{table}', '{key}'), {last})"))?;
        } else {
            sql.execute("DELETE FROM sqlite_sequence WHERE name = ?1", &[&table])?;
            sql.execute("INSERT INTO sqlite_sequence VALUES (?1, ?2)", &[&table, &last])?;
        }
    }
    Ok(())
}
