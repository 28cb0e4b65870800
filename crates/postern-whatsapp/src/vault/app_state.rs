//! Stores the keys, versions and MACs of the account's synced state.
//!
//! The library saves a collection's new version before it tells of the changes. A connection that ended in between would
//! lose them for good, so versions and MACs stay in memory until a sync is known to have run to its end.

use std::collections::HashMap;

use async_trait::async_trait;
use wacore::appstate::hash::HashState;
use wacore::appstate::processor::AppStateMutationMAC;
use wacore::store::error::Result;
use wacore::store::traits::{AppStateSyncKey, AppSyncStore};

use super::{Vault, delete, delete_prefix, from_json, put, put_json};
use crate::jobs::app_state::{COLLECTIONS, jobs_for};

pub(super) const KEY: &str = "app_state_key";
const VERSION: &str = "app_state_version";
const MAC: &str = "app_state_mac";

/// One collection, as far as it differs from what is stored.
#[derive(Default)]
pub(super) struct Unsettled {
    state: Option<HashState>,
    are_macs_cleared: bool,
    /// By their names in the store. `None` is a removal.
    macs: HashMap<String, Option<Vec<u8>>>,
    /// A job is syncing it, so no other need be noted.
    is_syncing: bool,
    /// The library ends each sync by saving the version that it has saved last.
    has_ended: bool,
    has_advanced: bool,
    /// From the server's last answer.
    server_version: u64,
    was_refused: bool,
}

fn mac_name(collection: &str, index_mac: &[u8]) -> String {
    format!("{collection}|{}", hex::encode(index_mac))
}

impl Vault {
    fn unsettled<T>(&self, collection: &str, change: impl FnOnce(&mut Unsettled) -> T) -> T {
        change(self.unsettled.lock().entry(collection.to_owned()).or_default())
    }

    /// Those that no sync has ever been through.
    pub(crate) async fn unsynced_collections(&self) -> Vec<&'static str> {
        let stored = self.get_many(VERSION, COLLECTIONS.map(str::to_owned).into()).await;
        COLLECTIONS.into_iter().zip(stored).filter_map(|(name, stored)| stored.is_none().then_some(name)).collect()
    }

    pub(crate) fn note_sync_answer(&self, collection: &str, version: u64, is_refusal: bool) {
        if COLLECTIONS.contains(&collection) {
            self.unsettled(collection, |it| (it.server_version, it.was_refused) = (version, is_refusal));
        }
    }

    pub(crate) fn begin_sync(&self, collection: &str) {
        self.unsettled(collection, |it| (it.is_syncing, it.has_ended, it.has_advanced) = (true, false, false));
    }

    /// Stores the collection's version if its changes have all been told. Returns whether it is up to date.
    pub(crate) async fn end_sync(&self, collection: &str) -> Result<bool> {
        let it = self.unsettled(collection, std::mem::take);
        if !it.has_ended {
            // What it had read when it failed was never told, and has to be fetched again.
            if !it.has_advanced {
                self.unsettled(collection, |kept| *kept = Unsettled { is_syncing: false, ..it });
            }
            return Ok(false);
        }
        let mut writes = Vec::from_iter(it.are_macs_cleared.then(|| delete_prefix(MAC, mac_name(collection, &[]))));
        let (kept, removed): (Vec<_>, Vec<_>) = it.macs.into_iter().partition(|(_, value)| value.is_some());
        writes.extend(removed.into_iter().map(|(name, _)| delete(MAC, name)));
        writes.extend(kept.into_iter().map(|(name, value)| put(MAC, name, value.unwrap_or_default())));
        writes.extend(it.state.map(|state| put_json(VERSION, collection, &state)).transpose()?);
        self.write_behind(writes).await?;
        Ok(!it.was_refused && self.get_version(collection).await?.version >= it.server_version)
    }

    async fn known_version(&self, collection: &str) -> Result<Option<HashState>> {
        match self.unsettled(collection, |it| it.state.clone()) {
            Some(state) => Ok(Some(state)),
            None => self.get_json(VERSION, collection).await,
        }
    }

    async fn macs(&self, collection: &str, names: Vec<String>) -> Vec<Option<Vec<u8>>> {
        // First, as a sync that ends during the read takes these away, and the read would not see its write.
        let (unsettled, are_cleared) = self.unsettled(collection, |it| {
            (Vec::from_iter(names.iter().map(|name| it.macs.get(name).cloned())), it.are_macs_cleared)
        });
        let stored =
            self.get_many(MAC, names).await.into_iter().map(|value| value.filter(|_| !are_cleared).map(Vec::from));
        unsettled.into_iter().zip(stored).map(|(unsettled, stored)| unsettled.unwrap_or(stored)).collect()
    }
}

