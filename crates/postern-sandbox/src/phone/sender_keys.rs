//! A phone's keys for groups and status: one chain of its own for each chat, and one for each device that writes there.

use std::collections::{HashMap, HashSet};

use anyhow::Result;
use async_trait::async_trait;
use wacore::libsignal::protocol::{self as signal, SenderKeyRecord, SignalProtocolError};
use wacore::libsignal::store::sender_key_name::SenderKeyName;
use wacore::messages::MessageUtils;

use super::Phone;
use super::signal::now;
use crate::journal::Journal;
use crate::network::DeviceId;

#[derive(Default)]
pub(super) struct SenderKeys {
    pub records: HashMap<String, SenderKeyRecord>,
    /// Who has been given the phone's key for each chat. Forgetting it only has the key sent again.
    holders: HashSet<(String, DeviceId)>,
}

fn name(chat: &str, sender: DeviceId) -> SenderKeyName {
    SenderKeyName::from_parts(chat, &sender.to_string())
}

impl Phone {
    /// False if the device has it already.
    pub(crate) fn note_key_holder(&mut self, chat: &str, device: DeviceId) -> bool {
        self.sender_keys.holders.insert((chat.to_owned(), device))
    }

    pub(crate) fn forget_key_holder(&mut self, device: DeviceId) {
        self.sender_keys.holders.retain(|(_, holder)| *holder != device);
    }

    /// The key as it stands before the message, and the message.
    pub(crate) fn encrypt_for_all(
        &mut self,
        journal: &mut Journal,
        chat: &str,
        plaintext: Vec<u8>,
    ) -> Result<(Vec<u8>, Vec<u8>)> {
        let (name, keys, rng) = (name(chat, DeviceId::primary(self.number)), &mut self.sender_keys, &mut rand::rng());
        let key = now(signal::create_sender_key_distribution_message(&name, keys, rng))?;
        let message = now(signal::group_encrypt(keys, &name, &MessageUtils::pad_message_v2(plaintext), rng))?;
        self.save_sender_key(journal, &name);
        Ok((key.serialized().to_vec(), message.serialized().to_vec()))
    }

    pub(crate) fn learn_sender_key(
        &mut self,
        journal: &mut Journal,
        chat: &str,
        sender: DeviceId,
        key: &[u8],
    ) -> Result<()> {
        let name = name(chat, sender);
        now(signal::process_sender_key_distribution_message(&name, &key.try_into()?, &mut self.sender_keys))?;
        self.save_sender_key(journal, &name);
        Ok(())
    }

    pub(super) fn decrypt_from_all(
        &mut self,
        journal: &mut Journal,
        chat: &str,
        sender: DeviceId,
        ciphertext: &[u8],
    ) -> Result<Vec<u8>> {
        let name = name(chat, sender);
        let padded = now(signal::group_decrypt(ciphertext, &mut self.sender_keys, &name))?;
        self.save_sender_key(journal, &name);
        Ok(padded)
    }

    fn save_sender_key(&self, journal: &mut Journal, name: &SenderKeyName) {
        if let Some(record) = self.sender_keys.records.get(name.cache_key()) {
            journal.put("sender_key", || {
                (format!("{}/{}", self.number, name.cache_key()), record.serialize().unwrap_or_default())
            });
        }
    }
}

#[async_trait]
impl signal::SenderKeyStore for SenderKeys {
    async fn store_sender_key(
        &mut self,
        name: &SenderKeyName,
        mut record: SenderKeyRecord,
    ) -> Result<(), SignalProtocolError> {
        record.waive_counter_lease()?;
        self.records.insert(name.cache_key().to_owned(), record);
        Ok(())
    }

    async fn load_sender_key(&self, name: &SenderKeyName) -> Result<Option<SenderKeyRecord>, SignalProtocolError> {
        Ok(self.records.get(name.cache_key()).cloned())
    }
}
