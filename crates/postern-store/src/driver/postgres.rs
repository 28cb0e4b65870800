//! The PostgreSQL driver.

use std::borrow::Cow;
use std::collections::HashMap;
use std::error::Error;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::BytesMut;
use postern_model::{Secret, StoreError};
use postgres::config::SslMode;
use postgres::error::{Severity, SqlState};
use postgres::fallible_iterator::FallibleIterator;
use postgres::types::{IsNull, ToSql, Type, to_sql_checked};
use postgres::{Client, Config, NoTls, Statement};
use rustls_platform_verifier::ConfigVerifierExt;
use tokio_postgres_rustls::MakeRustlsConnect;

use super::Company;
use crate::OpenError;
use crate::seal::Sealer;
use crate::sql::{EachRow, Param, Result, Row, Sql, Value};

/// "postern" in ASCII.
const WRITER_LOCK: i64 = 0x0070_6f73_7465_726e;
/// The server takes a moment to notice that a killed process's connection is gone.
const LOCK_WAIT: Duration = Duration::from_secs(3);
const NETWORK_TIMEOUT: Duration = Duration::from_secs(10);
const CACHED_STATEMENTS: usize = 256;

pub(super) struct Postgres {
    client: Client,
    statements: HashMap<String, Statement>,
    broken: bool,
    deadlocked: bool,
    sealer: Arc<Sealer>,
}

fn failed(error: &postgres::Error) -> StoreError {
    StoreError::Database(match (error.as_db_error(), error.source()) {
        // Its detail would repeat the row's values.
        (Some(refusal), _) => refusal.message().to_owned(),
        (None, Some(cause)) => format!("{error}: {cause}"),
        (None, None) => error.to_string(),
    })
}

pub(super) fn open(url: &Secret, sealer: &Arc<Sealer>) -> Result<Postgres> {
    Ok(Postgres {
        client: connect_to_postgres(url)?,
        statements: HashMap::new(),
        broken: false,
        deadlocked: false,
        sealer: sealer.clone(),
    })
}

/// Also for reading other programs' databases.
pub fn connect_to_postgres(url: &Secret) -> Result<Client> {
    // TLS here always checks the certificate and the name, which is what these two ask for.
    let url = url.expose().replace("sslmode=verify-full", "sslmode=require");
    let url = url.replace("sslmode=verify-ca", "sslmode=require");
    let mut config: Config = url.parse().map_err(|error| failed(&error))?;
    config.application_name("postern").connect_timeout(NETWORK_TIMEOUT).tcp_user_timeout(NETWORK_TIMEOUT);
    config.keepalives_idle(NETWORK_TIMEOUT);

    let with_tls = || {
        let tls = rustls::ClientConfig::with_platform_verifier().map_err(|it| StoreError::Database(it.to_string()))?;
        config.connect(MakeRustlsConnect::new(tls)).map_err(|error| failed(&error))
    };
    let plain = || config.connect(NoTls).map_err(|error| failed(&error));
    match config.get_ssl_mode() {
        SslMode::Disable => plain(),
        // As libpq does: TLS if it works, and otherwise without.
        SslMode::Prefer => with_tls().or_else(|_| plain()),
        _ => with_tls(),
    }
}

pub(super) fn open_writer(url: &Secret, sealer: &Arc<Sealer>, company: Company) -> Result<Postgres, OpenError> {
    let mut postgres = open(url, sealer)?;
    // The keepalives free the lock of a gateway whose machine has vanished.
    postgres.script(
        "SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off';
         SET tcp_keepalives_idle = 10; SET tcp_keepalives_interval = 5; SET tcp_keepalives_count = 3;",
    )?;
    if company == Company::Cluster {
        // A node that freezes within a transaction holds locks that the others need.
        postgres.script(
            "SET idle_in_transaction_session_timeout = '4s'; SET default_transaction_isolation = 'read committed'",
        )?;
    }
    let deadline = Instant::now() + LOCK_WAIT;
    let lock = if company == Company::Cluster { "pg_try_advisory_lock_shared" } else { "pg_try_advisory_lock" };
    let try_lock = format!("SELECT CASE WHEN {lock}(?1 + hashtext(current_schema())::BIGINT) THEN 1 ELSE 0 END");
    while (&mut postgres as &mut dyn Sql).first(&try_lock, &[&WRITER_LOCK])? != Some(true) {
        if Instant::now() >= deadline {
            return Err(OpenError::InUse);
        }
        std::thread::sleep(Duration::from_millis(100));
    }
    // A node that has just lost its connection, and with it the lock, may still have its sockets.
    if company == Company::Alone && crate::cluster::has_live_nodes(&mut postgres)? {
        return Err(OpenError::InUse);
    }
    Ok(postgres)
}

impl Postgres {
    fn call<T>(&mut self, call: impl FnOnce(&mut Client) -> Result<T, postgres::Error>) -> Result<T> {
        call(&mut self.client).map_err(|error| {
            self.broken |= error.as_db_error().is_none_or(|it| it.parsed_severity() != Some(Severity::Error));
            self.deadlocked |= error.code() == Some(&SqlState::T_R_DEADLOCK_DETECTED);
            failed(&error)
        })
    }

