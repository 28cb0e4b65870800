//! The port for counts and short-lived values that gateways share.
//!
//! Nothing depends on it: while it is down, every answer is `None`, and each gateway goes by its own memory.

use std::time::Duration;

use async_trait::async_trait;

#[async_trait]
pub trait SharedCache: Send + Sync {
    fn is_up(&self) -> bool;
    /// Counts one in each named window, unless one of them has reached its limit. Gives the count of each before, and
    /// the time that it has left. A window begins with its first count.
    async fn count(&self, windows: &[(String, u32)], length: Duration) -> Option<Vec<(u32, Duration)>>;
    async fn get(&self, name: &str) -> Option<String>;
    async fn put(&self, name: &str, value: &str, lasts: Duration);
}
