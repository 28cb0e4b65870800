//! What a key or a user may do.

use serde::{Deserialize, Serialize};

use super::permission::{Permission, Role};
use crate::Error;
use crate::address::Address;
use crate::session::SessionId;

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
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct GrantChange {
    pub role: Option<Role>,
    pub permissions: Option<Vec<Permission>>,
    /// Ids or names.
    pub sessions: Option<Vec<String>>,
    pub chats: Option<Vec<Address>>,
    pub plugin_permissions: Option<Vec<String>>,
}

impl Grant {
    pub fn everything() -> Self {
        Self { role: Role::Admin, ..Self::default() }
    }

    pub fn has(&self, permission: Permission) -> bool {
        permission.least_role() <= self.role && self.permissions.as_ref().is_none_or(|only| only.contains(&permission))
    }

    /// It does not check which session is named.
    pub fn check(&self, need: Need) -> Result<(), Error> {
        match need.reach {
            _ if let Some(lacking) = need.permission.filter(|it| !self.has(*it)) => Err(Error::Forbidden(lacking)),
            Reach::Gateway if !self.sessions.is_empty() => Err(Error::OutsideSessions),
            Reach::Gateway | Reach::Session if !self.chats.is_empty() => Err(Error::OutsideChats),
            _ => Ok(()),
        }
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
}

/// How much an operation touches, and so which scopes can use it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Reach {
    /// What all sessions share. Only for a caller with no scope.
    Gateway,
    /// Whole sessions: the one that is named, or else the operation narrows itself to the caller's.
    Session,
    /// As [`Self::Session`], and it also keeps to the caller's chats.
    Chat,
}

/// What an operation asks of its caller.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Need {
    /// With none, any caller will do.
    pub permission: Option<Permission>,
    pub reach: Reach,
}
