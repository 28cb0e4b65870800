//! Cloud sessions' credentials, and the requests that Meta makes.

use std::collections::HashMap;
use std::sync::Arc;

use hmac::{Hmac, KeyInit, Mac};
use postern_model::cloud::{Credentials, CredentialsChange};
use postern_model::cluster::Call;
use postern_model::engine::Capability;
use postern_model::session::SessionId;
use postern_model::text::Binary;
use postern_model::{Error, StoreError};
use sha2::{Digest, Sha256};

use super::Sessions;
use super::handle::SessionHandle;
use crate::cluster::{Cluster, Routed};
use crate::ports::engine::{Inbox, Received};
use crate::ports::lease::Lease;
use crate::ports::store::KeyWrite;
use crate::task::to_completion;

/// The space and name of the key that holds them.
pub(crate) const CREDENTIALS: (&str, &str) = ("cloud_credentials", "");

type CloudSession = (Arc<SessionHandle>, Arc<Credentials>);

impl SessionHandle {
    pub(super) async fn load_credentials(&self) -> Result<(), Error> {
        let (space, name) = CREDENTIALS;
        if self.can(Capability::UseCredentials)
            && let Some(Some(stored)) = self.store.keys(&self.id, space, vec![name.to_owned()]).await?.pop()
        {
            self.credentials.send_replace(Some(read_credentials(&stored)?.into()));
        }
        Ok(())
    }
}

impl Sessions {
    fn cloud_handle(&self, id_or_name: &str) -> Result<Arc<SessionHandle>, Error> {
        Some(self.handle(id_or_name)?).filter(|handle| handle.can(Capability::UseCredentials)).ok_or(Error::NotCloud)
    }

    fn with_credentials(&self) -> Vec<CloudSession> {
        let registry = self.registry.read();
        let with_them =
            |handle: &Arc<SessionHandle>| handle.credentials.borrow().clone().map(|it| (handle.clone(), it));
        registry.by_id.values().filter_map(with_them).collect()
    }

    pub fn cloud_credentials(&self, id_or_name: &str) -> Result<Option<Arc<Credentials>>, Error> {
        Ok(self.cloud_handle(id_or_name)?.credentials.borrow().clone())
    }

    pub async fn set_cloud_credentials(
        &self,
        id_or_name: &str,
        change: CredentialsChange,
    ) -> Result<Arc<Credentials>, Error> {
        let handle = self.cloud_handle(id_or_name)?;
        to_completion(async move {
            let _turn = handle.run.lock().await;
            let old = handle.credentials.borrow().clone();
            let new = Arc::new(change.applied_to(old.as_deref())?);
            // What is waiting to be sent would go out from another number.
            let is_in_use = handle.outbox().is_ok() || handle.view().session.state.account.is_some();
            if is_in_use && old.is_some_and(|old| old.phone_number_id != new.phone_number_id) {
                let problem =
                    "cannot change once the session has started; log it out first, or stop it if it never connected";
                return Err(Error::invalid("phoneNumberId", problem));
            }
            handle.write_keys(vec![credentials_key(&new)]).await?;
            handle.credentials.send_replace(Some(new.clone()));
            if handle.store.is_shared() {
                // The other nodes check Meta's signatures too, and read a session again when its row changes.
                handle.save(|_| Ok(())).await?;
            }
            Ok(new)
        })
        .await
    }

    pub fn check_verify_token(&self, given: &str) -> Result<(), Error> {
        // Digests are compared, so that the time taken says nothing of a token.
        let given = Sha256::digest(given);
        match self.with_credentials().iter().any(|(_, it)| Sha256::digest(it.verify_token.expose()) == given) {
            true => Ok(()),
            false => Err(Error::VerifyTokenWrong),
        }
    }

    /// Whether a body from Meta could be verified at all.
    pub fn check_app_secrets(&self) -> Result<(), Error> {
        match self.with_credentials().iter().any(|(_, it)| it.app_secret.is_some()) {
            true => Ok(()),
            false => Err(Error::AppSecretMissing),
        }
    }

