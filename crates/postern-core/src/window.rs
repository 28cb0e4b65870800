//! Counts over fixed windows of time, in bounded memory.

use std::collections::HashMap;
use std::hash::Hash;
use std::time::Duration;

use crate::Timestamp;

const CAPACITY: usize = 50_000;

#[derive(Clone, Copy, Default)]
pub(crate) struct Window {
    pub count: u32,
    pub ends_at: Timestamp,
}

pub(crate) struct Windows<K> {
    length: Duration,
    open: HashMap<K, Window>,
}

impl<K: Clone + Eq + Hash> Windows<K> {
    pub(crate) fn new(length: Duration) -> Self {
        Self { length, open: HashMap::new() }
    }

    /// A window begins with the first look after the last one ended.
    pub(crate) fn current(&mut self, key: &K, now: Timestamp) -> &mut Window {
        if self.open.len() >= CAPACITY {
            self.open.retain(|_, window| window.ends_at > now && rand::random_ratio(3, 4));
        }
        let window = self.open.entry(key.clone()).or_default();
        if window.ends_at <= now {
            *window = Window { count: 0, ends_at: now + self.length };
        }
        window
    }
}
