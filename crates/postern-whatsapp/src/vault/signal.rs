//! Stores Signal's identities, sessions, pre-keys and sender keys.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};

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

/// The library makes one a week.
const SIGNED_PRE_KEYS_KEPT: u32 = 12;

/// A read of a session that is under way.
pub(super) struct SessionRead {
    address: String,
    is_outdated: AtomicBool,
}

/// One that is not older than the current key was only a candidate for it.
fn is_still_needed(signed_pre_key: u32, current: u32) -> bool {
    (1..SIGNED_PRE_KEYS_KEPT).contains(&current.wrapping_sub(signed_pre_key))
}

impl Vault {
    /// A ratchet step makes its message's ciphertext useless, so the plaintext goes to disk with it or before it.
    async fn put_ratchets(&self, space: &'static str, records: &[(Arc<str>, Bytes)]) -> Result<()> {
        let mut writes = self.decrypted.lock().take_unsaved();
        for read in self.session_reads.lock().iter().filter_map(Weak::upgrade) {
            read.is_outdated.fetch_or(records.iter().any(|(address, _)| **address == read.address), Ordering::Relaxed);
        }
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

    /// The library would cache what it gets, also if it has saved and evicted a newer state in the meantime.
    async fn get_session(&self, address: &str) -> Result<Option<Bytes>> {
        let read = Arc::new(SessionRead { address: address.to_owned(), is_outdated: AtomicBool::new(false) });
        {
            let mut reads = self.session_reads.lock();
            reads.retain(|other| other.strong_count() > 0);
            reads.push(Arc::downgrade(&read));
        }
        loop {
            let record = self.get(SESSION, address).await;
            if !read.is_outdated.swap(false, Ordering::Relaxed) {
                return Ok(record);
            }
        }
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

    /// The library would forget a key after three weeks, though a first message that was written for it can come later.
    async fn remove_signed_prekey(&self, id: u32) -> Result<()> {
        let current = self.device().await?.map_or(0, |device| device.signed_pre_key_id);
        if !is_still_needed(id, current) {
            self.write(vec![delete(SIGNED_PRE_KEY, id.to_string())]).await?;
        }
        Ok(())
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_signed_pre_key_is_kept_for_twelve_weeks_and_a_candidate_is_not() {
        assert_eq!(Vec::from_iter((0..30).filter(|id| is_still_needed(*id, 20))), Vec::from_iter(9..20));
    }
}