    /// Resolves once all of the body is stored. One app has one address for all of its numbers.
    pub async fn receive_from_meta(&self, body: &[u8], signature: &[u8]) -> Result<(), Error> {
        self.check_app_secrets()?;
        let sessions = self.with_credentials();
        let signed = signers(&sessions, body, signature);
        let unsigned = Error::Unauthorized(
            "X-Hub-Signature-256 was not made with the appSecret of the number's session. Check that setting.",
        );
        let others = match &self.options.cluster {
            Some(cluster) => self.pass_on_from_meta(cluster, &signed, body, signature).await,
            None => self.store_from_meta(&signed, body).await,
        };
        let others = others.map_err(|error| if signed.is_empty() { unsigned.clone() } else { error })?;
        // After any answer but 200 Meta sends all of it again, and what has been stored is then a repeat.
        match sessions.iter().find(|(_, it)| others.contains(&it.phone_number_id)) {
            Some((_, missed)) if missed.app_secret.is_none() => return Err(Error::AppSecretMissing),
            missed if missed.is_some() || signed.is_empty() => return Err(unsigned),
            _ => others.iter().for_each(|id| tracing::warn!("Meta sent news of the number {id}, which no session has")),
        }
        Ok(())
    }

    /// Gives the ids of the numbers that the body names and none of the sessions has.
    async fn store_from_meta(&self, sessions: &[CloudSession], body: &[u8]) -> Result<Vec<String>, Error> {
        let inbox = |(handle, credentials): &CloudSession| {
            let session = handle.view().session;
            Inbox {
                store: self.options.store.clone(),
                lease: Lease::new(session.id),
                phone_number_id: credentials.phone_number_id.clone(),
                phone: session.state.account.map(|account| account.phone),
                config: session.config,
            }
        };
        let inboxes: Vec<Inbox> = sessions.iter().map(inbox).collect();
        let receiver = self.options.engines.webhook_receiver().ok_or(Error::NotCloud)?;
        let Received { others, standings } = receiver.receive(body, &inboxes).await?;
        for (session, restriction) in standings {
            let handle = self.handle(session.as_str()).ok();
            if let Some(handle) = handle.filter(|handle| handle.view().session.state.restriction != restriction) {
                handle.note(|change| change.set_restriction(restriction)).await?;
            }
        }
        Ok(others)
    }

    /// One body can hold news for the sessions of several nodes.
    async fn pass_on_from_meta(
        &self,
        cluster: &Cluster,
        sessions: &[CloudSession],
        body: &[u8],
        signature: &[u8],
    ) -> Result<Vec<String>, Error> {
        let mut named = self.store_from_meta(&[], body).await?;
        for (handle, _) in sessions.iter().filter(|(_, it)| named.contains(&it.phone_number_id)) {
            let (body_copy, signature_copy) = (|| Binary(body.to_vec()), || Binary(signature.to_vec()));
            let call = || Call::Meta { session: handle.id.clone(), body: body_copy(), signature: signature_copy() };
            if let Routed::Here(_stay) = cluster.on_holder(&handle.id, call).await? {
                self.receive_for(&handle.id, body, signature).await?;
            }
        }
        named.retain(|id| sessions.iter().all(|(_, it)| it.phone_number_id != *id));
        Ok(named)
    }

    pub(crate) async fn receive_for(&self, session: &SessionId, body: &[u8], signature: &[u8]) -> Result<(), Error> {
        let handle = self.handle(session.as_str())?;
        let credentials = handle.credentials.borrow().clone().ok_or(Error::AppSecretMissing)?;
        match &signers(&[(handle, credentials)], body, signature)[..] {
            [] => Err(Error::AppSecretMissing),
            signed => self.store_from_meta(signed, body).await.map(drop),
        }
    }
}

fn signers(sessions: &[CloudSession], body: &[u8], signature: &[u8]) -> Vec<CloudSession> {
    let (mut verdicts, mut signers) = (HashMap::new(), Vec::new());
    for session @ (_, credentials) in sessions {
        let Some(secret) = credentials.app_secret.as_ref().map(|secret| secret.expose()) else { continue };
        if *verdicts.entry(secret).or_insert_with(|| has_signed(secret, body, signature)) {
            signers.push(session.clone());
        }
    }
    signers
}

fn has_signed(secret: &str, body: &[u8], signature: &[u8]) -> bool {
    Hmac::<Sha256>::new_from_slice(secret.as_bytes())
        .is_ok_and(|mac| mac.chain_update(body).verify_slice(signature).is_ok())
}

pub(super) fn credentials_key(credentials: &Credentials) -> KeyWrite {
    let json = serde_json::json!(credentials);
    let (space, name) = CREDENTIALS;
    KeyWrite::Put { space, name: name.to_owned(), value: json.to_string().into(), expires_at: None }
}

fn read_credentials(bytes: &[u8]) -> Result<Credentials, StoreError> {
    serde_json::from_slice(bytes).map_err(|error| StoreError::Corrupt(error.to_string()))
}
