//! The business profile, and templates in Meta's form: the business account's own, or else the gateway's.

use std::sync::Arc;

use postern_model::cloud::{BusinessNumber, BusinessProfile};
use postern_model::engine::Capability;
use postern_model::message_template::MessageTemplate;
use postern_model::{Error, Missing};

use super::templates::MOST_TEMPLATES;
use crate::ports::engine::Business;
use crate::ports::store::DocumentKind;
use crate::sessions::SessionApi;

impl SessionApi {
    pub(crate) fn business(&self) -> Result<Arc<dyn Business>, Error> {
        self.can(Capability::BusinessAccount).then_some(()).ok_or(Error::NotCloud)?;
        self.connection()?.business().ok_or(Error::NotCloud)
    }

    pub async fn business_profile(&self) -> Result<BusinessProfile, Error> {
        self.business()?.business_profile().await
    }

    pub async fn change_business_profile(&self, change: BusinessProfile) -> Result<(), Error> {
        self.business()?.change_business_profile(change).await
    }

    pub async fn business_numbers(&self) -> Result<Vec<BusinessNumber>, Error> {
        self.business()?.numbers().await
    }

    pub async fn message_templates(&self) -> Result<Vec<MessageTemplate>, Error> {
        if self.can(Capability::BusinessAccount) {
            return self.business()?.templates().await;
        }
        let mut templates: Vec<MessageTemplate> = self.documents(DocumentKind::MessageTemplates).await?;
        let mut plain = self.templates().await?;
        plain.retain(|plain| templates.iter().all(|other| other.name != plain.name));
        templates.extend(plain.iter().map(MessageTemplate::of_plain));
        Ok(templates)
    }

    /// With `replaces`, it takes the place of one that has its id, or its name and language.
    pub async fn save_message_template(&self, new: MessageTemplate, replaces: bool) -> Result<MessageTemplate, Error> {
        if self.can(Capability::BusinessAccount) {
            return self.business()?.create_template(new).await;
        }
        let _turn = self.handle.runtime.saving_document.lock().await;
        let others: Vec<MessageTemplate> = self.documents(DocumentKind::MessageTemplates).await?;
        let language = new.clone().completed().language;
        let namesake = others.iter().find(|it| it.name == new.name && it.language == language);
        let same_id = others.iter().find(|it| it.id == new.id);
        let id = match (namesake, same_id) {
            (Some(one), other) if !replaces || other.is_some_and(|other| other.id != one.id) => {
                return Err(Error::NameTaken(Missing::Template, new.name));
            }
            (Some(old), _) | (None, Some(old)) if replaces => old.id.clone(),
            _ if others.len() >= MOST_TEMPLATES => {
                let problem = format!("would be one more than the {MOST_TEMPLATES} templates that a session may have");
                return Err(Error::invalid("name", problem));
            }
            _ if replaces && !new.id.is_empty() => new.id.clone(),
            _ => rand::random_range(1_u64 << 49..1 << 52).to_string(),
        };
        let template = new.approved_as(id)?;
        self.save_document(DocumentKind::MessageTemplates, &template.id, Some(&template)).await.map(|()| template)
    }

    /// With no id, in every language.
    pub async fn delete_message_template(&self, name: &str, id: Option<&str>) -> Result<(), Error> {
        if self.can(Capability::BusinessAccount) {
            return self.business()?.delete_template(name, id).await;
        }
        let mut named: Vec<MessageTemplate> = self.documents(DocumentKind::MessageTemplates).await?;
        named.retain(|it| it.name == name && id.is_none_or(|id| it.id == id));
        if named.is_empty() {
            if let Some(id) = id
                && MessageTemplate::of_plain(&self.template(name).await?).id != id
            {
                return Err(Missing::Template.named(id));
            }
            return self.delete_template(name).await;
        }
        for template in named {
            self.save_document(DocumentKind::MessageTemplates, &template.id, None::<&MessageTemplate>).await?;
        }
        Ok(())
    }
}
