//! Sends the stored batches when they are due. All that it knows is in the store, so a restart loses nothing.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use postern_model::address::Address;
use postern_model::batch::{ItemError, ItemResult};
use postern_model::engine::Capability;
use postern_model::message::SendFailure;
use postern_model::session::RestrictionKind;
use postern_model::{Error, Timestamp};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, sleep_until, timeout_at};

use crate::ports::lease::Tenure;
use crate::sessions::{SessionApi, SessionApis};
use crate::task::{backoff, is_passing};

const RETRY: Duration = Duration::from_secs(1);
/// Also bounds how late a batch is after the machine's clock has been changed.
const LONGEST_SLEEP: Duration = Duration::from_secs(60);
/// For a restriction whose end WhatsApp has not named.
const DEFAULT_PAUSE: Duration = Duration::from_secs(3600);

/// How many of a batch's recipients one query asks about, and how long after the query before.
const LOOKED_UP_TOGETHER: u32 = 50;
const LOOK_UP_SPACING: Duration = Duration::from_secs(2);
/// Of one recipient. They take about a quarter of an hour.
const MOST_LOOK_UPS: u32 = 10;
/// A batch that waits for the cap on new chats looks again this often, in case the cap was raised.
const CAP_RECHECK: Duration = Duration::from_secs(60);

pub(crate) async fn run(session_apis: Arc<SessionApis>) {
    let (mut tasks, mut running) = (JoinSet::new(), HashSet::new());
    let mut ownership = session_apis.ownership.changes();
    loop {
        let now = Timestamp::now();
        let (due, next) = session_apis.store.due_batches(now).await.unwrap_or((Vec::new(), Some(now + RETRY)));
        for batch in due {
            if let Ok(session) = session_apis.get(batch.0.as_str())
                && let Some(tenure) = session.handle.tenure.clone().filter(Tenure::is_open)
                && running.insert(batch.clone())
            {
                tasks.spawn(async move {
                    tenure.while_open(work_through(&session, &batch.1)).await;
                    batch
                });
            }
        }
        tokio::select! {
            Some(Ok(ended)) = tasks.join_next() => drop(running.remove(&ended)),
            () = session_apis.scheduler.notified() => {}
            _ = ownership.changed() => {}
            () = sleep(next.map_or(LONGEST_SLEEP, |next| next.since(now).min(LONGEST_SLEEP))) => {}
        }
    }
}

/// Returns when the batch is finished, paused or gone.
async fn work_through(session: &SessionApi, id: &str) {
    loop {
        match send_next(session, id).await {
            Ok(true) => {}
            Ok(false) | Err(Error::NotFound { .. }) => return,
            // The session is not ready, or the database is down.
            Err(_) => {
                let mut live = session.handle.live.subscribe();
                sleep(RETRY).await;
                if session.handle.connection().is_err() {
                    let _ = tokio::time::timeout(LONGEST_SLEEP, live.changed()).await;
                }
            }
        }
    }
}

