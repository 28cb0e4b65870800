//! Instance tokens: keys for single sessions that can be read back, as Evolution's clients expect.

use std::fmt;
use std::sync::Arc;

use postern_model::access::{Grant, Need, Permission, Reach, TokenReader};
use postern_model::session::{Session, SessionId};
use postern_model::{Error, Secret, StoreError};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::caller::Caller;
use super::keys::ApiKey;
use super::{Access, digest, load};
use crate::ports::store::{CredentialKind, Revised, Store};
use crate::task::to_completion;

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct InstanceToken {
    text: String,
    /// Apart from the key's grant, so that widening that shows the token to nobody new.
    sessions: Vec<SessionId>,
}

impl fmt::Debug for InstanceToken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("<secret>")
    }
}

/// The key to store so that `token` opens the session. `None` when it is another key that does already.
fn keyed(holder: Option<ApiKey>, id: &SessionId, name: &str, token: &Secret) -> Result<Option<ApiKey>, Error> {
    let text = token.expose();
    if !(1..=512).contains(&text.len()) || text != text.trim() || text.contains(char::is_control) {
        return Err(Error::invalid("token", "must be one line of 1 to 512 bytes, with no spaces at its ends"));
    }
    let taken = || Error::invalid("token", "belongs to another key, or was revoked; choose a different one");
    let Some(mut key) = holder else {
        let grant = Grant { sessions: vec![id.clone()], ..Grant::default() };
        let token = InstanceToken { text: text.to_owned(), sessions: vec![id.clone()] };
        let name = format!("Instance token of {name}").chars().take(100).collect();
        return Ok(Some(ApiKey::of_instance(name, text, grant, token)));
    };
    match &mut key.token {
        _ if key.is_revoked => Err(taken()),
        Some(token) if token.sessions.contains(id) => Ok(None),
        Some(token) => {
            token.sessions.push(id.clone());
            if !key.grant.covers(id) {
                key.grant.sessions.push(id.clone());
            }
            Ok(Some(key))
        }
        None if key.grant.covers(id) => Ok(None),
        None => Err(taken()),
    }
}

/// What to save for a new session's token, in a store that no gateway is using.
pub(crate) async fn offline_token(
    store: &dyn Store,
    session: &Session,
    token: &Secret,
) -> Result<Vec<(CredentialKind, String, Option<String>)>, Error> {
    let holder = load::<ApiKey>(store, CredentialKind::Key, None).await?.into_iter().find(|key| key.is(token.expose()));
    let Some(key) = keyed(holder, &session.id, &session.name, token)? else { return Ok(Vec::new()) };
    let json = serde_json::to_string(&key).map_err(|error| StoreError::Corrupt(error.to_string()))?;
    Ok(vec![(CredentialKind::Key, key.id, Some(json))])
}

impl Access {
    pub fn new_token() -> Secret {
        Secret::new(uuid::Uuid::new_v4().to_string().to_uppercase())
    }

    fn holder_of(&self, token: &Secret) -> Option<ApiKey> {
        self.cache.read().keys.get(&digest(token.expose())).map(|cached| cached.current())
    }

    fn check_mints_tokens(by: &Caller) -> Result<(), Error> {
        by.check(Need { permission: Some(Permission::KeysManage), reach: Reach::Gateway })?;
        by.check_holds(&Grant::default())
    }

    /// Whether [`Self::set_token`] would take it for a session that is yet to be made.
    pub fn check_token(&self, by: &Caller, token: &Secret) -> Result<(), Error> {
        Self::check_mints_tokens(by)?;
        keyed(self.holder_of(token), &SessionId::random(), "", token).map(drop)
    }

    /// The same on every node, so that two which are given one token make one key. It does not betray a short token.
    fn id_for(&self, token: &Secret) -> String {
        let master = self
            .cache
            .read()
            .keys
            .values()
            .find(|cached| cached.key.is_master())
            .map(|cached| cached.key.digest.clone());
        let mixed = Sha256::new().chain_update(master.unwrap_or_default()).chain_update(token.expose()).finalize();
        uuid::Builder::from_random_bytes(std::array::from_fn(|index| mixed[index])).into_uuid().to_string()
    }

    async fn revise_token(
        &self,
        id: &str,
        revise: impl Fn(Option<ApiKey>) -> Revised<ApiKey> + Send + 'static,
    ) -> Result<(), Error> {
        let stored = self.revise_key(id, revise).await?;
        self.cache.write().take_in_keys(Vec::from_iter(stored), |other| other == id);
        Ok(())
    }

