//! Making the first user, with a token from the gateway's terminal.

use std::sync::Arc;
use std::time::Duration;

use postern_model::access::{Grant, GrantChange, Role};
use postern_model::{Error, Secret, Timestamp};

use super::caller::Caller;
use super::logins::SignedIn;
use super::users::{User, UserChange};
use super::{Access, digest, random_hex};
use crate::task::to_completion;

const TOKEN_LASTS: Duration = Duration::from_secs(3600);

impl Access {
    pub fn needs_setup(&self) -> bool {
        self.cache.read().users.is_empty()
    }

    /// A token that makes an admin, and when it expires. It replaces any before it. No caller is the gateway itself.
    pub fn begin_setup(&self, by: Option<&Caller>) -> Result<(Secret, Timestamp), Error> {
        by.map(|caller| caller.check_holds(&Grant::everything())).transpose()?;
        let (token, expires_at, mut cached) = (random_hex(), Timestamp::now() + TOKEN_LASTS, self.cache.write());
        if !cached.users.is_empty() {
            return Err(Error::AlreadySetUp);
        }
        cached.setup = Some((digest(&token), expires_at));
        Ok((Secret::new(token), expires_at))
    }

    /// Making any user spends the token, and a refused name or password does not.
    pub async fn finish_setup(
        self: &Arc<Self>,
        token: Secret,
        username: String,
        password: Secret,
    ) -> Result<SignedIn, Error> {
        let this = self.clone();
        let admin = to_completion(async move {
            let _turn = this.changing.lock().await;
            let is_right =
                |(wanted, until): &(String, Timestamp)| *wanted == digest(token.expose()) && Timestamp::now() < *until;
            if !this.needs_setup() {
                return Err(Error::AlreadySetUp);
            } else if !this.cache.read().setup.as_ref().is_some_and(is_right) {
                return Err(Error::Unauthorized(
                    "This link is wrong or has expired. For a new one, run: postern user setup-link",
                ));
            }
            let (mut user, grant) = (User::blank(), GrantChange { role: Some(Role::Admin), ..GrantChange::default() });
            let change =
                UserChange { username: Some(username), password: Some(Some(password)), grant, ..UserChange::default() };
            this.apply(&mut user, change).await?;
            this.keep_user(&user).await.map(|()| user)
        });
        self.log_in(admin.await?, None).await
    }
}
