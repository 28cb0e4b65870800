//! Status posts.

use std::time::Duration;

use super::contacts::MOST_PEOPLE;
use super::sending::{Until, idempotency_key};
use super::{Scope, Sent};
use crate::address::Address;
use crate::message::{MessageKind, MessageQuery, Page, StoredMessage};
use crate::text::count;
use crate::{Draft, Error, Timestamp};

/// Encrypting for more people than this can take longer than a request should.
const MOST_AWAITED: usize = 256;

impl Scope {
    pub const STATUS_LASTS: Duration = Duration::from_secs(24 * 3600);

    /// With no audience, it is for the address book. Those who are not on WhatsApp are left out.
    pub async fn post_status(
        &self,
        mut draft: Draft,
        audience: Option<Vec<Address>>,
        key: Option<String>,
    ) -> Result<Sent, Error> {
        draft.check()?;
        self.connection().iter().try_for_each(|connection| connection.check(&Address::status(), &draft))?;
        if !matches!(draft.context.font, None | Some(0..=2 | 6..=10)) {
            return Err(Error::invalid("font", "must be 0, 1, 2, 6, 7, 8, 9 or 10"));
        }
        let key = idempotency_key(key, &(&audience, &draft))?;
        let audience = match audience.filter(|audience| !audience.is_empty()) {
            Some(audience) => audience,
            None => {
                let contacts = self.contacts(Page { limit: u32::MAX, offset: 0 }).await?.into_iter();
                contacts.filter(|contact| contact.saved_name.is_some()).map(|contact| contact.peer.address).collect()
            }
        };
        if audience.is_empty() || !audience.iter().all(Address::is_person) {
            return Err(Error::invalid(
                "recipients",
                "must list phone numbers or LIDs, unless the account has an address book",
            ));
        }
        count("recipients", audience.len(), 1..=MOST_PEOPLE)?;
        let until = if audience.len() > MOST_AWAITED { Until::Stored } else { Until::Accepted };
        draft.context.audience = audience;
        self.send_keyed(None, draft, key, until).await
    }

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
