//! The business account: its profile, numbers and templates.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_trait::async_trait;
use postern_core::ports::engine::Business;
use postern_model::Error;
use postern_model::cloud::{BusinessNumber, BusinessProfile};
use postern_model::message_template::MessageTemplate;
use postern_model::text::without_nulls;
use reqwest::Method;
use serde_json::{Value, json};
use tokio::sync::Mutex;

use crate::graph::Graph;
use crate::incoming::text;

const PROFILE: &str = "whatsapp_business_profile";
const TEMPLATES: &str = "message_templates";
const TEMPLATE_FIELDS: (&str, &str) = ("fields", "id,name,language,status,category,parameter_format,components");
/// Meta allows an account some hundred such requests in an hour.
const TEMPLATES_HOLD: Duration = Duration::from_secs(600);
const MOST_HELD: usize = 256;

pub(crate) struct BusinessAccount {
    graph: Arc<Graph>,
    by_name: Mutex<HashMap<String, (Instant, Vec<MessageTemplate>)>>,
}

impl BusinessAccount {
    pub(crate) fn new(graph: Arc<Graph>) -> Self {
        Self { graph, by_name: Mutex::default() }
    }

    async fn list_templates(&self, query: &[(&str, &str)]) -> Result<Vec<MessageTemplate>, Error> {
        let listed = self.graph.list(&[&self.graph.business_account()?, TEMPLATES], query).await?;
        let read = |json| {
            serde_json::from_value(json)
                .inspect_err(|error| tracing::warn!("a template of Meta's cannot be read: {error}"))
        };
        Ok(listed.into_iter().filter_map(|json| read(json).ok()).map(MessageTemplate::completed).collect())
    }
}

#[async_trait]
impl Business for BusinessAccount {
    async fn business_profile(&self) -> Result<BusinessProfile, Error> {
        let fields = [("fields", "about,address,description,email,profile_picture_url,websites,vertical")];
        let answer = self
            .graph
            .call(|| self.graph.request(Method::GET, &[&self.graph.number_id, PROFILE]).query(&fields))
            .await?;
        let profile = &answer["data"][0];
        let [about, address, description, email, vertical, profile_picture_url] =
            ["about", "address", "description", "email", "vertical", "profile_picture_url"]
                .map(|name| text(&profile[name]));
        let websites = profile["websites"].as_array().map(|all| all.iter().filter_map(text).collect());
        Ok(BusinessProfile { about, address, description, email, websites, vertical, profile_picture_url })
    }

    async fn change_business_profile(&self, change: BusinessProfile) -> Result<(), Error> {
        let mut body = without_nulls(json!(BusinessProfile { profile_picture_url: None, ..change }));
        body["messaging_product"] = "whatsapp".into();
        Ok(self
            .graph
            .call(|| self.graph.request(Method::POST, &[&self.graph.number_id, PROFILE]).json(&body))
            .await
            .map(drop)?)
    }

    async fn numbers(&self) -> Result<Vec<BusinessNumber>, Error> {
        let number = |it: &Value| BusinessNumber {
            id: text(&it["id"]).unwrap_or_default(),
            display_phone_number: text(&it["display_phone_number"]).unwrap_or_default(),
            verified_name: text(&it["verified_name"]),
            quality_rating: text(&it["quality_rating"]),
        };
        Ok(self
            .graph
            .list(&[&self.graph.business_account()?, "phone_numbers"], &[])
            .await?
            .iter()
            .map(number)
            .collect())
    }

    async fn templates(&self) -> Result<Vec<MessageTemplate>, Error> {
        self.list_templates(&[TEMPLATE_FIELDS]).await
    }

    async fn templates_named(&self, name: &str) -> Result<Vec<MessageTemplate>, Error> {
        let mut held = self.by_name.lock().await;
        held.retain(|_, (at, _)| at.elapsed() < TEMPLATES_HOLD);
        if let Some((_, templates)) = held.get(name) {
            return Ok(templates.clone());
        }
        // A failure is held too, so that it delays one message of a batch and not each.
        let listed = self.list_templates(&[TEMPLATE_FIELDS, ("name", name)]).await;
        let named: Vec<_> = listed.iter().flatten().filter(|template| template.name == name).cloned().collect();
        if held.len() >= MOST_HELD {
            held.clear();
        }
        held.insert(name.to_owned(), (Instant::now(), named.clone()));
        listed.map(|_| named)
    }

    async fn create_template(&self, template: MessageTemplate) -> Result<MessageTemplate, Error> {
        let (account, mut template) = (self.graph.business_account()?, template.completed());
        let MessageTemplate { name, language, category, parameter_format, components, .. } = &template;
        let body = json!({ "name": name, "language": language, "category": category, "parameter_format": parameter_format, "components": components });
        let answer = self.graph.call(|| self.graph.request(Method::POST, &[&account, TEMPLATES]).json(&body)).await?;
        template.id = text(&answer["id"]).unwrap_or_default();
        template.status = text(&answer["status"]).unwrap_or_else(|| "PENDING".to_owned());
        template.category = text(&answer["category"]).unwrap_or(template.category);
        self.by_name.lock().await.remove(&template.name);
        Ok(template)
    }

    async fn delete_template(&self, name: &str, id: Option<&str>) -> Result<(), Error> {
        let (account, query) = (self.graph.business_account()?, [("name", Some(name)), ("hsm_id", id)]);
        self.graph.call(|| self.graph.request(Method::DELETE, &[&account, TEMPLATES]).query(&query)).await?;
        self.by_name.lock().await.remove(name);
        Ok(())
    }
}
