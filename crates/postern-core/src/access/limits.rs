//! Rate limits, and the locking out of addresses that keep failing to sign in.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use postern_model::access::{Permission, RateClass, subscriber};
use postern_model::{Error, Timestamp};

use super::Access;
use super::caller::Caller;
use super::counters::{Counter, Counters};
use crate::ports::shared_cache::SharedCache;

const MINUTE: Duration = Duration::from_secs(60);

/// Requests a minute.
#[derive(Debug, Clone)]
pub struct RateLimits {
    /// Of all keys and users together. Strangers do not count, or they could use it up.
    pub global: u32,
    pub per_caller: u32,
    /// For requests with no key.
    pub per_address: u32,
    /// For each caller, or else each address.
    pub per_class: HashMap<RateClass, u32>,
}

/// The state of the limit that a request came closest to.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Allowance {
    pub limit: u32,
    pub remaining: u32,
    pub resets_at: Timestamp,
    pub is_refused: bool,
}

impl Allowance {
    pub fn check(&self) -> Result<(), Error> {
        if self.is_refused {
            Err(Error::RateLimited { retry_after: self.resets_at.since(Timestamp::now()) })
        } else {
            Ok(())
        }
    }
}

#[derive(Clone, PartialEq, Eq, Hash)]
enum Spender {
    Everyone,
    Caller(String),
    Address(IpAddr),
}

type Bucket = (Spender, Option<RateClass>);

pub(super) struct RateLimiter {
    limits: RateLimits,
    counters: Mutex<Counters<Bucket>>,
    shared: Option<Arc<dyn SharedCache>>,
}

impl RateLimiter {
    pub(super) fn new(limits: RateLimits, shared: Option<Arc<dyn SharedCache>>) -> Self {
        Self { limits, counters: Counters::new(MINUTE).into(), shared }
    }

    pub(super) async fn spend(&self, caller: Option<&Caller>, from: IpAddr, class: Option<RateClass>) -> Allowance {
        let limits = &self.limits;
        let (spender, own) = match caller {
            Some(caller) => {
                (Spender::Caller(caller.actor().id.clone()), caller.0.rate_limit.unwrap_or(limits.per_caller))
            }
            None => (Spender::Address(subscriber(from)), limits.per_address),
        };
        let of_class =
            class.and_then(|class| limits.per_class.get(&class)).map(|limit| ((spender.clone(), class), *limit));
        // Whoever can revoke the keys that have used it up must still get through.
        let can_revoke = |caller: &&Caller| caller.grant().has(Permission::KeysManage) && !caller.grant().is_scoped();
        let shared = caller.filter(|caller| !can_revoke(caller)).map(|_| ((Spender::Everyone, None), limits.global));
        let (buckets, now) = ([Some(((spender, None), own)), of_class, shared], Timestamp::steady());
        // It is counted here in any case, for when the shared counts go away.
        let alone = self.spend_from(&buckets, now);
        let Some(cache) = &self.shared else { return alone };
        let named: Vec<_> = buckets.iter().flatten().map(|(bucket, limit)| (name(bucket), *limit)).collect();
        let Some(counts) = cache.count(&named, MINUTE).await else { return alone };
        let counters = counts.into_iter().map(|(count, left)| Counter { count, ends_at: now + left });
        tightest(named.iter().map(|(_, limit)| *limit).zip(counters), now)
    }

    /// A request that one limit refuses counts against none.
    fn spend_from(&self, buckets: &[Option<(Bucket, u32)>], now: Timestamp) -> Allowance {
        let mut counters = self.counters.lock();
        let allowance =
            tightest(buckets.iter().flatten().map(|(key, limit)| (*limit, *counters.current(key, now))), now);
        if !allowance.is_refused {
            buckets.iter().flatten().for_each(|(key, _)| counters.current(key, now).count += 1);
        }
        allowance
    }
}

fn name((spender, class): &Bucket) -> String {
    let class = class.map_or("any", RateClass::name);
    match spender {
        Spender::Everyone => format!("rate:{class}"),
        Spender::Caller(id) => format!("rate:{class}:caller:{id}"),
        Spender::Address(address) => format!("rate:{class}:address:{address}"),
    }
}

