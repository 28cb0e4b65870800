//! The account's profile, privacy, catalog and calls.

use postern_model::address::Address;
use postern_model::media::Attachment;
use postern_model::profile::{Audience, PrivacySetting, Product, ProfileChange};
use postern_model::validate::{at_most, check_timer, required};
use postern_model::{Error, Missing, Timestamp};

use super::groups::group_id;
use crate::sessions::SessionApi;

impl SessionApi {
    pub async fn set_name(&self, name: String) -> Result<(), Error> {
        required("name", &name, 25)?;
        self.connection()?.change_profile(ProfileChange::Name(name)).await
    }

    pub async fn set_about(&self, about: String) -> Result<(), Error> {
        at_most("status", &about, 139)?;
        self.connection()?.change_profile(ProfileChange::About(about)).await
    }

    /// The account's, or a group's. No picture removes it.
    pub async fn set_picture(&self, group: Option<Address>, picture: Option<&Attachment>) -> Result<(), Error> {
        group.as_ref().map(group_id).transpose()?;
        let connection = self.connection()?;
        let jpeg = match picture {
            Some(picture) => Some(self.media.convert(picture).await?.1),
            None => None,
        };
        connection.change_profile(ProfileChange::Picture { group, jpeg }).await
    }

    pub async fn privacy(&self) -> Result<Vec<(PrivacySetting, Audience)>, Error> {
        self.connection()?.privacy().await
    }

    /// All are checked before any is set.
    pub async fn set_privacy(&self, settings: Vec<(PrivacySetting, Audience)>) -> Result<(), Error> {
        if let Some((setting, _)) = settings.iter().find(|(setting, audience)| !setting.choices().contains(audience)) {
            let choices: Vec<_> = setting.choices().iter().map(|choice| choice.name()).collect();
            return Err(Error::invalid(setting.name(), format!("must be one of {}", choices.join(", "))));
        }
        for (setting, audience) in settings {
            self.connection()?.change_profile(ProfileChange::Privacy(setting, audience)).await?;
        }
        Ok(())
    }

    pub async fn set_default_timer(&self, seconds: u32) -> Result<(), Error> {
        self.connection()?.change_profile(ProfileChange::DefaultTimer(check_timer("ephemeralSeconds", seconds)?)).await
    }

    /// `None` when the account has no catalog.
    pub async fn catalog(&self) -> Result<Option<Vec<Product>>, Error> {
        self.connection()?.catalog().await
    }

    pub async fn product(&self, id: &str) -> Result<Option<Product>, Error> {
        Ok(self.catalog().await?.into_iter().flatten().find(|product| product.id == id))
    }

    pub async fn call_link(&self, video: bool, starts_at: Timestamp) -> Result<String, Error> {
        self.connection()?.call_link(video, starts_at).await
    }

    pub async fn reject_call(&self, id: &str) -> Result<(), Error> {
        if self.connection()?.reject_call(id).await? { Ok(()) } else { Err(Missing::Call.named(id)) }
    }
}
