//! Sends status posts.

use postern_model::address::Address;
use postern_model::message::{Page, Sent};
use postern_model::validate::count;
use postern_model::{Draft, Error};

use super::idempotency::idempotency_key;
use super::send::Until;
use crate::account::MOST_PEOPLE;
use crate::sessions::SessionApi;

/// Encrypting for more people than this can take longer than a request should.
const MOST_AWAITED: usize = 256;

impl SessionApi {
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
}
