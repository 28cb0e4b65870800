//! Decides which of one endpoint's deliveries to attempt, and when. It does no I/O and reads no clock.
//!
//! Each chat is a lane, and only a lane's first delivery is attempted, so order holds within a chat while chats
//! run side by side. Failure is handled at two levels:
//!
//! - **The endpoint.** When several lanes have failed with no success between, it is taken to be down. It gets
//!   one probe at a time, and the first success releases every lane.
//! - **The event.** A refusal counts against an event only if the endpoint is then seen to take another, and
//!   the less its answer says about the event, the longer it must have lasted. When nothing else is there to
//!   show that the endpoint works, an event behind it is tried. An event refused by an endpoint that works is
//!   parked, so that its chat moves on.

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::time::Duration;

use postern_model::Timestamp;
use postern_model::event::EventKind;
use postern_model::webhook::{Delivery, WebhookFormat, WebhookOptions};

use crate::ports::webhook::Reply;
use crate::task::backoff;

const MAX_IN_FLIGHT: usize = 16;
const FIRST_DELAY: Duration = Duration::from_secs(1);
/// With the default timeout, this keeps the wait after an endpoint's return within a minute.
const LONGEST_DELAY: Duration = Duration::from_secs(30);
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(3600);
const GIVE_UP_AFTER: Duration = Duration::from_secs(24 * 3600);
const FAILING_LANES_WHEN_DOWN: usize = 3;
const REFUSALS_BEFORE_PARKING: u32 = 5;
const SHORT_DOUBT: Duration = Duration::from_secs(30);
const LONG_DOUBT: Duration = Duration::from_secs(600);
/// Looking past an event breaks its chat's order if the endpoint recovers between the two attempts, so the second
/// follows at once or not at all.
const LOOK_PAST_WITHIN: Duration = Duration::from_millis(100);
/// How far to look, for when several events in a row are refused.
const LOOK_PAST_REACH: usize = 16;

#[derive(Default)]
pub(super) struct Schedule {
    /// Attempts in all for each event; `None` to go by time.
    attempt_limit: Option<u32>,
    /// Each kind of event has a path of its own, so a 404 says that the endpoint does not want this one.
    has_path_per_kind: bool,
    lanes: HashMap<i64, Lane>,
    /// The lanes that have nothing in flight, by when they may go, then oldest event first.
    waiting: BTreeSet<(Timestamp, i64, i64)>,
    len: usize,
    in_flight: usize,
    /// Lanes that have failed since the last success.
    failing: BTreeSet<i64>,
    failed_probes: u32,
    paused_until: Timestamp,
    /// Counts attempts that have ended, to order them.
    clock: u64,
    last_success: HashMap<EventKind, u64>,
}

#[derive(Default)]
struct Lane {
    deliveries: VecDeque<Delivery>,
    /// How often in a row the endpoint has refused the first delivery.
    refusals: u32,
    /// When it last did.
    last_refusal: u64,
    /// Until this time the next attempt is of this later delivery, to learn whether the endpoint works.
    look_past: Option<(Timestamp, usize)>,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Settled {
    Taken,
    Retrying(Delivery),
    Parked(Delivery),
}

impl Schedule {
    pub(super) fn len(&self) -> usize {
        self.len
    }

    /// After the webhook's settings change, nothing learned of the old endpoint counts.
    pub(super) fn reconfigure(&mut self, options: &WebhookOptions) {
        self.attempt_limit = options.retry_count;
        self.has_path_per_kind = options.format == WebhookFormat::Evolution && options.evolution.by_events;
        self.paused_until = Timestamp::default();
        self.release_all();
    }

    /// Forgets the deliveries, of which none may be in flight, and keeps what is known of the endpoint.
    pub(super) fn clear(&mut self) {
        self.lanes.clear();
        self.waiting.clear();
        self.len = 0;
    }

    fn release_all(&mut self) {
        self.failing.clear();
        self.failed_probes = 0;
        self.waiting = self.waiting.iter().map(|&(_, cursor, lane)| (Timestamp::default(), cursor, lane)).collect();
    }

    pub(super) fn push(&mut self, delivery: Delivery) {
        let lane = self.lanes.entry(delivery.lane).or_default();
        if lane.deliveries.is_empty() {
            self.waiting.insert((Timestamp::default(), delivery.cursor, delivery.lane));
        }
        lane.deliveries.push_back(delivery);
        self.len += 1;
    }