    fn run<T>(
        &mut self,
        sql: &str,
        params: &[&dyn Param],
        run: impl FnOnce(&mut Client, &Statement, &[&(dyn ToSql + Sync)]) -> Result<T, postgres::Error>,
    ) -> Result<T> {
        let statement = match self.statements.get(sql) {
            Some(statement) => statement.clone(),
            None => {
                let statement = self.call(|client| client.prepare(&sql.replace('?', "$")))?;
                if self.statements.len() >= CACHED_STATEMENTS {
                    self.statements.clear();
                }
                self.statements.insert(sql.to_owned(), statement.clone());
                statement
            }
        };
        let values: Vec<_> = params.iter().map(|param| param.value()).collect();
        let values: Vec<_> = values.iter().map(|value| value as &(dyn ToSql + Sync)).collect();
        self.call(|client| run(client, &statement, &values))
    }
}

impl Sql for Postgres {
    fn script(&mut self, sql: &str) -> Result<()> {
        self.call(|client| client.batch_execute(sql))
    }

    fn execute(&mut self, sql: &str, params: &[&dyn Param]) -> Result<u64> {
        self.run(sql, params, |client, statement, values| client.execute(statement, values))
    }

    fn insert(&mut self, sql: &str, params: &[&dyn Param]) -> Result<i64> {
        let sql = format!("{sql} RETURNING id");
        self.run(&sql, params, |client, statement, values| client.query_one(statement, values)?.try_get(0))
    }

    fn each(&mut self, sql: &str, params: &[&dyn Param], each: EachRow<'_>) -> Result<()> {
        // A row at a time, so that a reader who has had enough can stop.
        self.run(sql, params, |client, statement, values| {
            let mut rows = client.query_raw(statement, values.iter().copied())?;
            while let Some(row) = rows.next()? {
                if let refusal @ Err(_) = each(&row) {
                    return Ok(refusal);
                }
            }
            Ok(Ok(()))
        })?
    }

    fn begin(&mut self) -> Result<()> {
        self.script("BEGIN")
    }

    fn has_table(&mut self, name: &str) -> Result<bool> {
        let sql = "SELECT count(*) FROM pg_tables WHERE schemaname = current_schema() AND tablename::TEXT = ?1";
        Ok((self as &mut dyn Sql).first(sql, &[&name])? == Some(true))
    }

    fn sealer(&self) -> Arc<Sealer> {
        self.sealer.clone()
    }

    fn is_postgres(&self) -> bool {
        true
    }

    fn is_broken(&self) -> bool {
        self.broken || self.client.is_closed()
    }

    fn was_deadlocked(&mut self) -> bool {
        std::mem::take(&mut self.deadlocked)
    }
}

impl ToSql for Value<'_> {
    fn to_sql(&self, kind: &Type, out: &mut BytesMut) -> Result<IsNull, Box<dyn Error + Sync + Send>> {
        match self {
            Value::Null => Ok(IsNull::Yes),
            Value::Integer(integer) => integer.to_sql_checked(kind, out),
            Value::Text(text) => escape(text).as_ref().to_sql_checked(kind, out),
            Value::Blob(blob) => blob.to_sql_checked(kind, out),
            Value::List(items) => items.to_sql_checked(kind, out),
        }
    }

    fn accepts(_: &Type) -> bool {
        true
    }

    to_sql_checked!();
}

impl Row for postgres::Row {
    fn value(&self, column: usize) -> Result<Value<'_>> {
        let value = match self.columns().get(column).map(|column| column.type_()) {
            Some(&Type::INT8) => self.try_get::<_, Option<i64>>(column).map(|it| it.map(Value::Integer)),
            Some(&Type::INT4) => self.try_get::<_, Option<i32>>(column).map(|it| it.map(|n| Value::Integer(n.into()))),
            Some(&Type::BYTEA) => self.try_get::<_, Option<&[u8]>>(column).map(|it| it.map(Value::Blob)),
            _ => self.try_get::<_, Option<&str>>(column).map(|it| it.map(|text| Value::Text(unescape(text)))),
        };
        Ok(value.map_err(|error| failed(&error))?.unwrap_or(Value::Null))
    }
}

/// PostgreSQL's text cannot hold NUL, which anyone can put in a message. It is stored as this noncharacter and a
/// zero, and the noncharacter itself is doubled.
const ESCAPE: char = '\u{ffff}';

fn escape(text: &str) -> Cow<'_, str> {
    if !text.contains(['\0', ESCAPE]) {
        return text.into();
    }
    text.replace(ESCAPE, "\u{ffff}\u{ffff}").replace('\0', "\u{ffff}0").into()
}

fn unescape(text: &str) -> Cow<'_, str> {
    if !text.contains(ESCAPE) {
        return text.into();
    }
    let mut characters = text.chars();
    let restored = std::iter::from_fn(|| match characters.next()? {
        ESCAPE if characters.next() == Some('0') => Some('\0'),
        other => Some(other),
    });
    restored.collect::<String>().into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_text_survives_escaping() {
        let mut rng = fastrand::Rng::with_seed(3);
        for _ in 0..5000 {
            let text: String = (0..rng.usize(..8)).map(|_| rng.choice(['\0', ESCAPE, '0', 'é']).unwrap()).collect();
            assert!(!escape(&text).contains('\0'));
            assert_eq!(unescape(&escape(&text)), text);
        }
    }
}
