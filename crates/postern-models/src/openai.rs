//! Embeddings over OpenAI's API.

use async_trait::async_trait;
use postern_core::ports::models::{BatchApi, EmbedAs, Embedder, EmbeddingModel, ModelError};
use reqwest::Method;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::Endpoint;
use crate::endpoint::misshapen;

pub struct OpenAiEmbedder {
    pub(crate) endpoint: Endpoint,
    model: EmbeddingModel,
}

#[derive(Deserialize)]
pub(crate) struct Embeddings {
    data: Vec<Embedding>,
}

#[derive(Deserialize)]
struct Embedding {
    /// Some servers leave it out.
    index: Option<usize>,
    embedding: Vec<f32>,
}

impl Embeddings {
    pub(crate) fn in_order(mut self, count: usize) -> Result<Vec<Vec<f32>>, ModelError> {
        self.data.sort_by_key(|it| it.index);
        let is_in_place = |(place, it): (usize, &Embedding)| it.index.is_none_or(|index| index == place);
        if self.data.len() != count || !self.data.iter().enumerate().all(is_in_place) {
            return Err(misshapen());
        }
        Ok(self.data.into_iter().map(|it| it.embedding).collect())
    }
}

impl OpenAiEmbedder {
    pub fn new(endpoint: Endpoint, name: String, dimensions: Option<usize>) -> Self {
        let fingerprint = format!("openai {} {name} {}", endpoint.address(), dimensions.unwrap_or(0));
        Self { endpoint, model: EmbeddingModel { provider: "openai", name, fingerprint, dimensions, is_local: false } }
    }

    pub(crate) fn body(&self, texts: Vec<String>) -> Value {
        let mut body = json!({ "model": self.model.name, "input": texts });
        if let Some(dimensions) = self.model.dimensions {
            body["dimensions"] = dimensions.into();
        }
        body
    }
}

#[async_trait]
impl Embedder for OpenAiEmbedder {
    fn model(&self) -> &EmbeddingModel {
        &self.model
    }

    async fn embed(&self, texts: Vec<String>, _: EmbedAs) -> Result<Vec<Vec<f32>>, ModelError> {
        let (count, request) = (texts.len(), self.endpoint.request(Method::POST, &["embeddings"]));
        self.endpoint.json::<Embeddings>(request.json(&self.body(texts))).await?.in_order(count)
    }

    fn batch_api(&self) -> Option<&dyn BatchApi> {
        Some(self)
    }
}
