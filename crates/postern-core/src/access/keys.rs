//! API keys.

use std::net::IpAddr;
use std::sync::Arc;

use parking_lot::Mutex;
use postern_model::access::{Actor, Grant, GrantChange, Network};
use postern_model::validate::{at_most, count, within};
use postern_model::{Error, Missing, Secret, Timestamp};
use serde::{Deserialize, Serialize};
use tokio_util::sync::CancellationToken;

use super::caller::{Caller, Identity};
use super::tokens::InstanceToken;
use super::{Access, Cache, UNGUESSABLE_LENGTH, digest, random_hex};
use crate::ports::store::{CredentialKind, Revised};
use crate::task::to_completion;

const MASTER_ID: &str = "master";
const PREFIX_LENGTH: usize = 12;
const MOST_ADDRESSES: usize = 200;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct ApiKey {
    pub id: String,
    pub name: String,
    /// Enough of the key for its owner to recognise it.
    pub prefix: String,
    pub(super) digest: String,
    pub grant: Grant,
    /// Empty is any.
    pub addresses: Vec<AllowedAddress>,
    /// Requests a minute, in place of the gateway's limit for each key.
    pub rate_limit: Option<u32>,
    pub expires_at: Option<Timestamp>,
    pub is_revoked: bool,
    /// The id of a key or a user.
    pub created_by: Option<String>,
    pub created_at: Timestamp,
    pub last_used_at: Option<Timestamp>,
    pub usage_count: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) token: Option<InstanceToken>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct AllowedAddress {
    pub id: String,
    pub network: Network,
    pub description: Option<String>,
    pub created_at: Timestamp,
}

/// A field that is `None` stays as it is.
#[derive(Debug, Default)]
pub struct KeyChange {
    pub name: Option<String>,
    pub grant: GrantChange,
    pub networks: Option<Vec<Network>>,
    pub rate_limit: Option<Option<u32>>,
    pub expires_at: Option<Option<Timestamp>>,
}

pub(super) struct CachedKey {
    pub key: ApiKey,
    caller: Caller,
    /// Since `key` was stored.
    unsaved_uses: Arc<Mutex<(u64, Option<Timestamp>)>>,
}

impl AllowedAddress {
    fn new(network: Network, description: Option<String>) -> Self {
        Self { id: uuid::Uuid::new_v4().to_string(), network, description, created_at: Timestamp::now() }
    }
}

impl ApiKey {
    /// It comes from the settings and is never stored, so no mistake made through the API can lock the operator out.
    pub(super) fn master(key: &Secret) -> Self {
        Self {
            id: MASTER_ID.to_owned(),
            name: "Default Admin Key".to_owned(),
            // The operator may have chosen a short one.
            prefix: MASTER_ID.to_owned(),
            digest: digest(key.expose()),
            grant: Grant::everything(),
            ..Self::default()
        }
    }

    pub(super) fn of_instance(name: String, text: &str, grant: Grant, token: InstanceToken) -> Self {
        // Whoever chose it may have chosen a short one.
        let (id, prefix) = (uuid::Uuid::new_v4().to_string(), "instance".to_owned());
        let (digest, created_at) = (digest(text), Timestamp::now());
        Self { id, name, prefix, digest, grant, created_at, token: Some(token), ..Self::default() }
    }

    pub(super) fn is_master(&self) -> bool {
        self.id == MASTER_ID
    }

    pub(super) fn with_usage_of(&self, other: &Self) -> Self {
        Self { usage_count: other.usage_count, last_used_at: other.last_used_at, ..self.clone() }
    }

    pub(super) fn is(&self, text: &str) -> bool {
        self.digest == digest(text)
    }

