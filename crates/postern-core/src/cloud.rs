//! What only a session on Meta's Cloud API has: its credentials, its business account, and a webhook that feeds it.

use std::sync::Arc;

use async_trait::async_trait;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use utoipa::ToSchema;

use crate::address::PhoneNumber;
use crate::engine::Engine;
use crate::message_template::MessageTemplate;
use crate::session::{Restriction, SessionConfig, SessionId};
use crate::store::{KeyWrite, Lease, Store, StoreError};
use crate::{Error, Secret};

/// The space and name of the key that holds them.
pub(crate) const CREDENTIALS: (&str, &str) = ("cloud_credentials", "");

/// Its JSON is part of the stored format.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Credentials {
    pub phone_number_id: String,
    pub business_account_id: Option<String>,
    pub access_token: Secret,
    pub app_secret: Option<Secret>,
    pub verify_token: Secret,
}

/// A field left out stays as it is. At first, `phoneNumberId` and `accessToken` are required.
#[derive(Debug, Clone, Default, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[schema(as = CloudCredentials)]
pub struct CredentialsChange {
    pub phone_number_id: Option<String>,
    /// Templates and the list of numbers need it. An empty string removes it.
    pub business_account_id: Option<String>,
    #[schema(value_type = Option<String>)]
    pub access_token: Option<Secret>,
    /// Nothing is received without it. An empty string removes it.
    #[schema(value_type = Option<String>)]
    pub app_secret: Option<Secret>,
    /// For the webhook's handshake. The default is a random one.
    #[schema(value_type = Option<String>)]
    pub verify_token: Option<Secret>,
}

impl CredentialsChange {
    pub(crate) fn applied_to(self, old: Option<&Credentials>) -> Result<Credentials, Error> {
        let id = |field: &str, new: Option<String>, old: Option<&String>| {
            let id = new.map(|id| id.trim().to_owned()).or(old.cloned()).filter(|id| !id.is_empty());
            match id.as_ref().is_none_or(|id| id.len() <= 32 && id.bytes().all(|byte| byte.is_ascii_digit())) {
                true => Ok(id),
                false => Err(Error::invalid(field, "must be Meta's id, in digits")),
            }
        };
        let secret = |field: &str, new: Option<Secret>, old: Option<&Secret>| {
            let text = new.as_ref().or(old).map_or("", |secret| secret.expose().trim());
            match text.len() <= 4096 && text.bytes().all(|byte| byte.is_ascii_graphic()) {
                true => Ok((!text.is_empty()).then(|| Secret::new(text))),
                false => Err(Error::invalid(field, "must be at most 4096 visible ASCII characters, with no spaces")),
            }
        };
        let missing = |field: &'static str| move || Error::invalid(field, "is required");
        let account = old.and_then(|old| old.business_account_id.as_ref());
        Ok(Credentials {
            phone_number_id: id("phoneNumberId", self.phone_number_id, old.map(|old| &old.phone_number_id))?
                .ok_or_else(missing("phoneNumberId"))?,
            business_account_id: id("businessAccountId", self.business_account_id, account)?,
            access_token: secret("accessToken", self.access_token, old.map(|old| &old.access_token))?
                .ok_or_else(missing("accessToken"))?,
            app_secret: secret("appSecret", self.app_secret, old.and_then(|old| old.app_secret.as_ref()))?,
            verify_token: secret("verifyToken", self.verify_token, old.map(|old| &old.verify_token))?
                .unwrap_or_else(|| Secret::new(hex::encode(rand::random::<[u8; 16]>()))),
        })
    }
}

impl Credentials {
    pub(crate) fn to_key(&self) -> KeyWrite {
        let json = serde_json::json!({
            "phoneNumberId": self.phone_number_id,
            "businessAccountId": self.business_account_id,
            "accessToken": self.access_token.expose(),
            "appSecret": self.app_secret.as_ref().map(Secret::expose),
            "verifyToken": self.verify_token.expose(),
        });
        let (space, name) = CREDENTIALS;
        KeyWrite::Put { space, name: name.to_owned(), value: json.to_string().into(), expires_at: None }
    }

    pub(crate) fn from_key(bytes: &[u8]) -> Result<Self, StoreError> {
        serde_json::from_slice(bytes).map_err(|error| StoreError::Corrupt(error.to_string()))
    }
}

/// The digits that stand in for the LID of someone whom Meta names by a business-scoped user id.
pub fn lid_of_user_id(user_id: &str) -> String {
    let digest = Sha256::digest(user_id);
    u64::from_be_bytes(std::array::from_fn(|index| digest[index])).to_string()
}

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

/// In a change, a field left out stays as it is.
#[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct BusinessProfile {
    pub about: Option<String>,
    pub address: Option<String>,
    pub description: Option<String>,
    pub email: Option<String>,
    pub websites: Option<Vec<String>>,
    /// One of Meta's, such as `RETAIL`.
    pub vertical: Option<String>,
    /// A change ignores it.
    pub profile_picture_url: Option<String>,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct BusinessNumber {
    pub id: String,
    pub display_phone_number: String,
    pub verified_name: Option<String>,
    pub quality_rating: Option<String>,
}