/// False when there is nothing more to do for now.
async fn send_next(session: &SessionApi, id: &str) -> Result<bool, Error> {
    let (store, key, batch) = (session.store(), || session.batch_ref(id), session.batch(id).await?);
    // A single scheduled message keeps its time, whatever bulk sending is under way.
    let _turn = if batch.progress.total > 1 { Some(session.handle.runtime.pacing.lock().await) } else { None };
    let Some((position, item)) = store.next_batch_item(key()).await? else { return Ok(false) };
    let pause = async |until: Option<Timestamp>| {
        let until = until.unwrap_or(Timestamp::now() + DEFAULT_PAUSE);
        tracing::warn!(session = %session.id(), batch = id, "paused until {until}, as WhatsApp has restricted the account");
        store.postpone_batch(key(), until).await.map(|()| false)
    };
    let restriction = session.handle.view().session.state.restriction;
    // Nothing will say that it has ended, so a message is risked after each pause.
    let is_barred = !session.can(Capability::ReportRestrictionEnd) && restriction.is_some();
    if let Some(until) =
        restriction.filter(|it| it.kind == RestrictionKind::ReachoutTimelock).and_then(|it| it.expires_at)
    {
        return Ok(pause(Some(until)).await?);
    }

    let wait =
        async |delay: Duration| Ok(store.postpone_batch(key(), Timestamp::now() + delay).await.map(|()| false)?);
    let (outcome, is_given_up) = match look_ahead(session, id, &item.to).await {
        Ok(()) => (session.send_item(id, position, item).await, false),
        Err(error @ Error::WhatsAppUnavailable(_)) => match delay_after_failed_look_up(session) {
            Some(delay) => return wait(delay).await,
            None => (Err(error), true),
        },
        Err(error) => (Err(error), false),
    };
    let error = match outcome {
        Err(Error::WhatsAppThrottled { retry_after }) => return wait(retry_after).await,
        Err(Error::NewChatLimit { retry_after, .. }) => return wait(retry_after.min(CAP_RECHECK)).await,
        Ok(sent) => store
            .finish_batch_item(key(), position, ItemResult::Sent { message_id: sent.id, sent_at: sent.at })
            .await
            .map(|()| None)?,
        Err(error) if is_passing(&error) && !is_given_up => return Err(error),
        Err(error) => {
            let failure = ItemError { code: error.code().to_owned(), message: error.to_string() };
            store
                .finish_batch_item(key(), position, ItemResult::Failed { error: failure })
                .await
                .map(|()| Some(error))?
        }
    };
    match error {
        Some(_) if batch.pace.stop_on_error => store.stop_batch(key(), true).await?,
        Some(Error::SendRefused { failure, .. })
            if ["reachout_restricted", SendFailure::ACCOUNT_RESTRICTED].contains(&&*failure.code) =>
        {
            return Ok(pause(failure.expires_at).await?);
        }
        _ if is_barred && position + 1 < batch.progress.total => return Ok(pause(None).await?),
        _ if position + 1 < batch.progress.total => rest(session, id, batch.pace.delay(rand::random())).await?,
        _ => {}
    }
    Ok(true)
}

/// When this recipient has to be looked up, so are the next.
async fn look_ahead(session: &SessionApi, id: &str, to: &Address) -> Result<(), Error> {
    if !to.is_person() || !session.can(Capability::CheckNumbers) || session.recall(to).await?.is_some() {
        return Ok(());
    }
    session.connection()?;
    // After a failure one is asked about alone, as any of the others may have been its cause.
    let failures = &session.handle.runtime.failed_look_ups;
    let together = if failures.load(Ordering::Relaxed) == 0 { LOOKED_UP_TOGETHER } else { 1 };
    let mut people = session.store().next_recipients(session.batch_ref(id), together).await?;
    people.retain(Address::is_person);
    let turn_at = {
        let mut last = session.handle.runtime.looked_ahead_at.lock();
        let turn_at = last.map_or_else(Instant::now, |last| (last + LOOK_UP_SPACING).max(Instant::now()));
        *last.insert(turn_at)
    };
    sleep_until(turn_at).await;
    session.find_people(&people).await.map(|_| failures.store(0, Ordering::Relaxed))
}

/// `None` when the recipient has been asked about often enough.
fn delay_after_failed_look_up(session: &SessionApi) -> Option<Duration> {
    let count = &session.handle.runtime.failed_look_ups;
    let failures = (count.load(Ordering::Relaxed) + 1) % MOST_LOOK_UPS;
    count.store(failures, Ordering::Relaxed);
    (failures > 0).then(|| backoff(LOOK_UP_SPACING, DEFAULT_PAUSE, failures))
}

/// Ends early when the batch is cancelled, as other batches are waiting for their turn.
async fn rest(session: &SessionApi, id: &str, delay: Duration) -> Result<(), Error> {
    let end = Instant::now() + delay;
    loop {
        let cancelled = session.handle.runtime.batch_cancelled.notified();
        if session.batch(id).await?.completed_at.is_some() || timeout_at(end, cancelled).await.is_err() {
            return Ok(());
        }
    }
}
