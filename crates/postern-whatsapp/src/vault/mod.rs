//! The library's storage, over Postern's sealed key-value store.
//!
//! The library answers some storage errors by rejecting the message in hand, which loses it. So it is never shown
//! one: a failed read or write revokes the lease and does not return, and the connection is dropped.

mod app_state;
mod protocol;
mod redelivery;
mod seed;
mod signal;

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use async_trait::async_trait;
use bytes::Bytes;
use futures_util::{FutureExt, future};
use parking_lot::Mutex;
use postern_core::ports::engine::IMPORTED;
use postern_core::ports::lease::Lease;
use postern_core::ports::store::{KeyWrite, Pending, Store, Urgency};
use postern_model::Timestamp;
use postern_model::arrival::Arrival;
use serde::Serialize;
use serde::de::DeserializeOwned;
use wacore::runtime::Runtime;
use wacore::store::Device;
use wacore::store::error::{Result, StoreError};
use wacore::store::traits::{DeviceStore, MsgSecretEntry, MsgSecretStore, TcTokenEntry};

use self::redelivery::Decrypted;
pub(crate) use self::seed::Seed;
use crate::calls::{RINGS_FOR, Ringing};
use crate::connection::Shared;
use crate::free_text;

// The names of spaces are part of the stored format.
const DEVICE: &str = "device";
const MESSAGE_SECRET: &str = "secret";
const RINGING: &str = "ringing";

pub(crate) struct Vault {
    pub store: Arc<dyn Store>,
    pub lease: Lease,
    connection: Mutex<Weak<Shared>>,
    decrypted: Mutex<Decrypted>,
    unsettled: Mutex<HashMap<String, app_state::Unsettled>>,
    behind: Mutex<Behind>,
    session_reads: Mutex<Vec<Weak<signal::SessionRead>>>,
    /// The library asks for one with every message sent.
    tokens: tokio::sync::Mutex<HashMap<String, Option<TcTokenEntry>>>,
}

/// The writes that nobody waits for.
#[derive(Default)]
struct Behind {
    gathered: Vec<KeyWrite>,
    last: Option<future::Shared<Pending<()>>>,
}

fn put(space: &'static str, name: impl Into<String>, value: impl Into<Bytes>) -> KeyWrite {
    KeyWrite::Put { space, name: name.into(), value: value.into(), expires_at: None }
}

fn put_json(space: &'static str, name: impl Into<String>, value: &impl Serialize) -> Result<KeyWrite> {
    Ok(put(space, name, serde_json::to_vec(value).map_err(|error| StoreError::Serialization(error.into()))?))
}

fn delete(space: &'static str, name: impl Into<String>) -> KeyWrite {
    KeyWrite::Delete { space, name: name.into() }
}

fn delete_prefix(space: &'static str, prefix: impl Into<String>) -> KeyWrite {
    KeyWrite::DeletePrefix { space, prefix: prefix.into() }
}

fn from_json<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    serde_json::from_slice(bytes).map_err(|error| StoreError::Serialization(error.into()))
}

impl Vault {
    pub(crate) fn new(store: Arc<dyn Store>, lease: Lease) -> Self {
        Self {
            store,
            lease,
            connection: Mutex::default(),
            decrypted: Mutex::default(),
            unsettled: Mutex::default(),
            behind: Mutex::default(),
            session_reads: Mutex::default(),
            tokens: Default::default(),
        }
    }

    pub(crate) fn attach(&self, connection: Weak<Shared>) {
        *self.connection.lock() = connection;
    }

    pub(crate) fn record(&self, arrivals: Vec<Arrival>) -> Pending<()> {
        self.store.record_arrivals(&self.lease, arrivals)
    }

    pub(crate) async fn or_crash<T>(&self, operation: Pending<T>) -> T {
        match operation.await {
            Ok(value) => value,
            Err(error) => {
                tracing::debug!(session = %self.lease.session(), %error, "dropping the connection");
                self.lease.revoke();
                std::future::pending().await
            }
        }
    }

    /// Waits until reads can see every write so far.
    pub(crate) async fn settle(&self) {
        self.write_gathered();
        self.or_crash(self.store.flush()).await;
    }

    async fn get_many(&self, space: &'static str, names: Vec<String>) -> Vec<Option<Bytes>> {
        self.catch_up().await;
        self.or_crash(self.store.keys(self.lease.session(), space, names)).await
    }

    async fn get(&self, space: &'static str, name: impl Into<String>) -> Option<Bytes> {
        self.get_many(space, vec![name.into()]).await.pop().flatten()
    }

    async fn get_json<T: DeserializeOwned>(&self, space: &'static str, name: impl Into<String>) -> Result<Option<T>> {
        self.get(space, name).await.map(|bytes| from_json(&bytes)).transpose()
    }

    async fn scan(&self, space: &'static str, prefix: &str) -> Vec<(String, Bytes)> {
        self.catch_up().await;
        self.or_crash(self.store.keys_with_prefix(self.lease.session(), space, prefix)).await
    }

    async fn write(&self, writes: Vec<KeyWrite>) -> Result<()> {
        self.write_with(Urgency::Now, writes).await
    }

