//! Keeps the sandbox's state across restarts, as named values in a SQLite file.
//!
//! It does not sync: the state has to outlive a killed process, not a power cut.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use rusqlite::Connection;
use serde::Serialize;
use serde::de::DeserializeOwned;

const FORMAT: i64 = 1;

#[derive(Default)]
pub(crate) struct Journal {
    file: Option<Connection>,
    /// `None` deletes. They stay here until a commit succeeds.
    changes: Vec<(&'static str, String, Option<Vec<u8>>)>,
}

impl Journal {
    pub(crate) fn open(path: Option<&Path>) -> Result<Self> {
        let Some(path) = path else { return Ok(Self::default()) };
        let open = || {
            let file = Connection::open(path)?;
            let format: i64 = file.pragma_query_value(None, "user_version", |row| row.get(0))?;
            ensure!(format <= FORMAT, "it was written by a newer version of Postern");
            file.execute_batch(&format!(
                "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;
                 CREATE TABLE IF NOT EXISTS state (kind TEXT, name TEXT, value BLOB NOT NULL, PRIMARY KEY (kind, name));
                 PRAGMA user_version = {FORMAT};"
            ))?;
            Ok(Self { file: Some(file), changes: Vec::new() })
        };
        open().with_context(|| format!("cannot open {}", path.display()))
    }

    /// In the order of their names.
    pub(crate) fn load(&self, kind: &str) -> Result<Vec<(String, Vec<u8>)>> {
        let Some(file) = &self.file else { return Ok(Vec::new()) };
        let mut select = file.prepare("SELECT name, value FROM state WHERE kind = ?1 ORDER BY name")?;
        Ok(select.query_map([kind], |row| Ok((row.get(0)?, row.get(1)?)))?.collect::<Result<_, _>>()?)
    }

    pub(crate) fn load_json<T: DeserializeOwned>(&self, kind: &str) -> Result<BTreeMap<String, T>> {
        self.load(kind)?.into_iter().map(|(name, value)| Ok((name, serde_json::from_slice(&value)?))).collect()
    }

    pub(crate) fn put(&mut self, kind: &'static str, entry: impl FnOnce() -> (String, Vec<u8>)) {
        if self.file.is_some() {
            let (name, value) = entry();
            self.changes.push((kind, name, Some(value)));
        }
    }

    pub(crate) fn put_json(&mut self, kind: &'static str, name: impl ToString, value: &impl Serialize) {
        self.put(kind, || (name.to_string(), serde_json::to_vec(value).unwrap_or_default()));
    }

    pub(crate) fn delete(&mut self, kind: &'static str, name: impl ToString) {
        if self.file.is_some() {
            self.changes.push((kind, name.to_string(), None));
        }
    }

    pub(crate) fn commit(&mut self) -> Result<()> {
        let Some(file) = self.file.as_mut().filter(|_| !self.changes.is_empty()) else { return Ok(()) };
        let transaction = file.transaction()?;
        for (kind, name, value) in &self.changes {
            match value {
                Some(value) => {
                    transaction.prepare_cached("REPLACE INTO state VALUES (?1, ?2, ?3)")?.execute((kind, name, value))
                }
                None => {
                    transaction.prepare_cached("DELETE FROM state WHERE kind = ?1 AND name = ?2")?.execute((kind, name))
                }
            }?;
        }
        transaction.commit()?;
        self.changes.clear();
        Ok(())
    }
}
