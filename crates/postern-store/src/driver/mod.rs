mod postgres;
mod sqlite;

use std::fs::File;

use crate::seal::Sealer;
use crate::sql::{Result, Sql};
use crate::{Database, OpenError, migrations};

/// The one connection that may write. While it is open, no other process gets one.
pub(crate) struct WriteConnection {
    pub sql: Box<dyn Sql>,
    _lock: Option<File>,
}

pub(crate) fn connect_writer(database: &Database, sealer: &Sealer) -> Result<WriteConnection, OpenError> {
    let mut connection = match database {
        Database::Sqlite(path) => {
            let lock = sqlite::lock(path)?;
            // Before anything that could write, even the journal mode.
            if let Some(mut existing) = sqlite::open_untouched(path)? {
                migrations::inspect(&mut existing, sealer)?;
            }
            WriteConnection { sql: Box::new(sqlite::open_writer(path)?), _lock: Some(lock) }
        }
        Database::Postgres(url) => WriteConnection { sql: Box::new(postgres::open_writer(url)?), _lock: None },
    };
    migrations::migrate(&mut *connection.sql, database, sealer)?;
    Ok(connection)
}

pub(crate) fn connect_reader(database: &Database) -> Result<Box<dyn Sql>> {
    Ok(match database {
        Database::Sqlite(path) => Box::new(sqlite::open_reader(path)?),
        Database::Postgres(url) => Box::new(postgres::open(url)?),
    })
}
