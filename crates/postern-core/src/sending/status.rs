//! Sends status posts.

use std::collections::HashSet;

use postern_model::address::{Address, Peer};
use postern_model::message::{Page, Sent};
use postern_model::profile::StatusAudience;
use postern_model::validate::count;
use postern_model::{Draft, Error};

use super::idempotency::idempotency_key;
use super::send::Until;
use crate::account::MOST_PEOPLE;
use crate::sessions::SessionApi;

/// Encrypting for more people than this can take longer than a request should.
const MOST_AWAITED: usize = 256;

impl SessionApi {
    /// With no audience, it is for those whom the account's status privacy names. Those who are not on WhatsApp are left out.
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
            None => self.chosen_audience().await?,
        };
        if audience.is_empty() || !audience.iter().all(Address::is_person) {
            return Err(Error::invalid(
                "recipients",
                "must list phone numbers or LIDs, unless the account's address book and status privacy leave someone to show it to",
            ));
        }
        count("recipients", audience.len(), 1..=MOST_PEOPLE)?;
        let until = if audience.len() > MOST_AWAITED { Until::Stored } else { Until::Accepted };
        draft.context.audience = audience;
        self.send_keyed(None, draft, key, until).await
    }

    async fn chosen_audience(&self) -> Result<Vec<Address>, Error> {
        let excluded = match self.connection()?.status_audience().await? {
            StatusAudience::Only(people) => return Ok(people.into_iter().map(|person| person.address).collect()),
            StatusAudience::ContactsExcept(people) => people,
        };
        let contacts = self.contacts(Page { limit: u32::MAX, offset: 0 }).await?.into_iter();
        let mut people: Vec<Peer> = contacts.filter(|it| it.saved_name.is_some()).map(|it| it.peer).collect();
        // Someone who is excluded by LID may be in the address book by number alone.
        let numbers = Vec::from_iter(people.extract_if(.., |person| person.lid.is_none()).map(|person| person.address));
        let needs_lid = excluded.iter().any(|person| person.address.phone().is_none());
        people.extend(
            self.find_people(&numbers).await?.into_iter().flatten().filter(|it| it.lid.is_some() || !needs_lid),
        );
        let names = |person: &Peer| [person.address.clone(), person.stable_address()];
        let excluded: HashSet<Address> = excluded.iter().flat_map(names).collect();
        people.retain(|person| !names(person).iter().any(|name| excluded.contains(name)));
        Ok(people.into_iter().map(|person| person.address).collect())
    }
}
