//! The commands that talk to a running gateway.

mod api;
mod events;
mod messages;
mod sessions;

use std::io::Write;

use anyhow::Result;
use clap::Subcommand;
use serde_json::Value;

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
        command: messages::Command,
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
        Command::Message { command, output } => (messages::run(&api, command, output).await, output),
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
