//! `postern status` and `postern health`.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};

use super::api::Api;
use super::{Output, plain};

const PATIENCE: Duration = Duration::from_secs(15);

async fn readiness(api: &Api) -> Result<Value> {
    let answer = api.reach(api.get(&["health", "ready"]).timeout(PATIENCE)).await?.json::<Value>().await.ok();
    answer
        .filter(|answer| answer["details"].is_object())
        .with_context(|| format!("{} did not say whether it is ready", api.url()))
}

/// As `database up, storage up`.
fn pairs(object: &Value, describe: impl Fn(&str, &Value) -> String) -> String {
    Vec::from_iter(object.as_object().into_iter().flatten().map(|(name, value)| describe(name, value))).join(", ")
}

fn describe(readiness: &Value) -> String {
    let parts =
        pairs(&readiness["details"], |name, part| format!("{} {}", plain(&name.into()), plain(&part["status"])));
    format!("{} ({parts})", plain(&readiness["status"]))
}

fn insist_on_ready(readiness: &Value) -> Result<()> {
    ensure!(readiness["status"] == "ok", "the gateway is not ready. See `postern logs` and `postern doctor`");
    Ok(())
}

pub(super) async fn health(api: &Api, output: Output) -> Result<()> {
    let readiness = readiness(api).await?;
    output.print(&readiness, || describe(&readiness))?;
    insist_on_ready(&readiness)
}

pub(super) async fn status(api: &Api, output: Output) -> Result<()> {
    let readiness = readiness(api).await?;
    api.insist_on_key()?;
    let sessions = api.json(api.get(&["sessions", "stats", "overview"])).await?;
    let version = api.json(api.get(&["health"])).await?["version"].take();
    let status = json!({ "url": api.url().as_str(), "version": version, "readiness": readiness, "sessions": sessions });
    output.print(&status, || {
        let by_status = pairs(&sessions["byStatus"], |name, count| format!("{count} {}", plain(&name.into())));
        format!(
            "Postern {} at {}\nHealth:   {}\nSessions: {}\nMemory:   {} MB",
            plain(&version),
            api.url(),
            describe(&readiness),
            if by_status.is_empty() { "none" } else { &by_status },
            plain(&sessions["memoryUsage"]["rss"]),
        )
    })?;
    insist_on_ready(&readiness)
}
