//! What only a session on Meta's Cloud API has: its credentials and its business account.

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use utoipa::ToSchema;

use crate::{Error, Secret};

/// Its JSON is part of the stored format, and holds the secrets.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Credentials {
    pub phone_number_id: String,
    pub business_account_id: Option<String>,
    #[serde(serialize_with = "crate::wire::exposed")]
    pub access_token: Secret,
    #[serde(serialize_with = "crate::wire::exposed")]
    pub app_secret: Option<Secret>,
    #[serde(serialize_with = "crate::wire::exposed")]
    pub verify_token: Secret,
}

/// A field left out stays as it is. At first, `phoneNumberId` and `accessToken` are required.
#[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[schema(as = CloudCredentials)]
pub struct CredentialsChange {
    pub phone_number_id: Option<String>,
    /// Templates and the list of numbers need it. An empty string removes it.
    pub business_account_id: Option<String>,
    #[schema(value_type = Option<String>)]
    #[serde(serialize_with = "crate::wire::exposed")]
    pub access_token: Option<Secret>,
    /// Nothing is received without it. An empty string removes it.
    #[schema(value_type = Option<String>)]
    #[serde(serialize_with = "crate::wire::exposed")]
    pub app_secret: Option<Secret>,
    /// For the webhook's handshake. The default is a random one.
    #[schema(value_type = Option<String>)]
    #[serde(serialize_with = "crate::wire::exposed")]
    pub verify_token: Option<Secret>,
}

impl CredentialsChange {
    pub fn applied_to(self, old: Option<&Credentials>) -> Result<Credentials, Error> {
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

/// The digits that stand in for the LID of someone whom Meta names by a business-scoped user id.
pub fn lid_of_user_id(user_id: &str) -> String {
    let digest = Sha256::digest(user_id);
    u64::from_be_bytes(std::array::from_fn(|index| digest[index])).to_string()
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

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct BusinessNumber {
    pub id: String,
    pub display_phone_number: String,
    pub verified_name: Option<String>,
    pub quality_rating: Option<String>,
}
