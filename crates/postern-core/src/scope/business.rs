//! The business profile, and templates in Meta's form: Meta's own for a cloud session, and else the gateway's.

use std::sync::Arc;

use serde_json::Value;

use super::Scope;
use super::templates::MOST_TEMPLATES;
use crate::cloud::{Business, BusinessNumber, BusinessProfile};
use crate::content::Payload;
use crate::media::{Attachment, Claims, MediaId, Purpose, Source};
use crate::message_template::{FileRef, MessageTemplate, TemplateCall};
use crate::session::EngineKind;
use crate::store::Shelf;
use crate::{Draft, Error, Missing};

impl Scope {
    pub fn is_cloud(&self) -> bool {
        self.handle.live.borrow().session.engine == EngineKind::Cloud
    }

    fn business(&self) -> Result<Arc<dyn Business>, Error> {
        self.is_cloud().then_some(()).ok_or(Error::NotCloud)?;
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
        if self.is_cloud() {
            return self.business()?.templates().await;
        }
        let mut templates: Vec<MessageTemplate> = self.shelf(Shelf::MessageTemplates).await?;
        let mut plain = self.templates().await?;
        plain.retain(|plain| templates.iter().all(|other| other.name != plain.name));
        templates.extend(plain.iter().map(MessageTemplate::of_plain));
        Ok(templates)
    }

    /// With `replaces`, it takes the place of one that has its id, or its name and language.
    pub async fn save_message_template(&self, new: MessageTemplate, replaces: bool) -> Result<MessageTemplate, Error> {
        if self.is_cloud() {
            return self.business()?.create_template(new).await;
        }
        let _turn = self.handle.memory.shelving.lock().await;
        let others: Vec<MessageTemplate> = self.shelf(Shelf::MessageTemplates).await?;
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
        self.shelve(Shelf::MessageTemplates, &template.id, Some(&template)).await.map(|()| template)
    }

    /// With no id, in every language.
    pub async fn delete_message_template(&self, name: &str, id: Option<&str>) -> Result<(), Error> {
        if self.is_cloud() {
            return self.business()?.delete_template(name, id).await;
        }
        let mut named: Vec<MessageTemplate> = self.shelf(Shelf::MessageTemplates).await?;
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
            self.shelve(Shelf::MessageTemplates, &template.id, None::<&MessageTemplate>).await?;
        }
        Ok(())
    }

    pub async fn template_message(&self, call: TemplateCall) -> Result<Draft, Error> {
        call.check()?;
        if self.is_cloud() {
            return Ok(Draft::of(Payload::Template(Box::new(call.clone())), call.name));
        }
        let own: Vec<MessageTemplate> = self.shelf(Shelf::MessageTemplates).await?;
        let template = match call.pick(&own) {
            Some(template) => template.clone(),
            None if own.iter().any(|it| it.name == call.name) => {
                return Err(Missing::Template.named(format!("{} in {}", call.name, call.language)));
            }
            None => MessageTemplate::of_plain(&self.template(&call.name).await?),
        };
        let file = match call.header_file() {
            Some((purpose, file)) => Some(self.attach_named(file.clone(), purpose).await?),
            None => None,
        };
        template.render(&call, file)
    }

    /// Adds what changes with time, and so must come after the request's fingerprint: links, and a template's text.
    pub(super) async fn complete_for_meta(&self, draft: &mut Draft) -> Result<(), Error> {
        match &mut draft.payload {
            Payload::Verbatim(json) => *json = self.with_links(json.take()).await?,
            Payload::Template(call) => {
                call.components = self.with_links(std::mem::take(&mut call.components)).await?;
                let templates = self.business()?.templates_named(&call.name).await.unwrap_or_default();
                if let Some(Ok(text)) = call.pick(&templates).map(|template| template.text(call)) {
                    draft.body = text;
                }
            }
            _ => {}
        }
        Ok(())
    }

    pub async fn attach_named(&self, file: FileRef, purpose: Purpose) -> Result<Attachment, Error> {
        match (file.id.filter(|id| !id.is_empty()), file.link) {
            (Some(id), _) => self.attach(id.parse()?, purpose, file.filename).await,
            (None, Some(link)) => Ok(Attachment {
                source: Source::Url(link),
                purpose,
                claims: Claims { mimetype: None, filename: file.filename },
            }),
            (None, None) => Err(Error::invalid("link", "is required, or else id")),
        }
    }

    /// Meta does not know the gateway's media ids, so it gets a link for each.
    async fn with_links<T: serde::Serialize + serde::de::DeserializeOwned>(&self, whole: T) -> Result<T, Error> {
        let unreadable = |error: serde_json::Error| Error::invalid("components", error.to_string());
        let mut json = serde_json::to_value(whole).map_err(unreadable)?;
        let mut unvisited = vec![&mut json];
        while let Some(value) = unvisited.pop() {
            match value {
                Value::Array(items) => unvisited.extend(items),
                Value::Object(fields) => {
                    if let Some(id) = fields.get("id").and_then(|id| id.as_str()?.parse::<MediaId>().ok()) {
                        self.shareable_file(id).await?;
                        fields.remove("id");
                        fields.insert("link".to_owned(), self.link_to(id).into());
                    }
                    unvisited.extend(fields.values_mut());
                }
                _ => {}
            }
        }
        serde_json::from_value(json).map_err(unreadable)
    }
}
