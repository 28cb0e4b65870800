//! What waits for each linked device.
//!
//! A stanza stays until the device acknowledges it, and is sent again on every connection until then.

use std::collections::{BTreeMap, HashMap};

use anyhow::{Context, Result};
use bytes::Bytes;
use postern_model::sandbox::DeviceStatus;
use wacore_binary::Node;

use super::{DeviceId, LinkId, Network};
use crate::encoding::encode;
use crate::journal::Journal;
use crate::stanza::{self, NodeExt, node, server};

/// Beyond this the oldest stanza is dropped, as WhatsApp drops what has waited too long.
const CAPACITY: usize = 250_000;

#[derive(Default)]
pub(super) struct Mailbox {
    queue: BTreeMap<u64, Queued>,
    last_position: u64,
    last_acknowledged_message: Option<Bytes>,
    link: Option<(LinkId, Flow)>,
    pub presence: Option<String>,
    pub chat_state: Option<String>,
    pub logins: u32,
    pub queries: u32,
    pub group_queries: u32,
    pub lookups: u32,
}

#[derive(Clone, Copy)]
enum Flow {
    /// The device has logged in but not yet asked for anything.
    Passive,
    /// The device pulls, in batches, what was queued when it became active. Newer stanzas wait behind that.
    Backlog {
        sent_through: u64,
        end: u64,
        count: usize,
    },
    Live,
}

struct Queued {
    class: String,
    id: String,
    /// Tells a delivery receipt from the read receipt with the same id.
    receipt_type: Option<String>,
    sender: Option<wacore_binary::Jid>,
    participant: Option<wacore_binary::Jid>,
    encoded: Bytes,
}

impl Queued {
    fn new(stanza: &Node, encoded: Bytes) -> Self {
        Self {
            class: stanza.tag.to_string(),
            id: stanza.text("id").unwrap_or_default().into_owned(),
            receipt_type: stanza.text("type").filter(|_| stanza.tag == "receipt").map(String::from),
            sender: stanza.jid("from"),
            participant: stanza.jid("participant"),
            encoded,
        }
    }
}

fn entry_name(device: DeviceId, position: u64) -> String {
    format!("{device}/{position}")
}

impl Mailbox {
    pub(super) fn load_all(journal: &Journal) -> Result<HashMap<DeviceId, Self>> {
        let mut mailboxes = HashMap::<DeviceId, Self>::new();
        for (name, encoded) in journal.load("queued")? {
            let (device, position) = name.split_once('/').context("not a queued stanza")?;
            let (mailbox, position) = (mailboxes.entry(device.parse()?).or_default(), position.parse()?);
            mailbox.last_position = mailbox.last_position.max(position);
            mailbox.queue.insert(position, Queued::new(&stanza::decode(&encoded)?, encoded.into()));
        }
        Ok(mailboxes)
    }
}

impl Network {
    pub(super) fn link_of(&self, id: DeviceId) -> Option<LinkId> {
        Some(self.mailboxes.get(&id)?.link?.0)
    }

    pub(super) fn attach(&mut self, id: DeviceId, link: LinkId) {
        self.mailboxes.entry(id).or_default().link = Some((link, Flow::Passive));
    }

    pub(super) fn detach(&mut self, id: DeviceId) {
        if let Some(mailbox) = self.mailboxes.get_mut(&id) {
            mailbox.link = None;
        }
    }

    pub(super) fn remove_mailbox(&mut self, id: DeviceId) {
        for position in self.mailboxes.remove(&id).unwrap_or_default().queue.into_keys() {
            self.journal.delete("queued", entry_name(id, position));
        }
    }

    /// Queues a stanza for a linked device.
    pub(super) fn post(&mut self, id: DeviceId, stanza: &Node) {
        let is_notice = || matches!(stanza.text("type").as_deref(), Some("w:gp2" | "devices" | "server_sync"));
        if self.directory.get(id.phone).is_ok_and(|account| account.faults.lose_notices) && is_notice() {
            return;
        }
        let (mailbox, encoded) = (self.mailboxes.entry(id).or_default(), encode(stanza));
        mailbox.last_position += 1;
        mailbox.queue.insert(mailbox.last_position, Queued::new(stanza, encoded.clone()));
        self.journal.put("queued", || (entry_name(id, mailbox.last_position), encoded.to_vec()));
        if mailbox.queue.len() > CAPACITY
            && let Some((position, _)) = mailbox.queue.pop_first()
        {
            self.journal.delete("queued", entry_name(id, position));
        }
        if let Some((link, Flow::Live)) = mailbox.link {
            self.send_encoded(link, encoded);
        }
    }

    /// Queues it for all of their linked devices.
    pub(super) fn post_to_accounts(&mut self, accounts: Vec<u64>, stanza: &Node) {
        let devices: Vec<_> = accounts
            .iter()
            .filter_map(|phone| self.directory.get(*phone).ok())
            .flat_map(|it| it.linked_devices())
            .collect();
        devices.into_iter().for_each(|device| self.post(device, stanza));
    }

