//! Stores what the library knows of other people's devices, LIDs and tokens.

use async_trait::async_trait;
use postern_core::ports::store::Urgency;
use postern_model::address::Peer;
use wacore::store::error::Result;
use wacore::store::traits::{DeviceListRecord, LidPnMappingEntry, ProtocolStore, TcTokenEntry};
use wacore_binary::Jid;

use super::{Vault, delete, delete_prefix, from_json, put, put_json};

pub(super) const SENDER_KEY_DEVICE: &str = "sender_key_device";
pub(super) const LID: &str = "lid";
pub(super) const LID_BY_PHONE: &str = "lid_by_phone";
const BASE_KEY: &str = "base_key";
const DEVICE_LIST: &str = "device_list";
const GROUP: &str = "group";
pub(super) const TOKEN: &str = "token";

const CACHED_TOKENS: usize = 1024;

impl Vault {
    /// Those that others have given the account.
    pub(crate) async fn count_tokens(&self) -> usize {
        let is_given = |entry: &[u8]| from_json::<TcTokenEntry>(entry).is_ok_and(|entry| !entry.token.is_empty());
        self.scan(TOKEN, "").await.iter().filter(|(_, entry)| is_given(entry)).count()
    }

    /// Reads a privacy token, and stores what `change` makes of it, with no other change in between.
    async fn with_token(
        &self,
        jid: &str,
        change: impl FnOnce(Option<&TcTokenEntry>) -> Option<Option<TcTokenEntry>>,
    ) -> Result<Option<TcTokenEntry>> {
        let mut tokens = self.tokens.lock().await;
        let known = tokens.remove_entry(jid);
        let (jid, mut token) = match known {
            Some(known) => known,
            None => (jid.to_owned(), self.get_json(TOKEN, jid).await?),
        };
        if let Some(changed) = change(token.as_ref()) {
            let write = changed.as_ref().map_or_else(|| Ok(delete(TOKEN, &jid)), |token| put_json(TOKEN, &jid, token));
            self.write(vec![write?]).await?;
            token = changed;
        }
        if tokens.len() >= CACHED_TOKENS {
            tokens.clear();
        }
        tokens.insert(jid, token.clone());
        Ok(token)
    }
}

#[async_trait]
impl ProtocolStore for Vault {
    async fn get_sender_key_devices(&self, group: &str) -> Result<Vec<(String, bool)>> {
        let rows = self.scan(SENDER_KEY_DEVICE, &format!("{group}|")).await;
        Ok(rows.into_iter().map(|(name, has_key)| (name[group.len() + 1..].to_owned(), has_key == [1][..])).collect())
    }

    /// The library also counts a phone whose keys it could not fetch as having the group's key, and would never send it.
    async fn set_sender_key_status(&self, group: &str, entries: &[(&str, bool)]) -> Result<()> {
        let (client, mut writes) = (self.connection.lock().upgrade().and_then(|it| it.client()), Vec::new());
        for &(device, mut has_key) in entries {
            let phone = device.parse::<Jid>().ok().filter(|device| has_key && device.device == 0);
            if let Some((client, phone)) = client.as_ref().zip(phone) {
                has_key = Box::pin(client.signal().validate_session(&phone)).await.unwrap_or(false);
            }
            writes.push(put(SENDER_KEY_DEVICE, format!("{group}|{device}"), vec![u8::from(has_key)]));
        }
        self.write(writes).await
    }

    async fn clear_sender_key_devices(&self, group: &str) -> Result<()> {
        self.write(vec![delete_prefix(SENDER_KEY_DEVICE, format!("{group}|"))]).await
    }

    async fn delete_sender_key_device_rows(&self, devices: &[&str]) -> Result<()> {
        let names = self.scan(SENDER_KEY_DEVICE, "").await.into_iter().map(|(name, _)| name);
        let theirs = names.filter(|name| name.split_once('|').is_some_and(|(_, device)| devices.contains(&device)));
        self.write(theirs.map(|name| delete(SENDER_KEY_DEVICE, name)).collect()).await
    }

    async fn clear_all_sender_key_devices(&self) -> Result<()> {
        self.write(vec![delete_prefix(SENDER_KEY_DEVICE, "")]).await
    }

    async fn get_lid_mapping(&self, lid: &str) -> Result<Option<LidPnMappingEntry>> {
        self.get_json(LID, lid).await
    }

    async fn get_pn_mapping(&self, phone: &str) -> Result<Option<LidPnMappingEntry>> {
        self.get_json(LID_BY_PHONE, phone).await
    }

    async fn put_lid_mapping(&self, entry: &LidPnMappingEntry) -> Result<()> {
        self.put_lid_mappings(std::slice::from_ref(entry)).await
    }

    async fn put_lid_mappings(&self, entries: &[LidPnMappingEntry]) -> Result<()> {
        let (mut writes, mut people) = (Vec::new(), Vec::new());
        for entry in entries {
            writes.extend([put_json(LID, &entry.lid, entry)?, put_json(LID_BY_PHONE, &entry.phone_number, entry)?]);
            people.extend(entry.phone_number.parse().map(|phone| Peer::person(phone, Some(entry.lid.clone()))));
        }
        // Under the same lease and first in the queue, so awaiting the keys awaits this too.
        drop(self.store.record_identities(&self.lease, people));
        self.write(writes).await
    }

    async fn get_all_lid_mappings(&self) -> Result<Vec<LidPnMappingEntry>> {
        self.scan(LID, "").await.iter().map(|(_, entry)| from_json(entry)).collect()
    }

