//! What a manifest's `permissions` grant.

use super::{Flaw, suggestion};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Capability {
    Send,
    ReadMessages,
    ReadContacts,
    ReadGroups,
    ReadSessions,
    /// Whoever sees a QR code can link a phone of their own.
    Link,
    ReadStorage,
    WriteStorage,
    Fetch,
    Converse,
    Ingress,
    Search,
    ReadMemory,
    WriteMemory,
}

use Capability::*;

/// The first that grants a capability is the one that an error asks for.
const PERMISSIONS: [(&str, &[Capability]); 22] = [
    ("messages:send", &[Send]),
    ("messages:read", &[ReadMessages]),
    ("contacts:read", &[ReadContacts]),
    ("groups:read", &[ReadGroups]),
    ("engine:read", &[ReadMessages, ReadContacts, ReadGroups]),
    ("sessions:read", &[ReadSessions]),
    ("sessions:write", &[ReadSessions, Link]),
    ("storage:use", &[ReadStorage, WriteStorage]),
    ("storage:read", &[ReadStorage]),
    ("storage:write", &[WriteStorage]),
    ("net:fetch", &[Fetch]),
    ("conversation:send", &[Converse]),
    ("webhook:ingress", &[Ingress]),
    ("search:provide", &[Search]),
    ("memory:read", &[ReadMemory]),
    ("memory:write", &[WriteMemory]),
    ("messages:write", &[Send]),
    ("http:outbound", &[Fetch]),
    // Manifests name these, though no call needs them. A call that is added must get a new name, which admins then see.
    ("contacts:write", &[]),
    ("groups:write", &[]),
    ("system:info", &[]),
    ("system:config", &[]),
];

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Capabilities(u16);

impl Capabilities {
    pub(super) fn read(names: &[String]) -> Result<Self, Flaw> {
        names.iter().enumerate().try_fold(Self::default(), |held, (index, name)| {
            let (_, granted) = PERMISSIONS.iter().find(|(known, _)| known == name).ok_or_else(|| {
                let hint = suggestion(name, PERMISSIONS.iter().map(|(known, _)| *known));
                Flaw::in_manifest(format_args!("permissions[{index}]"), format!("\"{name}\" is not a permission{hint}"))
            })?;
            Ok(Self(granted.iter().fold(held.0, |bits, capability| bits | 1 << *capability as u16)))
        })
    }

    pub(crate) fn has(self, capability: Capability) -> bool {
        self.0 & 1 << capability as u16 != 0
    }
}

impl Capability {
    pub(crate) fn permission(self) -> &'static str {
        PERMISSIONS.iter().find(|(_, granted)| granted.contains(&self)).map_or("", |(name, _)| name)
    }
}
