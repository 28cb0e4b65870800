//! Opens connections to either kind of database.

mod postgres;
mod spare;
mod sqlite;

pub use self::postgres::connect_to_postgres;
use std::fs::File;
use std::sync::Arc;

use crate::seal::Sealer;
use crate::sql::{Result, Sql};
use crate::{Database, OpenError, migrations};

/// Who else may write. A gateway that is alone and a cluster keep each other out.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Company {
    Alone,
    Cluster,
}

/// The one connection of a process that may write.
pub(crate) struct WriteConnection {
    pub sql: Box<dyn Sql>,
    _lock: Option<File>,
}

pub(crate) fn connect_writer(
    database: &Database,
    sealer: &Arc<Sealer>,
    company: Company,
) -> Result<WriteConnection, OpenError> {
    let mut connection = connect_unmigrated(database, sealer, company)?;
    migrations::migrate(&mut *connection.sql, sealer)?;
    Ok(connection)
}

pub(crate) fn connect_unmigrated(
    database: &Database,
    sealer: &Arc<Sealer>,
    company: Company,
) -> Result<WriteConnection, OpenError> {
    Ok(match database {
        Database::Sqlite(path) => {
            let lock = sqlite::lock(path)?;
            // Before anything that could write, even the journal mode.
            if let Some(mut existing) = sqlite::open_untouched(path, sealer)? {
                migrations::inspect(&mut existing, sealer)?;
            }
            WriteConnection { sql: Box::new(sqlite::open_writer(path, sealer)?), _lock: Some(lock) }
        }
        Database::Postgres(url) => {
            WriteConnection { sql: Box::new(postgres::open_writer(url, sealer, company)?), _lock: None }
        }
    })
}

pub(crate) fn connect_reader(database: &Database, sealer: &Arc<Sealer>) -> Result<Box<dyn Sql>> {
    Ok(match database {
        Database::Sqlite(path) => Box::new(sqlite::open_reader(path, sealer)?),
        Database::Postgres(url) => Box::new(postgres::open(url, sealer)?),
    })
}

/// For looking from outside, whether or not a gateway is running. `None` when Postern has never used the database.
pub(crate) fn connect_visitor(database: &Database, sealer: &Arc<Sealer>) -> Result<Option<Box<dyn Sql>>> {
    let mut sql: Box<dyn Sql> = match database {
        Database::Sqlite(path) => match sqlite::open_untouched(path, sealer)? {
            Some(sqlite) => Box::new(sqlite),
            None => return Ok(None),
        },
        Database::Postgres(url) => Box::new(postgres::open(url, sealer)?),
    };
    Ok(sql.has_table("schema_migrations")?.then_some(sql))
}
