//! `postern cluster`.

use anyhow::{Result, ensure};
use clap::Subcommand;
use serde_json::Value;

use super::api::Api;
use super::{Output, plain, table};

const PAGE: usize = 1000;

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Show the nodes, and how many sessions each has
    Status {
        /// Also list each session with its node
        #[arg(long)]
        sessions: bool,
    },
}

pub(super) async fn run(api: &Api, Command::Status { sessions: with_sessions }: Command, output: Output) -> Result<()> {
    let page =
        async |offset: usize| api.json(api.get(&["cluster"]).query(&[("limit", PAGE), ("offset", offset)])).await;
    let list = |value: &mut Value| value.as_array_mut().map(std::mem::take).unwrap_or_default();
    let mut status = page(0).await?;
    ensure!(status["enabled"] == true, "this gateway runs alone. See ENABLE_CLUSTER_MODE in docs/cluster.md");
    let mut sessions = list(&mut status["sessions"]);
    for offset in (PAGE..status["total"].as_u64().unwrap_or(0) as usize).step_by(PAGE).filter(|_| with_sessions) {
        sessions.extend(list(&mut page(offset).await?["sessions"]));
    }
    sessions.retain(|_| with_sessions);
    status["sessions"] = sessions.clone().into();
    output.print(&status, || {
        let mut nodes = list(&mut status["nodes"].clone());
        for session in &mut sessions {
            let node = nodes.iter().find(|node| node["id"] == session["nodeId"]);
            session["node"] = node.map(|node| node["url"].clone()).unwrap_or_default();
        }
        nodes.iter_mut().for_each(|node| node["role"] = (node["isLead"] == true).then_some("lead").into());
        let columns = [
            ("NODE", "url"),
            ("STATE", "state"),
            ("ROLE", "role"),
            ("SESSIONS", "sessions"),
            ("READY", "ready"),
            ("VERSION", "version"),
        ];
        let mut parts = vec![table(&nodes, &columns)];
        parts.extend((status["unassigned"] != 0).then(|| format!("Sessions between nodes: {}", status["unassigned"])));
        parts.extend(status["redis"].is_string().then(|| format!("Redis is {}", plain(&status["redis"]))));
        parts.extend(
            with_sessions.then(|| table(&sessions, &[("SESSION", "name"), ("STATUS", "status"), ("NODE", "node")])),
        );
        parts.join("\n\n")
    })
}
