//! The one-time keys that devices leave with the server.

use std::collections::{HashMap, VecDeque};

use anyhow::Result;
use wacore_binary::Node;

use super::Network;
use super::accounts::{Bundle, DeviceId, SignedPreKey, key_id};
use crate::journal::Journal;
use crate::stanza::{NodeExt, big_endian, leaf, node, notification, parent, server};

const KEPT_PER_DEVICE: usize = 2000;
const LOW: usize = 5;

type Stock = VecDeque<(u32, [u8; 32])>;

#[derive(Default)]
pub(super) struct PreKeys(HashMap<DeviceId, Stock>);

impl PreKeys {
    pub(super) fn load(journal: &Journal) -> Result<Self> {
        let mut stocks = HashMap::new();
        for (device, packed) in journal.load("pre_keys")? {
            let unpack = |entry: &[u8]| Ok((big_endian(&entry[..4]), entry[4..].try_into()?));
            stocks.insert(device.parse()?, packed.chunks_exact(36).map(unpack).collect::<Result<_>>()?);
        }
        Ok(Self(stocks))
    }

    fn change<T>(&mut self, journal: &mut Journal, device: DeviceId, change: impl FnOnce(&mut Stock) -> T) -> T {
        let stock = self.0.entry(device).or_default();
        let outcome = change(stock);
        let pack = |(id, key): &(u32, [u8; 32])| id.to_be_bytes().into_iter().chain(*key);
        journal.put("pre_keys", || (device.to_string(), stock.iter().flat_map(pack).collect()));
        outcome
    }

    pub(super) fn forget(&mut self, journal: &mut Journal, device: DeviceId) {
        self.0.remove(&device);
        journal.delete("pre_keys", device);
    }

    fn count(&self, device: DeviceId) -> usize {
        self.0.get(&device).map_or(0, Stock::len)
    }
}

impl Network {
    /// Uses up one of the device's one-time keys, if it has any left.
    pub(super) fn take_bundle(&mut self, id: DeviceId) -> Result<Bundle> {
        if id.device == 0 {
            let (phone, journal) = self.phone_mut(id.phone)?;
            return phone.next_bundle(journal);
        }
        let bundle = self.directory.companion(id)?.bundle.clone();
        let pre_key = self.pre_keys.change(&mut self.journal, id, Stock::pop_front);
        if pre_key.is_some() && self.pre_keys.count(id) == LOW - 1 {
            let count = node("count").attr("value", LOW - 1).build();
            self.post(id, &notification("encrypt", server()).children([count]).build());
        }
        Ok(Bundle { pre_key, ..bundle })
    }

    /// `None` for a request that is not understood.
    pub(super) fn answer_encrypt(&mut self, asker: DeviceId, iq: &Node, request: &Node) -> Result<Option<Vec<Node>>> {
        Ok(Some(match &*request.tag {
            "count" => vec![node("count").attr("value", self.pre_keys.count(asker)).build()],
            "digest" => vec![self.digest(asker)?],
            "key" => {
                let users: Vec<_> =
                    request.get_children_by_tag("user").map(|user| self.bundle_node(asker, user)).collect();
                vec![parent("list", users)]
            }
            "rotate" => {
                self.set_signed_pre_key(asker, request)?;
                Vec::new()
            }
            _ if iq.get_optional_child("list").is_some() => {
                self.set_signed_pre_key(asker, iq)?;
                let parse = |key: &Node| Ok((key.number("id")?, key.key("value")?));
                let fresh: Vec<_> = iq.child("list")?.get_children_by_tag("key").map(parse).collect::<Result<_>>()?;
                self.pre_keys.change(&mut self.journal, asker, |stock| {
                    stock.retain(|(id, _)| fresh.iter().all(|(fresh_id, _)| fresh_id != id));
                    stock.extend(fresh);
                    stock.drain(..stock.len().saturating_sub(KEPT_PER_DEVICE));
                });
                Vec::new()
            }
            _ => return Ok(None),
        }))
    }

    fn set_signed_pre_key(&mut self, id: DeviceId, holder: &Node) -> Result<()> {
        let key = SignedPreKey::parse(holder.child("skey")?)?;
        self.directory.change(&mut self.journal, id.phone, |account| {
            if let Some(companion) = account.companions.get_mut(&id.device) {
                companion.bundle.signed_pre_key = key;
            }
        })
    }

    fn digest(&self, id: DeviceId) -> Result<Node> {
        let bundle = &self.directory.companion(id)?.bundle;
        let stock = || self.pre_keys.0.get(&id).into_iter().flatten();
        let keys: Vec<&[u8]> = stock().map(|(_, key)| key.as_slice()).collect();
        let signed = &bundle.signed_pre_key;
        let hash = wacore::prekeys::compute_key_bundle_digest(&bundle.identity, &signed.key, &signed.signature, &keys);
        let list = parent("list", stock().map(|(id, _)| key_id(*id)));
        Ok(parent("digest", identity_nodes(bundle).into_iter().chain([list, leaf("hash", hash)])))
    }

    fn bundle_node(&mut self, asker: DeviceId, user: &Node) -> Node {
        let keyless = self.directory.get(asker.phone).ok().and_then(|account| account.faults.keyless);
        let device =
            user.jid("jid").and_then(|jid| self.directory.device_of(&jid)).filter(|it| Some(it.phone) != keyless);
        let children = match device.and_then(|device| Some((device, self.take_bundle(device).ok()?))) {
            Some((device, bundle)) => {
                let pre_key = bundle.pre_key.map(|(id, key)| parent("key", [key_id(id), leaf("value", key)]));
                let proof = self.directory.companion(device).ok().map(|it| leaf("device-identity", it.proof.clone()));
                identity_nodes(&bundle).into_iter().chain(pre_key).chain(proof).collect()
            }
            None => vec![node("error").attr("code", 406).attr("text", "not-acceptable").build()],
        };
        node("user").attr("jid", user.jid("jid").unwrap_or_default()).children(children).build()
    }
}

fn identity_nodes(bundle: &Bundle) -> [Node; 4] {
    const CURVE_25519: u8 = 5;
    [
        leaf("registration", bundle.registration_id.to_be_bytes()),
        leaf("type", [CURVE_25519]),
        leaf("identity", bundle.identity),
        bundle.signed_pre_key.node(),
    ]
}
