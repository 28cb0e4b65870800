//! The phone's side of the state that an account's devices keep in step.
//!
//! The server holds it as a list of encrypted patches for each collection, and the phone works out the present from
//! those.

use std::collections::HashMap;

use anyhow::{Context, Result, ensure};
use postern_model::{Timestamp, proto};
use wa::syncd_mutation::SyncdOperation;
use wacore::appstate::hash::{HashState, generate_patch_mac};
use wacore::appstate::{decode_record, encode_record, expand_app_state_keys};
use waproto::whatsapp as wa;

use super::Phone;
use crate::noise::mac;

const KEY_ID: [u8; 6] = [0, 0, 0, 0, 0, 1];

pub(crate) struct Entry {
    pub index: Vec<String>,
    pub value: wa::SyncActionValue,
    value_mac: Vec<u8>,
    record: wa::SyncdRecord,
}

#[derive(Default)]
pub(crate) struct Collection {
    hash: HashState,
    /// By the MAC of their index.
    pub entries: HashMap<Vec<u8>, Entry>,
}

impl Collection {
    fn advance(&mut self, mutations: &[wa::SyncdMutation]) -> Result<()> {
        self.hash.version += 1;
        self.hash.update_hash(mutations, |index, _| Ok(self.entries.get(index).map(|entry| entry.value_mac.clone()))).1
    }
}

impl Phone {
    fn app_state_key(&self) -> [u8; 32] {
        mac(&self.settings.seed, b"app state")
    }

    /// The message that gives a new device the key.
    pub(crate) fn app_state_key_share(&self) -> wa::Message {
        use wa::message::{
            AppStateSyncKey, AppStateSyncKeyData, AppStateSyncKeyFingerprint, AppStateSyncKeyId, AppStateSyncKeyShare,
        };
        let fingerprint = proto!(AppStateSyncKeyFingerprint {
            raw_id: self.registration_id(),
            current_index: 1_u32,
            device_indexes: vec![0, 1]
        });
        let key = proto!(AppStateSyncKey {
            key_id: proto!(AppStateSyncKeyId { key_id: KEY_ID.to_vec() }),
            key_data: proto!(AppStateSyncKeyData {
                key_data: self.app_state_key().to_vec(),
                fingerprint,
                timestamp: Timestamp::now().millis()
            }),
        });
        let protocol_message = proto!(wa::message::ProtocolMessage {
            r#type: wa::message::protocol_message::Type::APP_STATE_SYNC_KEY_SHARE,
            app_state_sync_key_share: AppStateSyncKeyShare { keys: vec![key] },
        });
        proto!(wa::Message { protocol_message })
    }

    /// Fails if any patch is not what its MACs say.
    pub(crate) fn replay<'a>(&self, name: &str, patches: impl IntoIterator<Item = &'a Vec<u8>>) -> Result<Collection> {
        let (keys, mut collection) = (expand_app_state_keys(&self.app_state_key()), Collection::default());
        for patch in patches {
            let patch = waproto::codec::syncd_patch_decode(patch)?;
            collection.advance(&patch.mutations)?;
            ensure!(
                patch.snapshot_mac == Some(collection.hash.generate_snapshot_mac(name, &keys.snapshot_mac)),
                "wrong snapshot MAC"
            );
            ensure!(
                patch.patch_mac == Some(generate_patch_mac(&patch, name, &keys.patch_mac, collection.hash.version)),
                "wrong patch MAC"
            );
            for mutation in &patch.mutations {
                let operation =
                    mutation.operation.and_then(|operation| operation.as_known()).unwrap_or(SyncdOperation::SET);
                let (read, macs) = decode_record(operation, &mutation.record, &keys, &KEY_ID, true)?;
                if operation == SyncdOperation::REMOVE {
                    collection.entries.remove(&macs.index_mac);
                } else {
                    let value = read.action_value.context("no value")?;
                    collection.entries.insert(
                        macs.index_mac,
                        Entry {
                            index: read.index,
                            value,
                            value_mac: macs.value_mac,
                            record: (*mutation.record).clone(),
                        },
                    );
                }
            }
        }
        Ok(collection)
    }

    pub(crate) fn snapshot(&self, name: &str, Collection { hash, entries }: Collection) -> wa::SyncdSnapshot {
        proto!(wa::SyncdSnapshot {
            version: proto!(wa::SyncdVersion { version: hash.version }),
            records: Vec::from_iter(entries.into_values().map(|entry| entry.record)),
            mac: hash.generate_snapshot_mac(name, &expand_app_state_keys(&self.app_state_key()).snapshot_mac),
            key_id: wa::KeyId { id: Some(KEY_ID.to_vec()) }
        })
    }

    /// The patch that sets one entry.
    pub(crate) fn patch(
        &self,
        name: &str,
        mut collection: Collection,
        index: &[&str],
        mut value: wa::SyncActionValue,
    ) -> Result<wa::SyncdPatch> {
        let keys = expand_app_state_keys(&self.app_state_key());
        value.timestamp = Some(Timestamp::now().millis());
        let mutations = vec![
            encode_record(SyncdOperation::SET, &serde_json::to_vec(index)?, &value, &keys, &KEY_ID, &rand::random(), 1)
                .0,
        ];
        collection.advance(&mutations)?;
        let snapshot_mac = collection.hash.generate_snapshot_mac(name, &keys.snapshot_mac);
        let mut patch =
            proto!(wa::SyncdPatch { snapshot_mac, key_id: wa::KeyId { id: Some(KEY_ID.to_vec()) }, mutations });
        patch.patch_mac = Some(generate_patch_mac(&patch, name, &keys.patch_mac, collection.hash.version));
        Ok(patch)
    }
}

impl Entry {
    /// Its value as a word.
    pub(crate) fn summary(&self) -> String {
        let value = &self.value;
        let name = value
            .push_name_setting
            .name
            .as_ref()
            .or(value.contact_action.full_name.as_ref())
            .or(value.label_edit_action.name.as_ref());
        let muted_until = value.mute_action.mute_end_timestamp.filter(|_| value.mute_action.muted == Some(true));
        let flags = [
            value.archive_chat_action.archived,
            value.pin_action.pinned,
            value.mute_action.muted,
            value.star_action.starred,
            value.mark_chat_as_read_action.read,
            value.label_association_action.labeled,
            value.label_edit_action.deleted.map(|deleted| !deleted),
        ];
        let flag = || flags.into_iter().flatten().next().unwrap_or(true).to_string();
        name.cloned().or(muted_until.map(|until| until.to_string())).unwrap_or_else(flag)
    }
}
