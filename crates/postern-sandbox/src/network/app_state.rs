//! The server's side of the state that an account's devices keep in step: a list of patches for each collection.

use std::collections::{BTreeMap, HashMap};

use anyhow::{Context, Result};
use buffa::Message;
use postern_model::proto;
use wacore::download::MediaType;
use wacore::upload::encrypt_media;
use wacore_binary::Node;
use waproto::whatsapp as wa;

use super::{DeviceId, Network};
use crate::journal::Journal;
use crate::phone::Collection;
use crate::stanza::{BuilderExt, NodeExt, leaf, node, notification, parent, server};

/// The collection and the index of the account's name.
const NAME: (&str, &str) = ("critical_block", "setting_pushName");

#[derive(Default)]
pub(super) struct Patches(HashMap<(u64, String), Vec<Vec<u8>>>);

impl Patches {
    pub(super) fn load(journal: &Journal) -> Result<Self> {
        let mut patches = Self::default();
        for (name, patch) in journal.load("patch")? {
            let (phone, collection) =
                name.rsplit_once('/').and_then(|(start, _)| start.split_once('/')).context("not a patch")?;
            patches.0.entry((phone.parse()?, collection.to_owned())).or_default().push(patch);
        }
        Ok(patches)
    }

    fn of(&self, phone: u64, collection: &str) -> &[Vec<u8>] {
        self.0.get(&(phone, collection.to_owned())).map_or(&[], Vec::as_slice)
    }
}

fn name_in(collection: &Collection) -> Option<String> {
    collection.entries.values().find_map(|entry| entry.value.push_name_setting.name.clone())
}

impl Network {
    pub(super) fn answer_app_state(&mut self, asker: DeviceId, request: &Node) -> Result<Node> {
        let mut answers = Vec::new();
        for collection in request.get_children_by_tag("collection") {
            let name = collection.text("name").context("no name")?;
            let mut known: usize = collection.text("version").map_or(Ok(0), |version| version.parse())?;
            if self.directory.get(asker.phone)?.faults.refuse_sync {
                let error = node("error").attr("code", 500).attr("text", "internal-server-error").build();
                answers.push(node("collection").attr("name", &*name).attr("type", "error").children([error]).build());
                continue;
            }
            if name == NAME.0 && known == 0 {
                self.record_name(asker)?;
            }
            let mut conflict = None;
            if let Some(patch) = collection.get_optional_child("patch") {
                if known == self.patches.of(asker.phone, &name).len() {
                    self.append_patch(asker, &name, waproto::codec::syncd_patch_decode(patch.bytes())?)?;
                    known += 1;
                } else {
                    conflict = Some(node("error").attr("code", 409).attr("text", "conflict").build());
                }
            }
            let all = self.patches.of(asker.phone, &name);
            let mut snapshot = None;
            if self.conditions.is_strict
                && !all.is_empty()
                && collection.text("return_snapshot").as_deref() == Some("true")
            {
                (snapshot, known) = (Some(self.snapshot(asker.phone, &name)?), all.len());
            }
            let news = all
                .get(known..)
                .filter(|news| !news.is_empty())
                .map(|news| parent("patches", news.iter().map(|it| leaf("patch", it.clone()))));
            let answer = node("collection")
                .attr("name", &*name)
                .attr("version", all.len())
                .maybe("type", conflict.as_ref().map(|_| "error"));
            answers.push(answer.children(conflict.into_iter().chain(snapshot).chain(news)).build());
        }
        Ok(parent("sync", answers))
    }

    fn collection(&self, phone: u64, name: &str) -> Result<Collection> {
        self.phones.get(&phone).context("no such phone")?.replay(name, self.patches.of(phone, name))
    }

    /// The whole of a collection, as a file on the media server.
    fn snapshot(&self, me: u64, name: &str) -> Result<Node> {
        let snapshot = self.phones.get(&me).context("no such phone")?.snapshot(name, self.collection(me, name)?);
        let sealed = encrypt_media(&snapshot.encode_to_vec(), MediaType::AppState)?;
        let file = proto!(wa::ExternalBlobReference {
            direct_path: self.cdn.put(&sealed.data_to_upload)?,
            media_key: sealed.media_key.to_vec(),
            file_size_bytes: sealed.data_to_upload.len() as u64,
            file_sha256: sealed.file_sha256.to_vec(),
            file_enc_sha256: sealed.file_enc_sha256.to_vec()
        });
        Ok(leaf("snapshot", file.encode_to_vec()))
    }

    /// A new device learns the account's name from here.
    fn record_name(&mut self, newcomer: DeviceId) -> Result<()> {
        let (name, collection) =
            (self.directory.get(newcomer.phone)?.name.clone(), self.collection(newcomer.phone, NAME.0)?);
        if name_in(&collection).as_ref() == Some(&name) {
            return Ok(());
        }
        let value =
            proto!(wa::SyncActionValue { push_name_setting: proto!(wa::sync_action_value::PushNameSetting { name }) });
        let patch = self.phone_mut(newcomer.phone)?.0.patch(NAME.0, collection, &[NAME.1], value)?;
        self.append_patch(newcomer, NAME.0, patch)
    }

    /// Has the phone set an entry.
    pub(super) fn set_synced(&mut self, me: u64, name: &str, index: &[&str], value: wa::SyncActionValue) -> Result<()> {
        let collection = self.collection(me, name)?;
        let patch = self.phone_mut(me)?.0.patch(name, collection, index, value)?;
        self.append_patch(DeviceId::primary(me), name, patch)
    }

    /// WhatsApp's server would take a patch that the phone cannot read. Refusing it shows the fault at once.
    fn append_patch(&mut self, writer: DeviceId, name: &str, mut patch: wa::SyncdPatch) -> Result<()> {
        let (me, earlier) = (writer.phone, self.patches.of(writer.phone, name));
        let version = earlier.len() as u64 + 1;
        patch.version = proto!(wa::SyncdVersion { version }).into();
        let patch = waproto::codec::syncd_patch_to_vec(&patch);
        let collection = self.phones.get(&me).context("no such phone")?.replay(name, earlier.iter().chain([&patch]))?;
        self.journal.put("patch", || (format!("{me}/{name}/{version:010}"), patch.clone()));
        self.patches.0.entry((me, name.to_owned())).or_default().push(patch);
        if let Some(name) = name_in(&collection) {
            self.directory.change(&mut self.journal, me, |account| account.name = name)?;
        }
        let notice = notification("server_sync", server())
            .children([node("collection").attr("name", name).attr("version", version).build()])
            .build();
        self.directory
            .get(me)?
            .linked_devices()
            .into_iter()
            .filter(|device| *device != writer)
            .for_each(|device| self.post(device, &notice));
        Ok(())
    }

    pub(super) fn synced_state(&self, me: u64) -> Result<BTreeMap<String, String>> {
        let by_number = |part: &String| {
            let account = part.contains('@').then(|| self.directory.account_of(&part.parse().ok()?)).flatten();
            account.map_or_else(|| part.clone(), |account| account.phone.to_string())
        };
        let mut state = BTreeMap::new();
        for (_, name) in self.patches.0.keys().filter(|(phone, _)| *phone == me) {
            let entries = self.collection(me, name)?.entries.into_values();
            state.extend(
                entries.map(|entry| (Vec::from_iter(entry.index.iter().map(by_number)).join("/"), entry.summary())),
            );
        }
        Ok(state)
    }
}