    async fn save_base_key(&self, address: &str, message_id: &str, base_key: &[u8]) -> Result<()> {
        self.write(vec![put(BASE_KEY, format!("{address}|{message_id}"), base_key.to_vec())]).await
    }

    async fn has_same_base_key(&self, address: &str, message_id: &str, base_key: &[u8]) -> Result<bool> {
        Ok(self.get(BASE_KEY, format!("{address}|{message_id}")).await.is_some_and(|stored| stored == base_key))
    }

    async fn delete_base_key(&self, address: &str, message_id: &str) -> Result<()> {
        self.write(vec![delete(BASE_KEY, format!("{address}|{message_id}"))]).await
    }

    async fn update_device_list(&self, record: DeviceListRecord) -> Result<()> {
        self.update_device_lists(vec![record]).await
    }

    async fn update_device_lists(&self, records: Vec<DeviceListRecord>) -> Result<()> {
        self.write(records.iter().map(|record| put_json(DEVICE_LIST, &record.user, record)).collect::<Result<_>>()?)
            .await
    }

    async fn get_devices(&self, user: &str) -> Result<Option<DeviceListRecord>> {
        self.get_json(DEVICE_LIST, user).await
    }

    async fn delete_devices(&self, user: &str) -> Result<()> {
        self.write(vec![delete(DEVICE_LIST, user)]).await
    }

    /// With a copy, the library would ask only whether the members have changed, and never hear of the group's timer.
    async fn get_group_metadata(&self, _group: &str) -> Result<Option<Vec<u8>>> {
        Ok(None)
    }

    /// It takes away the copy that an earlier release may have kept.
    async fn put_group_metadata(&self, group: &str, _blob: &[u8]) -> Result<()> {
        self.delete_group_metadata(group).await
    }

    async fn delete_group_metadata(&self, group: &str) -> Result<()> {
        self.write_with(Urgency::Soon, vec![delete(GROUP, group)]).await
    }

    async fn get_tc_token(&self, jid: &str) -> Result<Option<TcTokenEntry>> {
        self.with_token(jid, |_| None).await
    }

    async fn put_tc_token(&self, jid: &str, entry: &TcTokenEntry) -> Result<()> {
        self.with_token(jid, |_| Some(Some(entry.clone()))).await.map(drop)
    }

    async fn delete_tc_token(&self, jid: &str) -> Result<()> {
        self.with_token(jid, |_| Some(None)).await.map(drop)
    }

    async fn touch_tc_token_sender_timestamp(&self, jid: &str, at: i64) -> Result<()> {
        let touch = |known: Option<&TcTokenEntry>| {
            let blank = TcTokenEntry { token: Vec::new(), token_timestamp: at, sender_timestamp: None };
            let entry = known.cloned().unwrap_or(blank);
            Some(Some(TcTokenEntry { sender_timestamp: entry.sender_timestamp.max(Some(at)), ..entry }))
        };
        self.with_token(jid, touch).await.map(drop)
    }

    async fn store_received_tc_token(&self, jid: &str, token: &[u8], token_timestamp: i64) -> Result<()> {
        let keep_newer = |known: Option<&TcTokenEntry>| {
            let is_newer = known.is_none_or(|known| known.token.is_empty() || known.token_timestamp <= token_timestamp);
            let sender_timestamp = known.and_then(|known| known.sender_timestamp);
            is_newer.then(|| Some(TcTokenEntry { token: token.to_vec(), token_timestamp, sender_timestamp }))
        };
        self.with_token(jid, keep_newer).await.map(drop)
    }

    async fn get_all_tc_token_jids(&self) -> Result<Vec<String>> {
        Ok(self.scan(TOKEN, "").await.into_iter().map(|(jid, _)| jid).collect())
    }

    async fn delete_expired_tc_tokens(&self, token_cutoff: i64, sender_cutoff: i64) -> Result<u32> {
        let mut tokens = self.tokens.lock().await;
        let mut expired = Vec::new();
        for (jid, entry) in self.scan(TOKEN, "").await {
            let entry: TcTokenEntry = from_json(&entry)?;
            let has_live_token = !entry.token.is_empty() && entry.token_timestamp >= token_cutoff;
            if !has_live_token && entry.sender_timestamp < Some(sender_cutoff) {
                tokens.remove(&jid);
                expired.push(delete(TOKEN, jid));
            }
        }
        let count = expired.len().try_into().unwrap_or(u32::MAX);
        self.write(expired).await.map(|()| count)
    }

    async fn store_sent_message(&self, chat: &str, id: &str, plaintext: &[u8]) -> Result<()> {
        self.note_sent(chat, id, plaintext).await
    }

    async fn take_sent_message(&self, chat: &str, id: &str) -> Result<Option<Vec<u8>>> {
        Ok(self.sent_message(chat, id).await)
    }

    /// The store removes expired keys for all sessions at once.
    async fn delete_expired_sent_messages(&self, _cutoff: i64) -> Result<u32> {
        Ok(0)
    }

    async fn store_pending_inbound(&self, chat: &str, sender: &str, id: &str, plaintext: &[u8]) -> Result<()> {
        self.note_decrypted(chat, sender, id, plaintext);
        Ok(())
    }

    async fn get_pending_inbound(&self, chat: &str, sender: &str, id: &str) -> Result<Option<Vec<u8>>> {
        self.redelivered(chat, sender, id).await
    }

    async fn delete_pending_inbound(&self, chat: &str, sender: &str, id: &str) -> Result<()> {
        self.forget_decrypted(chat, sender, id).await
    }
}
