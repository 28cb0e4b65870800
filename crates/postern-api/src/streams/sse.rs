//! Sends the event log as server-sent events.

use axum::response::sse::{Event, KeepAlive, Sse};
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, stream};
use postern_core::EventTail;

pub(crate) fn respond(tail: EventTail, expired_through: Option<i64>) -> Response {
    // Tells the client where it stands, so that it can resume even if no event comes before the connection drops.
    let opening = Event::default().comment(format!("after {}", tail.cursor()));
    let gap = expired_through
        .map(|last| Event::default().event("gap").json_data(serde_json::json!({ "expiredThrough": last })));
    let events = stream::unfold(tail, async |mut tail| {
        let event = tail.next().await?;
        Some((Event::default().id(event.cursor.to_string()).event(event.event.name()).json_data(&*event), tail))
    });
    let stream =
        Sse::new(stream::iter([Ok(opening)].into_iter().chain(gap)).chain(events)).keep_alive(KeepAlive::default());
    ([("x-accel-buffering", "no")], stream).into_response()
}
