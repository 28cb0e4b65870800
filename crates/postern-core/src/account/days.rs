//! A session's chats day by day, for the memory that indexes them.

use postern_model::Error;
use postern_model::address::Address;
use postern_model::message::StoredMessage;
use postern_model::stats::ChatDay;

use crate::sessions::SessionApi;

impl SessionApi {
    /// Newest first. Of one chat or of all, and of the messages between two rows or of all.
    pub async fn chat_days(&self, chat: Option<Address>, rows: Option<(i64, i64)>) -> Result<Vec<ChatDay>, Error> {
        match &chat {
            Some(chat) => self.permit(chat).await?,
            None if self.allowed_chats().is_empty() => {}
            None => return Err(Error::OutsideChats),
        }
        Ok(self.store().chat_days(self.id(), chat, rows).await?)
    }

    /// Oldest first.
    pub async fn messages_of_day(&self, day: ChatDay, limit: u32) -> Result<Vec<StoredMessage>, Error> {
        self.permit(&day.chat).await?;
        Ok(self.store().messages_of_day(self.id(), day, limit).await?)
    }
}