    fn is_down(&self) -> bool {
        self.failing.len() >= FAILING_LANES_WHEN_DOWN
    }

    /// When [`Self::take`] will next have something, unless an attempt has to end first.
    pub(super) fn next_due(&self) -> Option<Timestamp> {
        let room = if self.is_down() { 1 } else { MAX_IN_FLIGHT };
        self.waiting.first().filter(|_| self.in_flight < room).map(|(due, ..)| self.paused_until.max(*due))
    }

    pub(super) fn take(&mut self, now: Timestamp) -> Option<Delivery> {
        self.next_due().filter(|due| *due <= now)?;
        let (_, _, lane) = self.waiting.pop_first()?;
        let lane = self.lanes.get_mut(&lane)?;
        self.in_flight += 1;
        let index = lane.look_past.take().filter(|(until, _)| now <= *until).map_or(0, |(_, index)| index);
        lane.deliveries.get(index).copied()
    }

    /// Puts back a delivery that could not be attempted.
    pub(super) fn put_back(&mut self, delivery: Delivery, now: Timestamp) {
        self.in_flight -= 1;
        self.requeue(delivery.lane, now + FIRST_DELAY);
    }

    /// Ends a delivery that was not posted, and so says nothing of the endpoint.
    pub(super) fn discard(&mut self, delivery: Delivery) {
        self.in_flight -= 1;
        let lane = self.lanes.get(&delivery.lane);
        let index = lane.and_then(|lane| lane.deliveries.iter().position(|other| other.cursor == delivery.cursor));
        self.remove(delivery.lane, index.unwrap_or(0));
    }

    /// `refusal` is `None` when the endpoint took the delivery.
    pub(super) fn settle(&mut self, mut delivery: Delivery, refusal: Option<&Reply>, now: Timestamp) -> Settled {
        self.in_flight -= 1;
        self.clock += 1;
        let lane = self.lanes.entry(delivery.lane).or_default();
        let index = lane.deliveries.iter().position(|other| other.cursor == delivery.cursor).unwrap_or(0);
        let Some(reply) = refusal else {
            self.last_success.insert(delivery.kind, self.clock);
            self.remove(delivery.lane, index);
            if self.is_down() {
                self.release_all();
            }
            self.failing.clear();
            return Settled::Taken;
        };

        delivery.attempts = delivery.attempts.saturating_add(1);
        let failing_since = *delivery.first_failed_at.get_or_insert(now);
        if let Some(slot) = lane.deliveries.get_mut(index) {
            *slot = delivery;
        }
        let mut give_up = match self.attempt_limit {
            Some(limit) => delivery.attempts >= limit,
            None => now.since(failing_since) >= GIVE_UP_AFTER,
        };
        give_up |= self.has_path_per_kind && reply.status() == Some(404);
        if index == 0 {
            let since = std::mem::replace(&mut lane.last_refusal, self.clock);
            let witness = Witness::needed(reply, now.since(failing_since));
            lane.refusals = lane.refusals.saturating_add(1);
            if lane.refusals >= REFUSALS_BEFORE_PARKING {
                let counts = |kind| witness.accepts(kind == delivery.kind);
                give_up |= self.last_success.iter().any(|(kind, at)| *at > since && counts(*kind));
                let behind = lane.deliveries.iter().enumerate().skip(1).filter(|(_, later)| counts(later.kind));
                let behind: Vec<_> = behind.take(LOOK_PAST_REACH).map(|(index, _)| index).collect();
                // An endpoint that does not answer at all gets no second request.
                if !give_up && !behind.is_empty() && reply.status().is_some() {
                    let turn = (lane.refusals - REFUSALS_BEFORE_PARKING) as usize;
                    lane.look_past = Some((now + LOOK_PAST_WITHIN, behind[turn % behind.len()]));
                }
            }
        }
        let look_past = lane.look_past.is_some();
        let delay = backoff(FIRST_DELAY, LONGEST_DELAY, lane.deliveries.front().map_or(0, |first| first.attempts));

        if let Reply::Status { retry_after: Some(wait), .. } = reply {
            self.paused_until = self.paused_until.max(now + LONGEST_RETRY_AFTER.min(*wait));
        }
        if give_up {
            self.failing.remove(&delivery.lane);
            self.remove(delivery.lane, index);
            return Settled::Parked(delivery);
        }
        self.failing.insert(delivery.lane);
        // Of a burst that fails together, only the last counts as a probe.
        if self.is_down() && self.in_flight == 0 && !look_past {
            self.failed_probes = self.failed_probes.saturating_add(1);
            self.paused_until = self.paused_until.max(now + backoff(FIRST_DELAY, LONGEST_DELAY, self.failed_probes));
        }
        self.requeue(delivery.lane, if look_past { Timestamp::from_millis(-1) } else { now + delay });
        Settled::Retrying(delivery)
    }

