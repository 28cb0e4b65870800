//! Keeps one session connected: runs its engine, records what it reports, and applies the reconnect policy.

use std::sync::Arc;
use std::time::Duration;

use postern_model::Timestamp;
use postern_model::engine::{Capability, Ending};
use postern_model::event::Event;
use postern_model::session::{Account, DisconnectCode, RestrictionKind, SessionStatus};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, sleep_until};
use tokio_util::sync::CancellationToken;

use super::handle::SessionHandle;
use super::outbox::Outbox;
use super::policy::{Verdict, judge};
use super::qr::QrCode;
use crate::ports::engine::{ConnectionContext, Progress};
use crate::ports::lease::{Lease, Tenure};
use crate::ports::store::Urgency;

/// How long an engine may take to close before it is dropped.
const CLOSE_DEADLINE: Duration = Duration::from_secs(4);
/// A connection that stayed ready this long starts the backoff afresh.
const STABLE_AFTER: Duration = Duration::from_secs(10);
const ATTEMPTS_PER_LOOP_EVENT: u32 = 5;

pub(crate) struct Run {
    stop: CancellationToken,
    kill: CancellationToken,
    task: JoinHandle<()>,
}

impl Run {
    pub(super) fn spawn(handle: Arc<SessionHandle>, link_timeout: Duration, delay: Duration) -> Self {
        let kill = handle.tenure.as_ref().map_or_else(CancellationToken::new, Tenure::end_signal);
        let stop = kill.child_token();
        let outbox = Outbox::new(handle.clone());
        handle.live.send_modify(|live| live.outbox = Some(outbox.clone()));
        let supervisor = Supervisor {
            handle,
            outbox,
            stop: stop.clone(),
            kill: kill.clone(),
            link_deadline: Instant::now() + delay + link_timeout,
            ready_since: None,
            failures: 0,
        };
        Self { stop, kill, task: tokio::spawn(supervisor.run(delay)) }
    }

    pub(super) async fn end(self, gracefully: bool) {
        if gracefully { &self.stop } else { &self.kill }.cancel();
        if let Err(error) = self.task.await {
            tracing::error!(%error, "a session's supervisor failed");
        }
    }
}

struct Supervisor {
    handle: Arc<SessionHandle>,

    outbox: Arc<Outbox>,
    stop: CancellationToken,
    kill: CancellationToken,
    link_deadline: Instant,
    ready_since: Option<Instant>,
    failures: u32,
}

impl Supervisor {
    async fn run(mut self, mut delay: Duration) {
        let mut recovered = false;
        let last_verdict = loop {
            if self.stop.run_until_cancelled(sleep(delay)).await.is_none() {
                break None;
            }
            recovered = recovered || self.outbox.recover().await.is_ok();
            // Without them, each message of the backlog would get a job to find out.
            let _ = self.handle.rules().await;
            let ending =
                if recovered && self.is_still_holder().await { self.connect().await } else { Ending::StorageFailed };

            if self.ready_since.take().is_some_and(|since| since.elapsed() >= STABLE_AFTER) {
                self.failures = 0;
            }
            self.failures = self.failures.saturating_add(1);
            let session = self.handle.view().session;
            let Some(verdict) = judge(ending, &session.config, self.failures, session.state.account.is_some()) else {
                break None;
            };
            let Some(retry_at) = verdict.disconnect.retry_at else { break Some(verdict) };
            self.record_ending(verdict).await;
            delay = retry_at.since(Timestamp::now());
        };
        self.outbox.close().await;
        if let Some(verdict) = last_verdict {
            self.record_ending(verdict).await;
        }
    }

    /// Asks the database, since a machine that was suspended has a clock that says so no more. To connect now would
    /// throw out the node that has taken over.
    async fn is_still_holder(&self) -> bool {
        let (store, lease) = (&self.handle.store, Lease::new(self.handle.id.clone()));
        !store.is_shared() || store.write_keys(&lease, Vec::new(), Urgency::Now).await.is_ok()
    }

