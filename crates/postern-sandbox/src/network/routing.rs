//! Passes messages and receipts from one device to others, without reading them.

use std::collections::{BTreeSet, HashMap};

use anyhow::{Context, Result};
use wacore::messages::MessageUtils;
use wacore_binary::{Jid, JidExt, Node, NodeContent};

use super::{DeviceId, NOT_FOUND, Network, Refusal};
use crate::stanza::{BuilderExt, NodeExt, node, now};

/// The error for an account that may not start new chats.
const RESTRICTED: Refusal = Refusal(463, "restricted");

impl Network {
    /// A linked device is told of a refusal in the acknowledgement, and a phone by the error.
    pub(super) fn route_message(&mut self, sender: DeviceId, stanza: &Node) -> Result<()> {
        let to = stanza.jid("to").context("no recipient")?;
        let ack = node("ack").attr("class", "message").attr("from", &to).attr("t", now()).copy(stanza, &["id"]);
        match self.admit(sender, &to, stanza) {
            Err(refusal) if sender.device == 0 => return Err(refusal.into()),
            Err(Refusal(code, _)) => {
                self.answer(sender, &ack.attr("error", code).build());
                return Ok(());
            }
            Ok(()) => {}
        }
        let faults = self.directory.get(sender.phone)?.faults.clone();
        let is_lid_stale = sender.device != 0 && faults.refresh_lid;
        if is_lid_stale {
            self.directory.change(&mut self.journal, sender.phone, |account| account.faults.refresh_lid = false)?;
        }
        let ack = ack.maybe("phash", self.other_device_hash(sender, &to, stanza));
        let mut ack = Some(ack.maybe("refresh_lid", is_lid_stale.then_some("true")).build());
        if sender.device != 0 && faults.lose_ack {
            self.directory.change(&mut self.journal, sender.phone, |account| account.faults.lose_ack = false)?;
            self.end_stream(sender, None);
        }
        if let Some(ack) = ack.take_if(|_| !faults.reorder_receipts) {
            self.answer(sender, &ack);
        }
        match self.directory.account_of(&to).map(|account| account.phone) {
            Some(recipient) => self.route_to_person(sender, recipient, to, stanza)?,
            None if to.is_newsletter() => self.post_in_channel(sender, &to, stanza)?,
            None => self.route_to_many(sender, &to, stanza)?,
        }
        ack.inspect(|ack| self.answer(sender, ack));
        Ok(())
    }

    fn admit(&self, sender: DeviceId, to: &Jid, stanza: &Node) -> Result<(), Refusal> {
        match self.directory.account_of(to) {
            Some(recipient) if self.is_barred(sender, recipient.phone, stanza) => Err(RESTRICTED),
            Some(_) => Ok(()),
            None if to.is_status_broadcast() => Ok(()),
            None if to.is_newsletter() => self.channels.get(&to.to_string()).ok_or(NOT_FOUND)?.admit(sender.phone),
            None => self.groups.get(&to.to_string()).ok_or(NOT_FOUND)?.admit(sender.phone, stanza),
        }
    }

    /// The hash of the devices that a message should have been for, when its sender knew of others.
    fn other_device_hash(&self, sender: DeviceId, to: &Jid, stanza: &Node) -> Option<String> {
        if !self.conditions.is_strict || sender.device == 0 {
            return None;
        }
        if to.is_group() {
            let claimed = stanza.text("phash")?;
            return self.groups.get(&to.to_string())?.device_hash(&self.directory).filter(|hash| *hash != claimed);
        }
        let devices = self.devices_of([self.directory.account_of(to)?.phone, sender.phone], sender);
        let copies = stanza.get_optional_child("participants")?.get_children_by_tag("to");
        let listed: BTreeSet<_> = copies.filter_map(|copy| self.directory.device_of(&copy.jid("jid")?)).collect();
        let named = devices.iter().filter_map(|it| Some(self.directory.get(it.phone).ok()?.jid(it.device, to.is_pn())));
        (!devices.is_subset(&listed))
            .then(|| MessageUtils::participant_list_hash(&Vec::from_iter(named)).ok())
            .flatten()
    }

