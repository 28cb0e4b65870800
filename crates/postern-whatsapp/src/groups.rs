//! Keeps what a send to a group depends on up to date: its timer, and its members' devices.

use std::collections::HashSet;

use parking_lot::Mutex;
use postern_model::arrival::Arrival;
use wacore_binary::{Jid, Node, NodeRef};
use whatsapp_rust::Freshness;

use crate::names::{Own, address, peer};

/// The names and timers in any answer about the account's groups. The library keeps neither.
pub(crate) fn facts_in(answer: &NodeRef<'_>, own: &Own) -> Vec<Arrival> {
    let listed = answer.get_children_by_tag("groups").flat_map(|list| list.get_children_by_tag("group"));
    let facts = |group: &NodeRef<'_>| {
        let mut members = group.get_children_by_tag("participant").filter_map(|it| it.get_attr("jid")?.to_jid());
        members.find(|member| own.is(&address(member)))?;
        let id = group.get_attr("id")?.as_str();
        let timer = group.get_optional_child("ephemeral").and_then(|timer| timer.attrs().optional_u64("expiration"));
        Some(Arrival::ChatFacts {
            chat: peer(&Jid::group(id.split('@').next()?), None),
            name: group.get_attr("subject").map(|subject| subject.as_str().into_owned()),
            ephemeral_seconds: timer.unwrap_or(0).try_into().ok(),
        })
    };
    answer.get_children_by_tag("group").chain(listed).filter_map(facts).collect()
}

/// The groups for which the server has counted other devices than the library did. The library takes no note of that.
#[derive(Default)]
pub(crate) struct StaleGroups(Mutex<HashSet<Jid>>);

impl StaleGroups {
    pub(crate) fn compare(&self, group: &Jid, sent: &Node, ack: &NodeRef<'_>) {
        let ours = sent.attrs.get("phash").map(|hash| hash.as_str());
        if ack.get_attr("phash").is_some_and(|theirs| Some(theirs.as_str()) != ours) {
            self.0.lock().insert(group.clone());
        }
    }

    /// For the next message to the group.
    pub(crate) fn take_freshness(&self, group: &Jid) -> Freshness {
        if self.0.lock().remove(group) { Freshness::Refresh } else { Freshness::CachePreferred }
    }
}