    fn apply(&mut self, change: KeyChange, access: &Access) -> Result<(), Error> {
        self.name = change.name.unwrap_or_else(|| self.name.clone());
        if !(3..=100).contains(&self.name.trim().chars().count()) || self.name.contains(char::is_control) {
            return Err(Error::invalid("name", "must be one line of 3 to 100 characters"));
        }
        self.grant = access.changed_grant(self.grant.clone(), change.grant)?;
        if let Some(networks) = change.networks {
            count("allowedIps", networks.len(), 0..=MOST_ADDRESSES)?;
            let known = |network| self.addresses.iter().find(|entry| entry.network == network).cloned();
            self.addresses =
                networks.into_iter().map(|it| known(it).unwrap_or_else(|| AllowedAddress::new(it, None))).collect();
        }
        if let Some(limit) = change.rate_limit {
            self.rate_limit = limit.map(|limit| within("rateLimit", limit, 1..=100_000_000)).transpose()?;
        }
        self.expires_at = change.expires_at.unwrap_or(self.expires_at);
        Ok(())
    }
}

impl CachedKey {
    pub(super) fn current(&self) -> ApiKey {
        let ((uses, last), key) = (*self.unsaved_uses.lock(), self.key.clone());
        ApiKey { usage_count: key.usage_count + uses, last_used_at: last.max(key.last_used_at), ..key }
    }
}

impl Cache {
    pub(super) fn put_key(&mut self, key: ApiKey) {
        let caller = Caller(Arc::new(Identity {
            actor: Actor { is_user: false, id: key.id.clone(), name: key.name.clone() },
            grant: key.grant.clone(),
            rate_limit: key.rate_limit,
            expires_at: key.expires_at,
            withdrawn: CancellationToken::new(),
        }));
        let unsaved_uses = self.keys.get(&key.digest).map(|before| before.unsaved_uses.clone()).unwrap_or_default();
        self.remove_key(&key);
        self.keys.insert(key.digest.clone(), Arc::new(CachedKey { key, caller, unsaved_uses }));
    }

    /// The caller stays, and with it the key's streams.
    pub(super) fn note_saved_usage(&mut self, saved: &ApiKey) {
        if let Some(cached) = self.keys.get_mut(&saved.digest) {
            let (caller, unsaved_uses) = (cached.caller.clone(), cached.unsaved_uses.clone());
            *cached = Arc::new(CachedKey { key: cached.key.with_usage_of(saved), caller, unsaved_uses });
        }
    }

    pub(super) fn remove_key(&mut self, key: &ApiKey) {
        if let Some(cached) = self.keys.remove(&key.digest) {
            cached.caller.0.withdrawn.cancel();
        }
    }
}

impl Access {
    pub fn by_key(&self, presented: &[u8], from: IpAddr) -> Result<Caller, Error> {
        let found = self.cache.read().keys.get(&digest(presented)).cloned();
        if found.is_none() || presented.len() < UNGUESSABLE_LENGTH {
            self.wrong_keys.check(from)?;
        }
        let Some(cached) = found else {
            self.wrong_keys.note_failure(from);
            return Err(Error::Unauthorized(
                "The API key is not valid. The admin key is API_MASTER_KEY, or else in the file .api-key in the data folder.",
            ));
        };
        let (key, now) = (&cached.key, Timestamp::now());
        let refusal = if key.is_revoked {
            Error::Unauthorized("The API key has been revoked. Ask an admin for a new one.")
        } else if key.expires_at.is_some_and(|end| end <= now) {
            Error::Unauthorized("The API key has expired. Ask an admin for a new one.")
        } else if !key.addresses.is_empty() && !key.addresses.iter().any(|entry| entry.network.contains(from)) {
            Error::AddressNotAllowed(from)
        } else {
            let mut uses = cached.unsaved_uses.lock();
            *uses = (uses.0 + 1, Some(now));
            return Ok(cached.caller.clone());
        };
        Err(refusal)
    }

    /// For a request that goes on to another node, which counts it.
    pub fn discount_use(&self, presented: &[u8]) {
        if let Some(cached) = self.cache.read().keys.get(&digest(presented)) {
            let mut uses = cached.unsaved_uses.lock();
            uses.0 = uses.0.saturating_sub(1);
        }
    }