    /// Each account's phone and linked devices, once.
    pub(super) fn devices_of(&self, accounts: impl IntoIterator<Item = u64>, except: DeviceId) -> BTreeSet<DeviceId> {
        let accounts = accounts.into_iter().filter_map(|phone| self.directory.get(phone).ok());
        let devices =
            accounts.flat_map(|account| account.linked_devices().into_iter().chain([DeviceId::primary(account.phone)]));
        devices.filter(|device| *device != except).collect()
    }

    fn route_to_person(&mut self, sender: DeviceId, recipient: u64, to: Jid, stanza: &Node) -> Result<()> {
        let copies: Vec<(Jid, &Node)> = match stanza.get_optional_child("participants") {
            Some(list) => list.get_children_by_tag("to").filter_map(|copy| Some((copy.jid("jid")?, copy))).collect(),
            None => vec![(to, stanza)],
        };
        // A copy sent again to the sender's own device names the chat separately.
        let chat =
            stanza.jid("recipient").and_then(|jid| self.directory.account_of(&jid)).map_or(recipient, |it| it.phone);
        for (jid, copy) in copies {
            if let Some(target) = self.directory.device_of(&jid).filter(|target| *target != sender)
                && !self.directory.get(target.phone)?.profile.blocked.contains(&sender.phone)
            {
                let message = self.address_copy(sender, target, chat, stanza, copy)?;
                self.deliver(target, &message)?;
            }
        }
        Ok(())
    }

    /// Everyone gets the one ciphertext, after the key to it if the sender included that for them.
    fn route_to_many(&mut self, sender: DeviceId, chat: &Jid, stanza: &Node) -> Result<()> {
        let listed =
            stanza.get_optional_child("participants").into_iter().flat_map(|list| list.get_children_by_tag("to"));
        let mut keys: HashMap<_, _> =
            listed.filter_map(|copy| Some((self.directory.device_of(&copy.jid("jid")?)?, copy))).collect();
        let targets = match (stanza.jid("participant"), self.groups.get(&chat.to_string())) {
            (Some(asker), _) => self.directory.device_of(&asker).into_iter().collect(),
            (None, Some(group)) => self.devices_of(group.phones(), sender),
            (None, None) => self.devices_of(keys.keys().map(|device| device.phone).chain([sender.phone]), sender),
        };
        if let Some(loser) = self.directory.get(sender.phone)?.faults.lose_sender_key {
            keys.remove(&DeviceId::primary(loser));
            self.directory.change(&mut self.journal, sender.phone, |account| account.faults.lose_sender_key = None)?;
        }
        let account = self.directory.get(sender.phone)?;
        let by_number = self.goes_by_number(&chat.to_string());
        let message = node("message").attr("from", chat).attr("participant", account.jid(sender.device, by_number));
        let message = match by_number {
            true => message.attr("addressing_mode", "pn").attr("participant_lid", account.lid_jid(sender.device)),
            false => message.attr("addressing_mode", "lid").maybe("participant_pn", account.visible_number()),
        };
        let message = message.attr("t", now()).attr("notify", &account.name);
        let message = message.copy(stanza, &["id", "type", "edit"]).build();
        for target in targets {
            let key = keys.get(&target).and_then(|copy| copy.get_optional_child("enc"));
            let proof = stanza
                .get_optional_child("device-identity")
                .filter(|_| key.is_some() || stanza.jid("participant").is_some());
            let children =
                sealed_for(target, stanza, key.into_iter().chain(stanza.get_children_by_tag("enc")).chain(proof));
            self.deliver(target, &Node { content: Some(NodeContent::Nodes(children)), ..message.clone() })?;
        }
        Ok(())
    }

    pub(super) fn goes_by_number(&self, chat: &str) -> bool {
        self.groups.get(chat).is_some_and(|group| group.goes_by_number())
    }

    fn address_copy(&self, sender: DeviceId, target: DeviceId, chat: u64, stanza: &Node, copy: &Node) -> Result<Node> {
        let account = self.directory.get(sender.phone)?;
        let mut message = node("message")
            .attr("from", account.lid_jid(sender.device))
            .attr("t", now())
            .attr("notify", &account.name)
            .copy(stanza, &["id", "type", "edit", "category"]);
        if target.phone != sender.phone {
            message = message.maybe("sender_pn", account.visible_number());
        } else if stanza.text("category").is_none() {
            let chat = self.directory.get(chat)?;
            message = message.attr("recipient", chat.lid_jid(0)).maybe("peer_recipient_pn", chat.visible_number());
        }
        let children = copy.get_children_by_tag("enc").chain(stanza.get_optional_child("device-identity"));
        Ok(message.children(sealed_for(target, stanza, children)).build())
    }

