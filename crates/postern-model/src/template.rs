//! Stored texts with `{{placeholders}}`.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::session::SessionId;
use crate::text::fill;
use crate::{Error, Timestamp};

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
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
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
