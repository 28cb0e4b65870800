//! Sends a message to each row of a CSV file.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use clap::Args;
use postern_model::text::Binary;
use serde_json::{Value, json};

use super::api::Api;
use super::messages::is_url;
use super::{Output, plain, table};

#[derive(Args)]
#[command(group = clap::ArgGroup::new("content").required(true).multiple(true))]
pub(crate) struct Bulk {
    /// With a header, such as phone,name
    file: PathBuf,
    /// The session's name or id. It can be left out when there is only one
    #[arg(long)]
    session: Option<String>,
    /// Each {{placeholder}} names a column
    #[arg(long, allow_hyphen_values = true, group = "content")]
    text: Option<String>,
    /// A template's name or id, in place of the text
    #[arg(long, conflicts_with = "text", group = "content")]
    template: Option<String>,
    /// A file for everyone, with the text as its caption
    #[arg(long, value_name = "PATH|URL", group = "content")]
    media: Option<String>,
    /// The heading over the phone numbers, if it is not one such as phone, mobile or number
    #[arg(long)]
    column: Option<String>,
    /// Such as windows-1252, if it is not detected
    #[arg(long)]
    encoding: Option<String>,
    /// Between messages. Up to two thirds more is added at random
    #[arg(long, value_name = "MILLISECONDS")]
    delay: Option<u32>,
    /// Such as 2030-01-31T09:00:00Z
    #[arg(long, value_name = "TIME")]
    send_at: Option<String>,
    /// Leave out the rows that are refused, and send the rest
    #[arg(long)]
    skip_invalid: bool,
    /// Repeating the command with the same id sends nothing more
    #[arg(long, value_name = "ID")]
    batch_id: Option<String>,
    /// Show what each row would get, and send nothing
    #[arg(long)]
    dry_run: bool,
}

async fn read(path: &Path) -> Result<Binary> {
    Ok(Binary(tokio::fs::read(path).await.with_context(|| format!("cannot read {}", path.display()))?))
}

async fn only_session(api: &Api) -> Result<String> {
    match api.json(api.get(&["sessions"])).await?.as_array().map(Vec::as_slice) {
        Some([only]) => Ok(plain(&only["name"])),
        _ => bail!("say which session sends, with --session. `postern session list` shows them"),
    }
}

pub(super) async fn run(api: &Api, bulk: Bulk, output: Output) -> Result<()> {
    let mut body = json!({
        "base64": read(&bulk.file).await?, "text": bulk.text, "templateId": bulk.template, "column": bulk.column,
        "encoding": bulk.encoding, "delayBetweenMessages": bulk.delay, "sendAt": bulk.send_at,
        "skipInvalid": bulk.skip_invalid, "batchId": bulk.batch_id,
    });
    let session = if let Some(session) = bulk.session { session } else { only_session(api).await? };
    let post = |route: &str, body: &Value| api.post(&["sessions", &session, "messages", route]).json(body);

    let preview = api.json(post("preview-csv", &body)).await?;
    let rows = preview["rows"].as_array().map_or(&[][..], Vec::as_slice);
    let encoding = plain(&preview["encoding"]);
    if bulk.column.is_none() && !preview["phoneColumn"].is_null() {
        eprintln!("note: the numbers are in the column {}", plain(&preview["phoneColumn"]));
    }
    if bulk.encoding.is_none() && !encoding.starts_with("UTF-") {
        eprintln!("note: the file was read as {encoding}. If names look wrong with --dry-run, give --encoding");
    }
    if bulk.dry_run {
        if preview["phoneColumn"].is_null() {
            bail!(
                "say which column holds the phone numbers, with --column. The file has {}",
                plain(&preview["columns"])
            );
        }
        let columns =
            [("ROW", "row"), ("STATUS", "status"), ("TO", "chatId"), ("TEXT", "text"), ("PROBLEM", "problem")];
        return output.print(&preview, || table(rows, &columns));
    }
    for row in rows.iter().filter(|row| !row["problem"].is_null()) {
        eprintln!("row {} ({}): {}", row["row"], plain(&row["status"]), plain(&row["problem"]));
    }
    if !bulk.skip_invalid && rows.iter().any(|row| row["status"] == "refused") {
        bail!("nothing was sent. Correct the refused rows, or leave them out with --skip-invalid");
    }

    body["media"] = match &bulk.media {
        Some(url) if is_url(url) => json!({ "url": url }),
        Some(path) => {
            json!({ "base64": read(Path::new(path)).await?, "filename": postern_model::text::base_name(path) })
        }
        None => Value::Null,
    };
    let batch = api.json(post("send-csv", &body)).await?;
    output.print(&batch, || {
        let (id, done_at) = (plain(&batch["batchId"]), plain(&batch["estimatedCompletionTime"]));
        format!("The batch {id} has {} messages, and should be done at {done_at}", batch["totalMessages"])
    })
}
