//! Writes the numbers in mentions and contact cards as WhatsApp spells them, so that they name accounts that exist.

use postern_model::address::{Address, PhoneNumber};
use postern_model::content::ContactCard;
use postern_model::engine::Capability;
use postern_model::text::mention_tokens;

use crate::sessions::SessionApi;

impl SessionApi {
    /// Each number that WhatsApp spells otherwise, with that spelling. Only those that have two are looked up.
    async fn respellings(&self, mut numbers: Vec<PhoneNumber>) -> Vec<(PhoneNumber, PhoneNumber)> {
        numbers.retain(|number| number.other_spelling().is_some());
        if numbers.is_empty() || !self.can(Capability::CheckNumbers) {
            return Vec::new();
        }
        // When WhatsApp does not answer, the message still goes, as it was typed.
        let people = Vec::from_iter(numbers.iter().cloned().map(Address::Phone));
        let found = Box::pin(self.find_people(&people)).await.unwrap_or_default();
        let pairs =
            numbers.into_iter().zip(found).filter_map(|(typed, peer)| Some((typed, peer?.address.phone()?.clone())));
        pairs.filter(|(typed, actual)| typed != actual).collect()
    }

    pub(super) async fn respell_mentions(&self, body: &mut String, mentions: &mut [String]) {
        let number = |id: &String| Address::from_trusted(id).phone().cloned();
        for (typed, actual) in self.respellings(mentions.iter().filter_map(number).collect()).await {
            let places = mention_tokens(body).filter(|(_, token)| *token == typed.digits()).map(|(at, _)| at);
            for at in Vec::from_iter(places).into_iter().rev() {
                body.replace_range(at..at + typed.digits().len(), actual.digits());
            }
            for id in mentions.iter_mut().filter(|id| number(id).as_ref() == Some(&typed)) {
                *id = Address::Phone(actual.clone()).to_string();
            }
        }
    }

    pub(super) async fn respell_cards(&self, cards: &mut [ContactCard]) {
        for (typed, actual) in self.respellings(cards.iter().flat_map(ContactCard::whatsapp_numbers).collect()).await {
            cards.iter_mut().for_each(|card| card.respell(&typed, &actual));
        }
    }
}
