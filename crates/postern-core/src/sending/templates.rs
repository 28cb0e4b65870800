//! Drafts that are made from a template in Meta's form.

use postern_model::content::Payload;
use postern_model::engine::Capability;
use postern_model::media::MediaId;
use postern_model::message_template::{MessageTemplate, TemplateCall};
use postern_model::{Draft, Error, Missing};
use serde_json::Value;

use crate::ports::store::DocumentKind;
use crate::sessions::SessionApi;

impl SessionApi {
    pub async fn template_message(&self, call: TemplateCall) -> Result<Draft, Error> {
        call.check()?;
        if self.can(Capability::BusinessAccount) {
            return Ok(Draft::of(Payload::Template(Box::new(call.clone())), call.name));
        }
        let own: Vec<MessageTemplate> = self.documents(DocumentKind::MessageTemplates).await?;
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
    pub(super) async fn complete_for_provider(&self, draft: &mut Draft) -> Result<(), Error> {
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
