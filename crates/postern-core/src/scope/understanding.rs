//! Transcripts and descriptions of a session's files.

use std::time::Duration;

use super::Scope;
use crate::content::Understanding;
use crate::message::{MessageQuery, Page, StoredMessage};
use crate::{Error, Timestamp};

/// How far back to look for what a crash or a lost connection left undone.
const CATCH_UP_AGE: Duration = Duration::from_secs(24 * 3600);
const CATCH_UP_PAGES: usize = 10;

impl Scope {
    /// Waits for it if it is still to come. `None` when no model is to see the message's file.
    pub async fn understanding(&self, of: &StoredMessage) -> Result<Option<Box<Understanding>>, Error> {
        let is_wanted = self.handle.config.borrow().understand_media;
        if is_wanted {
            self.media.understand(self.id(), of).await
        } else {
            Ok(of.message.content.context.understanding.clone())
        }
    }

    pub(crate) async fn understand_media(&self, row: i64) -> Result<(), Error> {
        let Some(stored) = self.message_at(row).await? else { return Ok(()) };
        self.understanding(&stored).await.map(drop)
    }

    pub(crate) async fn understand_missed_media(&self) -> Result<(), Error> {
        let (since, mut after) = (Timestamp::now() - CATCH_UP_AGE, None);
        for _ in 0..CATCH_UP_PAGES {
            let query = MessageQuery { after, page: Page { limit: 200, offset: 0 }, ..MessageQuery::default() };
            let mut recent = self.messages(query).await?.messages;
            recent.retain(|stored| stored.row > 0 && stored.created_at >= since);
            let Some(last) = recent.last() else { break };
            after = Some(last.row);
            for stored in &recent {
                self.understanding(stored).await?;
            }
        }
        Ok(())
    }
}
