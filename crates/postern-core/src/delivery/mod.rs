//! Managing webhooks and delivering to them.

mod attempts;
mod change;
mod dispatcher;
mod endpoint;
mod inspect;
mod redrive;
mod reload;
mod request;
mod schedule;
mod signatures;

use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::RwLock;
use postern_model::Error;
use postern_model::session::SessionId;
use postern_model::webhook::{AttemptCause, DeliveryFailure, FailureQuery, Webhook, WebhookId};
use tokio::sync::broadcast;
use tokio::sync::broadcast::error::RecvError;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

pub use self::attempts::Attempt;
pub use self::change::WebhookChange;
use self::change::broker_webhook;
use self::dispatcher::Dispatcher;
use self::endpoint::Endpoint;
pub use self::inspect::Backlog;
pub use self::redrive::{Redrive, RedriveOutcome};
use self::request::{BROKER_ID, Envelope};
use crate::access::Caller;
use crate::cluster::Ownership;
use crate::media::MediaLibrary;
use crate::ports::hooks::Hooks;
use crate::ports::store::{Committed, Store};
use crate::ports::webhook::{Formats, Reply, WebhookTransport};
use crate::task::to_completion;

const MAX_PER_SESSION: usize = 16;
const DRAIN_DEADLINE: Duration = Duration::from_secs(3);

pub(crate) struct DeliveryOptions {
    pub store: Arc<dyn Store>,
    pub transport: Arc<dyn WebhookTransport>,
    pub formats: Arc<dyn Formats>,
    pub hooks: Arc<dyn Hooks>,
    pub media: Arc<MediaLibrary>,
    pub ownership: Arc<Ownership>,
    pub broker: Option<url::Url>,
}

pub struct Webhooks {
    store: Arc<dyn Store>,
    dispatcher: Arc<Dispatcher>,
    endpoints: RwLock<HashMap<WebhookId, Arc<Endpoint>>>,
    /// Changes take turns, so that memory and store agree on the last one.
    changing: tokio::sync::Mutex<()>,
    placing: tokio::sync::Mutex<()>,
    redriving: tokio::sync::Mutex<()>,
    workers: TaskTracker,
    draining: CancellationToken,
}

impl Webhooks {
    pub(crate) async fn start(options: DeliveryOptions) -> Result<Arc<Self>, Error> {
        let webhooks = Arc::new(Self {
            store: options.store.clone(),
            dispatcher: Arc::new(Dispatcher::new(&options)),
            endpoints: RwLock::default(),
            changing: tokio::sync::Mutex::new(()),
            placing: tokio::sync::Mutex::new(()),
            redriving: tokio::sync::Mutex::new(()),
            workers: TaskTracker::new(),
            draining: CancellationToken::new(),
        });
        tokio::spawn(route(Arc::downgrade(&webhooks), webhooks.store.commits()));
        if let Some(url) = &options.broker {
            let stored = webhooks.store.webhooks_named(Some(vec![BROKER_ID.into()])).await?.pop();
            if stored.as_ref().is_none_or(|stored| stored.url != *url) {
                webhooks.store.save_webhook(broker_webhook(url.clone(), stored)).await?;
            }
        }
        for webhook in webhooks.store.webhooks().await? {
            webhooks.run(webhook);
        }
        Ok(webhooks)
    }

    fn run(&self, webhook: Webhook) {
        let id = webhook.id.clone();
        let (endpoint, worker) = Endpoint::new(webhook, self.store.clone(), self.dispatcher.clone());
        let removed = endpoint.removed.clone();
        // Registered before its first read of the store, so that no commit falls between the two.
        self.endpoints.write().insert(id, endpoint);
        self.workers.spawn(removed.run_until_cancelled_owned(worker.run(self.draining.clone())));
    }

    /// With a session, only that session's own webhooks are found.
    fn endpoint(&self, session: Option<&SessionId>, id: &str) -> Result<Arc<Endpoint>, Error> {
        let endpoint = self.endpoints.read().get(&id.into()).cloned();
        let in_scope = |endpoint: &Arc<Endpoint>| session.is_none() || endpoint.webhook().session.as_ref() == session;
        endpoint.filter(in_scope).ok_or_else(|| Error::WebhookNotFound(id.to_owned()))
    }

    /// One session's own, or all there are. Oldest first.
    pub fn list(&self, session: Option<&SessionId>) -> Vec<Webhook> {
        let mut webhooks: Vec<_> = self.endpoints.read().values().map(|endpoint| endpoint.webhook()).collect();
        webhooks.retain(|webhook| session.is_none() || webhook.session.as_ref() == session);
        webhooks.sort_by(|a, b| (a.created_at, a.id.as_str()).cmp(&(b.created_at, b.id.as_str())));
        webhooks
    }

    pub fn get(&self, session: Option<&SessionId>, id: &str) -> Result<Webhook, Error> {
        Ok(self.endpoint(session, id)?.webhook())
    }

    /// Without a session, the webhook gets the events of all of them.
    pub async fn create(self: &Arc<Self>, session: Option<SessionId>, change: WebhookChange) -> Result<Webhook, Error> {
        self.add(change.into_webhook(session)?).await
    }

    /// Whether [`Self::create`] would take it.
    pub async fn check(&self, change: WebhookChange) -> Result<(), Error> {
        Ok(self.dispatcher.transport.check(&change.into_webhook(None)?.url).await?)
    }

