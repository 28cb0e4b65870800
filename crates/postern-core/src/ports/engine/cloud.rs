//! The ports of an engine that has a business account, and receives by webhook.

use std::sync::Arc;

use async_trait::async_trait;
use postern_model::Error;
use postern_model::address::PhoneNumber;
use postern_model::cloud::{BusinessNumber, BusinessProfile};
use postern_model::message_template::MessageTemplate;
use postern_model::session::{Restriction, SessionConfig, SessionId};

use super::Engine;
use crate::ports::lease::Lease;
use crate::ports::store::Store;

#[async_trait]
pub trait CloudEngine: Engine {
    /// Stores what a body of Meta's webhook holds for these inboxes.
    async fn receive(&self, body: &[u8], inboxes: &[Inbox]) -> Result<Received, Error>;
}

#[derive(Default)]
pub struct Received {
    /// The ids of the numbers that it names and no inbox has.
    pub others: Vec<String>,
    /// Where its statuses show that an account is restricted, or that it can send.
    pub standings: Vec<(SessionId, Option<Restriction>)>,
}

/// A session whose app secret has signed a body.
pub struct Inbox {
    pub store: Arc<dyn Store>,
    pub lease: Lease,
    pub phone_number_id: String,
    pub phone: Option<PhoneNumber>,
    pub config: SessionConfig,
}

#[async_trait]
pub trait Business: Send + Sync {
    async fn business_profile(&self) -> Result<BusinessProfile, Error>;
    async fn change_business_profile(&self, change: BusinessProfile) -> Result<(), Error>;
    async fn numbers(&self) -> Result<Vec<BusinessNumber>, Error>;
    async fn templates(&self) -> Result<Vec<MessageTemplate>, Error>;
    /// In each of its languages. The answer may be some minutes old.
    async fn templates_named(&self, name: &str) -> Result<Vec<MessageTemplate>, Error>;
    async fn create_template(&self, template: MessageTemplate) -> Result<MessageTemplate, Error>;
    /// With no id, in every language.
    async fn delete_template(&self, name: &str, id: Option<&str>) -> Result<(), Error>;
}
