//! Webhooks in a cluster. Every node knows all of them, and makes the deliveries of the sessions that it holds.

use std::collections::HashSet;

use postern_model::Error;
use postern_model::session::SessionId;
use postern_model::webhook::{Webhook, WebhookId};

use super::Webhooks;

impl Webhooks {
    pub(crate) async fn reload(&self, only: Option<Vec<WebhookId>>) -> Result<(), Error> {
        let _turn = self.changing.lock().await;
        let mut gone: HashSet<WebhookId> = match &only {
            Some(ids) => ids.iter().cloned().collect(),
            None => self.endpoints.read().keys().cloned().collect(),
        };
        for webhook in self.store.webhooks_named(only).await? {
            gone.remove(&webhook.id);
            match self.endpoint(None, webhook.id.as_str()) {
                // Then the notice was of deliveries that have been erased.
                Ok(endpoint)
                    if Webhook { last_triggered_at: webhook.last_triggered_at, ..endpoint.webhook() } == webhook =>
                {
                    endpoint.mark_regrouped()
                }
                Ok(endpoint) => endpoint.replace(webhook),
                Err(_) => self.run(webhook),
            }
        }
        self.store.reread_webhooks().await?;
        for id in gone {
            // This node may have queued more for it, before it heard.
            self.store.delete_webhook(&id).await?;
            self.stop(&id);
        }
        Ok(())
    }

    /// The backlogs of these sessions are this node's now, and come before what is scheduled.
    pub(crate) fn inherit(&self, sessions: &[SessionId]) {
        let sessions: HashSet<&SessionId> = sessions.iter().collect();
        for endpoint in self.endpoints.read().values() {
            if endpoint.session.as_ref().is_none_or(|session| sessions.contains(session)) {
                endpoint.mark_regrouped();
            }
        }
    }
}
