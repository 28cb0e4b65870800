//! Reading status posts.

use std::time::Duration;

use postern_model::address::Address;
use postern_model::message::{MessageKind, MessageQuery, Page, StoredMessage};
use postern_model::{Error, Timestamp};

use crate::sessions::SessionApi;

impl SessionApi {
    pub const STATUS_LASTS: Duration = Duration::from_secs(24 * 3600);

    /// Those that have not run out, newest first.
    pub async fn statuses(&self, from: Option<Address>) -> Result<Vec<StoredMessage>, Error> {
        let since = Some(Timestamp::now() - Self::STATUS_LASTS);
        let page = Page { limit: 1000, offset: 0 };
        let query = MessageQuery { chat: Some(Address::status()), from, since, page, ..MessageQuery::default() };
        let mut posts = self.messages(query).await?.messages;
        posts.retain(|post| post.message.content.kind != MessageKind::Revoked);
        Ok(posts)
    }

    pub async fn status_post(&self, id: &str) -> Result<StoredMessage, Error> {
        self.find(&Address::status(), id).await
    }
}
