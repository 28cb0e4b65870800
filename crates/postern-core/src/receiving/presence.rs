//! Remembers who was last seen online or typing in each chat.

use std::sync::Arc;

use postern_model::Timestamp;
use postern_model::event::{EventKind, PresenceEvent};
use postern_model::views::ChatPresence;

use super::EventTail;
use crate::sessions::{SessionApi, SessionApis};

const MOST_PRESENCES: usize = 2048;

pub(crate) async fn follow_presence(session_apis: Arc<SessionApis>, mut events: EventTail) {
    while let Some(event) = events.next().await {
        if event.event == EventKind::PresenceUpdate
            && let Ok(session) = session_apis.get(event.session_id.as_str())
            && session.handle.tenure.as_ref().is_some_and(|tenure| !tenure.inherits(event.cursor))
            && let Ok(presence) = serde_json::from_str(event.data.get())
        {
            session.note_presence(presence, event.timestamp);
        }
    }
}

impl SessionApi {
    fn note_presence(&self, PresenceEvent { chat_id, mut participants, .. }: PresenceEvent, at: Timestamp) {
        let mut chats = self.handle.runtime.presence.lock();
        if chats.len() >= MOST_PRESENCES {
            chats.retain(|_, _| rand::random());
        }
        let mut others = chats.remove(&chat_id).map(|known| known.participants).unwrap_or_default();
        others.retain(|other| participants.iter().all(|it| it.id != other.id));
        participants.append(&mut others);
        chats.insert(chat_id.clone(), ChatPresence { chat_id, participants, observed_at: at });
    }
}
