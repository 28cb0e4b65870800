//! From Baileys' names for devices to the library's.

use std::collections::BTreeMap;

use anyhow::{Context, Result, bail};

pub(super) struct DeviceName {
    user: String,
    pub device: u16,
    /// `None` for a number, and before version 7 for a LID too.
    server: Option<&'static str>,
}

impl DeviceName {
    pub(super) fn read(user: &str, device: &str) -> Result<Self> {
        // UnoAPI's fork puts the device in the user, and a file's name has a dash for the colon before it.
        let (user, device) = user.split_once([':', '-']).unwrap_or((user, device));
        let (user, server) = match user.split_once('_') {
            None => (user, None),
            Some((user, "1")) => (user, Some("lid")),
            Some((user, "128")) => (user, Some("hosted")),
            Some((user, "129")) => (user, Some("hosted.lid")),
            Some(_) => bail!("its name has a kind of address that is not known"),
        };
        Ok(Self { user: user.to_owned(), device: device.parse().context("its device is not a number")?, server })
    }

    pub(super) fn is_marked(&self) -> bool {
        self.server.is_some()
    }

    pub(super) fn by_lid(&self, lids: &BTreeMap<String, String>) -> Self {
        match lids.get(&self.user).filter(|_| !self.is_marked()) {
            Some(lid) => Self { user: lid.clone(), server: Some("lid"), ..*self },
            None => Self { user: self.user.clone(), ..*self },
        }
    }

    /// Where the name could mean two, both are given, and only the true one is ever used.
    pub(super) fn addresses(&self, marks_lids: bool) -> Vec<String> {
        let device = if self.device == 0 { String::new() } else { format!(":{}", self.device) };
        let servers = [Some(self.server.unwrap_or("c.us")), (!marks_lids && !self.is_marked()).then_some("lid")];
        servers.into_iter().flatten().map(|server| format!("{}{device}@{server}.0", self.user)).collect()
    }
}

/// The group, the sender and the device. In a file's name, dashes stand for the colons between them.
pub(super) fn of_sender_key(id: &str) -> Option<(&str, &str, &str)> {
    let mut parts = id.rsplitn(3, if id.contains("::") { "::" } else { "--" });
    let (device, user) = (parts.next()?, parts.next()?);
    Some((parts.next()?, user, device))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_versions_names_lead_to_the_librarys() {
        for (id, marks_lids, addresses) in [
            ("1-2@g.us::1555::0", true, "1555@c.us.0"),
            ("1-2@g.us--100_1--7", true, "100:7@lid.0"),
            ("1-2@g.us--1555-12--0", false, "1555:12@c.us.0 1555:12@lid.0"),
            ("1-2@g.us::1555:12::0", false, "1555:12@c.us.0 1555:12@lid.0"),
        ] {
            let (group, user, device) = of_sender_key(id).unwrap();
            assert_eq!(
                (group, &*DeviceName::read(user, device).unwrap().addresses(marks_lids).join(" ")),
                ("1-2@g.us", addresses)
            );
        }
    }
}
