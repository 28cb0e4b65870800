//! Connections: logging in, and passing their stanzas on.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use anyhow::Result;
use bytes::Bytes;
use tokio::sync::mpsc;
use wacore_binary::Node;
use waproto::whatsapp as wa;

use super::pairing::Newcomer;
use super::{DeviceId, Network};
use crate::encoding::encode;
use crate::stanza::{NodeExt, node, now, parent};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct LinkId(u64);

impl LinkId {
    pub(crate) fn next() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Self(NEXT.fetch_add(1, Ordering::Relaxed))
    }
}

/// Encoded stanzas for one socket. The socket is cut when their channel closes, and closed politely by an empty one.
pub(crate) struct Output {
    pub stanzas: Vec<Bytes>,
    pub due: Instant,
}

pub(super) struct Link {
    sender: mpsc::Sender<Output>,
    unsent: Vec<Bytes>,
    pub stalled_until: Instant,
    closing: bool,
    pub silent: bool,
    pub role: Role,
}

pub(super) enum Role {
    Nobody,
    Newcomer(Box<Newcomer>),
    Device(DeviceId),
}

impl Network {
    pub(crate) fn connected(
        &mut self,
        link: LinkId,
        sender: mpsc::Sender<Output>,
        noise_key: [u8; 32],
        payload: &wa::ClientPayload,
    ) {
        self.links.insert(
            link,
            Link {
                sender,
                unsent: Vec::new(),
                stalled_until: Instant::now(),
                closing: false,
                silent: false,
                role: Role::Nobody,
            },
        );
        let refusal = match payload.username {
            Some(phone) => {
                let device = payload.device.and_then(|device| device.try_into().ok()).unwrap_or_default();
                self.log_in(link, DeviceId { phone, device }, noise_key, payload).err()
            }
            None => self.welcome_newcomer(link, noise_key, payload).err().map(|_| failure(400)),
        };
        if let Some(refusal) = refusal {
            self.send(link, &refusal);
            self.close(link);
        }
    }

    fn log_in(
        &mut self,
        link: LinkId,
        id: DeviceId,
        noise_key: [u8; 32],
        payload: &wa::ClientPayload,
    ) -> Result<(), Box<Node>> {
        if !self.directory.companion(id).is_ok_and(|companion| companion.noise_key == noise_key) {
            return Err(failure(401));
        }
        self.mailboxes.entry(id).or_default().logins += 1;
        let account = self.directory.get(id.phone).map_err(|_| failure(401))?;
        account.faults.admit(payload.user_agent.app_version.tertiary.unwrap_or(0))?;
        let success = node("success").attr("t", now()).attr("lid", account.lid_jid(id.device)).build();

        self.end_stream(id, Some(&conflict("replaced")));
        self.set_role(link, Role::Device(id));
        self.send(link, &success);
        self.attach(id, link);
        if payload.passive != Some(true) {
            self.announce_backlog(id);
        }
        Ok(())
    }

    pub(super) fn set_role(&mut self, link: LinkId, role: Role) {
        if let Some(link) = self.links.get_mut(&link) {
            link.role = role;
        }
    }

    pub(crate) fn disconnected(&mut self, link: LinkId) {
        self.close(link);
    }

    pub(crate) fn received(&mut self, link: LinkId, stanza: &Node) {
        let Some(state) = self.links.get(&link).filter(|state| !state.silent && !state.closing) else { return };
        let handled = match state.role {
            Role::Device(id) => self.received_from_device(link, id, stanza),
            Role::Newcomer(_) => self.received_from_newcomer(link, stanza),
            Role::Nobody => Ok(()),
        };
        if let Err(error) = handled {
            tracing::warn!("the sandbox cannot handle a <{}>: {error:#}", stanza.tag);
        }
    }

    fn received_from_device(&mut self, link: LinkId, id: DeviceId, stanza: &Node) -> Result<()> {
        let first_child = stanza.children().and_then(<[Node]>::first);
        match &*stanza.tag {
            _ if self.loses(id, stanza)? => {}
            "iq" => self.answer_query(link, id, stanza),
            "message" => self.route_message(id, stanza)?,
            "receipt" => self.route_receipt(id, stanza)?,
            "ack" => self.acknowledged(id, stanza),
            "ib" => {
                if let Some(count) = stanza.get_optional_child("offline_batch").and_then(|batch| batch.text("count")) {
                    self.send_backlog(id, count.parse()?);
                }
            }
            "presence" => self.received_presence(id, stanza)?,
            "chatstate" => {
                self.mailboxes.entry(id).or_default().chat_state =
                    first_child.map(|it| it.text("media").map_or(it.tag.to_string(), |_| "recording".to_owned()));
                self.route_chat_state(id, stanza)?;
            }
            "call" => self.received_call(id, stanza)?,
            _ => {}
        }
        Ok(())
    }

    pub(super) fn send(&mut self, link: LinkId, stanza: &Node) {
        self.send_encoded(link, encode(stanza));
    }

    pub(super) fn send_encoded(&mut self, link: LinkId, stanza: Bytes) {
        if let Some(state) = self.links.get_mut(&link).filter(|state| !state.silent && !state.closing) {
            if state.unsent.is_empty() {
                self.touched.push(link);
            }
            state.unsent.push(stanza);
        }
    }

    /// Closes the device's socket, after a last stanza if there is one.
    pub(super) fn end_stream(&mut self, id: DeviceId, farewell: Option<&Node>) {
        if let Some(link) = self.link_of(id) {
            farewell.inspect(|farewell| self.send(link, farewell));
            self.close(link);
        }
    }

    pub(super) fn close(&mut self, link: LinkId) {
        let Some(state) = self.links.get_mut(&link) else { return };
        state.closing = true;
        self.touched.push(link);
        if let Role::Device(id) = std::mem::replace(&mut state.role, Role::Nobody) {
            self.detach(id);
        }
    }

    pub(super) fn flush_links(&mut self) {
        while let Some(link) = self.touched.pop() {
            let Some(state) = self.links.get_mut(&link) else { continue };
            let unsent = std::mem::take(&mut state.unsent);
            let has_words = !unsent.is_empty();
            let due = (Instant::now() + self.conditions.delay()).max(state.stalled_until);
            let is_stuck = has_words && state.sender.try_send(Output { stanzas: unsent, due }).is_err();
            if state.closing {
                if has_words {
                    let _ = state.sender.try_send(Output { stanzas: Vec::new(), due });
                }
                self.links.remove(&link);
            } else if is_stuck {
                self.close(link);
            }
        }
    }
}

pub(super) fn failure(reason: u16) -> Box<Node> {
    Box::new(node("failure").attr("reason", reason).build())
}

pub(super) fn conflict(kind: &str) -> Node {
    let mut error = parent("stream:error", [node("conflict").attr("type", kind).build()]);
    if kind == "device_removed" {
        error.attrs.insert("code", "401");
    }
    error
}

pub(super) fn restart_required() -> Node {
    stream_error(515)
}

pub(super) fn stream_error(code: u16) -> Node {
    node("stream:error").attr("code", code).build()
}
