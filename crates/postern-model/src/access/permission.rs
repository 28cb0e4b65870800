//! The roles, and the permissions that come with each.

use crate::names::named_enum;

named_enum! {
    /// Each has all the permissions of the one before.
    #[derive(Default, PartialOrd, Ord)]
    pub enum Role {
        Viewer = "viewer",
        #[default]
        Operator = "operator",
        Admin = "admin",
    }
}

named_enum! {
    pub enum Permission {
        /// All that the role has.
        All = "*",
        SessionsRead = "sessions:read",
        MessagesRead = "messages:read",
        ContactsRead = "contacts:read",
        GroupsRead = "groups:read",
        SessionsWrite = "sessions:write",
        MessagesSend = "messages:send",
        MessagesSearch = "messages:search",
        ChatsWrite = "chats:write",
        ContactsCheck = "contacts:check",
        ContactsWrite = "contacts:write",
        GroupsWrite = "groups:write",
        ProfileWrite = "profile:write",
        AutomationManage = "automation:manage",
        WebhooksManage = "webhooks:manage",
        MemoryRead = "memory:read",
        MemoryWrite = "memory:write",
        ProxiesManage = "proxies:manage",
        KeysManage = "keys:manage",
        UsersManage = "users:manage",
        AuditRead = "audit:read",
        MetricsRead = "metrics:read",
        StatsRead = "stats:read",
        SandboxManage = "sandbox:manage",
        PluginsManage = "plugins:manage",
 /// Exporting and erasing all that is stored about a person.
 PeopleManage = "people:manage",
    }
}

impl Permission {
    pub const fn least_role(self) -> Role {
        use Permission::*;
        match self {
            All | SessionsRead | MessagesRead | ContactsRead | GroupsRead => Role::Viewer,
            SessionsWrite | MessagesSend | MessagesSearch | ChatsWrite | ContactsCheck | ContactsWrite
            | GroupsWrite | ProfileWrite | AutomationManage | WebhooksManage | MemoryRead | MemoryWrite => {
                Role::Operator
            }
            ProxiesManage | KeysManage | UsersManage | AuditRead | MetricsRead | StatsRead | SandboxManage
            | PluginsManage | PeopleManage => Role::Admin,
        }
    }
}
