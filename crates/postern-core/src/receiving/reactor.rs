//! Starts what follows from each event: downloads, transcripts, read receipts and automatic replies.
//!
//! It reads the log like any stream, so it can neither slow nor fail the intake.

use std::sync::Arc;

use postern_model::Error;
use postern_model::event::{EventKind, LoggedEvent};
use tokio::sync::Semaphore;

use super::event_log::EventTail;
use crate::ports::lease::Tenure;
use crate::sessions::{SessionApi, SessionApis};

const TASKS_AT_ONCE: usize = 64;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Job {
    /// Apart from the rest, as it can be far behind.
    FetchMedia,
    /// Slower still.
    Understand,
    Attend,
}

pub(crate) async fn run(job: Job, session_apis: Arc<SessionApis>, mut events: EventTail) {
    let turns = Arc::new(Semaphore::new(TASKS_AT_ONCE));
    while let Some(event) = events.next().await {
        let is_wanted = match (job, event.event) {
            (Job::FetchMedia, kind) => kind == EventKind::SessionAuthenticated || event.has_media(),
            (Job::Understand, EventKind::MessageReceived | EventKind::MessageSent) => event.has_media(),
            (Job::Understand, kind) => kind == EventKind::SessionAuthenticated,
            (Job::Attend, kind) => {
                matches!(
                    kind,
                    EventKind::MessageReceived
                        | EventKind::StatusReceived
                        | EventKind::CallReceived
                        | EventKind::PresenceUpdate
                )
            }
        };
        let Some(session) = is_wanted.then(|| session_apis.get(event.session_id.as_str()).ok()).flatten() else {
            continue;
        };
        if session.handle.tenure.as_ref().is_none_or(|tenure| tenure.inherits(event.cursor)) {
            continue;
        }
        match (job, event.event) {
            (Job::Attend, EventKind::MessageReceived) if !session.attends_to_messages() => {}
            (_, EventKind::PresenceUpdate) => {
                if let Ok(presence) = serde_json::from_str(event.data.get()) {
                    session.note_presence(presence, event.timestamp);
                }
            }
            _ => {
                let turn = turns.clone().acquire_owned().await;
                // A handover does not wait for a model, as the next holder takes up what is left.
                let stay = session.handle.tenure.as_ref().filter(|_| job != Job::Understand).and_then(Tenure::enter);
                tokio::spawn(async move {
                    if let Err(error) = react(job, &session, &event).await {
                        tracing::warn!(session = %session.id(), cursor = event.cursor, "after {}: {error}", event.event);
                    }
                    drop((turn, stay));
                });
            }
        }
    }
}

async fn react(job: Job, session: &SessionApi, event: &LoggedEvent) -> Result<(), Error> {
    match (job, event.message_row()) {
        (Job::FetchMedia, Some(row)) => session.fetch_media(row).await,
        (Job::FetchMedia, None) => session.fetch_missed_media().await,
        (Job::Understand, Some(row)) => Box::pin(session.understand_media(row)).await,
        (Job::Understand, None) => Box::pin(session.understand_missed_media()).await,
        (Job::Attend, Some(row)) if event.event == EventKind::StatusReceived => session.attend_to_status(row).await,
        (Job::Attend, Some(row)) => session.attend_to_message(row).await,
        (_, None) => match serde_json::from_str(event.data.get()) {
            Ok(call) => session.attend_to_call(call).await,
            Err(_) => Ok(()),
        },
    }
}
