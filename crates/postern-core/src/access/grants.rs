//! Checks and applies a change to what a key or a user may do.

use postern_model::Error;
use postern_model::access::{Grant, GrantChange, Permission};
use postern_model::validate::count;

use super::Access;

const MOST_IN_SCOPE: usize = 2000;

impl Access {
    pub(super) fn changed_grant(&self, mut grant: Grant, change: GrantChange) -> Result<Grant, Error> {
        grant.role = change.role.unwrap_or(grant.role);
        if let Some(permissions) = change.permissions {
            count("permissions", permissions.len(), 1..=100)?;
            if let Some(beyond) = permissions.iter().find(|it| it.least_role() > grant.role) {
                return Err(Error::invalid("permissions", format!("{beyond} needs the role {}", beyond.least_role())));
            }
            grant.permissions = Some(permissions).filter(|permissions| !permissions.contains(&Permission::All));
        }
        if let Some(named) = change.sessions {
            count("allowedSessions", named.len(), 0..=MOST_IN_SCOPE)?;
            let id_of = |name: &String| {
                let deleted = || grant.sessions.iter().find(|id| id.as_str() == name).cloned();
                let unknown = || Error::invalid("allowedSessions", format!("there is no session \"{name}\""));
                self.sessions.find(name).or_else(deleted).ok_or_else(unknown)
            };
            grant.sessions = named.iter().map(id_of).collect::<Result<_, _>>()?;
        }
        if let Some(chats) = change.chats {
            count("allowedChats", chats.len(), 0..=MOST_IN_SCOPE)?;
            grant.chats = chats;
        }
        if let Some(named) = change.plugin_permissions {
            count("pluginPermissions", named.len(), 0..=MOST_IN_SCOPE)?;
            let is_known = |name: &String| grant.plugin_permissions.contains(name) || self.hooks.declares(name);
            if let Some(unknown) = named.iter().find(|name| !is_known(name)) {
                return Err(Error::invalid("pluginPermissions", format!("no installed plugin declares \"{unknown}\"")));
            }
            grant.plugin_permissions = named;
        }
        Ok(grant)
    }
}
