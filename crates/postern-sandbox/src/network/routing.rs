//! Passes messages and receipts from one device to others, without reading them.

use anyhow::{Context, Result};
use wacore_binary::{Jid, Node};

use super::{DeviceId, Network};
use crate::stanza::{BuilderExt, NodeExt, node, now};

impl Network {
    pub(super) fn route_message(&mut self, sender: DeviceId, stanza: &Node) -> Result<()> {
        let to = stanza.jid("to").context("no recipient")?;
        let ack = node("ack").attr("class", "message").attr("from", &to).attr("t", now()).copy(stanza, &["id"]);
        let Some(recipient) = self.directory.account_of(&to).map(|account| account.phone) else {
            self.answer(sender, &ack.attr("error", 404).build());
            return Ok(());
        };
        let faults = self.directory.get(sender.phone)?.faults.clone();
        let is_linked_device = sender.device != 0;
        if is_linked_device && faults.refuses(recipient) {
            self.answer(sender, &ack.attr("error", 463).build());
            return Ok(());
        }

        let mut ack = Some(ack.build());
        if is_linked_device && faults.lose_ack {
            self.directory.change(&mut self.journal, sender.phone, |account| account.faults.lose_ack = false)?;
            self.end_stream(sender, None);
        }
        if let Some(ack) = ack.take_if(|_| !faults.reorder_receipts) {
            self.answer(sender, &ack);
        }
        let copies: Vec<(Jid, &Node)> = match stanza.get_optional_child("participants") {
            Some(list) => list.get_children_by_tag("to").filter_map(|copy| Some((copy.jid("jid")?, copy))).collect(),
            None => vec![(to, stanza)],
        };
        // A copy sent again to the sender's own device names the chat separately.
        let chat =
            stanza.jid("recipient").and_then(|jid| self.directory.account_of(&jid)).map_or(recipient, |it| it.phone);
        for (jid, copy) in copies {
            if let Some(target) = self.directory.device_of(&jid).filter(|target| *target != sender) {
                let message = self.address_copy(sender, target, chat, stanza, copy)?;
                self.deliver(target, &message)?;
            }
        }
        ack.inspect(|ack| self.answer(sender, ack));
        Ok(())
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
        Ok(message.children(children.cloned()).build())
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

        let Some(target) = stanza.jid("to").and_then(|to| self.directory.device_of(&to)) else { return Ok(()) };
        if matches!(kind, "peer_msg" | "hist_sync" | "read-self" | "played-self") {
            return Ok(());
        }
        let from = self.directory.get(sender.phone)?.lid_jid(sender.device);
        let receipt = node("receipt").attr("from", from).attr("t", now());
        let receipt = receipt.copy(stanza, &["id", "type", "recipient", "category"]);
        let receipt = receipt.apply_content(stanza.content.clone()).build();
        // A retry is for the device that encrypted; the others move the ticks on every device of the account.
        if matches!(kind, "retry" | "sender") {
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
        self.post(target, stanza);
        Ok(())
    }

    /// Acknowledgements are not queued: one that misses its connection is lost.
    fn answer(&mut self, device: DeviceId, ack: &Node) {
        if let Some(link) = self.link_of(device) {
            self.send(link, ack);
        }
    }
}

pub(super) fn receipt_ids(receipt: &Node) -> Vec<String> {
    let more = receipt.get_optional_child("list").into_iter().flat_map(|list| list.get_children_by_tag("item"));
    std::iter::once(receipt).chain(more).filter_map(|holder| holder.text("id")).map(String::from).collect()
}
