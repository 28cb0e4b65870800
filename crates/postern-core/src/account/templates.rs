//! Managing stored texts with `{{placeholders}}`.

use postern_model::template::{Template, TemplateChange};
use postern_model::validate::{at_most, required};
use postern_model::{Error, Missing, Timestamp};

use crate::ports::store::DocumentKind;
use crate::sessions::SessionApi;

pub(super) const MOST_TEMPLATES: usize = 1000;

impl SessionApi {
    pub async fn templates(&self) -> Result<Vec<Template>, Error> {
        self.documents(DocumentKind::Templates).await
    }

    pub async fn template(&self, id_or_name: &str) -> Result<Template, Error> {
        let found = self.templates().await?.into_iter().find(|it| it.id == id_or_name || it.name == id_or_name);
        found.ok_or_else(|| Missing::Template.named(id_or_name))
    }

    /// With no id, it makes a new one.
    pub async fn save_template(&self, id: Option<&str>, change: TemplateChange) -> Result<Template, Error> {
        let _turn = self.handle.runtime.saving_document.lock().await;
        let now = Timestamp::now();
        let old = match id {
            Some(id) => self.template(id).await?,
            None => {
                let (id, session_id, [name, body]) =
                    (uuid::Uuid::new_v4().to_string(), self.id().clone(), Default::default());
                Template { id, session_id, name, body, header: None, footer: None, created_at: now, updated_at: now }
            }
        };
        let part = |new: Option<String>, old| new.or(old).filter(|text| !text.is_empty());
        let (header, footer) = (part(change.header, old.header), part(change.footer, old.footer));
        let template = Template {
            name: change.name.unwrap_or(old.name),
            body: change.body.unwrap_or(old.body),
            header,
            footer,
            updated_at: now,
            ..old
        };
        required("name", &template.name, 100)?;
        required("body", &template.body, 16_384)?;
        at_most("header", template.header.as_deref().unwrap_or_default(), 1024)?;
        at_most("footer", template.footer.as_deref().unwrap_or_default(), 1024)?;
        let mut others = self.templates().await?;
        others.retain(|other| other.id != template.id);
        if others.iter().any(|other| other.name == template.name) {
            return Err(Error::NameTaken(Missing::Template, template.name));
        }
        if others.len() >= MOST_TEMPLATES {
            return Err(Error::invalid(
                "name",
                format!("would be one more than the {MOST_TEMPLATES} templates that a session may have"),
            ));
        }
        self.save_document(DocumentKind::Templates, &template.id, Some(&template)).await.map(|()| template)
    }

    pub async fn delete_template(&self, id: &str) -> Result<(), Error> {
        self.save_document(DocumentKind::Templates, &self.template(id).await?.id, None::<&Template>).await
    }
}