    async fn connect(&mut self) -> Ending {
        let session = self.handle.view().session;
        let lease = Lease::under(self.handle.tenure.clone(), session.id);
        let (progress, mut reports) = mpsc::channel(8);
        let stop = self.stop.child_token();
        let context = ConnectionContext {
            store: self.handle.store.clone(),
            lease: lease.clone(),
            proxy: session.proxy,
            config: self.handle.config.subscribe(),
            credentials: self.handle.credentials.subscribe(),
            progress,
            stop: stop.clone(),
        };
        // The socket goes at once, also while this task is waiting for a database that does not answer.
        let (engine, kill) = (self.handle.engine.clone(), self.kill.clone());
        let mut task =
            tokio::spawn(async move { kill.run_until_cancelled(engine.run(context)).await.unwrap_or(Ending::Stopped) });

        let mut linked = session.state.account.is_some() || !self.handle.can(Capability::LinkPhone);
        let (ending, running) = loop {
            tokio::select! {
                biased;
                () = stop.cancelled() => break (Ending::Stopped, true),
                Some(report) = reports.recv() => {
                    linked |= !matches!(report, Progress::Qr { .. } | Progress::Passkey(_));
                    self.record_progress(report).await;
                }
                ended = &mut task => {
                    break (ended.unwrap_or_else(|error| Ending::Lost(format!("the engine failed: {error}"))), false);
                }
                () = sleep_until(self.link_deadline), if !linked => break (Ending::QrExpired, true),
            }
        };
        self.outbox.set_connection(None);
        *self.handle.runtime.passkey.lock() = None;
        drop(reports);
        if running {
            stop.cancel();
            let closed = self.kill.run_until_cancelled(tokio::time::timeout(CLOSE_DEADLINE, &mut task)).await;
            if !matches!(closed, Some(Ok(_))) {
                task.abort();
                let _ = task.await;
            }
        }
        // The next connection must find on disk all that this one wrote, and nothing may be written after.
        let _ = self.handle.store.flush().await;
        lease.revoke();
        ending
    }

    async fn record_progress(&mut self, progress: Progress) {
        let session_id = self.handle.id.clone();
        // A failed write is logged by the store, and the next one carries the whole state again.
        let _ = match progress {
            Progress::Qr { code, linking } => {
                let Some(qr) = QrCode::draw(code) else { return };
                self.handle
                    .note(|change| {
                        change.set_status(SessionStatus::QrReady);
                        change.session.state.disconnect = None;
                        change.events.push(Event::SessionQr {
                            session_id,
                            qr: qr.image.clone(),
                            qr_text: qr.text.clone(),
                        });
                        change.qr = Some((qr, linking));
                    })
                    .await
            }
            Progress::Passkey(step) => {
                *self.handle.runtime.passkey.lock() = Some(step.clone());
                self.handle.note(|change| change.events.push(Event::SessionPasskey { session_id, step })).await
            }
            Progress::Linked(account) => {
                *self.handle.runtime.passkey.lock() = None;
                self.failures = 0;
                self.handle
                    .note(|change| {
                        change.session.state.account = Some(account);
                        change.set_status(SessionStatus::Authenticating);
                    })
                    .await
            }
            Progress::LoggedIn { account, connection } => return self.outbox.set_login((account.phone, connection)),
            Progress::Restricted(restriction) => self.handle.note(|change| change.set_timelock(restriction)).await,
            Progress::Renamed(account) => self.handle.note(|change| change.session.state.account = Some(account)).await,
            Progress::Ready { account, connection } => {
                self.ready_since = Some(Instant::now());
                self.outbox.set_connection(Some((account.phone.clone(), connection)));
                tracing::info!(session = %session_id, "ready");
                self.handle
                    .note(|change| {
                        let Account { phone, push_name } = account.clone();
                        change.events.push(Event::SessionAuthenticated { session_id, phone, push_name });
                        let state = &mut change.session.state;
                        state.account = Some(account);
                        state.connected_at = Some(Timestamp::now());
                        state.disconnect = None;
                        if state.restriction.as_ref().is_some_and(|limit| limit.kind == RestrictionKind::TosBlock) {
                            change.set_restriction(None);
                        }
                        change.set_status(SessionStatus::Ready);
                    })
                    .await
            }
        };
    }

    async fn record_ending(&self, Verdict { disconnect, status, restriction }: Verdict) {
        let (session_id, attempts) = (self.handle.id.clone(), self.failures);
        tracing::warn!(session = %session_id, code = %disconnect.code, "{}", disconnect.message);
        let _ = self
            .handle
            .note(|change| {
                // A long outage is one disconnection, not one for each attempt.
                let before = change.session.state.disconnect.as_ref();
                let is_news = !disconnect.is_passing() || before.is_none_or(|before| !before.is_passing());
                change.set_status(status);
                if is_news {
                    change.events.push(Event::SessionDisconnected {
                        session_id: session_id.clone(),
                        reason: disconnect.code,
                        message: disconnect.message.clone(),
                        retry_at: disconnect.retry_at,
                    });
                }
                if restriction.is_some() {
                    change.set_restriction(restriction);
                }
                if disconnect.code == DisconnectCode::LoggedOut {
                    change.unlink();
                }
                match disconnect.retry_at {
                    Some(retry_at) if attempts.is_multiple_of(ATTEMPTS_PER_LOOP_EVENT) => {
                        let next_delay_ms = retry_at.millis().abs_diff(disconnect.at.millis());
                        change.events.push(Event::SessionReconnectLoop { session_id, attempts, next_delay_ms });
                    }
                    Some(_) => {}
                    None => {
                        change.halted = true;
                        // The cure for an outdated client is an upgrade, after which sessions should come back.
                        change.session.state.autostart = disconnect.code == DisconnectCode::Outdated;
                    }
                }
                change.session.state.disconnect = Some(disconnect);
            })
            .await;
    }
}
