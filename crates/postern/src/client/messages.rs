//! The commands that send and list messages.

use std::path::Path;

use anyhow::{Context, Result};
use clap::{Args, Subcommand};
use reqwest::header::CONTENT_TYPE;
use reqwest::{Body, RequestBuilder};
use serde_json::{Value, json};
use tokio::io::AsyncReadExt;
use tokio_util::io::ReaderStream;

use super::api::Api;
use super::{Output, bulk, plain};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Send a text or a file, and wait until WhatsApp has accepted it
    Send(Sending),
    /// Send a message to each row of a CSV file
    Bulk(Box<bulk::Bulk>),
}

#[derive(Args)]
pub(crate) struct Sending {
    /// The session's name or id
    session: String,
    /// A phone number with its country code, or a WhatsApp id
    to: String,
    /// With --media, the caption
    #[arg(allow_hyphen_values = true, required_unless_present = "media")]
    text: Option<String>,
    /// A file to send as what its content is: an image, a video, audio or a document
    #[arg(long, value_name = "PATH|URL")]
    media: Option<String>,
    /// Send the file as this instead
    #[arg(long = "as", value_name = "KIND", requires = "media", value_parser = ["image", "video", "audio", "voice", "document", "sticker"])]
    kind: Option<String>,
    /// Play the video as a GIF
    #[arg(long, requires = "media")]
    gif_playback: bool,
    /// Convert the file and show what would be sent
    #[arg(long)]
    dry_run: bool,
    /// Quote this message
    #[arg(long, value_name = "MESSAGE_ID")]
    reply_to: Option<String>,
    /// Repeating the command with the same key sends nothing more
    #[arg(long, value_name = "KEY")]
    idempotency_key: Option<String>,
}

pub(super) async fn run(api: &Api, command: Command, output: Output) -> Result<()> {
    match command {
        Command::Send(sending) => send(api, sending, output).await,
        Command::Bulk(bulk) => bulk::run(api, *bulk, output).await,
    }
}

async fn send(api: &Api, send: Sending, output: Output) -> Result<()> {
    let route = |name: &str| api.post(&["sessions", &send.session, "messages", &format!("send-{name}")]);
    let mut fields = json!({ "chatId": send.to, "quotedMessageId": send.reply_to });
    let mut request = match &send.media {
        None if send.dry_run => {
            let shown = json!({ "dryRun": true, "type": "text", "text": send.text });
            return output.print(&shown, || format!("Would send a text to {}", plain(&fields["chatId"])));
        }
        None => {
            fields["text"] = json!(send.text);
            route("text").json(&fields)
        }
        Some(media) => {
            let is_voice = send.kind.as_deref() == Some("voice");
            let request = route(if is_voice { "audio" } else { send.kind.as_deref().unwrap_or("media") });
            (fields["caption"], fields["ptt"]) = (json!(send.text), json!(is_voice));
            (fields["gifPlayback"], fields["dryRun"]) = (json!(send.gif_playback), json!(send.dry_run));
            if is_url(media) {
                fields["url"] = json!(media);
                request.json(&fields)
            } else {
                with_file(request, fields, Path::new(media)).await.with_context(|| format!("cannot read {media}"))?
            }
        }
    };
    if let Some(key) = send.idempotency_key {
        request = request.header("Idempotency-Key", key);
    }
    let sent = api.json(request).await?;
    output.print(&sent, || match &sent["media"] {
        Value::Null => format!("Sent {} to {}", plain(&sent["messageId"]), plain(&sent["chatId"])),
        media => {
            let size = media.get("width").map(|width| format!(", {width}x{}", media["height"])).unwrap_or_default();
            format!(
                "Would send as {}: {}, {} bytes{size}",
                plain(&sent["type"]),
                plain(&media["mimetype"]),
                media["sizeBytes"]
            )
        }
    })
}

pub(super) fn is_url(media: &str) -> bool {
    media.starts_with("http://") || media.starts_with("https://")
}

/// As a multipart form that is read from disk as it goes.
async fn with_file(request: RequestBuilder, mut fields: Value, path: &Path) -> Result<RequestBuilder> {
    let (file, boundary) = (tokio::fs::File::open(path).await?, hex::encode(rand::random::<[u8; 16]>()));
    anyhow::ensure!(!file.metadata().await?.is_dir(), "it is a folder");
    fields["filename"] = json!(path.file_name().map(|name| name.to_string_lossy()));
    let opening = |name: &str| format!("--{boundary}\r\nContent-Disposition: form-data; name=\"{name}\"\r\n\r\n");
    let part = |(name, value): (&String, &Value)| {
        format!("{}{}\r\n", opening(name), value.as_str().map_or_else(|| value.to_string(), str::to_owned))
    };
    let head: String = fields
        .as_object()
        .into_iter()
        .flatten()
        .filter(|(_, value)| !value.is_null())
        .map(part)
        .chain([opening("file")])
        .collect();
    let form = std::io::Cursor::new(head).chain(file).chain(std::io::Cursor::new(format!("\r\n--{boundary}--\r\n")));
    let request = request.header(CONTENT_TYPE, format!("multipart/form-data; boundary={boundary}"));
    Ok(request.body(Body::wrap_stream(ReaderStream::with_capacity(form, 64 * 1024))))
}
