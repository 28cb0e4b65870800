//! Counts over fixed windows of time, in bounded memory.

use std::collections::HashMap;
use std::hash::Hash;
use std::time::Duration;

use postern_model::Timestamp;

const CAPACITY: usize = 50_000;

#[derive(Clone, Copy, Default)]
pub(crate) struct Counter {
    pub count: u32,
    pub ends_at: Timestamp,
}

pub(crate) struct Counters<K> {
    length: Duration,
    open: HashMap<K, Counter>,
}

impl<K: Clone + Eq + Hash> Counters<K> {
    pub(crate) fn new(length: Duration) -> Self {
        Self { length, open: HashMap::new() }
    }

    /// A window begins with the first look after the last one ended.
    pub(crate) fn current(&mut self, key: &K, now: Timestamp) -> &mut Counter {
        if self.open.len() >= CAPACITY {
            self.open.retain(|_, counter| counter.ends_at > now && rand::random_ratio(3, 4));
        }
        let counter = self.open.entry(key.clone()).or_default();
        if counter.ends_at <= now {
            *counter = Counter { count: 0, ends_at: now + self.length };
        }
        counter
    }
}
