//! Who is online and who is typing. None of it is queued.

use anyhow::{Context, Result};
use postern_model::address::Address;
use postern_model::arrival::PresenceState;
use wacore_binary::Node;

use super::phone_sending::chat_jid;
use super::{DeviceId, Network};
use crate::stanza::{BuilderExt, NodeExt, node, now};

impl Network {
    pub(super) fn received_presence(&mut self, device: DeviceId, stanza: &Node) -> Result<()> {
        let Some(other) = stanza.jid("to") else {
            self.mailboxes.entry(device).or_default().presence = stanza.text("type").map(String::from);
            return self.tell_followers(device.phone);
        };
        let Some(other) = self.directory.account_of(&other).map(|account| account.phone) else { return Ok(()) };
        let followers = self.followers.entry(other).or_default();
        if stanza.text("type").as_deref() == Some("subscribe") {
            followers.insert(device);
            self.answer(device, &self.presence_of(other)?);
        } else {
            followers.remove(&device);
        }
        Ok(())
    }

    fn presence_of(&self, phone: u64) -> Result<Node> {
        let account = self.directory.get(phone)?;
        let is_shown = |device: &DeviceId| {
            self.link_of(*device).is_some() && self.mailboxes[device].presence.as_deref() == Some("available")
        };
        let is_online = self.phones.get(&phone).is_some_and(|phone| phone.is_online)
            || account.linked_devices().iter().any(is_shown);
        let presence = node("presence").attr("from", account.lid_jid(0));
        Ok(if is_online { presence } else { presence.attr("type", "unavailable").attr("last", now()) }.build())
    }

    fn tell_followers(&mut self, phone: u64) -> Result<()> {
        for follower in self.followers.get(&phone).cloned().unwrap_or_default() {
            self.answer(follower, &self.presence_of(phone)?);
        }
        Ok(())
    }

    /// In a chat of two it reaches only those who follow the sender's presence.
    pub(super) fn route_chat_state(&mut self, sender: DeviceId, stanza: &Node) -> Result<()> {
        let (to, from) = (stanza.jid("to").context("no chat")?, self.directory.get(sender.phone)?.lid_jid(0));
        let (targets, shown) = match self.groups.get(&to.to_string()).filter(|group| group.has(sender.phone)) {
            Some(group) => {
                (self.devices_of(group.phones(), sender), node("chatstate").attr("from", &to).attr("participant", from))
            }
            None => {
                let (mut followers, other) =
                    (self.followers.get(&sender.phone).cloned().unwrap_or_default(), self.directory.account_of(&to));
                followers.retain(|follower| other.is_some_and(|other| other.phone == follower.phone));
                (followers, node("chatstate").attr("from", from))
            }
        };
        let shown = shown.apply_content(stanza.content.clone()).build();
        targets
            .into_iter()
            .filter(|target| target.phone != sender.phone)
            .for_each(|target| self.answer(target, &shown));
        Ok(())
    }

    pub(super) fn show_presence(&mut self, me: u64, state: PresenceState, chat: Option<Address>) -> Result<()> {
        let activity = match state {
            PresenceState::Available | PresenceState::Unavailable => {
                self.phone_mut(me)?.0.is_online = state == PresenceState::Available;
                return self.tell_followers(me);
            }
            PresenceState::Paused => node("paused"),
            typing => node("composing").maybe("media", (typing == PresenceState::Recording).then_some("audio")),
        };
        let chat =
            self.chat_named(&chat.ok_or_else(|| postern_model::Error::invalid("chat", "is required for typing"))?)?;
        self.route_chat_state(
            DeviceId::primary(me),
            &node("chatstate").attr("to", chat_jid(&chat)?).children([activity.build()]).build(),
        )
    }
}
