//! A session's own cap on the chats that it starts.

use std::time::Duration;

use postern_model::address::{Address, Peer};
use postern_model::{Error, Timestamp};

use crate::ports::store::KeyWrite;
use crate::sessions::{SessionApi, key_name};

/// When each chat was started. It is part of the stored format.
const NEW_CHATS: &str = "new_chat";
const DAY: Duration = Duration::from_secs(24 * 3600);

impl SessionApi {
    /// Those of the last 24 hours, by their keys' names, oldest first. They are counted only while there is a cap.
    pub(crate) async fn new_chats(&self) -> Result<Vec<(Timestamp, String)>, Error> {
        let keys = self.store().keys_with_prefix(self.id(), NEW_CHATS, "").await?.into_iter();
        let started =
            keys.filter_map(|(name, at)| Some((Timestamp::from_millis(i64::from_be_bytes(*at.first_chunk()?)), name)));
        let mut started: Vec<_> = started.filter(|(at, _)| Timestamp::now().since(*at) < DAY).collect();
        started.sort_unstable();
        Ok(started)
    }

    /// Counts the chat if it is a new one, or refuses it.
    pub(super) async fn admit_chat(&self, chat: &Peer, own: &Address) -> Result<(), Error> {
        let Some(most) = self.handle.config.borrow().max_new_chats_per_day else { return Ok(()) };
        if !chat.address.is_person() || chat.address == *own || self.latest(&chat.address, None).await?.is_some() {
            return Ok(());
        }
        let _turn = self.handle.runtime.starting_chat.lock().await;
        let (started, name, now) = (self.new_chats().await?, key_name(&chat.address), Timestamp::now());
        if started.iter().any(|(_, other)| *other == name) {
            return Ok(());
        }
        if let Some((at, _)) = started.iter().nth_back((most as usize).saturating_sub(1)) {
            return Err(Error::NewChatLimit { most, retry_after: (*at + DAY).since(now) });
        }
        let value = now.millis().to_be_bytes().to_vec().into();
        self.handle.write_keys(vec![KeyWrite::Put { space: NEW_CHATS, name, value, expires_at: Some(now + DAY) }]).await
    }
}
