//! Sends parked deliveries again, on request.

use std::collections::HashMap;
use std::time::Duration;

use futures_util::{StreamExt, TryStreamExt, stream};
use postern_model::Error;
use postern_model::message::Page;
use postern_model::session::SessionId;
use postern_model::validate::within;
use postern_model::webhook::{AttemptCause, DeliveryFailure, FailureQuery, WebhookId};
use serde::{Deserialize, Serialize};
use tokio::time::Instant;
use utoipa::ToSchema;

use super::Webhooks;
use crate::ports::hooks::Clearance;

const MAX_ROWS: u32 = 500;
const CHATS_AT_ONCE: usize = 8;
/// No attempt starts later than this, so that the caller gets an answer.
const TIME_BUDGET: Duration = Duration::from_secs(15);

#[derive(Debug, Default, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Redrive {
    pub session_id: Option<SessionId>,
    pub webhook_id: Option<WebhookId>,
    pub ids: Option<Vec<String>>,
    /// 1 to 500. The default is 100.
    pub limit: Option<u32>,
}

#[derive(Debug, Default, Serialize, ToSchema)]
pub struct RedriveOutcome {
    pub redriven: u64,
    pub delivered: u64,
    /// Always 0: a redrive posts at once.
    pub enqueued: u64,
    pub failed: u64,
    /// Their webhook is gone, inactive or no longer subscribed, or a plugin withholds them.
    pub skipped: u64,
    /// Failures that still match.
    pub remaining: u64,
}

impl Webhooks {
    /// `among` says of which sessions, in place of the request's `session_id`.
    pub async fn redrive(&self, among: FailureQuery, request: Redrive) -> Result<RedriveOutcome, Error> {
        within("ids", request.ids.as_ref().map_or(0, Vec::len), 0..=MAX_ROWS as usize)?;
        let query = FailureQuery {
            webhook: request.webhook_id,
            ids: request.ids,
            in_redrive_order: true,
            page: Page { limit: within("limit", request.limit.unwrap_or(100), 1..=MAX_ROWS)?, offset: 0 },
            ..among
        };
        let _turn = self.redriving.lock().await;
        let (mut failures, matching) = self.store.failures(query).await?;
        failures.sort_by_key(|failure| failure.cursor);
        let mut chats: HashMap<_, Vec<_>> = HashMap::new();
        for failure in failures {
            chats.entry((failure.webhook.clone(), failure.lane)).or_default().push(failure);
        }

        let deadline = Instant::now() + TIME_BUDGET;
        let replays = stream::iter(chats.into_values()).map(|failures| self.replay_in_order(failures, deadline));
        let replays: Vec<Vec<Replay>> = replays.buffer_unordered(CHATS_AT_ONCE).try_collect().await?;
        let count = |kind| replays.iter().flatten().filter(|replay| **replay == kind).count() as u64;
        let delivered = count(Replay::Delivered);
        Ok(RedriveOutcome {
            redriven: delivered,
            delivered,
            enqueued: 0,
            failed: count(Replay::Failed),
            skipped: count(Replay::Skipped),
            remaining: matching.saturating_sub(delivered),
        })
    }

    async fn replay_in_order(&self, failures: Vec<DeliveryFailure>, deadline: Instant) -> Result<Vec<Replay>, Error> {
        let mut replays = Vec::new();
        for failure in failures {
            if Instant::now() >= deadline {
                break;
            }
            replays.push(self.replay(failure).await?);
        }
        Ok(replays)
    }

    async fn replay(&self, failure: DeliveryFailure) -> Result<Replay, Error> {
        let endpoint = self.endpoint(None, failure.webhook.as_str()).ok();
        let request = endpoint.map(|endpoint| endpoint.request(AttemptCause::Redrive, failure.attempts));
        let request = request.filter(|request| request.webhook.listens_to(failure.event));
        let Some((request, event)) = request.zip(self.store.event(failure.cursor).await?) else {
            return Ok(Replay::Skipped);
        };
        let Clearance::Go(attempt) = self.dispatcher.deliver(request, event.into()).await else {
            return Ok(Replay::Skipped);
        };
        let reply = &attempt.reply;
        let Some(last_error) = reply.error() else {
            self.store.remove_failure(&failure.id).await?;
            return Ok(Replay::Delivered);
        };
        let attempts = failure.attempts.saturating_add(1);
        self.store
            .park_delivery(DeliveryFailure { attempts, last_status: reply.status(), last_error, ..failure })
            .await?;
        Ok(Replay::Failed)
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Replay {
    Delivered,
    Failed,
    Skipped,
}
