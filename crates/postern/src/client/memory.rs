//! `postern memory`.

use std::io::IsTerminal;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use clap::Subcommand;
use serde_json::{Value, json};

use super::api::Api;
use super::{Output, plain};
use crate::process::counted;

const POLL: Duration = Duration::from_millis(250);
/// Where progress cannot be written over.
const LINE_EVERY: Duration = Duration::from_secs(5);
/// A 429 passes, and the gateway tries again by itself.
const PATIENCE_WITH_FAILURES: Duration = Duration::from_secs(10);

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Bring the index up to date, and show its progress
    Index {
        /// Make it anew, and have every chunk embedded again
        #[arg(long)]
        force: bool,
    },
    /// Search the notes and the indexed chats
    Search {
        #[arg(required = true)]
        query: Vec<String>,
        #[arg(long, default_value_t = 6)]
        limit: u32,
        #[arg(long, default_value = "hybrid", value_parser = ["hybrid", "keyword", "vector"])]
        mode: String,
        /// Only this note or folder
        #[arg(long)]
        path: Option<String>,
    },
    /// Show what the index holds, and what stands in its way
    Status,
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

fn number(value: &Value) -> u64 {
    value.as_u64().unwrap_or(0)
}

fn active_providers(status: &Value) -> impl Iterator<Item = &Value> {
    items(&status["providers"]).filter(|provider| provider["active"] == true)
}

pub(super) async fn run(api: &Api, agent: &str, command: Command, output: Output) -> Result<()> {
    match command {
        Command::Status => {
            let status = status(api, agent).await?;
            output.print(&status, || describe(&status))
        }
        Command::Search { query, limit, mode, path } => {
            let query = [
                ("q", query.join(" ")),
                ("limit", limit.to_string()),
                ("mode", mode),
                ("path", path.unwrap_or_default()),
            ];
            let found = api.json(api.get(&["memory", "search"]).query(&query).query(&[("agent", agent)])).await?;
            output.print(&found, || list_hits(&found))
        }
        Command::Index { force } => {
            let begun =
                api.json(api.post(&["memory", "index"]).json(&json!({ "agent": agent, "force": force }))).await?;
            let status = follow(api, agent, begun).await?;
            output.print(&status, || describe(&status))?;
            if let Some(error) = failure(&status) {
                bail!("{error} Keyword search works, and the gateway goes on trying");
            }
            match items(&status["problems"]).find(|it| it["path"].is_null()) {
                Some(general) => bail!("{}", plain(&general["problem"])),
                None => Ok(()),
            }
        }
    }
}

async fn status(api: &Api, agent: &str) -> Result<Value> {
    api.json(api.get(&["memory", "status"]).query(&[("agent", agent)])).await
}

fn failure(status: &Value) -> Option<String> {
    active_providers(status).find(|it| it["error"].is_string() && it["pending"] != 0).map(|it| plain(&it["error"]))
}

/// Until nothing is left that is about to be done.
async fn follow(api: &Api, agent: &str, mut latest: Value) -> Result<Value> {
    let (is_terminal, mut last_line, mut failing_since) = (std::io::stderr().is_terminal(), None::<Instant>, None);
    // The status counts against the key's rate limit.
    for pause in (1..).map(|round| POLL * round.min(4)) {
        failing_since = failure(&latest).map(|_| failing_since.unwrap_or_else(Instant::now));
        let is_patient = failing_since.is_some_and(|since| since.elapsed() < PATIENCE_WITH_FAILURES);
        if latest["state"] == "ready" || (latest["state"] == "waiting" && !is_patient) {
            break;
        }
        if is_terminal {
            eprint!("\r\x1b[K{}", progress(&latest));
        } else if last_line.is_none_or(|at| at.elapsed() >= LINE_EVERY) {
            eprintln!("{}", progress(&latest));
            last_line = Some(Instant::now());
        }
        tokio::time::sleep(pause).await;
        latest = status(api, agent).await?;
    }
    eprint!("{}", if is_terminal { "\r\x1b[K" } else { "" });
    Ok(latest)
}

fn progress(status: &Value) -> String {
    let chunks = number(&status["chunks"]);
    match active_providers(status).find(|provider| provider["pending"] != 0) {
        Some(provider) if status["state"] != "indexing" => {
            let done = chunks.saturating_sub(number(&provider["pending"]));
            format!("Embedding: {done} of {chunks} chunks ({}%)", done * 100 / chunks.max(1))
        }
        _ => format!(
            "Reading: {} so far, {} left",
            counted(chunks, "chunk"),
            counted(number(&status["documentsLeft"]), "file")
        ),
    }
}

fn describe_provider(provider: &Value) -> String {
    let mut parts = vec![format!("{} embedded", provider["embedded"])];
    let left = ["pending", "refused"].into_iter().filter(|field| provider[field] != 0 && provider["active"] == true);
    parts.extend(left.map(|field| format!("{} {field}", provider[field])));
    let jobs = number(&provider["batchJobs"]);
    parts.extend((jobs > 0).then(|| format!("{} under way, for up to a day", counted(jobs, "batch job"))));
    let (role, name) =
        (if provider["fallback"] == true { "Fallback" } else { "Provider" }, plain(&provider["provider"]));
    let error = if provider["error"].is_string() { format!(". {}", plain(&provider["error"])) } else { String::new() };
    format!("{role}: {name}, {}: {}{error}", plain(&provider["model"]), parts.join(", "))
}

fn describe(status: &Value) -> String {
    let count = |field: &str, thing| counted(number(&status[field]), thing);
    let mut lines = vec![format!(
        "The memory of {} is {}: {} and {} of chats, in {}.",
        plain(&status["agent"]),
        plain(&status["state"]),
        count("notes", "note"),
        count("chatDays", "day"),
        count("chunks", "chunk"),
    )];
    lines.extend(items(&status["providers"]).map(describe_provider));
    lines.extend(
        (lines.len() == 1)
            .then(|| "Search is by keywords alone. To search by meaning, set EMBEDDING_PROVIDER.".to_owned()),
    );
    lines.extend(items(&status["problems"]).map(|it| match &it["path"] {
        Value::Null => format!("Problem: {}", plain(&it["problem"])),
        path => format!("Left out: {} {}", plain(path), plain(&it["problem"])),
    }));
    let others: Vec<_> = items(&status["agents"]).filter(|it| **it != status["agent"]).map(plain).collect();
    lines.extend((!others.is_empty()).then(|| format!("Other agents: {}", others.join(", "))));
    lines.join("\n")
}

fn list_hits(found: &Value) -> String {
    let hit = |hit: &Value| {
        let snippet =
            hit["snippet"].as_str().unwrap_or_default().lines().map(|line| format!("\n  {}", plain(&line.into())));
        let score = hit["score"].as_f64().unwrap_or(0.0);
        format!(
            "{}:{}-{} ({score:.2}){}",
            plain(&hit["path"]),
            hit["startLine"],
            hit["endLine"],
            String::from_iter(snippet)
        )
    };
    let mut parts: Vec<_> = items(&found["hits"]).map(hit).collect();
    parts.extend(parts.is_empty().then(|| "Nothing was found.".to_owned()));
    parts.extend(found.get("notice").map(plain));
    parts.join("\n\n")
}