    fn remove(&mut self, lane_id: i64, index: usize) {
        if let Some(lane) = self.lanes.get_mut(&lane_id)
            && lane.deliveries.remove(index).is_some()
        {
            self.len -= 1;
            if index == 0 {
                lane.refusals = 0;
            }
        }
        self.requeue(lane_id, Timestamp::default());
    }

    fn requeue(&mut self, lane_id: i64, due: Timestamp) {
        match self.lanes.get(&lane_id).and_then(|lane| lane.deliveries.front()) {
            Some(first) => drop(self.waiting.insert((due, first.cursor, lane_id))),
            None => drop(self.lanes.remove(&lane_id)),
        }
    }
}

/// What an endpoint must take, to show that a refusal was about the event.
#[derive(Clone, Copy)]
enum Witness {
    AnyEvent,
    /// A receiver whose database is down still answers 200 to the kinds that it ignores.
    SameKind,
    Nothing,
}

impl Witness {
    fn needed(reply: &Reply, refused_for: Duration) -> Self {
        match reply.status() {
            Some(400 | 406 | 409 | 413 | 415 | 422) => Self::AnyEvent,
            // These speak of the endpoint's load or its credentials.
            Some(401 | 429 | 503) => Self::Nothing,
            _ if refused_for >= LONG_DOUBT => Self::AnyEvent,
            Some(403 | 404 | 410 | 500) if refused_for >= SHORT_DOUBT => Self::SameKind,
            _ => Self::Nothing,
        }
    }