    /// Whose key it is, whether or not it is still good. For the audit log.
    pub fn owner_of(&self, presented: &[u8]) -> Option<Actor> {
        self.cache.read().keys.get(&digest(presented)).map(|cached| cached.caller.actor().clone())
    }

    /// Oldest first.
    pub fn keys(&self) -> Vec<ApiKey> {
        let mut keys: Vec<ApiKey> = self.cache.read().keys.values().map(|cached| cached.current()).collect();
        keys.sort_by(|a, b| (a.created_at, &a.id).cmp(&(b.created_at, &b.id)));
        keys
    }

    pub fn key(&self, id: &str) -> Result<ApiKey, Error> {
        let found = self.cache.read().keys.values().find(|cached| cached.key.id == id).map(|cached| cached.current());
        found.ok_or_else(|| Missing::Key.named(id))
    }

    /// The key itself is returned this once.
    pub async fn create_key(self: &Arc<Self>, by: &Caller, change: KeyChange) -> Result<(ApiKey, Secret), Error> {
        let secret = format!("owa_k1_{}", random_hex());
        let mut key = ApiKey {
            id: uuid::Uuid::new_v4().to_string(),
            prefix: secret[..PREFIX_LENGTH].to_owned(),
            digest: digest(&secret),
            created_by: Some(by.actor().id.clone()),
            created_at: Timestamp::now(),
            ..ApiKey::default()
        };
        key.apply(change, self)?;
        by.check_holds(&key.grant)?;
        let this = self.clone();
        to_completion(async move { Ok((this.keep_key(key).await?, Secret::new(secret))) }).await
    }

    /// The streams that are open under the key end, as they do on any change to it.
    pub async fn change_key(self: &Arc<Self>, by: &Caller, id: &str, change: KeyChange) -> Result<ApiKey, Error> {
        self.alter_key(by, id, move |key, this| key.apply(change, this)).await
    }

    pub async fn revoke_key(self: &Arc<Self>, by: &Caller, id: &str) -> Result<ApiKey, Error> {
        let revoke = |key: &mut ApiKey, _: &Self| {
            key.is_revoked = true;
            Ok(())
        };
        self.alter_key(by, id, revoke).await
    }

    pub async fn allow_address(
        self: &Arc<Self>,
        by: &Caller,
        id: &str,
        network: Network,
        description: Option<String>,
    ) -> Result<AllowedAddress, Error> {
        at_most("description", description.as_deref().unwrap_or_default(), 200)?;
        let entry = AllowedAddress::new(network, description);
        let added = entry.clone();
        let add = move |key: &mut ApiKey, _: &Self| {
            key.addresses.retain(|other| other.network != network);
            key.addresses.push(added);
            count("allowedIps", key.addresses.len(), 0..=MOST_ADDRESSES)
        };
        self.alter_key(by, id, add).await.map(|_| entry)
    }

    pub async fn disallow_address(self: &Arc<Self>, by: &Caller, id: &str, entry: String) -> Result<(), Error> {
        let remove = move |key: &mut ApiKey, _: &Self| {
            let index = key.addresses.iter().position(|other| other.id == entry);
            key.addresses.remove(index.ok_or_else(|| Missing::AllowedAddress.named(entry))?);
            Ok(())
        };
        self.alter_key(by, id, remove).await.map(drop)
    }

    pub async fn delete_key(self: &Arc<Self>, by: &Caller, id: &str) -> Result<(), Error> {
        let (this, by, id) = (self.clone(), by.clone(), id.to_owned());
        to_completion(async move {
            let _turn = this.changing.lock().await;
            let key = this.changeable_key(&by, &id)?;
            this.store.save_credentials(vec![(CredentialKind::Key, id, None)]).await?;
            this.cache.write().remove_key(&key);
            Ok(())
        })
        .await
    }

    fn changeable_key(&self, by: &Caller, id: &str) -> Result<ApiKey, Error> {
        let key = self.key(id)?;
        by.check_holds(&key.grant)?;
        if key.is_master() { Err(Error::MasterKeyFixed) } else { Ok(key) }
    }

