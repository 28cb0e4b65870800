//! Drafts that are made from something that exists: a stored message, its buttons, or a product.

use postern_model::address::Address;
use postern_model::content::{ButtonKind, Choice, Payload, SharedProduct};
use postern_model::media::{Attachment, Claims, Purpose, Source};
use postern_model::message::{MessageKind, MessageRef};
use postern_model::profile::Product;
use postern_model::{Draft, Error, Missing};

use super::changes::wrong_target;
use crate::sessions::SessionApi;

impl SessionApi {
    /// A copy of the message, marked as forwarded.
    pub async fn forwarded(&self, it: &MessageRef) -> Result<Draft, Error> {
        use MessageKind::*;
        let content = self.target(it).await?.content;
        if content.context.view_once || matches!(content.kind, Poll | Event | Call | Revoked | Order | Masked | Unknown)
        {
            return Err(wrong_target("names a kind of message that cannot be forwarded"));
        }
        let mut draft = Draft { kind: content.kind, body: content.body, ..Draft::default() };
        draft.context.forwarded = true;
        match content.payload {
            // Uploaded again, as WhatsApp may no longer have it, and a channel needs it unencrypted.
            Payload::Media(_) => {
                let source = Source::Stored(Box::new(self.open_media(it).await?.media));
                draft.attachment = Some(Attachment { source, purpose: Purpose::Document, claims: Claims::default() });
            }
            Payload::Choice(_) | Payload::Template(_) | Payload::Verbatim(_) => {}
            payload => draft.payload = payload,
        }
        Ok(draft)
    }

    /// An answer to a prompt, with one of its buttons.
    pub async fn clicked(&self, it: &MessageRef, button_id: &str, text: Option<String>) -> Result<Draft, Error> {
        let Payload::Prompt(prompt) = self.target(it).await?.content.payload else {
            return Err(wrong_target("names a message that has no buttons"));
        };
        let mut replies = prompt.buttons.into_iter().filter(|button| button.kind == ButtonKind::Reply);
        let button = replies.find(|button| button.id.as_ref().unwrap_or(&button.text) == button_id);
        let button = button.ok_or_else(|| Error::invalid("buttonId", "is not one of the message's reply buttons"))?;
        let text = text.unwrap_or(button.text);
        let choice = Choice { id: button_id.to_owned(), text: text.clone(), format: prompt.format };
        Ok(Draft { quoted_id: Some(it.id.clone()), ..Draft::of(Payload::Choice(choice), text) })
    }

    pub async fn product_message(&self, id: &str, body: String) -> Result<Draft, Error> {
        let Product { id, name, description, price, currency, .. } =
            self.product(id).await?.ok_or_else(|| Missing::Product.named(id))?;
        let business_owner_jid = Some(Address::Phone(self.link()?.0).to_string());
        let product =
            SharedProduct { product_id: id, title: Some(name), description, business_owner_jid, price, currency };
        Ok(Draft::of(Payload::Product(product), body))
    }
}
