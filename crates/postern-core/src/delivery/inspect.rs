//! Seeing how deliveries fare, and trying them again by hand.

use std::sync::Arc;

use postern_model::webhook::{AttemptCause, WebhookId};
use postern_model::{Error, Missing};
use serde::Serialize;
use utoipa::ToSchema;

use super::Webhooks;
use super::attempts::Attempt;
use super::endpoint::Endpoint;
use super::request::failure_id;
use crate::access::Caller;
use crate::ports::hooks::Clearance;

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = WebhookBacklog)]
pub struct Backlog {
    webhook_id: WebhookId,
    /// Events that it has yet to take.
    waiting: u64,
    /// Those in the failure list.
    parked: u64,
    /// Why its latest attempt at an event failed, if it did.
    last_error: Option<String>,
}

impl Webhooks {
    /// A caller with a scope is not told whether another's webhook exists.
    fn endpoint_for(&self, caller: &Caller, id: &str) -> Result<Arc<Endpoint>, Error> {
        match self.endpoint(None, id) {
            Ok(endpoint) if endpoint.webhook().is_within(caller.grant()) => Ok(endpoint),
            Err(missing) if !caller.grant().is_scoped() => Err(missing),
            _ => Err(Error::OutsideSessions),
        }
    }

    pub async fn backlogs(&self, caller: &Caller) -> Result<Vec<Backlog>, Error> {
        let counts = self.store.delivery_counts().await?;
        let backlog = |webhook_id: WebhookId| {
            let (waiting, parked) = counts.get(&webhook_id).copied().unwrap_or_default();
            let latest = self
                .endpoint(None, webhook_id.as_str())
                .ok()
                .and_then(|it| it.attempts.all().into_iter().find(|it| it.cause != AttemptCause::Test));
            Backlog { webhook_id, waiting, parked, last_error: latest.and_then(|attempt| attempt.reply.error()) }
        };
        Ok(self.of_caller(caller).into_iter().map(|webhook| backlog(webhook.id)).collect())
    }

    /// For before a webhook's attempts are shown: takes the messages that have been deleted out of them.
    pub async fn forget_deleted(&self, id: &str) -> Result<(), Error> {
        let Ok(endpoint) = self.endpoint(None, id) else { return Ok(()) };
        let cursors = endpoint.attempts.all().iter().filter_map(|it| Some(it.event.as_ref()?.0)).collect();
        endpoint.attempts.forget_bodies(&self.store.deleted_events(cursors).await?);
        Ok(())
    }

    /// Newest first. A QR code in one would link a phone, so it takes the permission for that.
    pub fn attempts(&self, caller: &Caller, id: &str) -> Result<Vec<Arc<Attempt>>, Error> {
        let mut attempts = self.endpoint_for(caller, id)?.attempts.all();
        attempts
            .retain(|it| it.event.as_ref().is_none_or(|(_, kind, _)| !kind.links_a_phone() || caller.may_hear(*kind)));
        Ok(attempts)
    }

    pub fn attempt(&self, caller: &Caller, id: &str, attempt: &str) -> Result<Arc<Attempt>, Error> {
        let found = self.attempts(caller, id)?.into_iter().find(|it| it.id.to_string() == attempt);
        found.ok_or_else(|| Missing::Attempt.named(attempt))
    }

    /// Has the backlog attempted now, whatever wait it is in.
    pub fn retry(&self, caller: &Caller, id: &str) -> Result<(), Error> {
        self.endpoint_for(caller, id).map(|endpoint| endpoint.hurry())
    }

    /// Posts an attempt's event once more, out of turn and under the same id. If it is taken, it is no longer parked.
    pub async fn resend(&self, caller: &Caller, id: &str, attempt: &str) -> Result<Arc<Attempt>, Error> {
        let cannot = |why: &str| Error::invalid("attemptId", why);
        let before = self.attempt(caller, id, attempt)?;
        let (cursor, kind, _) = before.event.as_ref().ok_or_else(|| cannot("is of a test; send another test"))?;
        let request = self.endpoint_for(caller, id)?.request(AttemptCause::Resend, before.retries.saturating_add(1));
        if !request.webhook.listens_to(*kind) {
            return Err(cannot("is of an event that the webhook no longer takes; activate it, or subscribe it again"));
        }
        let event = self.store.event(*cursor).await?.ok_or_else(|| cannot("is of an event that has left the log"))?;
        let Clearance::Go(attempt) = self.dispatcher.deliver(request, event.into()).await else {
            return Err(cannot("is of an event that a plugin withholds"));
        };
        if attempt.reply.error().is_none() {
            self.store.remove_failure(failure_id(&attempt.delivery_id)).await?;
        }
        Ok(attempt)
    }
}