    fn accepts(self, is_same_kind: bool) -> bool {
        match self {
            Self::AnyEvent => true,
            Self::SameKind => is_same_kind,
            Self::Nothing => false,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOUR: i64 = 3_600_000;

    #[derive(Default)]
    struct Run {
        attempts: Vec<(i64, i64)>,
        taken: Vec<(i64, i64)>,
        parked: Vec<(i64, i64)>,
    }

    fn status(code: u16) -> Option<Reply> {
        Some(Reply::Status { code, retry_after: None })
    }

    /// Delivers one event for each of `lanes`, with cursors from 1, on a clock that jumps to the next due time.
    /// A negative number stands for an event of another kind in that lane.
    fn run(lanes: &[i64], limit: Option<u32>, mut endpoint: impl FnMut(i64, i64) -> Option<Reply>) -> Run {
        let mut schedule = Schedule::default();
        schedule.reconfigure(&WebhookOptions { retry_count: limit, ..WebhookOptions::default() });
        for (cursor, &lane) in (1..).zip(lanes) {
            let kind = if lane < 0 { EventKind::MessageAck } else { EventKind::MessageReceived };
            schedule.push(Delivery { cursor, kind, lane: lane.abs(), attempts: 0, first_failed_at: None });
        }
        let (mut run, mut now) = (Run::default(), Timestamp::default());
        while let Some(due) = schedule.next_due() {
            now = now.max(due);
            let burst: Vec<_> = std::iter::from_fn(|| schedule.take(now)).collect();
            for delivery in burst {
                let entry = (delivery.cursor, now.millis());
                run.attempts.push(entry);
                match schedule.settle(delivery, endpoint(entry.0, entry.1).as_ref(), now) {
                    Settled::Taken => run.taken.push(entry),
                    Settled::Parked(_) => run.parked.push(entry),
                    Settled::Retrying(_) => {}
                }
            }
        }
        assert_eq!((schedule.len(), schedule.lanes.len()), (0, 0));
        run
    }

    fn cursors(entries: &[(i64, i64)]) -> Vec<i64> {
        entries.iter().map(|entry| entry.0).collect()
    }

    #[test]
    fn an_hour_of_errors_loses_nothing_and_keeps_the_order() {
        for code in [400, 429, 500, 503] {
            let run = run(&[7, 7, 7], None, |_, now| status(code).filter(|_| now < HOUR));
            assert_eq!(cursors(&run.taken), [1, 2, 3], "{code}");
            assert!(run.taken[2].1 <= HOUR + 30_000);
        }
    }

    #[test]
    fn a_dead_endpoint_is_probed_and_drains_soon_after_its_return() {
        let lanes: Vec<i64> = (0..1000).map(|index| index % 200).collect();
        let run = run(&lanes, None, |_, now| (now < HOUR).then(|| Reply::None("refused".into())));
        assert!(run.attempts.iter().filter(|attempt| attempt.1 < HOUR).count() < 200);
        assert_eq!(run.taken.len(), 1000);
        assert!(run.taken.iter().all(|taken| taken.1 <= HOUR + 30_000));
    }

    #[test]
    fn an_event_that_a_working_endpoint_refuses_is_parked() {
        let run = run(&[7, 7, 7], None, |cursor, _| status(400).filter(|_| cursor == 1));
        assert_eq!((cursors(&run.parked), cursors(&run.taken)), (vec![1], vec![2, 3]));
        assert!(run.taken[1].1 < 20_000);
    }

    #[test]
    fn refused_events_in_many_chats_or_in_a_row_do_not_stop_the_rest() {
        let lanes: Vec<i64> = (0..30).map(|index| index % 5).collect();
        let run = run(&lanes, None, |cursor, _| status(422).filter(|_| cursor <= 10));
        assert_eq!((run.parked.len(), run.taken.len()), (10, 20));
        assert!(run.taken.iter().all(|taken| taken.1 < HOUR));
    }

    #[test]
    fn a_short_outage_keeps_the_order_whichever_request_ends_it() {
        for failures in 1..=6 {
            let mut requests = 0..;
            let run = run(&[7, 7, 7], None, |_, _| status(500).filter(|_| requests.next() < Some(failures)));
            assert_eq!(cursors(&run.taken), [1, 2, 3], "{failures}");
        }
    }

    #[test]
    fn taking_only_what_it_ignores_does_not_soon_pass_for_health() {
        let run = run(&[7, -7, -7], None, |cursor, now| status(500).filter(|_| cursor == 1 && now < 300_000));
        assert_eq!(cursors(&run.taken), [1, 2, 3]);
    }

    #[test]
    fn an_event_that_crashes_its_handler_is_parked_in_the_end() {
        for (code, lanes, within) in [(500, [7, 7], 65_000), (500, [7, -7], 635_000), (502, [7, 7], 635_000)] {
            let run = run(&lanes, None, |cursor, _| status(code).filter(|_| cursor == 1));
            assert!(matches!(run.parked[..], [(1, at)] if at < within), "{code} {:?}", run.parked);
        }
    }

    #[test]
    fn without_a_retry_count_it_gives_up_after_a_day() {
        let run = run(&[7], None, |_, _| status(503));
        assert!((24 * HOUR..24 * HOUR + 31_000).contains(&run.parked[0].1));
    }

    #[test]
    fn a_retry_count_is_the_number_of_attempts() {
        for (limit, attempts) in [(0, 1), (1, 1), (3, 3), (5, 5)] {
            let run = run(&[7, 7], Some(limit), |_, _| status(500));
            assert_eq!((run.attempts.len(), cursors(&run.parked)), (2 * attempts, vec![1, 2]));
        }
    }

    #[test]
    fn retry_after_is_honoured() {
        let wait = Some(Duration::from_secs(120));
        let run = run(&[7], None, |_, now| (now == 0).then_some(Reply::Status { code: 429, retry_after: wait }));
        assert_eq!(run.attempts, [(1, 0), (1, 120_000)]);
    }

    #[test]
    fn a_flaky_endpoint_gets_every_chat_in_order() {
        for seed in 0..50 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let lanes: Vec<i64> = (0..300).map(|_| rng.i64(0..12)).collect();
            let run = run(&lanes, None, |_, _| status(503).filter(|_| rng.bool()));
            assert_eq!(run.taken.len(), 300);
            let mut last = HashMap::new();
            for cursor in cursors(&run.taken) {
                assert!(last.insert(lanes[cursor as usize - 1], cursor) < Some(cursor), "seed {seed}");
            }
        }
    }
}
