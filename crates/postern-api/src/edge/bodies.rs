//! Request bodies that come too slowly, or that nobody reads.

use std::time::Duration;

use axum::body::{Body, BodyDataStream, Bytes, HttpBody};
use futures_util::{StreamExt, stream};
use tokio::time::{Instant, timeout, timeout_at};

/// A body may take the patience, and a second more for each this many bytes that have come.
const SLOWEST_BYTES_A_SECOND: f64 = 4096.0;
const MOST_DRAINED: u64 = 1 << 20;
const DRAIN_DEADLINE: Duration = Duration::from_secs(5);

/// When such a request is refused, its client must be told that the connection closes.
pub(super) fn is_too_long_to_drain(body: &Body) -> bool {
    body.size_hint().upper().is_none_or(|length| length > MOST_DRAINED)
}

/// A body that stalls or trickles breaks off.
pub(super) fn watched(body: Body, patience: Duration) -> Body {
    let incoming = Incoming { rest: Some(body.into_data_stream()), began: Instant::now(), received: 0, patience };
    Body::from_stream(stream::unfold(incoming, async |mut incoming| Some((incoming.next().await?, incoming))))
}

struct Incoming {
    /// `None` once it has ended or broken off.
    rest: Option<BodyDataStream>,
    began: Instant,
    received: usize,
    patience: Duration,
}

impl Incoming {
    async fn next(&mut self) -> Option<Result<Bytes, axum::Error>> {
        let earned = self.began + Duration::from_secs_f64(self.received as f64 / SLOWEST_BYTES_A_SECOND);
        let chunk = timeout_at(earned.min(Instant::now()) + self.patience, self.rest.as_mut()?.next()).await;
        let chunk = chunk.unwrap_or_else(|elapsed| Some(Err(axum::Error::new(elapsed))));
        match &chunk {
            Some(Ok(bytes)) => self.received += bytes.len(),
            _ => self.rest = None,
        }
        chunk
    }
}

/// A connection with an unread body would be closed after the answer, under a client that expects to use it again.
impl Drop for Incoming {
    fn drop(&mut self) {
        let (Some(mut rest), Ok(runtime)) = (self.rest.take(), tokio::runtime::Handle::try_current()) else { return };
        runtime.spawn(timeout(DRAIN_DEADLINE, async move {
            let mut drained = 0;
            while drained <= MOST_DRAINED
                && let Some(Ok(bytes)) = rest.next().await
            {
                drained += bytes.len() as u64;
            }
        }));
    }
}
