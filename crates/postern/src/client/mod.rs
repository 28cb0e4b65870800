//! The commands that talk to a running gateway.

pub(crate) mod api;
mod bulk;
mod cluster;
mod events;
mod keys;
mod mcp;
mod memory;
mod messages;
mod people;
mod plugins;
mod report;
mod rights;
mod sessions;
mod status;
mod users;

use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;
use clap::Subcommand;
use serde_json::Value;

use self::api::{Api, Refusal};
use crate::settings::{Report, Settings};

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
    /// Export or erase all that is stored about a person
    Person {
        #[command(subcommand)]
        command: people::Command,
        #[command(flatten)]
        output: Output,
    },
    /// Create, list and revoke API keys
    Key {
        #[command(subcommand)]
        command: keys::Command,
        #[command(flatten)]
        output: Output,
    },
    /// Add users, and reset their passwords
    User {
        #[command(subcommand)]
        command: users::Command,
        #[command(flatten)]
        output: Output,
    },
    /// Write, install and run plugins
    Plugin {
        #[command(subcommand)]
        command: plugins::Command,
        #[command(flatten)]
        output: Output,
    },
    /// Index and search an agent's notes
    Memory {
        #[command(subcommand)]
        command: memory::Command,
        #[arg(long, global = true, default_value = postern_memory::DEFAULT_AGENT)]
        agent: String,
        #[command(flatten)]
        output: Output,
    },
    /// Offer the gateway's tools to an MCP client, over stdio
    Mcp,
    /// Look at the nodes of a cluster
    Cluster {
        #[command(subcommand)]
        command: cluster::Command,
        #[command(flatten)]
        output: Output,
    },
    /// Show whether the gateway runs, and the state of its sessions
    Status(Output),
    /// Write a file for a bug report, with no text, number, name or key in it
    Report {
        #[arg(default_value = "postern-report.json")]
        file: PathBuf,
        #[command(flatten)]
        output: Output,
    },
    /// Succeed only if the gateway is ready. It needs no key
    Health(Output),
}

impl Command {
    pub(crate) fn is_diagnostic(&self) -> bool {
        matches!(self, Self::Status(_) | Self::Health(_) | Self::Report { .. })
    }
}

#[derive(Clone, Copy, clap::Args)]
pub(crate) struct Output {
    /// Print JSON, one value a line
    #[arg(long, global = true)]
    json: bool,
}

impl Output {
    pub(crate) fn print(self, value: &Value, for_people: impl FnOnce() -> String) -> Result<()> {
        Ok(writeln!(std::io::stdout(), "{}", if self.json { value.to_string() } else { for_people() })?)
    }
}

/// A JSON value as text that cannot steer the terminal, whoever wrote it.
pub(crate) fn plain(value: &Value) -> String {
    let text = match value {
        Value::Null => "-".to_owned(),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    };
    text.chars().map(|it| if it.is_control() { it.escape_default().to_string() } else { it.to_string() }).collect()
}

/// Under a line of headings, with each item's fields in columns.
fn table(items: &[Value], columns: &[(&str, &str)]) -> String {
    let cell = |value: &Value| {
        value.as_array().map_or_else(|| plain(value), |all| Vec::from_iter(all.iter().map(plain)).join(","))
    };
    let mut rows: Vec<Vec<String>> = vec![columns.iter().map(|(heading, _)| (*heading).to_owned()).collect()];
    rows.extend(items.iter().map(|item| columns.iter().map(|(_, field)| cell(&item[field])).collect()));
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0) + 2;
    let widths: Vec<usize> = (0..columns.len()).map(width).collect();
    let line = |row: &Vec<String>| {
        row.iter().zip(&widths).map(|(cell, width)| format!("{cell:width$}")).collect::<String>().trim_end().to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}

pub(crate) async fn run(settings: &Settings, report: &Report, command: Command) -> Result<()> {
    report.problems().iter().for_each(|problem| eprintln!("warning: {problem}"));
    if let Command::Plugin { command: plugins::Command::Local(command), output } = command {
        return crate::process::blocking(move || plugins::run_locally(command, output)).await;
    }
    let api = Api::new(settings)?;
    if !command.is_diagnostic() && !matches!(command, Command::Mcp) {
        api.insist_on_key()?;
    }
    let (outcome, output) = match command {
        Command::Session { command, output } => (sessions::run(&api, command, output).await, output),
        Command::Message { command, output } => (messages::run(&api, command, output).await, output),
        Command::Events { command, output } => (events::run(&api, command, output).await, output),
        Command::Person { command, output } => (people::run(&api, command, output).await, output),
        Command::Key { command, output } => (keys::run(&api, command, output).await, output),
        Command::User { command, output } => (users::run(&api, command, output).await, output),
        Command::Plugin { command, output } => (plugins::run(&api, settings, command, output).await, output),
        Command::Memory { command, agent, output } => (memory::run(&api, &agent, command, output).await, output),
        Command::Mcp => return mcp::run(settings, api).await,
        Command::Cluster { command, output } => (cluster::run(&api, command, output).await, output),
        Command::Status(output) => (status::status(&api, output).await, output),
        Command::Report { file, output } => (report::write(&api, report, &file, output).await, output),
        Command::Health(output) => (status::health(&api, output).await, output),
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
