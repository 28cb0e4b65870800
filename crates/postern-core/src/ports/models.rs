//! The ports for language models: those that embed text, transcribe sound and describe pictures.

use std::time::Duration;

use async_trait::async_trait;
use futures_util::stream::BoxStream;

/// Why a model gave no result. The text follows the provider's name, and never holds a key.
#[derive(Debug, Clone, thiserror::Error)]
pub enum ModelError {
    /// A 5xx, a time-out or no connection, or a 429, which always has a time. The same request may work later.
    #[error("{cause}")]
    Passing { cause: String, retry_after: Option<Duration> },
    /// It may take other input.
    #[error("{0}")]
    Refused(String),
    /// It has no such route, model or job.
    #[error("{0}")]
    Absent(String),
    /// A wrong key, or an answer that makes no sense.
    #[error("{0}")]
    Unusable(String),
}

impl ModelError {
    pub fn retry_after(&self) -> Option<Duration> {
        if let Self::Passing { retry_after, .. } = self { *retry_after } else { None }
    }
}

#[derive(Debug, Clone)]
pub struct EmbeddingModel {
    /// `openai`, `gemini` or `local`.
    pub provider: &'static str,
    pub name: String,
    /// Vectors can be compared only if this is the same.
    pub fingerprint: String,
    /// If it is known before any vector is.
    pub dimensions: Option<usize>,
    /// It runs in this process, so it costs nothing and no text leaves.
    pub is_local: bool,
}

/// Some models embed a question otherwise than the text that answers it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum EmbedAs {
    Query,
    Document,
}

#[async_trait]
pub trait Embedder: Send + Sync {
    fn model(&self) -> &EmbeddingModel;
    /// One attempt. It gives a vector for each text, in order, whose size the caller checks.
    async fn embed(&self, texts: Vec<String>, role: EmbedAs) -> Result<Vec<Vec<f32>>, ModelError>;
    fn batch_api(&self) -> Option<&dyn BatchApi> {
        None
    }
}

/// Each vector, with the name that its text was given.
pub type BatchResults = BoxStream<'static, Result<(String, Vec<f32>), ModelError>>;

/// Embeds many texts within a day, for less money.
#[async_trait]
pub trait BatchApi: Send + Sync {
    /// Takes names and texts, and gives the job's id.
    async fn submit(&self, texts: Vec<(String, String)>) -> Result<String, ModelError>;
    /// `None` while it runs. A job that has failed or expired may have some results, or none.
    async fn results(&self, job: &str) -> Result<Option<BatchResults>, ModelError>;
    /// Removes the job's files from the provider, as far as it can.
    async fn discard(&self, job: &str);
}

#[derive(Debug, Clone, Copy)]
pub enum Sample<'a> {
    /// With its media type.
    Sound(&'a str),
    /// A JPEG or a PNG.
    Picture,
    /// A JPEG of four of a video's frames, in reading order.
    Frames,
}

/// Puts a file into words.
#[async_trait]
pub trait Interpreter: Send + Sync {
    fn model(&self) -> &str;
    /// One attempt.
    async fn interpret(&self, file: bytes::Bytes, sample: Sample<'_>) -> Result<String, ModelError>;
}
