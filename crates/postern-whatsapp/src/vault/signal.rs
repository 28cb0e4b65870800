//! Stores Signal's identities, sessions, pre-keys and sender keys.

use std::collections::HashMap;
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use postern_core::ports::store::ROLLED_BACK;
use wacore::store::error::Result;
use wacore::store::traits::SignalStore;

use super::protocol::SENDER_KEY_DEVICE;
use super::{Vault, delete, delete_prefix, put};

pub(super) const IDENTITY: &str = "identity";
pub(super) const SESSION: &str = "session";
pub(super) const PRE_KEY: &str = "pre_key";
const SIGNED_PRE_KEY: &str = "signed_pre_key";
pub(super) const SENDER_KEY: &str = "sender_key";

impl Vault {
    /// A ratchet step makes its message's ciphertext useless, so the plaintext goes to disk with it or before it.
    async fn put_ratchets(&self, space: &'static str, records: &[(Arc<str>, Bytes)]) -> Result<()> {
        let mut writes = self.decrypted.lock().take_unsaved();
        writes.extend(records.iter().map(|(address, record)| put(space, &**address, record.clone())));
        self.write_behind(writes).await
    }

    /// Restored chains would use their counters again, and phones drop such a message as a duplicate without a word. So
    /// new ones are begun. What was sent to the old ones is asked for again.
    pub(crate) async fn renew_if_rolled_back(&self) -> Result<()> {
        let (space, name) = ROLLED_BACK;
        if self.get(space, name).await.is_none() {
            return Ok(());
        }
        let own: Vec<_> =
            self.device().await?.into_iter().flat_map(|device| [device.pn, device.lid]).flatten().collect();
        let is_own =
            |name: &String| name.split([':', '@']).nth(2).is_some_and(|user| own.iter().any(|it| it.user == user));
        let own_sender_keys = self.scan(SENDER_KEY, "").await.into_iter().map(|(name, _)| name).filter(is_own);
        let mut writes = vec![delete(space, name), delete_prefix(SESSION, ""), delete_prefix(SENDER_KEY_DEVICE, "")];
        writes.extend(own_sender_keys.map(|name| delete(SENDER_KEY, name)));
        self.write(writes).await
    }

    async fn numbered(&self, space: &'static str) -> impl Iterator<Item = (u32, Bytes)> {
        self.scan(space, "").await.into_iter().filter_map(|(id, record)| Some((id.parse().ok()?, record)))
    }
}

#[async_trait]
impl SignalStore for Vault {
    async fn put_identity(&self, address: &str, key: [u8; 32]) -> Result<()> {
        self.put_identities_batch(&[(address.into(), key)]).await
    }

    async fn put_identities_batch(&self, identities: &[(Arc<str>, [u8; 32])]) -> Result<()> {
        self.write_behind(identities.iter().map(|(address, key)| put(IDENTITY, &**address, key.to_vec())).collect())
            .await
    }

    async fn load_identity(&self, address: &str) -> Result<Option<[u8; 32]>> {
        Ok(self.get(IDENTITY, address).await.and_then(|key| key.as_ref().try_into().ok()))
    }

    async fn delete_identity(&self, address: &str) -> Result<()> {
        self.write_behind(vec![delete(IDENTITY, address)]).await
    }

    async fn get_session(&self, address: &str) -> Result<Option<Bytes>> {
        Ok(self.get(SESSION, address).await)
    }

    async fn put_session(&self, address: &str, session: &[u8]) -> Result<()> {
        self.put_ratchets(SESSION, &[(address.into(), Bytes::copy_from_slice(session))]).await
    }

    async fn put_sessions_batch(&self, sessions: &[(Arc<str>, Bytes)]) -> Result<()> {
        self.put_ratchets(SESSION, sessions).await
    }

    async fn delete_session(&self, address: &str) -> Result<()> {
        self.write_behind(vec![delete(SESSION, address)]).await
    }

    async fn has_signal_state_for_user(&self, user: &str) -> Result<bool> {
        let is_theirs = |(address, _): &(String, Bytes)| address[user.len()..].starts_with(['@', ':']);
        Ok(self.scan(SESSION, user).await.iter().any(is_theirs)
            || self.scan(IDENTITY, user).await.iter().any(is_theirs))
    }

    async fn store_prekey(&self, id: u32, record: &[u8], uploaded: bool) -> Result<()> {
        self.store_prekeys_batch(&[(id, Bytes::copy_from_slice(record))], uploaded).await
    }

    async fn store_prekeys_batch(&self, keys: &[(u32, Bytes)], _uploaded: bool) -> Result<()> {
        self.write(keys.iter().map(|(id, record)| put(PRE_KEY, id.to_string(), record.clone())).collect()).await
    }

    async fn load_prekey(&self, id: u32) -> Result<Option<Bytes>> {
        Ok(self.get(PRE_KEY, id.to_string()).await)
    }

    /// Asked for with nearly all the ids there are.
    async fn load_prekeys_batch(&self, ids: &[u32]) -> Result<Vec<(u32, Bytes)>> {
        let all: HashMap<_, _> = self.numbered(PRE_KEY).await.collect();
        Ok(ids.iter().filter_map(|id| Some((*id, all.get(id)?.clone()))).collect())
    }

    /// The library keeps its own mark in the device, and never reads this one back.
    async fn mark_prekeys_uploaded(&self, _ids: &[u32]) -> Result<()> {
        Ok(())
    }

    async fn remove_prekey(&self, id: u32) -> Result<()> {
        self.write_behind(vec![delete(PRE_KEY, id.to_string())]).await
    }

    async fn get_max_prekey_id(&self) -> Result<u32> {
        Ok(self.numbered(PRE_KEY).await.map(|(id, _)| id).max().unwrap_or(0))
    }

    async fn store_signed_prekey(&self, id: u32, record: &[u8]) -> Result<()> {
        self.write(vec![put(SIGNED_PRE_KEY, id.to_string(), record.to_vec())]).await
    }

    async fn load_signed_prekey(&self, id: u32) -> Result<Option<Vec<u8>>> {
        Ok(self.get(SIGNED_PRE_KEY, id.to_string()).await.map(Vec::from))
    }

    async fn load_all_signed_prekeys(&self) -> Result<Vec<(u32, Vec<u8>)>> {
        Ok(self.numbered(SIGNED_PRE_KEY).await.map(|(id, record)| (id, record.into())).collect())
    }

    async fn remove_signed_prekey(&self, id: u32) -> Result<()> {
        self.write(vec![delete(SIGNED_PRE_KEY, id.to_string())]).await
    }

    async fn put_sender_key(&self, address: &str, record: &[u8]) -> Result<()> {
        self.put_ratchets(SENDER_KEY, &[(address.into(), Bytes::copy_from_slice(record))]).await
    }

    async fn put_sender_keys_batch(&self, sender_keys: &[(Arc<str>, Bytes)]) -> Result<()> {
        self.put_ratchets(SENDER_KEY, sender_keys).await
    }

    async fn get_sender_key(&self, address: &str) -> Result<Option<Vec<u8>>> {
        Ok(self.get(SENDER_KEY, address).await.map(Vec::from))
    }

    async fn delete_sender_key(&self, address: &str) -> Result<()> {
        self.write_behind(vec![delete(SENDER_KEY, address)]).await
    }
}
