//! Transcripts and descriptions over OpenAI's API.

use async_trait::async_trait;
use base64::prelude::*;
use bytes::Bytes;
use postern_core::ports::models::{Interpreter, ModelError, Sample};
use reqwest::Method;
use reqwest::multipart::{Form, Part};
use serde_json::{Value, json};

use crate::Endpoint;
use crate::endpoint::misshapen;

const USUAL_PROMPT: &str =
    "Describe this in a few plain sentences, for someone who cannot see it. Quote any text in it that matters.";
const ABOUT_FRAMES: &str = "The picture shows four frames of one video, in reading order. Describe the video.";

pub struct Transcriber {
    pub endpoint: Endpoint,
    pub model: String,
    /// With none, the model tells.
    pub language: Option<String>,
}

pub struct Describer {
    pub endpoint: Endpoint,
    pub model: String,
    pub prompt: Option<String>,
}

/// The API goes by the file's name, and the sender's own word for its type stays out of the request.
fn name_and_type(mimetype: &str) -> (&'static str, &'static str) {
    match mimetype.split(';').next().unwrap_or_default().trim() {
        "audio/mpeg" | "audio/mp3" => ("audio.mp3", "audio/mpeg"),
        "audio/mp4" | "audio/m4a" | "audio/x-m4a" => ("audio.m4a", "audio/mp4"),
        "audio/aac" => ("audio.aac", "audio/aac"),
        "audio/amr" => ("audio.amr", "audio/amr"),
        "audio/wav" | "audio/x-wav" => ("audio.wav", "audio/wav"),
        "audio/flac" => ("audio.flac", "audio/flac"),
        "audio/webm" => ("audio.webm", "audio/webm"),
        _ => ("audio.ogg", "audio/ogg"),
    }
}

fn text_at(answer: &Value, pointer: &str) -> Result<String, ModelError> {
    answer.pointer(pointer).and_then(Value::as_str).map(str::to_owned).ok_or_else(misshapen)
}

#[async_trait]
impl Interpreter for Transcriber {
    fn model(&self) -> &str {
        &self.model
    }

    async fn interpret(&self, file: Bytes, sample: Sample<'_>) -> Result<String, ModelError> {
        let (name, mimetype) = name_and_type(if let Sample::Sound(mimetype) = sample { mimetype } else { "" });
        let length = file.len() as u64;
        let file =
            Part::stream_with_length(file, length).file_name(name).mime_str(mimetype).map_err(|_| misshapen())?;
        let mut form = Form::new().text("model", self.model.clone()).text("response_format", "json");
        if let Some(language) = &self.language {
            form = form.text("language", language.clone());
        }
        let request =
            self.endpoint.request(Method::POST, &["audio", "transcriptions"]).multipart(form.part("file", file));
        text_at(&self.endpoint.json(request).await?, "/text")
    }
}

#[async_trait]
impl Interpreter for Describer {
    fn model(&self) -> &str {
        &self.model
    }

    async fn interpret(&self, file: Bytes, sample: Sample<'_>) -> Result<String, ModelError> {
        let prompt = self.prompt.as_deref().unwrap_or(USUAL_PROMPT);
        let prompt =
            if matches!(sample, Sample::Frames) { format!("{ABOUT_FRAMES} {prompt}") } else { prompt.to_owned() };
        let format = if file.starts_with(b"\x89PNG") { "png" } else { "jpeg" };
        let url = format!("data:image/{format};base64,{}", BASE64_STANDARD.encode(&file));
        let content = json!([{ "type": "text", "text": prompt }, { "type": "image_url", "image_url": { "url": url } }]);
        let body = json!({ "model": self.model, "messages": [{ "role": "user", "content": content }] });
        let request = self.endpoint.request(Method::POST, &["chat", "completions"]).json(&body);
        text_at(&self.endpoint.json(request).await?, "/choices/0/message/content")
    }
}
