//! The task that works through one webhook's backlog.
//!
//! The backlog is in the store. A window of it is scheduled in memory, fed straight from commits while the
//! endpoint keeps up, and from the store when it has fallen behind.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use parking_lot::Mutex;
use postern_model::Timestamp;
use postern_model::event::LoggedEvent;
use postern_model::session::SessionId;
use postern_model::webhook::{AttemptCause, Delivery, DeliveryFailure, Webhook};
use tokio::sync::{Notify, mpsc};
use tokio_util::sync::CancellationToken;

use super::attempts::{Attempt, AttemptLog};
use super::dispatcher::{DeliveryRequest, Dispatcher};
use super::request::{Envelope, failure_id};
use super::schedule::{Schedule, Settled};
use crate::cluster::Ownership;
use crate::ports::hooks::Clearance;
use crate::ports::lease::Stay;
use crate::ports::store::Store;

/// Deliveries scheduled in memory, at about 40 bytes each.
const WINDOW: usize = 20_000;
const LOAD_PAGE: usize = 1000;
/// Events kept from their commit, which saves reading them back.
const EVENTS_IN_MEMORY: usize = 512;
const LARGEST_EVENT_IN_MEMORY: usize = 8 << 10;
const STORE_RETRY: Duration = Duration::from_secs(1);

/// What the rest of the gateway shares with an endpoint's task.
pub(super) struct Endpoint {
    pub session: Option<SessionId>,
    webhook: Mutex<Arc<Webhook>>,
    last_triggered_at: Mutex<Option<Timestamp>>,
    arrivals: mpsc::Sender<(Arc<LoggedEvent>, i64)>,
    /// The store may hold deliveries that `arrivals` did not carry.
    behind: AtomicBool,
    /// Deliveries have changed lanes in the store, or come from another node, so what is scheduled has to be read again.
    regrouped: AtomicBool,
    /// Sessions of which a delivery was left to another node. None behind it may be made until all are read again.
    passed_over: Mutex<HashSet<SessionId>>,
    wake: Notify,
    pub removed: CancellationToken,
    pub attempts: AttemptLog,
}

pub(super) struct Worker {
    endpoint: Arc<Endpoint>,
    arrivals: mpsc::Receiver<(Arc<LoggedEvent>, i64)>,
    store: Arc<dyn Store>,
    dispatcher: Arc<Dispatcher>,
    webhook: Arc<Webhook>,
    schedule: Schedule,
    events: HashMap<i64, Arc<LoggedEvent>>,
    scheduled_through: i64,
}

impl Endpoint {
    pub(super) fn new(webhook: Webhook, store: Arc<dyn Store>, dispatcher: Arc<Dispatcher>) -> (Arc<Self>, Worker) {
        let (sender, arrivals) = mpsc::channel(EVENTS_IN_MEMORY);
        let webhook = Arc::new(webhook);
        let endpoint = Arc::new(Self {
            session: webhook.session.clone(),
            passed_over: Mutex::default(),
            last_triggered_at: Mutex::new(webhook.last_triggered_at),
            webhook: Mutex::new(webhook.clone()),
            arrivals: sender,
            behind: AtomicBool::new(true),
            regrouped: AtomicBool::new(false),
            wake: Notify::new(),
            removed: CancellationToken::new(),
            attempts: AttemptLog::default(),
        });
        let mut schedule = Schedule::default();
        schedule.reconfigure(&webhook.options);
        let events = HashMap::new();
        (
            endpoint.clone(),
            Worker { endpoint, arrivals, store, dispatcher, webhook, schedule, events, scheduled_through: 0 },
        )
    }

    pub(super) fn webhook(&self) -> Webhook {
        Webhook { last_triggered_at: *self.last_triggered_at.lock(), ..Webhook::clone(&self.webhook.lock()) }
    }

    pub(super) fn request(self: &Arc<Self>, cause: AttemptCause, retries: u32) -> DeliveryRequest {
        DeliveryRequest { endpoint: self.clone(), webhook: self.webhook.lock().clone(), cause, retries, stay: None }
    }

    fn enter(&self, ownership: &Ownership, session: &SessionId) -> Result<Stay, Outcome> {
        let mut passed_over = self.passed_over.lock();
        let tenure = ownership.tenure(session).filter(|_| !passed_over.contains(session));
        match tenure.and_then(|tenure| tenure.enter()) {
            // The session may have come only now, with deliveries that belong before this one.
            Some(_) if self.regrouped.load(Ordering::SeqCst) => Err(Outcome::Deferred),
            Some(stay) => Ok(stay),
            None => {
                passed_over.insert(session.clone());
                Err(Outcome::Foreign)
            }
        }
    }

