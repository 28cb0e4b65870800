//! Takes in the keys, users and logins that another node has changed.

use std::collections::HashSet;

use postern_model::Error;
use serde::Serialize;

use super::keys::ApiKey;
use super::logins::Login;
use super::users::User;
use super::{Access, Cache, load};
use crate::ports::store::CredentialKind;

fn is_same(a: &impl Serialize, b: &impl Serialize) -> bool {
    serde_json::to_value(a).ok() == serde_json::to_value(b).ok()
}

impl Access {
    /// A caller's streams end only if what it may do has changed.
    pub(crate) async fn reload(&self, kind: CredentialKind, only: Option<Vec<String>>) -> Result<(), Error> {
        let (_turn, store) = (self.changing.lock().await, &*self.store);
        let asked_for = only.as_ref().map(HashSet::<&String>::from_iter);
        let was_asked_for = |id: &String| asked_for.as_ref().is_none_or(|ids| ids.contains(id));
        match kind {
            CredentialKind::Key => {
                let keys = load(store, kind, only.clone()).await?;
                self.cache.write().take_in_keys(keys, was_asked_for);
            }
            CredentialKind::User => {
                let users = load(store, kind, only.clone()).await?;
                self.cache.write().take_in_users(users, was_asked_for);
            }
            CredentialKind::Login => {
                let logins = load(store, kind, only.clone()).await?;
                self.cache.write().take_in_logins(logins, was_asked_for);
            }
        }
        Ok(())
    }
}

impl Cache {
    pub(super) fn take_in_keys(&mut self, keys: Vec<ApiKey>, was_asked_for: impl Fn(&String) -> bool) {
        let found: HashSet<&String> = keys.iter().map(|key| &key.id).collect();
        let is_gone = |key: &&ApiKey| !key.is_master() && was_asked_for(&key.id) && !found.contains(&key.id);
        let gone: Vec<ApiKey> = self.keys.values().map(|cached| &cached.key).filter(is_gone).cloned().collect();
        gone.iter().for_each(|key| self.remove_key(key));
        for key in keys {
            match self.keys.get(&key.digest) {
                Some(cached) if is_same(&cached.key.with_usage_of(&key), &key) => self.note_saved_usage(&key),
                _ => self.put_key(key),
            }
        }
    }

    fn take_in_users(&mut self, users: Vec<User>, was_asked_for: impl Fn(&String) -> bool) {
        self.users.retain(|id, _| !was_asked_for(id) || users.iter().any(|user| user.id == *id));
        for user in users {
            let before = self.users.insert(user.id.clone(), user.clone());
            if before.is_some_and(|before| before.username != user.username || !is_same(&before.grant, &user.grant)) {
                self.renew_logins(&user.id);
            }
        }
    }

    fn take_in_logins(&mut self, logins: Vec<Login>, was_asked_for: impl Fn(&String) -> bool) {
        let is_gone = |digest: &String| was_asked_for(digest) && logins.iter().all(|login| login.digest != *digest);
        self.logins.extract_if(|digest, _| is_gone(digest)).for_each(|(_, login)| login.caller.0.withdrawn.cancel());
        for login in logins {
            if !self.logins.contains_key(&login.digest) {
                self.put_login(login);
            }
        }
    }
}
