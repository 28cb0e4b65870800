//! `postern person`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::Subcommand;
use futures_util::TryStreamExt;
use reqwest::{Method, Response};
use serde_json::{Value, json};
use tokio::fs::File;
use tokio::io::{AsyncBufRead, AsyncBufReadExt, AsyncWriteExt};
use tokio_util::io::StreamReader;

use super::api::Api;
use super::{Output, plain};
use crate::keys::make_data_folder;
use crate::process::counted;

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Write a person's messages, reactions, events and files into a new folder
    Export {
        /// A phone number with its country code, or a LID
        person: String,
        folder: PathBuf,
    },
    /// Erase a person from every session. It cannot be undone
    Erase {
        /// A phone number with its country code, or a LID
        person: String,
        /// Confirm it
        #[arg(long)]
        yes: bool,
    },
}

pub(super) async fn run(api: &Api, command: Command, output: Output) -> Result<()> {
    match command {
        Command::Export { person, folder } => export(api, &person, &folder, output).await,
        Command::Erase { person, yes } => {
            ensure!(
                yes,
                "this cannot be undone. To keep a copy of their messages, run `postern person export`. Then add --yes"
            );
            let erased = api.json(api.post(&["people", "erase"]).json(&json!({ "person": person }))).await?;
            let count = |field: &str, noun| counted(erased[field].as_u64().unwrap_or(0), noun);
            output.print(&erased, || match erased["contacts"] == 0 && erased["events"] == 0 {
                true => "Nothing was stored under that id. Give the number as WhatsApp spells it.".to_owned(),
                false => format!(
                    "Erased {} and {} from {}.",
                    count("messages", "message"),
                    count("events", "event"),
                    count("contacts", "session")
                ),
            })
        }
    }
}

fn reader(response: Response) -> impl AsyncBufRead + Unpin {
    StreamReader::new(Box::pin(response.bytes_stream().map_err(std::io::Error::other)))
}

async fn export(api: &Api, person: &str, folder: &Path, output: Output) -> Result<()> {
    ensure!(!folder.exists(), "{} exists already; name a new folder", folder.display());
    let answer = api.send(api.post(&["people", "export"]).json(&json!({ "person": person }))).await?;
    make_data_folder(folder)?;
    let (mut lines, mut data) = (reader(answer).lines(), File::create(folder.join("data.jsonl")).await?);
    let (mut records, mut files, mut missing) = (0, 0, 0);
    loop {
        let line = lines.next_line().await?.context("the export broke off; remove the folder and try again")?;
        let mut record: Value = serde_json::from_str(&line)?;
        if record["record"] == "end" {
            break;
        }
        if let Some(message) = record.get_mut("message").filter(|message| message["media"].is_object()) {
            match save_file(api, message, folder).await {
                Ok(name) => (message["media"]["file"], files) = (name.into(), files + 1),
                Err(error) => {
                    eprintln!("warning: the file of the message {} is left out: {error}", plain(&message["id"]));
                    missing += 1;
                }
            }
        }
        data.write_all(format!("{record}\n").as_bytes()).await?;
        records += 1;
    }
    data.flush().await?;
    output.print(&json!({ "records": records, "files": files, "missingFiles": missing }), || {
        format!("Wrote {} and {} to {}.", counted(records, "record"), counted(files, "file"), folder.display())
    })
}

/// Returns its name, of which the sender chose only the extension.
async fn save_file(api: &Api, message: &Value, folder: &Path) -> Result<String> {
    let media = &message["media"];
    let link = media["url"].as_str().and_then(|url| url.rsplit_once("/api/")).context("it has no link")?.1;
    let given = [&media["filename"], &media["mimetype"]]
        .map(|text| text.as_str()?.split(';').next()?.rsplit(['.', '/']).next());
    let is_plain = |it: &&str| (1..=5).contains(&it.len()) && it.bytes().all(|byte| byte.is_ascii_alphanumeric());
    let row: i64 = message["recordId"].as_str().unwrap_or_default().parse()?;
    let name = format!("file{row}.{}", given.into_iter().flatten().find(is_plain).unwrap_or("bin"));
    let mut content = reader(api.send(api.request_to(Method::GET, link)).await?);
    tokio::io::copy_buf(&mut content, &mut File::create(folder.join(&name)).await?).await?;
    Ok(name)
}