    /// Returns at once, and holds the wire until the writes are durable.
    ///
    /// The library saves Signal state under a lock that decrypting needs too. Waiting for the disk there would let a
    /// second save store a ratchet step while its message still queued for that lock.
    async fn write_behind(&self, writes: Vec<KeyWrite>) -> Result<()> {
        let connection = self.connection.lock().upgrade();
        let Some(connection) = connection.filter(|_| !writes.is_empty()) else { return self.write(writes).await };
        let gathered = &mut self.behind.lock().gathered;
        if gathered.is_empty() {
            let vault = connection.vault.clone();
            connection.spawner.spawn_detached(Box::pin(async move { vault.write_gathered() }));
        }
        gathered.extend(writes);
        Ok(())
    }

    /// The library saves sessions and sender keys one after the other. They go into one commit, as a message that hands
    /// out a group's key cannot be decrypted again once its ratchet step is stored.
    pub(crate) fn write_gathered(&self) {
        let Behind { gathered, last } = &mut *self.behind.lock();
        if !gathered.is_empty() {
            let write =
                last.insert(self.store.write_keys(&self.lease, std::mem::take(gathered), Urgency::Now).shared());
            self.connection.lock().upgrade().inspect(|connection| connection.hold_wire_for(Box::pin(write.clone())));
        }
    }

    /// Waits for what was written behind.
    pub(crate) async fn catch_up(&self) {
        self.write_gathered();
        let write = self.behind.lock().last.clone().filter(|write| !matches!(write.peek(), Some(Ok(()))));
        if let Some(write) = write {
            self.or_crash(Box::pin(write)).await;
        }
    }

    async fn write_with(&self, urgency: Urgency, writes: Vec<KeyWrite>) -> Result<()> {
        if !writes.is_empty() {
            self.write_gathered();
            self.or_crash(self.store.write_keys(&self.lease, writes, urgency)).await;
        }
        Ok(())
    }

    pub(crate) async fn device(&self) -> Result<Option<Device>> {
        self.get_json(DEVICE, "").await
    }

    pub(crate) async fn is_imported(&self) -> bool {
        self.get(IMPORTED.0, IMPORTED.1).await.is_some()
    }

    pub(crate) async fn ringing_calls(&self) -> Vec<Ringing> {
        let mut calls: Vec<Ringing> = self.get_json(RINGING, "").await.ok().flatten().unwrap_or_default();
        calls.retain(|it| it.is_untold || Timestamp::now().since(it.call.at) < RINGS_FOR);
        calls
    }

    pub(crate) fn save_ringing_calls(&self, calls: &[Ringing]) -> Pending<()> {
        let expires_at = calls.iter().all(|it| !it.is_untold).then(|| Timestamp::now() + RINGS_FOR);
        let value = serde_json::to_vec(calls).unwrap_or_default().into();
        let write = KeyWrite::Put { space: RINGING, name: String::new(), value, expires_at };
        self.store.write_keys(&self.lease, vec![write], Urgency::Now)
    }

    /// Replaces all keys with those of a new device.
    pub(crate) async fn start_over_with(&self, device: &Device) -> Result<()> {
        drop(self.store.clear_keys(&self.lease));
        self.save(device).await
    }
}

#[async_trait]
impl DeviceStore for Vault {
    async fn save(&self, device: &Device) -> Result<()> {
        self.write(vec![put_json(DEVICE, "", device)?]).await
    }

    /// The library announces the account's name at every login, and one that it cannot encode would end each of them.
    async fn load(&self) -> Result<Option<Device>> {
        let mut device = self.device().await?;
        device.iter_mut().for_each(|device| device.push_name = free_text::for_attribute(&device.push_name));
        Ok(device)
    }

    async fn exists(&self) -> Result<bool> {
        Ok(self.get(DEVICE, "").await.is_some())
    }

    async fn create(&self) -> Result<i32> {
        self.save(&Device::new()).await.map(|()| 1)
    }
}

#[async_trait]
impl MsgSecretStore for Vault {
    async fn put_msg_secrets(&self, entries: Vec<MsgSecretEntry>) -> Result<usize> {
        let write = |entry: &MsgSecretEntry| KeyWrite::Put {
            space: MESSAGE_SECRET,
            name: format!("{}|{}|{}", entry.chat, entry.sender, entry.msg_id),
            value: [&entry.message_ts.to_be_bytes()[..], &entry.secret].concat().into(),
            expires_at: (entry.expires_at != 0).then(|| Timestamp::from_seconds(entry.expires_at)),
        };
        self.write_with(Urgency::Soon, entries.iter().map(write).collect()).await.map(|()| entries.len())
    }

    async fn get_msg_secret(&self, chat: &str, sender: &str, id: &str) -> Result<Option<Vec<u8>>> {
        Ok(self.get_msg_secret_with_ts(chat, sender, id).await?.map(|(secret, _)| secret))
    }

    async fn get_msg_secret_with_ts(&self, chat: &str, sender: &str, id: &str) -> Result<Option<(Vec<u8>, i64)>> {
        self.settle().await;
        let stored = self.get(MESSAGE_SECRET, format!("{chat}|{sender}|{id}")).await;
        Ok(stored
            .and_then(|bytes| bytes.split_first_chunk().map(|(at, secret)| (secret.to_vec(), i64::from_be_bytes(*at)))))
    }

    /// The store removes expired keys for all sessions at once.
    async fn delete_expired_msg_secrets(&self, _now: i64) -> Result<u32> {
        Ok(0)
    }
}
