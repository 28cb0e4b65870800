//! Stored texts with `{{placeholders}}`.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Scope;
use crate::session::SessionId;
use crate::store::Shelf;
use crate::text::{at_most, fill, required};
use crate::{Error, Missing, Timestamp};

pub(super) const MOST_TEMPLATES: usize = 1000;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Template {
    pub id: String,
    pub session_id: SessionId,
    pub name: String,
    pub body: String,
    pub header: Option<String>,
    pub footer: Option<String>,
    pub created_at: Timestamp,
    pub updated_at: Timestamp,
}

/// A field left out stays as it is. A new template needs a name and a body.
#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct TemplateChange {
    pub name: Option<String>,
    pub body: Option<String>,
    pub header: Option<String>,
    pub footer: Option<String>,
}

impl Template {
    /// With its placeholders still in it.
    pub fn text(&self) -> String {
        let parts: Vec<&str> =
            [self.header.as_deref(), Some(&self.body), self.footer.as_deref()].into_iter().flatten().collect();
        parts.join("\n\n")
    }

    pub fn render(&self, values: &BTreeMap<String, String>) -> Result<String, Error> {
        fill(&self.text(), "vars", values)
    }
}

impl Scope {
    pub async fn templates(&self) -> Result<Vec<Template>, Error> {
        self.shelf(Shelf::Templates).await
    }

    pub async fn template(&self, id_or_name: &str) -> Result<Template, Error> {
        let found = self.templates().await?.into_iter().find(|it| it.id == id_or_name || it.name == id_or_name);
        found.ok_or_else(|| Missing::Template.named(id_or_name))
    }

    /// With no id, it makes a new one.
    pub async fn save_template(&self, id: Option<&str>, change: TemplateChange) -> Result<Template, Error> {
        let _turn = self.handle.memory.shelving.lock().await;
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
        self.shelve(Shelf::Templates, &template.id, Some(&template)).await.map(|()| template)
    }

    pub async fn delete_template(&self, id: &str) -> Result<(), Error> {
        self.shelve(Shelf::Templates, &self.template(id).await?.id, None::<&Template>).await
    }
}