    /// It replaces the session's token, if it had one.
    pub async fn set_token(self: &Arc<Self>, by: &Caller, session: &Session, token: Secret) -> Result<(), Error> {
        Self::check_mints_tokens(by)?;
        let (this, by, id, name) = (self.clone(), by.clone(), session.id.clone(), session.name.clone());
        to_completion(async move {
            let _turn = this.changing.lock().await;
            let holder = this.holder_of(&token);
            let key_id = holder.as_ref().map_or_else(|| this.id_for(&token), |holder| holder.id.clone());
            if let Some(key) = keyed(holder, &id, &name, &token)? {
                by.check_holds(&key.grant)?;
                // Again on what is stored, which another node may have just changed.
                let (own_id, session, text) = (key_id.clone(), id.clone(), token.clone());
                let extend = move |stored| match keyed(stored, &session, &name, &text) {
                    Ok(Some(key)) => {
                        let created_by = key.created_by.or_else(|| Some(by.actor().id.clone()));
                        Revised::Changed(ApiKey { id: own_id.clone(), created_by, ..key })
                    }
                    _ => Revised::Unchanged,
                };
                this.revise_token(&key_id, extend).await?;
                keyed(this.holder_of(&token), &id, "", &token)?;
            }
            this.withdraw_tokens(|key, session| *session == id && !key.is(token.expose())).await
        })
        .await
    }

    /// Which tokens the caller may read: all, if it could make them, or else the one that it is.
    pub fn token_reader(&self, caller: &Caller) -> TokenReader {
        match Self::check_mints_tokens(caller) {
            Ok(()) => TokenReader::Any,
            Err(_) if caller.actor().is_user => TokenReader::Nobody,
            Err(_) => TokenReader::Holder(caller.actor().id.clone()),
        }
    }

    pub fn token_of(&self, session: &SessionId, reader: &TokenReader) -> Option<Secret> {
        // One that has been given more since could open what its reader may not.
        let is_as_made =
            |key: &ApiKey| key.grant.role <= Grant::default().role && key.grant.plugin_permissions.is_empty();
        let may_read = |key: &ApiKey| match reader {
            TokenReader::Nobody => false,
            TokenReader::Any => is_as_made(key),
            TokenReader::Holder(id) => key.id == *id && is_as_made(key),
        };
        let cached = self.cache.read();
        let keys = cached.keys.values().map(|cached| &cached.key).filter(|key| !key.is_revoked && may_read(key));
        keys.filter_map(|key| key.token.as_ref())
            .find(|it| it.sessions.contains(session))
            .map(|it| Secret::new(&it.text))
    }

    /// Whether the caller holds that session's token, or could make one. No session means every one.
    pub fn may_read_tokens(&self, caller: &Caller, session: Option<&SessionId>) -> bool {
        let reader = self.token_reader(caller);
        reader == TokenReader::Any || session.is_some_and(|id| self.token_of(id, &reader).is_some())
    }

    /// Removes the tokens of sessions that have been deleted.
    pub(crate) async fn forget_tokens(self: &Arc<Self>) -> Result<(), Error> {
        let this = self.clone();
        to_completion(async move {
            let _turn = this.changing.lock().await;
            this.withdraw_orphaned_tokens().await
        })
        .await
    }

    pub(super) async fn withdraw_orphaned_tokens(&self) -> Result<(), Error> {
        let is_unknown = |session: &&SessionId| self.sessions.find(session.as_str()).is_none();
        let tokens: Vec<_> = self.cache.read().keys.values().filter_map(|cached| cached.key.token.clone()).collect();
        let mut gone: Vec<SessionId> = tokens.iter().flat_map(|it| &it.sessions).filter(is_unknown).cloned().collect();
        if gone.is_empty() {
            return Ok(());
        }
        // This node may have heard of a token before it has of its session.
        let stored = self.store.sessions_named(Some(gone.clone())).await?;
        gone.retain(|id| stored.iter().all(|session| session.id != *id));
        self.withdraw_tokens(|_, session| gone.contains(session)).await
    }

    async fn withdraw_tokens(&self, is_withdrawn: impl Fn(&ApiKey, &SessionId) -> bool) -> Result<(), Error> {
        let withdrawn_from = |key: &ApiKey| -> Vec<SessionId> {
            key.token.iter().flat_map(|it| &it.sessions).filter(|id| is_withdrawn(key, id)).cloned().collect()
        };
        let cached: Vec<_> =
            self.cache.read().keys.values().filter(|cached| cached.key.token.is_some()).cloned().collect();
        for (cached, gone) in
            cached.iter().map(|cached| (cached, withdrawn_from(&cached.key))).filter(|it| !it.1.is_empty())
        {
            let narrow = move |stored: Option<ApiKey>| {
                let Some(mut key) = stored else { return Revised::Unchanged };
                let was_for_all = key.grant.sessions.is_empty();
                key.grant.sessions.retain(|id| !gone.contains(id));
                key.token.iter_mut().for_each(|token| token.sessions.retain(|id| !gone.contains(id)));
                // An empty list would open every session.
                if key.grant.sessions.is_empty() && !was_for_all { Revised::Deleted } else { Revised::Changed(key) }
            };
            self.revise_token(&cached.key.id, narrow).await?;
        }
        Ok(())
    }
}
