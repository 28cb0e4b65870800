//! Calls, as far as their ringing goes. They end with the process.

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use wacore_binary::Node;
use wacore_binary::builder::NodeBuilder;

use super::{DeviceId, NOT_FOUND, Network};
use crate::stanza::{BuilderExt, NodeExt, new_id, node, now};

const CALLS_KEPT: usize = 1000;
const RINGING: &str = "ringing";

#[derive(Clone)]
pub(super) struct Call {
    id: String,
    caller: u64,
    called: u64,
    state: &'static str,
}

impl Network {
    fn signal(&mut self, call: &Call, action: NodeBuilder) -> Result<()> {
        let caller = self.directory.get(call.caller)?.lid_jid(0);
        let action = action.attr("call-id", &call.id).attr("call-creator", &caller).build();
        self.post_to_accounts(
            vec![call.called],
            &node("call").attr("from", caller).attr("id", new_id()).attr("t", now()).children([action]).build(),
        );
        Ok(())
    }

    /// Returns its id.
    pub(super) fn call(&mut self, caller: u64, called: u64, video: bool) -> Result<String> {
        let call = Call { id: new_id(), caller, called, state: RINGING };
        let media = [
            Some(node("audio").attr("enc", "opus").attr("rate", 16_000).build()),
            video.then(|| node("video").build()),
        ];
        let offer = node("offer").maybe("caller_pn", self.directory.get(caller)?.visible_number());
        self.signal(&call, offer.children(media.into_iter().flatten()))?;
        self.calls.truncate(CALLS_KEPT - 1);
        self.calls.push_front(call.clone());
        Ok(call.id)
    }

    /// The caller's phone then has every device that rings stop.
    pub(super) fn end_call(&mut self, me: u64, id: &str, is_answered: bool) -> Result<()> {
        let is_mine = |call: &&mut Call| {
            call.id == id && call.state == RINGING && (call.called == me || (call.caller == me && !is_answered))
        };
        let call = self.calls.iter_mut().find(is_mine).ok_or(NOT_FOUND)?;
        let reason;
        (call.state, reason) = match (call.called == me, is_answered) {
            (true, true) => ("accepted", "accepted_elsewhere"),
            (true, false) => ("rejected", "rejected_elsewhere"),
            (false, _) => ("missed", "timeout"),
        };
        let call = call.clone();
        self.signal(&call, node("terminate").attr("reason", reason))
    }

    pub(super) fn received_call(&mut self, device: DeviceId, stanza: &Node) -> Result<()> {
        let action = stanza.children().and_then(<[Node]>::first).context("an empty call")?;
        let link = (action.tag == "link_create")
            .then(|| node("link_create").attr("token", new_id()).copy(action, &["media"]).build());
        let ack = node("ack")
            .attr("class", "call")
            .attr("type", &*action.tag)
            .maybe("from", stanza.jid("to"))
            .copy(stanza, &["id"]);
        self.answer(device, &ack.children(link).build());
        match action.text("call-id").filter(|_| action.tag == "reject") {
            Some(id) => self.end_call(device.phone, &id, false),
            None => Ok(()),
        }
    }

    pub(super) fn calls_of(&self, me: u64) -> BTreeMap<String, String> {
        self.calls
            .iter()
            .filter(|call| call.caller == me || call.called == me)
            .map(|call| (call.id.clone(), call.state.to_owned()))
            .collect()
    }
}
