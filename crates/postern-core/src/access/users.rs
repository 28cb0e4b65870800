//! People who sign in with a password or through OpenID Connect.

use std::sync::Arc;

use postern_model::access::{Grant, GrantChange};
use postern_model::{Error, Missing, Secret, Timestamp};
use serde::{Deserialize, Serialize};

use super::caller::Caller;
use super::{Access, passwords};
use crate::ports::store::CredentialKind;
use crate::task::to_completion;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct User {
    pub id: String,
    /// In lower case.
    pub username: String,
    /// In lower case. The identity provider's user with this address signs in as this one.
    pub email: Option<String>,
    pub(super) password_hash: Option<String>,
    /// The provider's issuer and subject, from the first sign-in. An address can pass to someone else; these cannot.
    pub(super) identity: Option<(String, String)>,
    pub grant: Grant,
    pub is_disabled: bool,
    pub created_at: Timestamp,
    pub last_login_at: Option<Timestamp>,
}

/// A field that is `None` stays as it is.
#[derive(Debug, Default)]
pub struct UserChange {
    pub username: Option<String>,
    pub email: Option<Option<String>>,
    pub password: Option<Option<Secret>>,
    pub grant: GrantChange,
    pub is_disabled: Option<bool>,
}

impl User {
    pub(super) fn blank() -> Self {
        Self { id: uuid::Uuid::new_v4().to_string(), created_at: Timestamp::now(), ..Self::default() }
    }

    pub fn has_password(&self) -> bool {
        self.password_hash.is_some()
    }

    fn check(&self) -> Result<(), Error> {
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"._-@+".contains(&byte);
        let is_email = |email: &String| {
            email.len() <= 254
                && !email.contains(|it: char| it.is_whitespace() || it.is_control())
                && email.split_once('@').is_some_and(|(name, domain)| !name.is_empty() && !domain.is_empty())
        };
        let is_name = (2..=100).contains(&self.username.len()) && self.username.bytes().all(is_plain);
        if !is_name || self.username.starts_with('.') || uuid::Uuid::try_parse(&self.username).is_ok() {
            Err(Error::invalid("username", "must be 2 to 100 letters, digits or . _ - @ +, and not look like an id"))
        } else if !self.email.as_ref().is_none_or(is_email) {
            Err(Error::invalid("email", "must be an e-mail address"))
        } else if self.email.is_none() && !self.has_password() {
            Err(Error::invalid("password", "is required, or else an email for OpenID Connect"))
        } else {
            Ok(())
        }
    }
}

impl Access {
    /// Oldest first.
    pub fn users(&self) -> Vec<User> {
        let mut users: Vec<User> = self.cache.read().users.values().cloned().collect();
        users.sort_by(|a, b| (a.created_at, &a.username).cmp(&(b.created_at, &b.username)));
        users
    }

    pub fn user(&self, id_or_name: &str) -> Result<User, Error> {
        let name = id_or_name.trim().to_ascii_lowercase();
        self.find_user(|user| user.id == name || user.username == name).ok_or_else(|| Missing::User.named(id_or_name))
    }

    pub(super) fn find_user(&self, is_wanted: impl Fn(&User) -> bool) -> Option<User> {
        self.cache.read().users.values().find(|user| is_wanted(user)).cloned()
    }

    /// With no user named it makes one. A new password ends the user's logins, and any change their streams.
    pub async fn save_user(
        self: &Arc<Self>,
        by: &Caller,
        id_or_name: Option<&str>,
        change: UserChange,
    ) -> Result<User, Error> {
        let (this, by, name) = (self.clone(), by.clone(), id_or_name.map(str::to_owned));
        to_completion(async move {
            let _turn = this.changing.lock().await;
            let mut user = match &name {
                Some(name) => this.user(name).and_then(|user| by.check_holds(&user.grant).map(|()| user))?,
                None => User::blank(),
            };
            let ends_logins = change.password.is_some() || change.is_disabled == Some(true);
            let is_reset = name.is_some() && matches!(change.password, Some(Some(_)));
            this.apply(&mut user, change).await?;
            by.check_holds(&user.grant)?;
            this.end_logins(|login| ends_logins && login.record.user == user.id).await?;
            this.keep_user(&user).await?;
            this.cache.write().renew_logins(&user.id);
            if is_reset {
                // Whoever forgot a password has usually locked their address out by trying.
                this.wrong_passwords.clear();
            }
            Ok(user)
        })
        .await
    }

    pub(super) async fn apply(&self, user: &mut User, change: UserChange) -> Result<(), Error> {
        if let Some(username) = change.username {
            user.username = username.trim().to_ascii_lowercase();
        }
        let email = change.email.map(|email| email.map(|email| email.trim().to_ascii_lowercase()));
        if let Some(email) = email.filter(|email| *email != user.email) {
            (user.email, user.identity) = (email, None);
        }
        user.grant = self.changed_grant(user.grant.clone(), change.grant)?;
        user.is_disabled = change.is_disabled.unwrap_or(user.is_disabled);
        match change.password {
            Some(Some(password)) => user.password_hash = Some(passwords::hash(password).await?),
            Some(None) => user.password_hash = None,
            None => {}
        }
        user.check()?;
        let shares_email = |other: &User| other.email.is_some() && other.email == user.email;
        match self.find_user(|other| other.id != user.id && (other.username == user.username || shares_email(other))) {
            Some(other) if other.username == user.username => Err(Error::NameTaken(Missing::User, other.username)),
            Some(other) => Err(Error::invalid("email", format!("is that of the user {}", other.username))),
            None => Ok(()),
        }
    }

    pub async fn delete_user(self: &Arc<Self>, by: &Caller, id_or_name: &str) -> Result<(), Error> {
        let (this, by, name) = (self.clone(), by.clone(), id_or_name.to_owned());
        to_completion(async move {
            let _turn = this.changing.lock().await;
            let user = this.user(&name)?;
            by.check_holds(&user.grant)?;
            this.end_logins(|login| login.record.user == user.id).await?;
            this.store.save_credentials(vec![(CredentialKind::User, user.id.clone(), None)]).await?;
            this.cache.write().users.remove(&user.id);
            Ok(())
        })
        .await
    }

    pub(super) async fn keep_user(&self, user: &User) -> Result<(), Error> {
        self.save(CredentialKind::User, &user.id, user).await?;
        let mut cached = self.cache.write();
        cached.users.insert(user.id.clone(), user.clone());
        cached.setup = None;
        Ok(())
    }
}