    pub(super) fn redeliver(&mut self, id: DeviceId) {
        let last = self.mailboxes.get(&id).and_then(|mailbox| mailbox.last_acknowledged_message.as_ref());
        if let Some(message) = last.and_then(|encoded| stanza::decode(encoded).ok()) {
            self.post(id, &message);
        }
    }

    pub(super) fn announce_backlog(&mut self, id: DeviceId) {
        let mailbox = self.mailboxes.entry(id).or_default();
        let Some((link, Flow::Passive)) = mailbox.link else { return };
        let count = mailbox.queue.len();
        mailbox.link = Some((link, Flow::Backlog { sent_through: 0, end: mailbox.last_position, count }));
        if count == 0 {
            return self.send_backlog(id, 0);
        }
        let preview = ["message", "receipt", "notification"]
            .into_iter()
            .fold(node("offline_preview").attr("count", count), |preview, class| {
                preview.attr(class, mailbox.queue.values().filter(|it| it.class == class).count())
            });
        self.send(link, &bulletin(preview.build()));
    }

    pub(super) fn send_backlog(&mut self, id: DeviceId, limit: usize) {
        let mailbox = self.mailboxes.entry(id).or_default();
        let Some((link, Flow::Backlog { mut sent_through, end, count })) = mailbox.link else { return };
        let mut backlog = mailbox.queue.range(sent_through + 1..).take_while(|(position, _)| **position <= end);
        let mut output = Vec::new();
        for (position, queued) in backlog.by_ref().take(limit) {
            sent_through = *position;
            output.extend(stanza::decode(&queued.encoded).ok().map(|mut stanza| {
                stanza.attrs.insert("offline", "1");
                encode(&stanza)
            }));
        }
        if backlog.next().is_some() {
            mailbox.link = Some((link, Flow::Backlog { sent_through, end, count }));
        } else {
            output.push(encode(&bulletin(node("offline").attr("count", count).build())));
            output.extend(mailbox.queue.range(end + 1..).map(|(_, queued)| queued.encoded.clone()));
            mailbox.link = Some((link, Flow::Live));
        }
        output.into_iter().for_each(|stanza| self.send_encoded(link, stanza));
    }

    pub(super) fn acknowledged(&mut self, id: DeviceId, ack: &Node) {
        if let (Some(class), Some(stanza_id)) = (ack.text("class"), ack.text("id")) {
            self.dequeue(id, &class, &stanza_id, ack);
        }
    }

    /// Removes the oldest queued stanza that `answer` answers.
    pub(super) fn dequeue(&mut self, id: DeviceId, class: &str, stanza_id: &str, answer: &Node) {
        let account = |jid: Option<&wacore_binary::Jid>| Some(self.directory.account_of(jid?)?.phone);
        let (answered, receipt_type) = (account(answer.jid("to").as_ref()), answer.text("type"));
        let participant = account(answer.jid("participant").as_ref());
        let is_answered = |queued: &Queued| {
            queued.id == stanza_id
                && queued.class == class
                && (class != "receipt" || queued.receipt_type.as_deref() == receipt_type.as_deref())
                && (class == "notification" || account(queued.sender.as_ref()) == answered)
                && (participant.is_none()
                    || queued.participant.is_none()
                    || account(queued.participant.as_ref()) == participant)
        };
        let Some(mailbox) = self.mailboxes.get_mut(&id) else { return };
        let Some(position) = mailbox.queue.iter().find(|(_, queued)| is_answered(queued)).map(|it| *it.0) else {
            return;
        };
        if let Some(message) = mailbox.queue.remove(&position).filter(|_| class == "message") {
            mailbox.last_acknowledged_message = Some(message.encoded);
        }
        self.journal.delete("queued", entry_name(id, position));

        // Baileys asks for one batch only, and gets the next when it has dealt with that.
        if let Some((_, Flow::Backlog { sent_through, .. })) = mailbox.link
            && mailbox.queue.range(..=sent_through).next().is_none()
        {
            self.send_backlog(id, 100);
        }
    }

    pub(super) fn device_status(&self, id: DeviceId) -> DeviceStatus {
        let untouched = Mailbox::default();
        let mailbox = self.mailboxes.get(&id).unwrap_or(&untouched);
        DeviceStatus {
            id: id.device,
            connected: mailbox.link.is_some(),
            presence: mailbox.presence.clone(),
            chat_state: mailbox.chat_state.clone(),
            queued: mailbox.queue.len(),
            logins: mailbox.logins,
            queries: mailbox.queries,
            group_queries: mailbox.group_queries,
            lookups: mailbox.lookups,
        }
    }
}

pub(super) fn bulletin(child: Node) -> Node {
    node("ib").attr("from", server()).children([child]).build()
}
