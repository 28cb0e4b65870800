//! Stores the keys, versions and MACs of the account's synced state.

use std::collections::HashMap;

use async_trait::async_trait;
use wacore::appstate::hash::HashState;
use wacore::appstate::processor::AppStateMutationMAC;
use wacore::store::error::Result;
use wacore::store::traits::{AppStateSyncKey, AppSyncStore};

use super::{Vault, delete, delete_prefix, from_json, put, put_json};

pub(super) const KEY: &str = "app_state_key";
const VERSION: &str = "app_state_version";
const MAC: &str = "app_state_mac";
/// Marks an imported device until it has asked for the address book, labels and the state of its chats.
pub(super) const UNSYNCED: &str = "app_state_unsynced";

fn mac_name(collection: &str, index_mac: &[u8]) -> String {
    format!("{collection}|{}", hex::encode(index_mac))
}

impl Vault {
    pub(crate) async fn is_unsynced(&self) -> bool {
        self.get(UNSYNCED, "").await.is_some()
    }

    pub(crate) async fn note_synced(&self) -> Result<()> {
        self.write(vec![delete(UNSYNCED, "")]).await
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
        Ok(self.get_json(VERSION, collection).await?.unwrap_or_default())
    }

    async fn set_version(&self, collection: &str, state: HashState) -> Result<()> {
        self.write(vec![put_json(VERSION, collection, &state)?]).await
    }

    async fn put_mutation_macs(&self, collection: &str, _version: u64, macs: &[AppStateMutationMAC]) -> Result<()> {
        self.write(macs.iter().map(|it| put(MAC, mac_name(collection, &it.index_mac), it.value_mac.clone())).collect())
            .await
    }

    async fn get_mutation_mac(&self, collection: &str, index_mac: &[u8]) -> Result<Option<Vec<u8>>> {
        Ok(self.get(MAC, mac_name(collection, index_mac)).await.map(Vec::from))
    }

    async fn get_mutation_macs(&self, collection: &str, index_macs: &[[u8; 32]]) -> Result<HashMap<[u8; 32], Vec<u8>>> {
        let values = self.get_many(MAC, index_macs.iter().map(|index| mac_name(collection, index)).collect()).await;
        Ok(index_macs.iter().zip(values).filter_map(|(index, value)| Some((*index, value?.into()))).collect())
    }

    async fn delete_mutation_macs(&self, collection: &str, index_macs: &[Vec<u8>]) -> Result<()> {
        self.write(index_macs.iter().map(|index| delete(MAC, mac_name(collection, index))).collect()).await
    }

    async fn clear_mutation_macs(&self, collection: &str) -> Result<()> {
        self.write(vec![delete_prefix(MAC, mac_name(collection, &[]))]).await
    }
}
