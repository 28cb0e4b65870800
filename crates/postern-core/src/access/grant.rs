//! What a key or a user may do.

use serde::{Deserialize, Serialize};

use crate::address::Address;
use crate::names::named_enum;
use crate::session::SessionId;
use crate::text::count;
use crate::{Error, Sessions};

const MOST_IN_SCOPE: usize = 2000;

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
            | PluginsManage => Role::Admin,
        }
    }
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Grant {
    pub role: Role,
    /// Narrows the role. `None` is all that it has, including what later versions add.
    pub permissions: Option<Vec<Permission>>,
    /// Empty is all. A deleted session stays listed, so that deleting it widens nothing.
    pub sessions: Vec<SessionId>,
    /// Empty is all.
    pub chats: Vec<Address>,
    /// Those that plugins declare, as `<plugin>:<name>`. No role brings them.
    #[serde(default)]
    pub plugin_permissions: Vec<String>,
}

/// A field that is `None` stays as it is.
#[derive(Debug, Default)]
pub struct GrantChange {
    pub role: Option<Role>,
    pub permissions: Option<Vec<Permission>>,
    /// Ids or names.
    pub sessions: Option<Vec<String>>,
    pub chats: Option<Vec<Address>>,
    pub plugin_permissions: Option<Vec<String>>,
}

impl Grant {
    pub(super) fn everything() -> Self {
        Self { role: Role::Admin, ..Self::default() }
    }

    pub fn has(&self, permission: Permission) -> bool {
        permission.least_role() <= self.role && self.permissions.as_ref().is_none_or(|only| only.contains(&permission))
    }

    /// Each permission that it has, by name.
    pub fn effective(&self) -> Vec<Permission> {
        Permission::ALL.iter().copied().filter(|it| *it != Permission::All && self.has(*it)).collect()
    }

    /// A plugin can serve every session, so nobody who is limited to some manages it.
    pub fn manages_plugins(&self) -> bool {
        self.has(Permission::PluginsManage) && !self.is_scoped()
    }

    pub fn has_of_plugin(&self, permission: &str) -> bool {
        self.manages_plugins() || self.plugin_permissions.iter().any(|held| held == permission)
    }

    pub fn is_scoped(&self) -> bool {
        !self.sessions.is_empty() || !self.chats.is_empty()
    }

    pub fn covers(&self, session: &SessionId) -> bool {
        self.sessions.is_empty() || self.sessions.contains(session)
    }

    pub(super) fn changed(mut self, change: GrantChange, sessions: &Sessions) -> Result<Self, Error> {
        self.role = change.role.unwrap_or(self.role);
        if let Some(permissions) = change.permissions {
            count("permissions", permissions.len(), 1..=100)?;
            if let Some(beyond) = permissions.iter().find(|it| it.least_role() > self.role) {
                return Err(Error::invalid("permissions", format!("{beyond} needs the role {}", beyond.least_role())));
            }
            self.permissions = Some(permissions).filter(|permissions| !permissions.contains(&Permission::All));
        }
        if let Some(named) = change.sessions {
            count("allowedSessions", named.len(), 0..=MOST_IN_SCOPE)?;
            let id_of = |name: &String| {
                let deleted = || self.sessions.iter().find(|id| id.as_str() == name).cloned();
                let unknown = || Error::invalid("allowedSessions", format!("there is no session \"{name}\""));
                sessions.id(name).ok().or_else(deleted).ok_or_else(unknown)
            };
            self.sessions = named.iter().map(id_of).collect::<Result<_, _>>()?;
        }
        if let Some(chats) = change.chats {
            count("allowedChats", chats.len(), 0..=MOST_IN_SCOPE)?;
            self.chats = chats;
        }
        if let Some(named) = change.plugin_permissions {
            count("pluginPermissions", named.len(), 0..=MOST_IN_SCOPE)?;
            let is_known = |name: &String| self.plugin_permissions.contains(name) || sessions.hooks.declares(name);
            if let Some(unknown) = named.iter().find(|name| !is_known(name)) {
                return Err(Error::invalid("pluginPermissions", format!("no installed plugin declares \"{unknown}\"")));
            }
            self.plugin_permissions = named;
        }
        Ok(self)
    }
}