#[async_trait]
impl AppSyncStore for Vault {
    async fn get_sync_key(&self, id: &[u8]) -> Result<Option<AppStateSyncKey>> {
        self.get_json(KEY, hex::encode(id)).await
    }

    async fn set_sync_key(&self, id: &[u8], key: AppStateSyncKey) -> Result<()> {
        self.write(vec![put_json(KEY, hex::encode(id), &key)?]).await
    }

    async fn get_latest_sync_key_id(&self) -> Result<Option<Vec<u8>>> {
        let mut latest = None;
        for (id, key) in self.scan(KEY, "").await {
            latest = latest.max(Some((from_json::<AppStateSyncKey>(&key)?.timestamp, id)));
        }
        Ok(latest.and_then(|(_, id)| hex::decode(id).ok()))
    }

    async fn get_version(&self, collection: &str) -> Result<HashState> {
        Ok(self.known_version(collection).await?.unwrap_or_default())
    }

    async fn set_version(&self, collection: &str, state: HashState) -> Result<()> {
        let before = self.known_version(collection).await?;
        let is_same =
            before.as_ref().map_or(state.version == 0, |it| (it.version, it.hash) == (state.version, state.hash));
        let needs_job = self.unsettled(collection, |it| {
            (it.has_ended, it.has_advanced) = (is_same, it.has_advanced || !is_same);
            (!is_same || before.is_none()) && it.state.replace(state).is_none() && !it.is_syncing
        });
        if needs_job {
            drop(self.record(jobs_for([collection])));
        }
        Ok(())
    }

    async fn put_mutation_macs(&self, collection: &str, _version: u64, macs: &[AppStateMutationMAC]) -> Result<()> {
        let named = macs.iter().map(|it| (mac_name(collection, &it.index_mac), Some(it.value_mac.clone())));
        self.unsettled(collection, |it| it.macs.extend(named));
        Ok(())
    }

    async fn get_mutation_mac(&self, collection: &str, index_mac: &[u8]) -> Result<Option<Vec<u8>>> {
        Ok(self.macs(collection, vec![mac_name(collection, index_mac)]).await.pop().flatten())
    }

    async fn get_mutation_macs(&self, collection: &str, index_macs: &[[u8; 32]]) -> Result<HashMap<[u8; 32], Vec<u8>>> {
        let values = self.macs(collection, index_macs.iter().map(|index| mac_name(collection, index)).collect()).await;
        Ok(index_macs.iter().zip(values).filter_map(|(index, value)| Some((*index, value?))).collect())
    }

    async fn delete_mutation_macs(&self, collection: &str, index_macs: &[Vec<u8>]) -> Result<()> {
        self.unsettled(collection, |it| {
            it.macs.extend(index_macs.iter().map(|index| (mac_name(collection, index), None)))
        });
        Ok(())
    }

    async fn clear_mutation_macs(&self, collection: &str) -> Result<()> {
        self.unsettled(collection, |it| (it.are_macs_cleared, it.macs) = (true, HashMap::new()));
        Ok(())
    }
}
