//! `ctx.storage`, and the limit on what a plugin keeps.

use std::time::Duration;

use postern_core::ports::store::{Pending, RecordKey, RecordWrite, Store};
use postern_model::{Error, Timestamp};

use super::Host;
use crate::plugin::Shared;

const STORAGE: &str = "storage";
const LONGEST_KEY: usize = 1024;
const MOST_VALUE_BYTES: usize = 4 << 20;
const MOST_LISTED: u32 = 100_000;
/// What sealing adds to a value.
const RECORD_OVERHEAD: usize = 41;

/// Keeps one space of a plugin's records within `PLUGIN_STORAGE_MB`.
///
/// Each write is added to an estimate, as if it replaced nothing. Only when that passes the limit is the space measured.
#[derive(Default)]
pub(crate) struct Quota(tokio::sync::Mutex<Option<u64>>);

impl Quota {
    /// `write` is queued before the next caller is looked at, so writes keep their order.
    pub(crate) async fn spend<T>(
        &self,
        shared: &Shared,
        key: &RecordKey,
        bytes: usize,
        write: impl FnOnce(&dyn Store) -> Pending<T>,
    ) -> Result<T, Error> {
        let (most, size) = (shared.options.limits.storage_bytes, (key.name.len() + bytes + RECORD_OVERHEAD) as u64);
        let mut estimate = self.0.lock().await;
        let used = match *estimate {
            Some(used) if used + size <= most => used,
            _ => shared.store.size_beside(key.clone()).await?,
        };
        if used + size > most {
            return Err(Error::PluginLimit(format!(
                "The plugin's storage quota of {} MB is exceeded (PLUGIN_STORAGE_MB).",
                most >> 20
            )));
        }
        *estimate = Some(used + size);
        let written = write(&*shared.store);
        drop(estimate);
        Ok(written.await?)
    }

    /// For a write that only frees room.
    async fn in_turn<T>(&self, write: impl FnOnce() -> Pending<T>) -> Result<T, Error> {
        let turn = self.0.lock().await;
        let written = write();
        drop(turn);
        Ok(written.await?)
    }
}

pub(super) fn check_name(field: &str, name: &str) -> Result<(), Error> {
    if name.len() > LONGEST_KEY || name.contains(['\0', '\n']) {
        return Err(Error::invalid(field, format!("must be one line of at most {LONGEST_KEY} bytes")));
    }
    Ok(())
}

/// Zero is never.
fn expiry(seconds: Option<f64>) -> Result<Option<Timestamp>, Error> {
    let lasts = seconds.filter(|seconds| *seconds != 0.0).map(Duration::try_from_secs_f64).transpose();
    Ok(lasts
        .map_err(|_| Error::invalid("ttl", "must be a number of seconds, and not negative"))?
        .map(|it| Timestamp::now() + it))
}

impl Host {
    fn storage_key(&self, name: String) -> Result<RecordKey, Error> {
        check_name("key", &name).map(|()| self.plugin.record(STORAGE, name))
    }

    pub(super) async fn stored(&self, key: String) -> Result<Option<String>, Error> {
        let value = self.plugin.shared.store.record(self.storage_key(key)?).await?;
        Ok(value.map(|json| String::from_utf8_lossy(&json).into_owned()))
    }

    pub(super) async fn stored_keys(&self, prefix: String) -> Result<Vec<String>, Error> {
        Ok(self.plugin.shared.store.record_names(self.storage_key(prefix)?, MOST_LISTED).await?)
    }

    pub(super) async fn store(&self, key: String, json: String, ttl: Option<f64>) -> Result<(), Error> {
        let (key, size) = (self.storage_key(key)?, json.len());
        if size > MOST_VALUE_BYTES {
            return Err(Error::PluginLimit("A stored value can be 4 MB. Spread it over several keys.".to_owned()));
        }
        let put = RecordWrite::Put { key: key.clone(), value: json.into(), expires_at: expiry(ttl)? };
        self.plugin
            .storage
            .spend(&self.plugin.shared, &key, size, |store| store.write_records(vec![put], None))
            .await
            .map(drop)
    }

    pub(super) async fn increment(&self, key: String, amount: f64, ttl: Option<f64>) -> Result<f64, Error> {
        const LONGEST_NUMBER: usize = 330;
        let (key, expires_at) = (self.storage_key(key)?, expiry(ttl)?);
        let add = |store: &dyn Store| store.add_to_record(key.clone(), amount, expires_at);
        let sum = self.plugin.storage.spend(&self.plugin.shared, &key, LONGEST_NUMBER, add).await?;
        sum.ok_or_else(|| Error::invalid("key", "holds something that is not a number"))
    }

    /// With no key, all.
    pub(super) async fn forget(&self, key: Option<String>) -> Result<(), Error> {
        let write = match key {
            Some(key) => RecordWrite::Delete(self.storage_key(key)?),
            None => RecordWrite::DeletePrefix(self.storage_key(String::new())?),
        };
        self.plugin.storage.in_turn(|| self.plugin.shared.store.write_records(vec![write], None)).await.map(drop)
    }
}
