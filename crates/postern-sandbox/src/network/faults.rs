//! The ways in which WhatsApp can be made to misbehave towards an account's linked devices.

use std::time::{Duration, Instant};

use postern_model::Error;
use postern_model::sandbox::{Fault, FaultKind};
use serde::{Deserialize, Serialize};
use wacore_binary::Node;

use super::accounts::number;
use super::links::{conflict, failure, restart_required, stream_error};
use super::mailbox::bulletin;
use super::{DeviceId, Network, internal};
use crate::stanza::{node, now};

const DEFAULT_SECONDS: u32 = 3600;
const SENT_TO_TOO_MANY_PEOPLE: u16 = 101;

/// The faults that last until they are cleared or run out.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Faults {
    locked: bool,
    banned_until: i64,
    oldest_revision: u32,
    refusing_until: i64,
    refused_recipient: Option<u64>,
    pub reorder_receipts: bool,
    pub lose_ack: bool,
    pub lose_sender_key: Option<u64>,
    pub phone_offline: bool,
    lose_message: bool,
    lose_sync: bool,
    needing_tokens_until: i64,
    pub lookup_error: Option<u16>,
    pub keyless: Option<u64>,
    pub refuse_sync: bool,
    pub no_flags: bool,
    pub lose_notices: bool,
    pub refresh_lid: bool,
    pub withhold: bool,
}

impl Faults {
    /// Fails with the stanza that refuses the login.
    pub(super) fn admit(&self, revision: u32) -> Result<(), Box<Node>> {
        let ban_left = self.banned_until - now();
        if self.locked {
            Err(failure(403))
        } else if ban_left > 0 {
            let ban = node("failure").attr("reason", 402).attr("code", SENT_TO_TOO_MANY_PEOPLE);
            Err(Box::new(ban.attr("expire", ban_left).build()))
        } else if revision < self.oldest_revision {
            Err(failure(405))
        } else {
            Ok(())
        }
    }

    pub(super) fn restricted_until(&self) -> Option<i64> {
        Some(self.refusing_until.max(self.needing_tokens_until)).filter(|until| *until > now())
    }

    pub(super) fn needs_tokens(&self) -> bool {
        self.needing_tokens_until > now()
    }

    pub(super) fn refuses(&self, recipient: u64) -> bool {
        self.refusing_until > now() && self.refused_recipient.is_none_or(|refused| refused == recipient)
    }
}

impl Network {
    /// Cuts the device's socket if a fault has been waiting for such a stanza, and says so.
    pub(super) fn loses(&mut self, device: DeviceId, stanza: &Node) -> anyhow::Result<bool> {
        let faults = &self.directory.get(device.phone)?.faults;
        let is_message = faults.lose_message && stanza.tag == "message";
        let is_sync = faults.lose_sync && stanza.get_optional_child("sync").is_some();
        if is_message || is_sync {
            self.directory.change(&mut self.journal, device.phone, |account| {
                account.faults.lose_message &= !is_message;
                account.faults.lose_sync &= !is_sync;
            })?;
            self.end_stream(device, None);
        }
        Ok(is_message || is_sync)
    }

    pub(crate) fn inject(&mut self, fault: &Fault) -> Result<(), Error> {
        use FaultKind::*;
        let account = self.directory.named(&fault.phone)?;
        let (phone, devices, mut faults) = (account.phone, account.linked_devices(), account.faults.clone());
        let (seconds, needed_tokens) = (fault.seconds.unwrap_or(DEFAULT_SECONDS), faults.needs_tokens());
        let until = now() + i64::from(seconds);
        let to = || fault.to.as_ref().ok_or_else(|| Error::invalid("to", format!("is required for {}", fault.kind)));
        match fault.kind {
            Locked => faults.locked = true,
            TempBan => faults.banned_until = until,
            Outdated => faults.oldest_revision = u32::MAX,
            NewVersion => {
                self.server.revision += 1;
                faults.oldest_revision = self.server.revision;
            }
            VersionOutage => self.server.version_outage = true,
            RefuseSends => (faults.refusing_until, faults.refused_recipient) = (until, fault.to.as_ref().map(number)),
            ReorderReceipts => faults.reorder_receipts = true,
            LoseAck => faults.lose_ack = true,
            LoseSenderKey => faults.lose_sender_key = Some(number(to()?)),
            PhoneOffline => faults.phone_offline = true,
            LoseMessage => faults.lose_message = true,
            LoseSync => faults.lose_sync = true,
            MediaOutage => self.cdn.set_down(true),
            ExpireMedia => match fault.status.unwrap_or(410) {
                status @ (403 | 404 | 410) => self.cdn.expire_all(status),
                _ => return Err(Error::invalid("status", "must be 403, 404 or 410")),
            },
            Clear => {
                (faults, self.server.version_outage) = (Faults::default(), false);
                self.cdn.set_down(false);
            }
            AskAgain => return self.ask_for_last_again(to()?, phone),
            Restrict => faults.needing_tokens_until = until,
            RefuseLookups => match fault.status.unwrap_or(429) {
                status @ (429 | 500) => faults.lookup_error = Some(status),
                _ => return Err(Error::invalid("status", "must be 429 or 500")),
            },
            RefuseKeys => faults.keyless = Some(number(to()?)),
            RefuseSync => faults.refuse_sync = true,
            NoFlags => faults.no_flags = true,
            LoseNotices => faults.lose_notices = true,
            RefreshLid => faults.refresh_lid = true,
            Withhold => faults.withhold = true,
            Drop | Silence | Restart | Replaced | LoggedOut | Redeliver | RateLimit | Stall | Dirty => {}
        }
        self.journal.put_json("server", "", &self.server);
        self.directory.change(&mut self.journal, phone, |account| account.faults = faults).map_err(internal)?;

        if fault.kind == Restrict || (fault.kind == Clear && needed_tokens) {
            self.announce_timelock(phone).map_err(internal)?;
        }
        for device in devices {
            let link = self.link_of(device).and_then(|link| self.links.get_mut(&link));
            match fault.kind {
                Drop | Locked | TempBan | Outdated | NewVersion => self.end_stream(device, None),
                Restart => self.end_stream(device, Some(&restart_required())),
                Replaced => self.end_stream(device, Some(&conflict("replaced"))),
                LoggedOut => self.remove_device(device),
                Silence => link.into_iter().for_each(|link| link.silent = true),
                // What was said into the silence is gone, so the device has to start over.
                Clear if link.as_ref().is_some_and(|link| link.silent) => self.end_stream(device, None),
                Redeliver => self.redeliver(device),
                RateLimit => self.end_stream(device, Some(&stream_error(429))),
                Stall => link
                    .into_iter()
                    .for_each(|link| link.stalled_until = Instant::now() + Duration::from_secs(seconds.into())),
                Dirty => {
                    for kind in ["groups", "syncd_app_state"] {
                        self.answer(
                            device,
                            &bulletin(node("dirty").attr("type", kind).attr("timestamp", now()).build()),
                        );
                    }
                }
                _ => {}
            }
        }
        let held = std::mem::take(&mut self.phone_mut(phone).map_err(internal)?.0.held);
        held.iter().try_for_each(|stanza| self.deliver_to_phone(phone, stanza)).map_err(internal)
    }
}
