//! How hard the sandbox makes life for its clients.

use std::time::Duration;

/// By default it answers at once, and leaves out what could surprise a test that was written for an earlier release.
#[derive(Debug, Clone, Copy, Default)]
pub struct Conditions {
    pub(crate) is_strict: bool,
    latency: Duration,
    jitter: Duration,
}

impl Conditions {
    /// Adds privacy tokens, snapshots of the synced state, checks of a message's devices, and keys in channels' media.
    pub fn strict(self, is_strict: bool) -> Self {
        Self { is_strict, ..self }
    }

    /// Holds back all that the server sends on a socket for this long.
    pub fn latency(self, latency: Duration) -> Self {
        Self { latency, ..self }
    }

    /// Adds up to this much more, at random. The order stays.
    pub fn jitter(self, jitter: Duration) -> Self {
        Self { jitter, ..self }
    }

    pub(crate) fn delay(&self) -> Duration {
        self.latency + self.jitter.mul_f64(rand::random())
    }
}