/// Of limits and their windows, as those were before the request.
fn tightest(counters: impl Iterator<Item = (u32, Counter)>, now: Timestamp) -> Allowance {
    let mut tightest = Allowance { limit: u32::MAX, remaining: u32::MAX, resets_at: now, is_refused: false };
    for (limit, counter) in counters {
        let remaining = limit.saturating_sub(counter.count);
        if remaining < tightest.remaining || (remaining == 0 && counter.ends_at > tightest.resets_at) {
            tightest = Allowance { limit, remaining, resets_at: counter.ends_at, is_refused: remaining == 0 };
        }
    }
    Allowance { remaining: tightest.remaining.saturating_sub(1), ..tightest }
}

#[derive(Debug, Clone, Copy)]
pub struct LockoutRule {
    /// Zero turns it off.
    pub most_failures: u32,
    /// How long failures are counted for, and how long the lock lasts.
    pub lasts: Duration,
}

pub(super) struct Lockout {
    rule: LockoutRule,
    failures: Mutex<Counters<IpAddr>>,
}

impl Lockout {
    pub(super) fn new(rule: LockoutRule) -> Self {
        Self { rule, failures: Counters::new(rule.lasts).into() }
    }

    pub(super) fn check(&self, from: IpAddr) -> Result<(), Error> {
        let now = Timestamp::steady();
        let counter = *self.failures.lock().current(&subscriber(from), now);
        match self.rule.most_failures {
            most @ 1.. if counter.count >= most => Err(Error::LockedOut { retry_after: counter.ends_at.since(now) }),
            _ => Ok(()),
        }
    }

    pub(super) fn note_failure(&self, from: IpAddr) {
        let (mut failures, now) = (self.failures.lock(), Timestamp::steady());
        let counter = failures.current(&subscriber(from), now);
        counter.count = counter.count.saturating_add(1);
        if counter.count == self.rule.most_failures {
            counter.ends_at = now + self.rule.lasts;
        }
    }

    /// Not all: someone with one password could otherwise guess at another without end.
    pub(super) fn forgive_one(&self, from: IpAddr) {
        let mut failures = self.failures.lock();
        let counter = failures.current(&subscriber(from), Timestamp::steady());
        counter.count = counter.count.saturating_sub(1);
    }

    pub(super) fn clear(&self) {
        *self.failures.lock() = Counters::new(self.rule.lasts);
    }
}

impl Access {
    /// Counts one request. `None` when rate limits are off.
    pub async fn spend(&self, caller: Option<&Caller>, from: IpAddr, class: Option<RateClass>) -> Option<Allowance> {
        let allowance = self.rates.as_ref()?.spend(caller, from, class).await;
        // Its windows go by the steady clock, and callers by the real one.
        Some(Allowance { resets_at: Timestamp::now() + allowance.resets_at.since(Timestamp::steady()), ..allowance })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tightest_limit_decides_until_its_minute_is_over() {
        let limiter =
            RateLimiter::new(RateLimits { global: 0, per_caller: 0, per_address: 0, per_class: HashMap::new() }, None);
        let spend = |name: &str, second| {
            let buckets = [Some(((Spender::Caller(name.to_owned()), None), 2)), Some(((Spender::Everyone, None), 3))];
            let allowance = limiter.spend_from(&buckets, Timestamp::from_seconds(second));
            (allowance.limit, allowance.remaining, allowance.is_refused)
        };
        assert_eq!([spend("a", 0), spend("a", 1), spend("a", 2)], [(2, 1, false), (2, 0, false), (2, 0, true)]);
        assert_eq!([spend("b", 3), spend("b", 59), spend("a", 60)], [(3, 0, false), (3, 0, true), (2, 1, false)]);
    }

    #[test]
    fn an_ipv6_subscriber_cannot_dodge_a_lock_by_changing_address() {
        let lockout = Lockout::new(LockoutRule { most_failures: 2, lasts: MINUTE });
        ["2001:db8::1", "2001:db8::2"].iter().for_each(|from| lockout.note_failure(from.parse().unwrap()));
        assert!(lockout.check("2001:db8::3".parse().unwrap()).is_err());
        assert!(lockout.check("2001:db8:0:1::1".parse().unwrap()).is_ok());
    }
}
