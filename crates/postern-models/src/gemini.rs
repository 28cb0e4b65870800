//! Embeddings over Gemini's own API.

use async_trait::async_trait;
use postern_core::ports::models::{EmbedAs, Embedder, EmbeddingModel, ModelError};
use reqwest::Method;
use serde::Deserialize;
use serde_json::json;

use crate::Endpoint;
use crate::endpoint::misshapen;

pub struct GeminiEmbedder {
    endpoint: Endpoint,
    model: EmbeddingModel,
}

#[derive(Deserialize)]
struct Embeddings {
    embeddings: Vec<Embedding>,
}

#[derive(Deserialize)]
struct Embedding {
    values: Vec<f32>,
}

impl GeminiEmbedder {
    pub fn new(endpoint: Endpoint, name: &str, dimensions: Option<usize>) -> Self {
        let name = name.strip_prefix("models/").unwrap_or(name).to_owned();
        let fingerprint = format!("gemini {} {name} {}", endpoint.address(), dimensions.unwrap_or(0));
        Self { endpoint, model: EmbeddingModel { provider: "gemini", name, fingerprint, dimensions, is_local: false } }
    }
}

#[async_trait]
impl Embedder for GeminiEmbedder {
    fn model(&self) -> &EmbeddingModel {
        &self.model
    }

    async fn embed(&self, texts: Vec<String>, role: EmbedAs) -> Result<Vec<Vec<f32>>, ModelError> {
        let EmbeddingModel { name, dimensions, .. } = &self.model;
        let task = if role == EmbedAs::Query { "RETRIEVAL_QUERY" } else { "RETRIEVAL_DOCUMENT" };
        let one = |text: &String| {
            let mut request = json!({ "model": format!("models/{name}"), "content": { "parts": [{ "text": text }] }, "taskType": task });
            if let Some(dimensions) = *dimensions {
                request["outputDimensionality"] = dimensions.into();
            }
            request
        };
        let mut request = self.endpoint.without_key(Method::POST, &["models", &format!("{name}:batchEmbedContents")]);
        if let Some(key) = self.endpoint.key() {
            request = request.header("x-goog-api-key", key);
        }
        let request = request.json(&json!({ "requests": Vec::from_iter(texts.iter().map(one)) }));
        let Embeddings { embeddings } = self.endpoint.json(request).await?;
        if embeddings.len() != texts.len() {
            return Err(misshapen());
        }
        Ok(embeddings.into_iter().map(|it| it.values).collect())
    }
}
