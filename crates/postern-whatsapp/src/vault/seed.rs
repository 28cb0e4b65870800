//! A device's keys from elsewhere, in the vault's own layout.

use postern_core::ports::store::KeyWrite;
use wacore::store::Device;
use wacore::store::error::Result;
use wacore::store::traits::{AppStateSyncKey, LidPnMappingEntry, TcTokenEntry};

use super::{DEVICE, app_state, protocol, put, put_json, signal};

#[derive(Default)]
pub(crate) struct Seed(Vec<KeyWrite>);

impl Seed {
    pub(crate) fn pre_key(&mut self, id: u32, record: Vec<u8>) {
        self.0.push(put(signal::PRE_KEY, id.to_string(), record));
    }

    pub(crate) fn session(&mut self, address: &str, record: &[u8], identity: Option<[u8; 32]>) {
        self.0.push(put(signal::SESSION, address, record.to_vec()));
        self.0.extend(identity.map(|key| put(signal::IDENTITY, address, key.to_vec())));
    }

    pub(crate) fn sender_key(&mut self, name: &str, record: &[u8]) {
        self.0.push(put(signal::SENDER_KEY, name, record.to_vec()));
    }

    pub(crate) fn sync_key(&mut self, id: &[u8], key: &AppStateSyncKey) -> Result<()> {
        put_json(app_state::KEY, hex::encode(id), key).map(|write| self.0.push(write))
    }

    pub(crate) fn lid(&mut self, entry: &LidPnMappingEntry) -> Result<()> {
        self.0.extend([
            put_json(protocol::LID, &entry.lid, entry)?,
            put_json(protocol::LID_BY_PHONE, &entry.phone_number, entry)?,
        ]);
        Ok(())
    }

    pub(crate) fn token(&mut self, user: &str, entry: &TcTokenEntry) -> Result<()> {
        put_json(protocol::TOKEN, user, entry).map(|write| self.0.push(write))
    }

    pub(crate) fn of_device(mut self, device: &Device) -> Result<Vec<KeyWrite>> {
        self.0.push(put_json(DEVICE, "", device)?);
        Ok(self.0)
    }
}