    /// Ends every wait, as a change of the webhook does.
    pub(super) fn hurry(&self) {
        let mut webhook = self.webhook.lock();
        *webhook = Arc::new(Webhook::clone(&webhook));
        self.wake.notify_one();
    }

    pub(super) fn replace(&self, webhook: Webhook) {
        *self.webhook.lock() = Arc::new(webhook);
        self.wake.notify_one();
    }

    pub(super) fn offer(&self, event: Arc<LoggedEvent>, lane: i64) {
        if self.arrivals.try_send((event, lane)).is_err() {
            self.mark_behind();
        }
    }

    pub(super) fn mark_regrouped(&self) {
        self.regrouped.store(true, Ordering::SeqCst);
        self.wake.notify_one();
    }

    pub(super) fn mark_behind(&self) {
        self.behind.store(true, Ordering::SeqCst);
        self.wake.notify_one();
    }
}

impl Worker {
    /// Once `draining` is cancelled, it ends as soon as nothing is due.
    pub(super) async fn run(mut self, draining: CancellationToken) {
        let mut attempts = FuturesUnordered::new();
        let mut drain = std::pin::pin!(draining.cancelled());
        let mut is_draining = false;
        loop {
            while let Ok((event, lane)) = self.arrivals.try_recv() {
                self.accept(event, lane);
            }
            if self.endpoint.regrouped.load(Ordering::SeqCst) {
                while let Some((delivery, outcome)) = attempts.next().await {
                    self.settle(delivery, outcome);
                }
                self.start_over().await;
            }
            let loaded = self.catch_up().await;
            let webhook = self.endpoint.webhook.lock().clone();
            if !Arc::ptr_eq(&webhook, &self.webhook) {
                self.schedule.reconfigure(&webhook.options);
                self.webhook = webhook;
            }
            let now = Timestamp::steady();
            let active = self.webhook.options.active;
            while active && let Some(delivery) = self.schedule.take(now) {
                attempts.push(self.attempt(delivery));
            }
            if is_draining && attempts.is_empty() {
                return;
            }

            let due = self.schedule.next_due().filter(|_| active).map(|due| due.since(now));
            let wait = due.into_iter().chain((!loaded).then_some(STORE_RETRY)).min();
            tokio::select! {
                biased;
                Some((delivery, outcome)) = attempts.next() => self.settle(delivery, outcome),
                Some((event, lane)) = self.arrivals.recv() => self.accept(event, lane),
                () = self.endpoint.wake.notified() => {}
                () = &mut drain, if !is_draining => is_draining = true,
                () = async { tokio::time::sleep(wait.unwrap_or_default()).await }, if wait.is_some() => {}
            }
        }
    }

    fn accept(&mut self, event: Arc<LoggedEvent>, lane: i64) {
        let cursor = event.cursor;
        if cursor <= self.scheduled_through {
            return;
        }
        // Scheduling this one while an earlier one is missing would skip that one for good.
        if self.schedule.len() >= WINDOW || self.endpoint.behind.load(Ordering::SeqCst) {
            self.endpoint.behind.store(true, Ordering::SeqCst);
            return;
        }
        self.scheduled_through = cursor;
        self.schedule.push(Delivery { cursor, kind: event.event, lane, attempts: 0, first_failed_at: None });
        if self.events.len() < EVENTS_IN_MEMORY && event.data.get().len() <= LARGEST_EVENT_IN_MEMORY {
            self.events.insert(cursor, event);
        }
    }

    async fn start_over(&mut self) {
        self.endpoint.regrouped.store(false, Ordering::SeqCst);
        self.endpoint.passed_over.lock().clear();
        // Without it, what has just been taken would be read back and repeated.
        let _ = self.store.flush().await;
        self.schedule.clear();
        self.events.clear();
        self.scheduled_through = 0;
        self.endpoint.behind.store(true, Ordering::SeqCst);
    }

