//! Helpers for background work: finishing it after its caller has gone, and waiting between retries.

use std::time::Duration;

use postern_model::{Error, ErrorClass};

/// Runs `work` to its end even if the caller goes away, as an HTTP handler does when its client hangs up.
pub(crate) async fn to_completion<T: Send + 'static>(
    work: impl Future<Output = Result<T, Error>> + Send + 'static,
) -> Result<T, Error> {
    match tokio::spawn(work).await {
        Ok(result) => result,
        Err(error) if error.is_panic() => std::panic::resume_unwind(error.into_panic()),
        Err(_) => Err(Error::ShuttingDown),
    }
}

/// `base` doubled for each failure after the first, up to `ceiling`, less a random part of up to a quarter.
pub(crate) fn backoff(base: Duration, ceiling: Duration, failures: u32) -> Duration {
    let doubled = base.saturating_mul(1 << failures.saturating_sub(1).min(20));
    doubled.min(ceiling).mul_f64(rand::random_range(0.75..=1.0))
}

/// Whether the same may well succeed later.
pub(crate) fn is_passing(error: &Error) -> bool {
    matches!(error, Error::NotStarted)
        || matches!(error.class(), ErrorClass::Conflict | ErrorClass::Busy | ErrorClass::Unavailable)
}
