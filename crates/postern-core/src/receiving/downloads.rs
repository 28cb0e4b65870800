//! Downloads the files of messages that have arrived, and has a model read them.

use std::time::Duration;

use postern_model::engine::Capability;
use postern_model::message::{MessageQuery, Page};
use postern_model::{Error, Missing, Timestamp};

use crate::sessions::SessionApi;

/// How far back to look for what a crash or a lost connection left undone.
const CATCH_UP_AGE: Duration = Duration::from_secs(24 * 3600);
const CATCH_UP_PAGES: usize = 10;

impl SessionApi {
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

    /// A cloud session receives also while it cannot download, and Meta keeps a file for a week.
    pub(crate) async fn fetch_missed_media(&self) -> Result<(), Error> {
        const KEPT_BY_META: Duration = Duration::from_secs(7 * 24 * 3600);
        const ON_THE_WAY: Duration = Duration::from_secs(3600);
        if !self.can(Capability::ReceiveWhileDisconnected) {
            return Ok(());
        }
        let down_since = self.handle.live.borrow().session.state.last_active.unwrap_or_default();
        let (since, page) =
            (Some((down_since - ON_THE_WAY).max(Timestamp::now() - KEPT_BY_META)), Page { limit: 500, offset: 0 });
        let mut after = None;
        loop {
            let messages =
                self.messages(MessageQuery { since, after, page, ..MessageQuery::default() }).await?.messages;
            let Some(last) = messages.last() else { return Ok(()) };
            after = Some(last.row);
            for stored in messages.into_iter().filter(|it| it.message.content.payload.media().is_some()) {
                // One that cannot be had says so when it is asked for.
                let _ = self.media.open(self.id(), stored).await;
            }
        }
    }

    pub(crate) async fn fetch_media(&self, row: i64) -> Result<(), Error> {
        let stored = self.store().message_by_row(self.id(), row).await?.ok_or_else(|| Missing::Message.named(row))?;
        self.media.open(self.id(), stored).await.map(drop)
    }
}