    async fn alter_key(
        self: &Arc<Self>,
        by: &Caller,
        id: &str,
        alter: impl FnOnce(&mut ApiKey, &Self) -> Result<(), Error> + Send + 'static,
    ) -> Result<ApiKey, Error> {
        let (this, by, id) = (self.clone(), by.clone(), id.to_owned());
        to_completion(async move {
            let _turn = this.changing.lock().await;
            let mut key = this.changeable_key(&by, &id)?;
            alter(&mut key, &this)?;
            by.check_holds(&key.grant)?;
            this.keep_key(key).await
        })
        .await
    }

    /// Another node may have counted uses or deleted the key meanwhile, and neither is undone.
    async fn keep_key(&self, key: ApiKey) -> Result<ApiKey, Error> {
        let (id, is_new) = (key.id.clone(), !self.cache.read().keys.contains_key(&key.digest));
        let merge = move |stored: Option<ApiKey>| match stored {
            Some(stored) => Revised::Changed(key.with_usage_of(&stored)),
            None if is_new => Revised::Changed(key.clone()),
            None => Revised::Unchanged,
        };
        let saved = self.revise_key(&id, merge).await?.ok_or_else(|| Missing::Key.named(&id))?;
        self.cache.write().put_key(saved);
        self.key(&id)
    }

    /// It is queued at once, and leaves memory as it is. Gives the key as it is stored afterwards.
    pub(super) fn revise_key<F>(
        &self,
        id: &str,
        revise: F,
    ) -> impl Future<Output = Result<Option<ApiKey>, Error>> + use<F>
    where
        F: Fn(Option<ApiKey>) -> Revised<ApiKey> + Send + 'static,
    {
        let read = |json: &str| serde_json::from_str::<ApiKey>(json).ok();
        let revise = Box::new(move |json: Option<&str>| match revise(json.and_then(read)) {
            Revised::Changed(key) => serde_json::to_string(&key).map_or(Revised::Unchanged, Revised::Changed),
            Revised::Touched(key) => serde_json::to_string(&key).map_or(Revised::Unchanged, Revised::Touched),
            Revised::Deleted => Revised::Deleted,
            Revised::Unchanged => Revised::Unchanged,
        });
        let revised = self.store.revise_credential(CredentialKind::Key, id.to_owned(), revise);
        async move { Ok(revised.await?.as_deref().and_then(read)) }
    }

    pub(super) async fn save_usage(&self) -> Result<(), Error> {
        const IN_ONE_COMMIT: usize = 200;
        let is_used = |cached: &&Arc<CachedKey>| !cached.key.is_master() && cached.unsaved_uses.lock().0 > 0;
        let used: Vec<_> = self.cache.read().keys.values().filter(is_used).cloned().collect();
        for some in used.chunks(IN_ONE_COMMIT) {
            let _turn = self.changing.lock().await;
            let queue = |cached: &Arc<CachedKey>| {
                let (uses, last) = *cached.unsaved_uses.lock();
                let add = move |it: ApiKey| ApiKey {
                    usage_count: it.usage_count + uses,
                    last_used_at: it.last_used_at.max(last),
                    ..it
                };
                (
                    uses,
                    self.revise_key(&cached.key.id, move |stored| {
                        stored.map(add).map_or(Revised::Unchanged, Revised::Touched)
                    }),
                )
            };
            for (cached, (uses, saving)) in some.iter().zip(Vec::from_iter(some.iter().map(queue))) {
                let saved = saving.await?;
                let (mut all, mut unsaved) = (self.cache.write(), cached.unsaved_uses.lock());
                unsaved.0 = unsaved.0.saturating_sub(uses);
                saved.inspect(|saved| all.note_saved_usage(saved));
            }
        }
        Ok(())
    }

    /// In a cluster, takes in the uses that other nodes have stored, which they do once a minute.
    pub async fn read_usage(&self) -> Result<(), Error> {
        if self.store.is_shared() { self.reload(CredentialKind::Key, None).await } else { Ok(()) }
    }
}
