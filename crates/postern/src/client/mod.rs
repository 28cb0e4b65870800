//! The commands that talk to a running gateway.

mod api;
mod events;
mod sessions;

use std::io::Write;

use anyhow::Result;
use clap::Subcommand;
use serde_json::{Value, json};

use self::api::{Api, Refusal};
use crate::settings::Settings;

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Add, link and stop sessions
    Session {
        #[command(subcommand)]
        command: sessions::Command,
        #[command(flatten)]
        output: Output,
    },
    /// Send messages
    Message {
        #[command(subcommand)]
        command: MessageCommand,
        #[command(flatten)]
        output: Output,
    },
    /// Watch events
    Events {
        #[command(subcommand)]
        command: events::Command,
        #[command(flatten)]
        output: Output,
    },
}

#[derive(Subcommand)]
pub(crate) enum MessageCommand {
    /// Send a text, and wait until WhatsApp has accepted it
    Send {
        /// The session's name or id
        session: String,
        /// A phone number with its country code, or a WhatsApp id
        to: String,
        #[arg(allow_hyphen_values = true)]
        text: String,
        /// Quote this message
        #[arg(long, value_name = "MESSAGE_ID")]
        reply_to: Option<String>,
        /// Repeating the command with the same key sends nothing more
        #[arg(long, value_name = "KEY")]
        idempotency_key: Option<String>,
    },
}

#[derive(Clone, Copy, clap::Args)]
pub(crate) struct Output {
    /// Print JSON, one value a line
    #[arg(long, global = true)]
    json: bool,
}

impl Output {
    fn print(self, value: &Value, for_people: impl FnOnce() -> String) -> Result<()> {
        Ok(writeln!(std::io::stdout(), "{}", if self.json { value.to_string() } else { for_people() })?)
    }
}

/// A JSON value as text that cannot steer the terminal, whoever wrote it.
fn plain(value: &Value) -> String {
    let text = match value {
        Value::Null => "-".to_owned(),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    };
    text.chars().map(|it| if it.is_control() { it.escape_default().to_string() } else { it.to_string() }).collect()
}

pub(crate) async fn run(settings: &Settings, command: Command) -> Result<()> {
    let api = Api::new(settings)?;
    let (outcome, output) = match command {
        Command::Session { command, output } => (sessions::run(&api, command, output).await, output),
        Command::Message { command, output } => (send(&api, command, output).await, output),
        Command::Events { command, output } => (events::run(&api, command, output).await, output),
    };
    let Err(error) = outcome else { return Ok(()) };
    if error.downcast_ref::<std::io::Error>().is_some_and(|error| error.kind() == std::io::ErrorKind::BrokenPipe) {
        return Ok(());
    }
    if let Some(Refusal(body)) = error.downcast_ref().filter(|_| output.json) {
        output.print(body, String::new)?;
    }
    Err(error)
}

async fn send(api: &Api, command: MessageCommand, output: Output) -> Result<()> {
    let MessageCommand::Send { session, to, text, reply_to, idempotency_key } = command;
    let mut request = api.post(&["sessions", &session, "messages", "send-text"]);
    if let Some(key) = idempotency_key {
        request = request.header("Idempotency-Key", key);
    }
    let sent = api.json(request.json(&json!({ "chatId": to, "text": text, "quotedMessageId": reply_to }))).await?;
    output.print(&sent, || format!("Sent {} to {}", plain(&sent["messageId"]), plain(&sent["chatId"])))
}