    pub(super) fn route_receipt(&mut self, sender: DeviceId, stanza: &Node) -> Result<()> {
        let kind = stanza.text("type");
        let kind = kind.as_deref().unwrap_or("delivery");
        // These also tell the server that the device has the message.
        if sender.device != 0 && matches!(kind, "delivery" | "inactive" | "sender" | "peer_msg" | "hist_sync") {
            receipt_ids(stanza).iter().for_each(|id| self.dequeue(sender, "message", id, stanza));
        }
        let ack = node("ack").attr("class", "receipt").maybe("from", stanza.jid("to")).copy(stanza, &["id", "type"]);
        self.answer(sender, &ack.build());

        let shared = stanza.jid("to").filter(|to| to.is_group() || to.is_status_broadcast());
        let writer = stanza.jid(if shared.is_some() { "participant" } else { "to" });
        let Some(mut target) = writer.and_then(|writer| self.directory.device_of(&writer)) else { return Ok(()) };
        if matches!(kind, "peer_msg" | "hist_sync" | "read-self" | "played-self") {
            return Ok(());
        }
        let by_number = shared.as_ref().is_some_and(|chat| self.goes_by_number(&chat.to_string()));
        let from = self.directory.get(sender.phone)?.jid(sender.device, by_number);
        let receipt = match shared {
            Some(chat) => node("receipt").attr("from", chat).attr("participant", from),
            None => node("receipt").attr("from", from),
        };
        let receipt = receipt.attr("t", now()).copy(stanza, &["id", "type", "recipient", "category"]);
        let receipt = receipt.apply_content(stanza.content.clone()).build();
        // It asks the account's phone to upload a file again.
        if kind == "server-error" {
            target.device = 0;
        }
        // A retry is for the device that encrypted; the others move the ticks on every device of the account.
        if matches!(kind, "retry" | "sender" | "server-error") {
            return self.deliver(target, &receipt);
        }
        let mut targets = self.directory.get(target.phone)?.linked_devices();
        targets.push(DeviceId::primary(target.phone));
        targets.into_iter().filter(|target| *target != sender).try_for_each(|target| self.deliver(target, &receipt))
    }

    fn deliver(&mut self, target: DeviceId, stanza: &Node) -> Result<()> {
        if target.device == 0 {
            return self.deliver_to_phone(target.phone, stanza);
        }
        if stanza.tag == "message"
            && stanza.text("category").is_none()
            && self.directory.get(target.phone)?.faults.withhold
        {
            self.directory.change(&mut self.journal, target.phone, |account| account.faults.withhold = false)?;
            let content = Some(NodeContent::Nodes(vec![node("unavailable").build()]));
            self.post(target, &Node { content, ..stanza.clone() });
        } else {
            self.post(target, stanza);
        }
        Ok(())
    }

    /// Acknowledgements are not queued: one that misses its connection is lost.
    pub(super) fn answer(&mut self, device: DeviceId, ack: &Node) {
        if let Some(link) = self.link_of(device) {
            self.send(link, ack);
        }
    }
}

/// Linked devices are not given what may be viewed only once.
fn sealed_for<'a>(target: DeviceId, stanza: &Node, children: impl Iterator<Item = &'a Node>) -> Vec<Node> {
    if target.device != 0 && stanza.get_children_by_tag("meta").any(|meta| meta.text("view_once").is_some()) {
        return vec![node("unavailable").attr("type", "view_once").build()];
    }
    children.cloned().collect()
}

pub(super) fn receipt_ids(receipt: &Node) -> Vec<String> {
    let more = receipt.get_optional_child("list").into_iter().flat_map(|list| list.get_children_by_tag("item"));
    std::iter::once(receipt).chain(more).filter_map(|holder| holder.text("id")).map(String::from).collect()
}