    /// False when the store could not be read.
    async fn catch_up(&mut self) -> bool {
        if self.endpoint.session.as_ref().is_some_and(|session| self.dispatcher.ownership.tenure(session).is_none()) {
            return true;
        }
        while self.schedule.len() + LOAD_PAGE <= WINDOW && self.endpoint.behind.swap(false, Ordering::SeqCst) {
            let page = self.store.deliveries_after(&self.webhook.id, self.scheduled_through, LOAD_PAGE as u32).await;
            if !page.as_ref().is_ok_and(|page| page.len() < LOAD_PAGE) {
                self.endpoint.behind.store(true, Ordering::SeqCst);
            }
            let Ok(page) = page else { return false };
            for delivery in page {
                self.scheduled_through = delivery.cursor;
                self.schedule.push(delivery);
            }
        }
        true
    }

    fn attempt(&self, delivery: Delivery) -> impl Future<Output = (Delivery, Outcome)> + use<> {
        let (endpoint, webhook, dispatcher) = (self.endpoint.clone(), self.webhook.clone(), self.dispatcher.clone());
        let event = self.events.get(&delivery.cursor).cloned().ok_or_else(|| self.store.event(delivery.cursor));
        async move {
            let event = match event {
                Ok(event) => event,
                Err(read) => match read.await {
                    Ok(Some(event)) => Arc::new(event),
                    Ok(None) => return (delivery, Outcome::Needless),
                    Err(_) => return (delivery, Outcome::Deferred),
                },
            };
            let stay = match endpoint.enter(&dispatcher.ownership, &event.session_id) {
                Ok(stay) => Some(Arc::new(stay)),
                Err(outcome) => return (delivery, outcome),
            };
            let (cause, retries) = (AttemptCause::Delivery, delivery.attempts);
            match dispatcher
                .deliver(DeliveryRequest { endpoint, webhook, cause, retries, stay: stay.clone() }, event.clone())
                .await
            {
                Clearance::Go(attempt) => (delivery, Outcome::Made(event, attempt, stay)),
                Clearance::Withheld => (delivery, Outcome::Needless),
                Clearance::Later => (delivery, Outcome::Deferred),
            }
        }
    }

    /// The writes are not awaited: should one be lost, the delivery is only attempted again after a restart.
    fn settle(&mut self, delivery: Delivery, outcome: Outcome) {
        let (now, steady, id) = (Timestamp::now(), Timestamp::steady(), &self.webhook.id);
        let refused = match &outcome {
            Outcome::Deferred => return self.schedule.put_back(delivery, steady),
            Outcome::Needless => {
                self.schedule.discard(delivery);
                self.events.remove(&delivery.cursor);
                return drop(self.store.finish_delivery(id, delivery.cursor, now));
            }
            Outcome::Foreign => {
                self.events.remove(&delivery.cursor);
                return self.schedule.discard(delivery);
            }
            Outcome::Made(event, attempt, _stay) => attempt.reply.error().map(|error| (event, &attempt.reply, error)),
        };
        *self.endpoint.last_triggered_at.lock() = Some(now);
        match (self.schedule.settle(delivery, refused.as_ref().map(|(_, reply, _)| *reply), steady), refused) {
            (Settled::Retrying(delivery), Some((.., error))) => {
                if delivery.attempts == 1 {
                    tracing::warn!(webhook = %id, error, "a delivery failed and will be retried");
                }
                return drop(self.store.postpone_delivery(id, delivery, now));
            }
            (Settled::Parked(delivery), Some((event, reply, error))) => {
                tracing::warn!(webhook = %id, error, "a delivery was moved to /api/webhooks/delivery-failures");
                let Envelope { idempotency_key, delivery_id, .. } = Envelope::new(&self.webhook, event);
                drop(self.store.park_delivery(DeliveryFailure {
                    id: failure_id(&delivery_id).to_owned(),
                    webhook: id.clone(),
                    session: event.session_id.clone(),
                    cursor: delivery.cursor,
                    lane: delivery.lane,
                    event: event.event,
                    url: self.webhook.url.to_string(),
                    idempotency_key,
                    delivery_id,
                    attempts: delivery.attempts,
                    last_status: reply.status(),
                    last_error: error,
                    created_at: now,
                }));
            }
            _ => drop(self.store.finish_delivery(id, delivery.cursor, now)),
        }
        self.events.remove(&delivery.cursor);
    }
}

enum Outcome {
    /// A handover waits until it has been noted.
    Made(Arc<LoggedEvent>, Arc<Attempt>, Option<Arc<Stay>>),
    /// Its session is not this node's, or is leaving.
    Foreign,
    /// The event is gone, or a plugin withholds it.
    Needless,
    /// The event cannot be read, or its hooks have not run.
    Deferred,
}