    pub fn in_slot(&self, session: Option<&SessionId>, slot: &str) -> Option<Webhook> {
        let is_it = |it: &Webhook| it.session.as_ref() == session && it.options.slot.as_deref() == Some(slot);
        self.list(session).into_iter().find(is_it)
    }

    /// Changes the webhook in a slot, or creates it.
    pub async fn place(
        self: &Arc<Self>,
        session: Option<SessionId>,
        slot: String,
        change: WebhookChange,
    ) -> Result<Webhook, Error> {
        let this = self.clone();
        to_completion(async move {
            let _turn = this.placing.lock().await;
            if let Some(old) = this.in_slot(session.as_ref(), &slot) {
                return this.update(session.as_ref(), old.id.as_str(), change).await;
            }
            let mut webhook = change.into_webhook(session)?;
            webhook.options.slot = Some(slot);
            this.add(webhook).await
        })
        .await
    }

    async fn add(self: &Arc<Self>, webhook: Webhook) -> Result<Webhook, Error> {
        self.dispatcher.transport.check(&webhook.url).await?;
        let this = self.clone();
        to_completion(async move {
            let _turn = this.changing.lock().await;
            let siblings = this.list(webhook.session.as_ref()).into_iter().filter(|it| it.session == webhook.session);
            if siblings.count() >= MAX_PER_SESSION {
                return Err(Error::WebhookLimit(MAX_PER_SESSION));
            }
            this.store.save_webhook(webhook.clone()).await?;
            this.run(webhook.clone());
            Ok(webhook)
        })
        .await
    }

    /// The backlog goes to the new URL, with the new secret, at once.
    pub async fn update(
        self: &Arc<Self>,
        session: Option<&SessionId>,
        id: &str,
        change: WebhookChange,
    ) -> Result<Webhook, Error> {
        let (this, endpoint) = (self.clone(), self.endpoint(session, id)?);
        to_completion(async move {
            let _turn = this.changing.lock().await;
            let before = endpoint.webhook();
            if endpoint.removed.is_cancelled() {
                return Err(Error::WebhookNotFound(before.id.to_string()));
            }
            let webhook = change.apply_to(before.clone())?;
            if webhook.url != before.url {
                this.dispatcher.transport.check(&webhook.url).await?;
            }
            this.store.save_webhook(webhook.clone()).await?;
            endpoint.replace(webhook.clone());
            Ok(webhook)
        })
        .await
    }

    pub async fn delete(self: &Arc<Self>, session: Option<&SessionId>, id: &str) -> Result<(), Error> {
        let (this, id) = (self.clone(), self.get(session, id)?.id);
        to_completion(async move {
            let _turn = this.changing.lock().await;
            this.store.delete_webhook(&id).await?;
            this.stop(&id);
            Ok(())
        })
        .await
    }

    fn stop(&self, id: &WebhookId) {
        if let Some(endpoint) = self.endpoints.write().remove(id) {
            endpoint.removed.cancel();
        }
    }

    /// The store has deleted the session's webhooks with it.
    pub(crate) fn forget_session(&self, session: &SessionId) {
        self.list(Some(session)).iter().for_each(|webhook| self.stop(&webhook.id));
    }

    /// Posts a `test` event once.
    pub async fn test(&self, session: Option<&SessionId>, id: &str) -> Result<Reply, Error> {
        let request = self.endpoint(session, id)?.request(AttemptCause::Test, 0);
        let webhook = &request.webhook;
        let data = serde_json::json!({ "message": "This is a test delivery from Postern.", "webhookId": webhook.id });
        let data = serde_json::value::to_raw_value(&data).unwrap_or_default();
        let envelope = Envelope::test(webhook, &data);
        Ok(self.dispatcher.post(&request, None, &envelope, envelope.body().into()).await.reply.clone())
    }

    /// Those of the caller's sessions, and for a caller who has them all, those of all sessions too. Oldest first.
    pub fn of_caller(&self, caller: &Caller) -> Vec<Webhook> {
        self.list(None).into_iter().filter(|webhook| webhook.is_within(caller.grant())).collect()
    }

    /// Newest first.
    pub async fn failures(&self, query: FailureQuery) -> Result<Vec<DeliveryFailure>, Error> {
        Ok(self.store.failures(query).await?.0)
    }

    pub(crate) async fn drain(&self) {
        self.draining.cancel();
        self.workers.close();
        let _ = tokio::time::timeout(DRAIN_DEADLINE, self.workers.wait()).await;
        self.endpoints.read().values().for_each(|endpoint| endpoint.removed.cancel());
    }
}

/// Hands each committed event to the endpoints that it was queued for.
async fn route(webhooks: Weak<Webhooks>, mut commits: broadcast::Receiver<Arc<Committed>>) {
    loop {
        let commit = commits.recv().await;
        let Some(webhooks) = webhooks.upgrade() else { return };
        let endpoints = webhooks.endpoints.read();
        if commit.as_ref().is_ok_and(|commit| commit.lanes_merged) {
            endpoints.values().for_each(|endpoint| endpoint.mark_regrouped());
        }
        match commit {
            Ok(commit) if !commit.gap => {
                for appended in &commit.events {
                    for endpoint in appended.webhooks.iter().filter_map(|id| endpoints.get(id)) {
                        endpoint.offer(appended.event.clone(), appended.lane);
                    }
                }
            }
            Ok(_) | Err(RecvError::Lagged(_)) => endpoints.values().for_each(|endpoint| endpoint.mark_behind()),
            Err(RecvError::Closed) => return,
        }
    }
}
