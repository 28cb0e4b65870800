//! Keys, users and their logins. Every dialect and stream gets its [`Caller`] here.
//!
//! All of them are held in memory, so a request costs no query. A change is stored first.

mod audit;
mod caller;
mod counters;
mod grants;
mod keys;
mod limits;
mod logins;
mod passwords;
mod reload;
mod setup;
mod tokens;
mod users;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::RwLock;
use postern_model::session::SessionId;
use postern_model::{Error, Secret, StoreError, Timestamp};
use serde::Serialize;
use serde::de::DeserializeOwned;
use sha2::{Digest, Sha256};

pub use self::audit::Audit;
pub use self::caller::Caller;
use self::keys::CachedKey;
pub use self::keys::{AllowedAddress, ApiKey, KeyChange};
pub use self::limits::{Allowance, LockoutRule, RateLimits};
use self::limits::{Lockout, RateLimiter};
use self::logins::CachedLogin;
pub use self::logins::{ProvenIdentity, SignedIn, csrf_token};
pub(crate) use self::tokens::offline_token;
pub use self::users::{User, UserChange};
use crate::ports::hooks::Hooks;
use crate::ports::shared_cache::SharedCache;
use crate::ports::store::{CredentialKind, Store};

released_names!(access);

/// A right key this long cannot have been guessed, so it serves even from an address that is locked out.
pub const UNGUESSABLE_LENGTH: usize = 20;

#[derive(Clone)]
pub struct AccessOptions {
    pub master_key: Secret,
    pub logins_last: Duration,
    /// `None` turns rate limits off.
    pub rate_limits: Option<RateLimits>,
    pub lockout: LockoutRule,
}

/// All that this service needs to know of the sessions.
pub(crate) trait SessionDirectory: Send + Sync {
    fn find(&self, id_or_name: &str) -> Option<SessionId>;
}

pub struct Access {
    store: Arc<dyn Store>,
    sessions: Arc<dyn SessionDirectory>,
    hooks: Arc<dyn Hooks>,
    cache: RwLock<Cache>,
    /// Changes take turns, so that memory and store agree on the last one.
    changing: tokio::sync::Mutex<()>,
    logins_last: Duration,
    rates: Option<RateLimiter>,
    /// Apart, so that a client left running with an old key does not keep people from signing in.
    wrong_keys: Lockout,
    wrong_passwords: Lockout,
}

#[derive(Default)]
struct Cache {
    /// By the digest of the key.
    keys: HashMap<String, Arc<CachedKey>>,
    users: HashMap<String, User>,
    /// By the digest of the token.
    logins: HashMap<String, CachedLogin>,
    /// The digest of the token that makes the first user, and when it expires.
    setup: Option<(String, Timestamp)>,
}

/// Keys and tokens are random, so a fast hash keeps them safe. Looking one up by it leaks nothing through timing.
fn digest(secret: impl AsRef<[u8]>) -> String {
    hex::encode(Sha256::digest(secret))
}

fn random_hex() -> String {
    hex::encode(rand::random::<[u8; 32]>())
}

async fn load<T: DeserializeOwned>(
    store: &dyn Store,
    kind: CredentialKind,
    only: Option<Vec<String>>,
) -> Result<Vec<T>, Error> {
    let read = |json: &String| serde_json::from_str(json).map_err(|it| StoreError::Corrupt(it.to_string()).into());
    store.credentials_named(kind, only).await?.iter().map(read).collect()
}

impl Access {
    pub(crate) async fn start(
        options: AccessOptions,
        store: Arc<dyn Store>,
        sessions: Arc<dyn SessionDirectory>,
        hooks: Arc<dyn Hooks>,
        shared_cache: Option<Arc<dyn SharedCache>>,
    ) -> Result<Arc<Self>, Error> {
        let mut cached = Cache::default();
        for key in
            load(&*store, CredentialKind::Key, None).await?.into_iter().chain([ApiKey::master(&options.master_key)])
        {
            cached.put_key(key);
        }
        cached
            .users
            .extend(load::<User>(&*store, CredentialKind::User, None).await?.into_iter().map(|it| (it.id.clone(), it)));
        load(&*store, CredentialKind::Login, None).await?.into_iter().for_each(|login| cached.put_login(login));
        Ok(Arc::new(Self {
            store,
            sessions,
            hooks,
            cache: cached.into(),
            changing: tokio::sync::Mutex::new(()),
            logins_last: options.logins_last,
            rates: options.rate_limits.map(|limits| RateLimiter::new(limits, shared_cache)),
            wrong_keys: Lockout::new(options.lockout),
            wrong_passwords: Lockout::new(options.lockout),
        }))
    }

    async fn save(&self, kind: CredentialKind, id: &str, record: &impl Serialize) -> Result<(), Error> {
        let json = serde_json::to_string(record).map_err(|error| StoreError::Corrupt(error.to_string()))?;
        Ok(self.store.save_credentials(vec![(kind, id.to_owned(), Some(json))]).await?)
    }

    /// Stores how much the keys were used, and forgets the tokens and logins that have run out.
    pub(crate) async fn tidy(&self) -> Result<(), Error> {
        self.save_usage().await?;
        let _turn = self.changing.lock().await;
        self.withdraw_orphaned_tokens().await?;
        self.end_logins(|login| login.caller.has_ended()).await
    }
}
