//! People.

use futures_util::{StreamExt, TryStreamExt, stream};
use postern_model::address::{Address, Peer, PhoneNumber};
use postern_model::arrival::{ContactName, StateChange};
use postern_model::engine::Capability;
use postern_model::message::{Contact, Page};
use postern_model::profile::ProfileChange;
use postern_model::validate::{at_most, count, required};
use postern_model::{Error, Missing};

use crate::sessions::SessionApi;

pub(crate) const MOST_PEOPLE: usize = 50_000;

impl SessionApi {
    /// Everyone whom the session has come across.
    pub async fn contacts(&self, page: Page) -> Result<Vec<Contact>, Error> {
        Ok(self.store().contacts(self.id(), None, page).await?)
    }

    /// Asks WhatsApp about a number that the session has not come across.
    pub async fn contact(&self, person: &Address) -> Result<Contact, Error> {
        let stored = async |address: &Address| {
            self.store().contacts(self.id(), Some(address.clone()), Page { limit: 1, offset: 0 }).await
        };
        if let Some(contact) = stored(person).await?.pop() {
            return Ok(contact);
        }
        let peer = self.person("contactId", person).await.map_err(|error| match error {
            Error::NotOnWhatsApp(_) => Missing::Contact.named(person),
            other => other,
        })?;
        Ok(stored(&peer.address).await?.pop().unwrap_or(Contact { peer, saved_name: None, push_name: None }))
    }

    /// Asks WhatsApp whether a number has an account.
    pub async fn check_number(&self, phone: PhoneNumber) -> Result<Option<Peer>, Error> {
        Ok(self.check_people("number", &[Address::Phone(phone)]).await?.pop().flatten())
    }

    /// The same for many people, with an answer for each, in order.
    pub async fn check_people(&self, field: &str, people: &[Address]) -> Result<Vec<Option<Peer>>, Error> {
        count(field, people.len(), 1..=MOST_PEOPLE)?;
        if !people.iter().all(Address::is_person) {
            return Err(Error::invalid(field, "must be phone numbers or LIDs"));
        }
        self.connection()?;
        match self.can(Capability::CheckNumbers) {
            true => self.find_people(people).await,
            false => self.ask_about(people).await,
        }
    }

    /// There is an answer for each, in order. Those who are not known are asked about together.
    pub(crate) async fn find_people(&self, people: &[Address]) -> Result<Vec<Option<Peer>>, Error> {
        let recalled: Vec<_> = people.iter().map(|person| self.recall(person)).collect();
        let known: Vec<_> = stream::iter(recalled).buffered(8).try_collect().await?;
        let unknown = people.iter().zip(&known).filter(|(_, known)| known.is_none()).map(|(person, _)| person.clone());
        let unknown: Vec<_> = unknown.collect();
        let mut asked = if unknown.is_empty() { Vec::new() } else { self.ask_about(&unknown).await? }.into_iter();
        Ok(known.into_iter().map(|known| known.or_else(|| asked.next()).flatten()).collect())
    }

    /// Adds to the account's address book. No name removes from it.
    pub async fn save_contact(&self, person: &Address, name: Option<(String, Option<String>)>) -> Result<(), Error> {
        let name = name.map(|(first, last)| {
            required("firstName", &first, 100)?;
            at_most("lastName", last.as_deref().unwrap_or_default(), 100)?;
            Ok::<_, Error>(ContactName {
                full: format!("{first} {}", last.unwrap_or_default()).trim().to_owned(),
                first,
            })
        });
        let (name, person) = (name.transpose()?, self.contact(person).await?.peer);
        if person.address.phone().is_none() {
            return Err(Error::invalid(
                "contactId",
                "is a LID whose number is hidden, and an address book holds numbers",
            ));
        }
        self.change_state(StateChange::Contact { person, name }, None).await
    }

    pub async fn block(&self, person: &Address, blocked: bool) -> Result<(), Error> {
        self.connection()?.change_profile(ProfileChange::Block(self.person("contactId", person).await?, blocked)).await
    }

    pub async fn blocked(&self) -> Result<Vec<Peer>, Error> {
        self.connection()?.blocked().await
    }

    pub async fn picture_url(&self, of: &Address) -> Result<Option<String>, Error> {
        self.connection()?.picture_url(of).await
    }

    /// Fetched as all of the session's traffic is, so that a browser need not ask WhatsApp.
    pub async fn thumbnail(&self, chat: &Address) -> Result<Option<Vec<u8>>, Error> {
        self.permit(chat).await?;
        self.connection()?.thumbnail(chat).await
    }

    /// A look-up that fails counts as no picture.
    pub async fn picture_urls(&self, of: Vec<Address>) -> Result<Vec<Option<String>>, Error> {
        count("ids", of.len(), 1..=50)?;
        let connection = &self.connection()?;
        Ok(stream::iter(of)
            .map(|it| async move { connection.picture_url(&it).await.ok().flatten() })
            .buffered(8)
            .collect()
            .await)
    }
}
