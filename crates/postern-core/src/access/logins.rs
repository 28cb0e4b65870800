//! Signing in and out.

use std::net::IpAddr;
use std::sync::Arc;

use postern_model::access::Actor;
use postern_model::{Error, Secret, Timestamp};
use serde::{Deserialize, Serialize};
use tokio_util::sync::CancellationToken;

use super::caller::{Caller, Identity};
use super::users::User;
use super::{Access, Cache, digest, passwords, random_hex};
use crate::ports::store::CredentialKind;
use crate::task::to_completion;

const MOST_PER_USER: usize = 50;
const WRONG_PASSWORD: Error = Error::Unauthorized("The username or the password is wrong.");

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Login {
    pub digest: String,
    pub user: String,
    expires_at: Timestamp,
}

pub(super) struct CachedLogin {
    pub record: Login,
    pub caller: Caller,
}

pub struct SignedIn {
    pub caller: Caller,
    /// For the cookie.
    pub token: Secret,
}

/// Whom an identity provider vouches for.
pub struct ProvenIdentity {
    pub issuer: String,
    pub subject: String,
    pub verified_email: Option<String>,
}

/// What a page must send beside the cookie. Another site can make a browser send the cookie, but cannot read it.
pub fn csrf_token(login: &Secret) -> String {
    digest(format!("csrf {}", login.expose()))
}

impl Cache {
    pub(super) fn put_login(&mut self, record: Login) {
        let Some(user) = self.users.get(&record.user) else { return };
        let caller = Caller(Arc::new(Identity {
            actor: Actor { is_user: true, id: user.id.clone(), name: user.username.clone() },
            grant: user.grant.clone(),
            rate_limit: None,
            expires_at: Some(record.expires_at),
            withdrawn: CancellationToken::new(),
        }));
        if let Some(before) = self.logins.insert(record.digest.clone(), CachedLogin { record, caller }) {
            before.caller.0.withdrawn.cancel();
        }
    }

    /// Brings them in line with what the user may now do.
    pub(super) fn renew_logins(&mut self, user: &str) {
        let records: Vec<Login> =
            self.logins.values().map(|it| &it.record).filter(|it| it.user == user).cloned().collect();
        records.into_iter().for_each(|record| self.put_login(record));
    }
}

impl Access {
    pub fn by_login(&self, token: &Secret) -> Result<Caller, Error> {
        let caller = self.cache.read().logins.get(&digest(token.expose())).map(|login| login.caller.clone());
        caller.filter(|caller| !caller.has_ended()).ok_or(Error::Unauthorized("The login has ended. Sign in again."))
    }

    pub async fn sign_in(self: &Arc<Self>, username: &str, password: Secret, from: IpAddr) -> Result<SignedIn, Error> {
        let user = self.check_password(username, password, from).await?;
        self.log_in(user, None).await
    }

    async fn check_password(&self, id_or_name: &str, password: Secret, from: IpAddr) -> Result<User, Error> {
        // Counted as failed until it succeeds, or many tries at once would all get past the count.
        self.wrong_passwords.check(from)?;
        self.wrong_passwords.note_failure(from);
        let user = self.user(id_or_name).ok();
        let is_right = passwords::verify(password, user.as_ref().and_then(|user| user.password_hash.clone())).await?;
        let user = user.filter(|user| is_right && !user.is_disabled).ok_or(WRONG_PASSWORD)?;
        self.wrong_passwords.forgive_one(from);
        Ok(user)
    }

    /// Only as a user that an admin has made: having an account at the provider grants nothing.
    pub async fn sign_in_as(self: &Arc<Self>, proven: ProvenIdentity) -> Result<SignedIn, Error> {
        let identity = (proven.issuer, proven.subject);
        let email = proven.verified_email.map(|email| email.to_ascii_lowercase());
        let is_unclaimed = |user: &User| user.identity.as_ref().is_none_or(|(issuer, _)| *issuer != identity.0);
        let user = self
            .find_user(|user| user.identity.as_ref() == Some(&identity))
            .or_else(|| self.find_user(|user| email.is_some() && user.email == email && is_unclaimed(user)));
        let unknown =
            Error::Unauthorized("No user here has that account's verified e-mail address. Ask an admin to add one.");
        self.log_in(user.filter(|user| !user.is_disabled).ok_or(unknown)?, Some(identity)).await
    }

    pub(super) async fn log_in(
        self: &Arc<Self>,
        checked: User,
        identity: Option<(String, String)>,
    ) -> Result<SignedIn, Error> {
        let this = self.clone();
        to_completion(async move {
            let _turn = this.changing.lock().await;
            let is_unchanged =
                |user: &User| user.id == checked.id && !user.is_disabled && user.password_hash == checked.password_hash;
            let mut user = this.find_user(is_unchanged).ok_or(WRONG_PASSWORD)?;
            (user.last_login_at, user.identity) = (Some(Timestamp::now()), identity.or(user.identity));
            this.keep_user(&user).await?;
            this.make_room(&user.id).await?;

            let token = Secret::new(random_hex());
            let expires_at = Timestamp::now() + this.logins_last;
            let record = Login { digest: digest(token.expose()), user: user.id, expires_at };
            this.save(CredentialKind::Login, &record.digest, &record).await?;
            this.cache.write().put_login(record);
            Ok(SignedIn { caller: this.by_login(&token)?, token })
        })
        .await
    }

    /// Ends the user's oldest login if they have their fill.
    async fn make_room(&self, user: &str) -> Result<(), Error> {
        let is_theirs = |login: &CachedLogin| login.record.user == user;
        let ends: Vec<Timestamp> =
            self.cache.read().logins.values().filter(|it| is_theirs(it)).map(|it| it.record.expires_at).collect();
        let oldest = ends.iter().min().filter(|_| ends.len() >= MOST_PER_USER);
        self.end_logins(|login| is_theirs(login) && Some(&login.record.expires_at) == oldest).await
    }

    pub async fn sign_out(&self, token: &Secret) -> Result<(), Error> {
        let (_turn, digest) = (self.changing.lock().await, digest(token.expose()));
        self.end_logins(|login| login.record.digest == digest).await
    }

    /// Ends all of the user's logins, and begins a new one.
    pub async fn change_own_password(
        self: &Arc<Self>,
        caller: &Caller,
        current: Secret,
        new: Secret,
        from: IpAddr,
    ) -> Result<SignedIn, Error> {
        if !caller.actor().is_user {
            return Err(Error::invalid("currentPassword", "a key has none; sign in as the user"));
        }
        let checked = self.check_password(&caller.actor().id, current, from).await?;
        let (this, hash) = (self.clone(), passwords::hash(new).await?);
        let changed = to_completion(async move {
            let _turn = this.changing.lock().await;
            let user = this.find_user(|user| user.id == checked.id && user.password_hash == checked.password_hash);
            let user = User { password_hash: Some(hash), ..user.ok_or(WRONG_PASSWORD)? };
            this.end_logins(|login| login.record.user == user.id).await?;
            this.keep_user(&user).await.map(|()| user)
        });
        self.log_in(changed.await?, None).await
    }

    pub(super) async fn end_logins(&self, is_ending: impl Fn(&CachedLogin) -> bool) -> Result<(), Error> {
        let ended: Vec<_> = self.cache.write().logins.extract_if(|_, login| is_ending(login)).collect();
        if ended.is_empty() {
            return Ok(());
        }
        ended.iter().for_each(|(_, login)| login.caller.0.withdrawn.cancel());
        let removals = ended.into_iter().map(|(digest, _)| (CredentialKind::Login, digest, None));
        Ok(self.store.save_credentials(removals.collect()).await?)
    }
}
