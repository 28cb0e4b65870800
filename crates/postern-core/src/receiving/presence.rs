//! Remembers who was last seen online or typing in each chat.

use postern_model::Timestamp;
use postern_model::event::PresenceEvent;
use postern_model::views::ChatPresence;

use crate::sessions::SessionApi;

const MOST_PRESENCES: usize = 2048;

impl SessionApi {
    pub(crate) fn note_presence(&self, PresenceEvent { chat_id, mut participants, .. }: PresenceEvent, at: Timestamp) {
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
