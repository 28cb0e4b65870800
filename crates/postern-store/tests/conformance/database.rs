//! A throwaway database: PostgreSQL when `POSTERN_TEST_POSTGRES` holds a server's URL, and otherwise SQLite.

use std::path::PathBuf;

pub(crate) struct TestDatabase {
    folder: tempfile::TempDir,
    postgres: Option<String>,
}

/// The blocking client has a runtime of its own, which cannot start inside another.
fn on_postgres<T: Send>(url: &str, work: impl FnOnce(&mut postgres::Client) -> T + Send) -> T {
    let connect = || work(&mut postgres::Client::connect(url, postgres::NoTls).unwrap());
    std::thread::scope(|scope| scope.spawn(connect).join().unwrap())
}

impl TestDatabase {
    pub(crate) fn new() -> Self {
        let postgres = std::env::var("POSTERN_TEST_POSTGRES").ok().map(|server| {
            let name = format!("test_{:x}", fastrand::u64(..));
            on_postgres(&server, |client| client.batch_execute(&format!("CREATE DATABASE {name}")).unwrap());
            format!("{}/{name}", server.rsplit_once('/').unwrap().0)
        });
        Self { folder: tempfile::tempdir().unwrap(), postgres }
    }

    fn file(&self) -> PathBuf {
        self.folder.path().join("postern.db")
    }

    pub(crate) fn url(&self) -> String {
        self.postgres.clone().unwrap_or_else(|| format!("sqlite:{}", self.file().display()))
    }

    pub(crate) fn execute(&self, sql: &str) {
        match &self.postgres {
            Some(url) => on_postgres(url, |client| client.batch_execute(sql).unwrap()),
            None => rusqlite::Connection::open(self.file()).unwrap().execute_batch(sql).unwrap(),
        }
    }

    /// All that is stored, with binary columns as their own bytes.
    pub(crate) fn contents(&self) -> Vec<u8> {
        let Some(url) = &self.postgres else {
            let log = std::fs::read(self.folder.path().join("postern.db-wal")).unwrap_or_default();
            return [std::fs::read(self.file()).unwrap(), log].concat();
        };
        on_postgres(url, |client| {
            client.batch_execute("SET bytea_output = escape").unwrap();
            let tables = "SELECT tablename::TEXT FROM pg_tables WHERE schemaname = 'public' ORDER BY 1";
            let mut contents = Vec::new();
            for table in client.query(tables, &[]).unwrap() {
                let rows = format!("SELECT t::TEXT FROM {} t ORDER BY 1", table.get::<_, &str>(0));
                for row in client.query(&rows, &[]).unwrap() {
                    contents.extend(row.get::<_, String>(0).bytes());
                }
            }
            contents
        })
    }

    pub(crate) fn holds(&self, text: &str) -> bool {
        self.contents().windows(text.len()).any(|window| window == text.as_bytes())
    }
}
