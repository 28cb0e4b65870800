//! OpenAI's batch API: a file of requests goes up, and within a day a file of answers can be fetched.

use std::time::Duration;

use async_trait::async_trait;
use futures_util::{StreamExt, TryStreamExt, future, stream};
use postern_core::ports::models::{BatchApi, BatchResults, ModelError};
use reqwest::Method;
use reqwest::multipart::{Form, Part};
use serde::Deserialize;
use serde_json::json;
use tokio_util::codec::{FramedRead, LinesCodec, LinesCodecError};
use tokio_util::io::StreamReader;

use crate::OpenAiEmbedder;
use crate::endpoint::{misshapen, unreached};
use crate::openai::Embeddings;

/// The path that a job names, whatever the endpoint's own address is.
const EMBEDDINGS: &str = "/v1/embeddings";
const TRANSFER_DEADLINE: Duration = Duration::from_secs(1800);
const LONGEST_LINE: usize = 1 << 20;

#[derive(Deserialize)]
struct Created {
    id: String,
}

#[derive(Deserialize)]
struct Job {
    status: String,
    input_file_id: Option<String>,
    output_file_id: Option<String>,
    error_file_id: Option<String>,
}

#[derive(Deserialize)]
struct Line {
    custom_id: String,
    response: LineResponse,
}

#[derive(Deserialize)]
struct LineResponse {
    body: Embeddings,
}

/// `None` for a request that failed, whose text is then embedded directly.
fn result_in(line: &str) -> Option<(String, Vec<f32>)> {
    let Line { custom_id, response } = serde_json::from_str(line).ok()?;
    Some((custom_id, response.body.in_order(1).ok()?.pop()?))
}

impl OpenAiEmbedder {
    async fn job(&self, id: &str) -> Result<Job, ModelError> {
        self.endpoint.json(self.endpoint.request(Method::GET, &["batches", id])).await
    }

    async fn remove_file(&self, id: &str) {
        let _ = self.endpoint.send(self.endpoint.request(Method::DELETE, &["files", id])).await;
    }
}

#[async_trait]
impl BatchApi for OpenAiEmbedder {
    async fn submit(&self, texts: Vec<(String, String)>) -> Result<String, ModelError> {
        let mut lines = String::new();
        for (name, text) in texts {
            let request =
                json!({ "custom_id": name, "method": "POST", "url": EMBEDDINGS, "body": self.body(vec![text]) });
            lines.extend([&request.to_string(), "\n"]);
            tokio::task::consume_budget().await;
        }
        let form = Form::new().text("purpose", "batch").part("file", Part::text(lines).file_name("embeddings.jsonl"));
        let upload = self.endpoint.request(Method::POST, &["files"]).timeout(TRANSFER_DEADLINE).multipart(form);
        let file: Created = self.endpoint.json(upload).await?;
        let job = json!({ "input_file_id": file.id, "endpoint": EMBEDDINGS, "completion_window": "24h" });
        let created = self.endpoint.json::<Created>(self.endpoint.request(Method::POST, &["batches"]).json(&job)).await;
        if created.is_err() {
            self.remove_file(&file.id).await;
        }
        Ok(created?.id)
    }

    async fn results(&self, job: &str) -> Result<Option<BatchResults>, ModelError> {
        let job = self.job(job).await?;
        if !matches!(&*job.status, "completed" | "failed" | "expired" | "cancelled") {
            return Ok(None);
        }
        let Some(file) = job.output_file_id else { return Ok(Some(stream::empty().boxed())) };
        let download = self.endpoint.request(Method::GET, &["files", &file, "content"]).timeout(TRANSFER_DEADLINE);
        let bytes =
            self.endpoint.send(download).await?.bytes_stream().map_err(|it| std::io::Error::other(unreached(it)));
        let lines = FramedRead::new(StreamReader::new(bytes), LinesCodec::new_with_max_length(LONGEST_LINE));
        let lines = lines.map_err(|error| match error {
            LinesCodecError::Io(error) => error.downcast().unwrap_or_else(|_| misshapen()),
            LinesCodecError::MaxLineLengthExceeded => misshapen(),
        });
        Ok(Some(lines.try_filter_map(|line| future::ok(result_in(&line))).boxed()))
    }

    async fn discard(&self, job: &str) {
        let Ok(job) = self.job(job).await else { return };
        for file in [job.input_file_id, job.output_file_id, job.error_file_id].into_iter().flatten() {
            self.remove_file(&file).await;
        }
    }
}
